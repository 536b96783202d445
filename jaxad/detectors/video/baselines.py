"""Baselines for frames that train nothing. Those that do are in `detectors.images`."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxad.core.rows import batch_size_for, padded_batches
from jaxad.detectors.images.shared import scaler_for
from jaxad.detectors.video.signals import blur
from jaxad.features import Video
from jaxad.features.optical_flow import optical_flows

_BATCH = 64  # pairs of frames at once, which bounds the memory

ScoresAndMaps = tuple[np.ndarray, np.ndarray | None]
"""Some frames' scores `[frames]`, and their maps `[frames, height, width]` if there are any."""

VideoScorer = Callable[[Video], Iterator[dict[str, ScoresAndMaps]]]
"""Goes through a video in order, with the output of each of the methods that it stands for."""


def simple(video: Video) -> Iterator[dict[str, ScoresAndMaps]]:
    """Scores frames by the paper's statistics, and by their change from the frame before."""
    for pairs, count in _batch_pairs(video):
        before, frames = np.moveaxis(pairs[:count], 1, 0)
        change = (frames - before) ** 2
        yield {
            "negative mean": (-frames.mean((1, 2)), None),
            "negative maximum": (-frames.max((1, 2)), None),
            "negative deviation": (-frames.std((1, 2)), None),
            "previous frame": (change.mean((1, 2)), blur(change)),
        }


def peak_speed(training: Video) -> VideoScorer:
    """Makes a scorer of the highest speed of the blurred optical flow from the frame before."""
    scaler = scaler_for(training, to_unit_range=False)

    def scorer(video: Video) -> Iterator[dict[str, ScoresAndMaps]]:
        for pairs, count in _batch_pairs(video):
            before, frames = scaler.apply(pairs).swapaxes(0, 1)
            flow = np.asarray(optical_flows(before, frames))[:count]
            speeds = np.linalg.norm(blur(flow), axis=1)
            yield {"peak speed": (speeds.max((1, 2)), speeds)}

    return scorer


def _batch_pairs(video: Video) -> Iterator[tuple[np.ndarray, int]]:
    """Yields padded `[batch, 2, height, width]` pairs of frames, and how many are real."""
    return padded_batches(video.stacks(2), batch_size_for(video.frames, _BATCH))
