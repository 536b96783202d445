"""The frozen ResNet on which the pretrained detectors stand, and its features of a video."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import progress
from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import InputError, check_positive
from jaxad.core.rows import LazyRows
from jaxad.detectors.images.shared import frame_by_frame, scaler_for
from jaxad.detectors.video.signals import blur
from jaxad.features import Scaler, Video
from jaxad.features.resizing import resize
from jaxad.nets.resnet import stages_of
from jaxad.training import Variables

Stages = Sequence[jax.Array]
"""`[frames, h, w, channels]` at 1/4, 1/8 and 1/16 of the size at which the ResNet saw them."""

_BATCH = 16  # frames. Every call is padded to this, so the ResNet is compiled once
_MOST_BYTES_KEPT = 2**30  # of features; beyond it they are computed anew for each batch
_FRAMES_TO_INITIALIZE = 64  # every place of a frame is a sample, so few frames suffice
_BLUR_SHARE = 0.5  # of the usual blur, since a map that was enlarged is smooth already


class PretrainedState(NamedTuple):
    """What a detector on a pretrained network learns.

    Attributes:
        scaler: takes the training frames to the range from 0 to 1.
        backbone: the ResNet's variables, so that scoring needs no download.
        variables: the method's own.
    """

    scaler: Scaler
    backbone: Variables
    variables: Variables


class Features(LazyRows):
    """Each frame's `Stages`: computed once if they fit in memory, or else on demand."""

    def __init__(self, describe: Callable[[np.ndarray], Stages], video: Video) -> None:
        self._describe = describe
        self._frames = video.frames
        one_frame = jax.eval_shape(describe, video.frames[np.arange(1)])
        self.shapes = [stage.shape[1:] for stage in one_frame]
        self.shape = (len(video), sum(map(math.prod, self.shapes)))
        self._kept = None
        if np.dtype(np.float32).itemsize * math.prod(self.shape) <= _MOST_BYTES_KEPT:
            with progress.bar("Describing", len(video)) as meter:
                self._kept = self._compute(np.arange(len(video)), meter.update)

    def __getitem__(self, positions: np.ndarray) -> Any:
        if self._kept is not None:
            return [stage[positions] for stage in self._kept]
        stages = self._compute(positions.ravel(), lambda _: None)
        return [stage.reshape(*positions.shape, *stage.shape[1:]) for stage in stages]

    def at(self, frames: np.ndarray, places: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Picks single vectors of these frames. Each stage has its `places`, counted row by row."""
        stages = self._kept
        if stages is None:
            distinct, inverse = np.unique(frames, return_inverse=True)
            stages = self[distinct]
            frames = inverse.reshape(frames.shape)
        vectors = []
        for stage, place in zip(stages, places, strict=True):
            rows, columns = np.divmod(place, stage.shape[2])
            vectors.append(stage[frames, rows, columns])
        return vectors

    def sample(self) -> Stages:
        """Returns the stages of a few frames from all over the video."""
        return self[np.linspace(0, len(self) - 1, _FRAMES_TO_INITIALIZE).astype(int)]

    def batches(self, function: Callable[[Stages], jax.Array]) -> jax.Array:
        """Applies a function to every frame's stages, a few frames at a time."""
        chunks = np.resize(np.arange(len(self)), (math.ceil(len(self) / _BATCH), _BATCH))
        return jnp.concatenate([function(self[chunk]) for chunk in chunks])[: len(self)]

    def _compute(self, positions: np.ndarray, advance: Callable[[int], Any]) -> list[np.ndarray]:
        stages = [np.empty((len(positions), *shape), np.float32) for shape in self.shapes]
        for start in range(0, len(positions), _BATCH):
            chosen = positions[start : start + _BATCH]
            padded_stages = self._describe(self._frames[np.resize(chosen, _BATCH)])
            for stage, padded in zip(stages, padded_stages, strict=True):
                stage[start : start + _BATCH] = np.asarray(padded)[: len(chosen)]
            advance(len(chosen))
        return stages


def on_backbone(
    learn: Callable[[jax.Array, Features], Variables],
    maps: Callable[[Variables, Stages], Sequence[jax.Array]],
    weights: str,
    side: int,
    most_frames: int | None,
) -> Detector:
    """Makes a detector whose map is the smoothed sum of some `maps`, and whose score is its peak.

    Args:
        learn: `(key, the training frames' features) -> variables`.
        maps: `(variables, stages) -> each [frames, h, w]`, of any sizes.
        weights: the name of the backbone that `fit` is to be handed.
        side: frames whose shorter side is below this are enlarged to it.
        most_frames: how many to learn from, evenly spaced; None for all.
    """
    check_positive(side=side, most_frames=most_frames)

    def fit(key: jax.Array, video: Video, backbone: Variables | None = None) -> PretrainedState:
        scaler = scaler_for(video, to_unit_range=True)
        if backbone is None:
            raise InputError(
                f"this method needs backbone=jaxad.data.datasets.pretrained.load_backbone"
                f"({weights!r}). jaxad.fit loads it for you"
            )
        if most_frames is not None:
            video = video[:: math.ceil(len(video) / most_frames)]
        features = Features(functools.partial(_describe, side, backbone, scaler), video)
        return PretrainedState(scaler, backbone, learn(key, features))

    def read(state: PretrainedState, scaled: jax.Array) -> Reading:
        stage_maps = maps(state.variables, _compute_stages(side, state.backbone, scaled))
        shape: Any = scaled.shape[1:]
        summed = sum(resize(stage_map, shape) for stage_map in stage_maps)
        anomaly_map = blur(summed, _BLUR_SHARE)
        return Reading(anomaly_map.max((1, 2)), anomaly_map)

    return frame_by_frame(fit, read)


def joined(stages: Stages, method: str) -> jax.Array:
    """Resizes every stage to the first by this `method`, and joins their channels."""
    size = stages[0].shape[:-1]
    resized = [jax.image.resize(stage, (*size, stage.shape[-1]), method) for stage in stages]
    return jnp.concatenate(resized, -1)


def _compute_stages(side: int, backbone: Variables, scaled: jax.Array) -> Stages:
    growth = max(1, side / min(scaled.shape[1:]))
    height, width = (round(growth * length) for length in scaled.shape[1:])
    return stages_of(backbone, resize(scaled, (height, width)))


@functools.partial(jax.jit, static_argnums=0)
def _describe(side: int, backbone: Variables, scaler: Scaler, frames: jax.Array) -> Stages:
    return _compute_stages(side, backbone, scaler.apply(frames))
