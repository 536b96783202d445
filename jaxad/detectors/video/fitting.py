"""The steps of `fit` that ForecastAD and DensityAD share, round their own training."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxad import metrics
from jaxad.core.errors import InputError
from jaxad.core.subsets import held_back
from jaxad.detectors.video.learning import Trained
from jaxad.detectors.video.streaming import FrameScorer, have_a_past
from jaxad.features import Video
from jaxad.features.video import Excerpt

_FEWEST_FRAMES = 8  # with fewer, too few are left to train on once some are held out
_MOST_FRAMES_FOR_REVIEW = 1024  # bounds the time that each epoch spends on validation

Validation = tuple[Video, ArrayLike]
"""Frames to validate on, and their labels."""


class Parts(NamedTuple):
    """A video, split for training.

    Attributes:
        training: normal frames to train on.
        validation: held-out normal frames.
        normal: the normal frames that `fit` was to learn from, with those that it held out.
        labelled: held-out frames of both kinds, if any are labelled anomalous.
        labels: `[frames]`, of those.
        recording: what all were taken from, if its other frames are to be their context.
    """

    training: Video
    validation: Video
    normal: Video
    labelled: Video | None
    labels: np.ndarray | None
    recording: Video | None = None

    @property
    def training_in_context(self) -> Excerpt:
        """The training frames after their context, which has no held-out frame of `normal`."""
        if self.recording is None:
            return Excerpt.of(self.training, None)
        held_out = np.setdiff1d(self.normal.positions, self.training.positions)
        rest = self.recording[~np.isin(self.recording.positions, held_out)]
        return Excerpt.of(self.training, rest)


def split_video(
    key: jax.Array,
    video: Video,
    labels: ArrayLike | None,
    share: float,
    validation: Validation | None = None,
    recording: Video | None = None,
) -> Parts:
    """Holds out whole sequences where there are enough, unless `validation` frames are given.

    Anomalous frames are never trained on.
    """
    if not isinstance(video, Video) or not isinstance(recording, Video | None):
        raise InputError("this method takes frames, as a jaxad.features.Video")
    is_anomalous = np.zeros(len(video), bool)
    if labels is not None:
        is_anomalous = metrics.check_labels(labels, len(video))
    normal = video[~is_anomalous]
    if len(normal) < _FEWEST_FRAMES:
        raise InputError(
            f"training needs {_FEWEST_FRAMES} normal frames or more, not {len(normal)}"
        )
    if validation is not None:
        return _use_given_validation(normal, *validation)._replace(recording=recording)

    is_held_out = np.zeros(len(video), bool)
    seed = int(jax.random.key_data(key)[-1])
    is_held_out[~is_anomalous] = held_back(len(normal), share, seed, normal.sequence)
    training = video[~is_held_out & ~is_anomalous]
    held_out = _select_runs(video, is_held_out)
    in_held_out_sequence = np.isin(video.sequence, video.sequence[is_held_out])
    if not is_anomalous[in_held_out_sequence].any():
        return Parts(training, held_out, normal, None, None, recording)
    is_unseen = in_held_out_sequence & (is_held_out | is_anomalous)
    labelled = _select_runs(video, is_unseen)
    return Parts(training, held_out, normal, labelled, is_anomalous[is_unseen], recording)


def _use_given_validation(training: Video, video: Video, labels: ArrayLike) -> Parts:
    if not isinstance(video, Video) or video.frame_shape != training.frame_shape:
        raise InputError("validation takes a Video of the training frames' size, and its labels")
    is_anomalous = metrics.check_labels(labels, len(video))
    if is_anomalous.all():
        raise InputError("validation needs some normal frames")
    normal = _select_runs(video, ~is_anomalous)
    if not is_anomalous.any():
        return Parts(training, normal, training, None, None)
    return Parts(training, normal, training, video, is_anomalous)


def validation_metrics(scorer: FrameScorer, parts: Parts, trained: Trained) -> tuple[float, float]:
    """Reviews an epoch by the scorer's first signal. Lower is better in both metrics.

    The first is minus its average precision, or 0 without labels. The second is its mean on normal
    frames.
    """
    state = scorer.uncalibrated(trained)
    if parts.labelled is None or parts.labels is None:
        video, is_target = Excerpt.of(parts.validation[:_MOST_FRAMES_FOR_REVIEW], parts.recording)
        is_counted = is_target & have_a_past(video)
        if not is_counted.any():
            is_counted = is_target
        scores = scorer.signals_of(state, video)[:, 0]
        return 0.0, float(scores[is_counted].mean())
    labelled, is_target = Excerpt.of(parts.labelled, parts.recording)
    scores = scorer.signals_of(state, labelled)[is_target, 0]
    if not np.isfinite(scores).all():
        return np.inf, np.inf
    return -metrics.average_precision(scores, parts.labels), float(scores[~parts.labels].mean())


def _select_runs(video: Video, chosen: np.ndarray) -> Video:
    """Selects frames, and starts a new sequence wherever others were left out between them."""
    starts = video.is_first | ~np.roll(chosen, 1)
    return Video(video.pixels, video.positions, video.elapsed, np.cumsum(starts))[chosen]
