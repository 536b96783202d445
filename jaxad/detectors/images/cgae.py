"""CG-AE on pictures: known faults add to what `stills` finds without them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_positive
from jaxad.detectors.cgae import CgaeState, cgae, thresholds_of
from jaxad.detectors.images.shared import check_video, on_raw_frames
from jaxad.detectors.images.stills import (
    LOOK_ALIKES,
    MOST_PICTURES,
    Inspection,
    StillsState,
    choose_references,
    find_peaks,
    fit_stills,
    inspect,
    inspect_all,
    reading_of,
)
from jaxad.detectors.labelled import check_labelled_rows
from jaxad.features import Video
from jaxad.features.resizing import resize, smooth
from jaxad.thresholds import Thresholds

_GRID = (6, 6)  # tells a stripe from a spot, in few enough numbers for a few faults
_BLURS = (1.0, 2.0, 4.0)  # pixels; the peaks that outlast each tell how wide a fault is


class FrameCgaeState(NamedTuple):
    """What `frame_cgae` learns.

    Attributes:
        stills: from the healthy pictures.
        cgae: on rows that describe how a picture differs from those.
    """

    stills: StillsState
    cgae: CgaeState


def frame_thresholds_of(state: FrameCgaeState) -> Thresholds:
    """Returns the built-in threshold."""
    return thresholds_of(state.cgae)


def frame_cgae(
    *,
    look_alikes: int = LOOK_ALIKES,
    most_pictures: int = MOST_PICTURES,
    latent: int = 16,
    epochs: int = 30,
    steps_per_epoch: int | None = 50,
    learning_rate: float = 1e-3,
    caution: float = 0.5,
) -> Detector:
    """Makes CG-AE for pictures, which learns from a few known faults and judges each alone.

    A row describes how a picture differs from its healthy look-alikes. `cgae` learns on those rows,
    and adds its labelled signals to the score of `stills`, whose map says where the fault is.

    Args:
        look_alikes: as for `stills`.
        most_pictures: likewise.
        latent: as for `cgae`.
        epochs: likewise.
        steps_per_epoch: likewise.
        learning_rate: likewise.
        caution: likewise.

    Returns:
        A detector whose `fit` takes a `Video` and its `labels`, and gives a `FrameCgaeState`.

    References:
        Meire et al., "Constraint-Guided Autoencoders to Enforce a Predefined Threshold on Anomaly
        Scores: An Application in Machine Condition Monitoring", 2023.
    """
    check_positive(look_alikes=look_alikes, most_pictures=most_pictures)
    on_rows = cgae(
        latent=latent,
        epochs=epochs,
        steps_per_epoch=steps_per_epoch,
        learning_rate=learning_rate,
        caution=caution,
        unlabelled=_FIRST_COLUMN,
    )

    def fit(key: jax.Array, video: Video, labels: ArrayLike | None = None) -> FrameCgaeState:
        check_video(video)
        _, is_fault = check_labelled_rows(video.rows, labels)
        references = choose_references(key, video[~is_fault], most_pictures)
        state = fit_stills(references, look_alikes)
        rows = inspect_all(_describe, state, references, video, look_alikes)
        return FrameCgaeState(state, on_rows.fit(key, rows, is_fault))

    def read(state: FrameCgaeState, pictures: jax.Array) -> Reading:
        inspection = inspect(state.stills, pictures, look_alikes)
        unlabelled = reading_of(inspection)
        score = on_rows.score(state.cgae, _describe(inspection))
        factor = score / state.cgae.threshold / unlabelled.score
        return unlabelled._replace(score=score, parts=unlabelled.parts * factor[:, None, None])

    return on_raw_frames(fit, read)


def _describe(inspection: Inspection) -> jax.Array:
    """`[pictures, features]`, of which the first is the score of `stills`."""
    reading = reading_of(inspection)
    departures = inspection.departures
    blurred = jnp.stack([smooth(departures, sigma) for sigma in _BLURS], 1)
    cells = resize(departures, tuple(np.minimum(departures.shape[1:], _GRID).tolist()))
    features = [
        reading.score[:, None],
        find_peaks(inspection.maps),
        find_peaks(blurred),
        -find_peaks(-blurred),
        abs(blurred).mean((2, 3)),
        jax.lax.collapse(cells, 1),
    ]
    return jnp.arcsinh(jnp.concatenate(features, 1))  # or one gross fault would outweigh the rest


def _take_first_column(state: Any, rows: jax.Array) -> jax.Array:
    return rows[..., 0]


def _blame_first_column(state: Any, rows: jax.Array) -> jax.Array:
    return jnp.zeros_like(rows).at[..., 0].set(rows[..., 0])


_FIRST_COLUMN = Detector(lambda key, rows: None, _take_first_column, _blame_first_column)
