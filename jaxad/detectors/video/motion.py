"""How fast things move at each place, against what is usual there in their direction.

A frame's code cannot hold where each of many moving things is, so a forecast's error measures the
crowd. A velocity is the same for one thing as for many, and for a faint one as for a bold one.
`experiments/benchmarks/motion.py` shows what the settings buy.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.inputs import padded_ranges
from jaxad.detectors.video.signals import Motion
from jaxad.features import Scaler, Video
from jaxad.features.optical_flow import optical_flows, slopes
from jaxad.features.resizing import resize, smooth

FIELDS = 3  # the flow's two parts, each times its confidence; and that confidence
_GRID_SIDE = 40  # the fields' mean side, whatever the frame's size
_ANGLES = np.arange(8) * np.pi / 4  # along the rows, the columns and the diagonals, both ways
_DIRECTIONS = np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], 1).astype(np.float32)
_THING_BLUR = 1.5  # cells of the grid, so that a thing's parts share one velocity
_PLACE_BLUR = 2.0  # cells, so that a path counts as usual a little to either side too
_BORDER = 2  # cells. What enters the frame seems to come from nowhere, and fast
_CELLS_PER_BORDER_CELL = 8  # at least, so that the border leaves most of a small grid
_EDGE_BLUR = 0.6  # pixels, so that noise does not pass for an edge
_CLEAR_EDGE = 0.3  # the slope, in scaled units a pixel, whose flow has half the full confidence
_DOUBT = 0.05  # confidence that a place stands still, which silences an empty one
_KEPT = 0.85  # from frame to frame: a swinging leg averages out, and a vehicle does not
_HEAD_START = 2  # still frames before each sequence, so that its first flow is not taken alone
_LEAST_SPEED = 0.5  # of a place's fastest direction, for one in which nothing was seen to go
_SHARED = 0.05  # how far each place's usual speed leans on the whole frame's
_GAPS = (0.5, 3.0)  # in median gaps; past them a frame is no guide to how fast things went
_STILL = 1e-4  # pixels a median gap: the usual speed where nothing moved, since it is a divisor
_TINY_WEIGHT = 1e-30  # against dividing by zero. A weight is a speed's cube, and can be very small
_TINY_CHANGE = 1e-12  # against dividing by zero in a scene that never changes
_NOISE_BLUR = 1.0  # pixels; finer changes are the sensor's noise
_WARMING_BLUR = 2.0  # pixels; broader changes are warming, which would pass for a flow
_RUN = 64  # frames. All runs have one length, so they share one compiled program
_RUNS = 48  # bounds the cost of learning the speeds from a long video
_RUNS_FOR_PERSISTENCE = 6  # one number needs fewer frames than a speed for every place


class RelativeSpeed(NamedTuple):
    """The motion signal of a model that has learnt the `usual_speeds`."""

    usual: chex.Array
    has_flow: bool = True

    def at_rest(self, shape: tuple[int, int]) -> np.ndarray:
        """Returns `Motion.recent` as it is before any frame."""
        return np.zeros((FIELDS, *grid_of(shape)), np.float32)

    def measure(
        self, last: chex.Array, before: jax.Array, frames: jax.Array, gaps: Any, depth: jax.Array
    ) -> Motion:
        """Goes on from the `last` average. `before` is `[time, some frames, height, width]`."""
        recent = averaged(last, fields(before[:, -1], frames, gaps), depth)
        relative = relative_speeds(self.usual, recent)
        return Motion(resize(relative, (frames.shape[1], frames.shape[2])) ** 2, recent)


def usual_speeds(scaler: Scaler, time_unit: chex.Array, video: Video) -> np.ndarray:
    """Learns `[directions, *grid]`: how fast things go in normal frames, in pixels a median gap.

    Each speed is weighed by its cube, so it does not matter how often a place is empty.
    """
    runs = _cut_runs(scaler, time_unit, video, _RUNS)
    sums: Any = sum(np.asarray(_sum_weighted_speeds(run), float) for run in runs)
    frame_speeds, frame_weights = sums.mean((-2, -1), keepdims=True)
    local_speeds, local_weights = smooth(sums, _PLACE_BLUR)
    prior_weight = _SHARED * frame_weights.mean() + _TINY_WEIGHT
    prior = prior_weight * frame_speeds / (frame_weights + _TINY_WEIGHT)
    usual = (local_speeds + prior) / (local_weights + prior_weight)
    return np.maximum(usual, _LEAST_SPEED * usual.max(0) + _STILL).astype(np.float32)


def persistence(scaler: Scaler, time_unit: chex.Array, video: Video) -> float:
    """Correlates each fine change with what the flow before it predicted, from 0 to 1.

    It is high where things travel. Flow that is fitted to noise or to flicker predicts nothing.
    """
    sums = np.zeros(3)
    for run in _cut_runs(scaler, time_unit, video, _RUNS_FOR_PERSISTENCE):
        has_earlier_flow = run.depth[2:] > 1
        sums += np.asarray(_compare_with_flow(run))[has_earlier_flow].sum(0)
    product, predicted_squares, real_squares = sums
    return float(max(product, 0) / (np.sqrt(predicted_squares * real_squares) + _TINY_CHANGE))


def fields(before: jax.Array, frames: jax.Array, gaps: chex.Array) -> jax.Array:
    """Computes `[time, FIELDS, *grid]` from scaled frames and the one before each."""
    return _flow_to_fields(optical_flows(before, frames), before, frames, gaps)


def _flow_to_fields(
    flow: jax.Array, before: jax.Array, frames: jax.Array, gaps: chex.Array
) -> jax.Array:
    velocity = flow / jnp.clip(gaps, *_GAPS)[:, None, None, None]
    midway = smooth((before + frames) / 2, _EDGE_BLUR)
    edges = (jax.vmap(slopes)(midway) ** 2).sum(1, keepdims=True)
    confidence = edges / (edges + _CLEAR_EDGE**2)
    grid = grid_of(frames.shape[-2:])
    inside = np.outer(_mask_border(grid[0]), _mask_border(grid[1]))
    return inside * resize(jnp.concatenate([velocity * confidence, confidence], 1), grid)


def averaged(last: chex.Array, new_fields: jax.Array, depth: chex.Array) -> jax.Array:
    """Returns the moving average of `fields` along time, going on from the `last` one."""
    return moving_average(last, new_fields, jnp.where(depth > 0, depth + _HEAD_START, 0))


def moving_average(last: chex.Array, values: jax.Array, depth: chex.Array) -> jax.Array:
    """Averages `[time, ...]` values along time, going on from `last`.

    The average is zero at a sequence's first frame, and a plain mean early on.
    """

    def step(mean: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        value, frame_depth = inputs
        share = jnp.maximum(1 - _KEPT, 1 / jnp.maximum(frame_depth, 1))
        mean = jnp.where(frame_depth > 0, mean + share * (value - mean), 0)
        return mean, mean

    _, means = jax.lax.scan(step, jnp.asarray(last), (values, jnp.asarray(depth)))
    return means


def relative_speeds(usual: chex.Array, recent: jax.Array) -> jax.Array:
    """Returns `[time, *grid]`: each place's speed over the usual, where that ratio is highest."""
    return (_project_speeds(recent) / usual).max(1)


def grid_of(shape: tuple[int, ...]) -> tuple[int, int]:
    """Returns the fields' height and width, for frames of this shape."""
    cell = max(1, round(np.sqrt(np.prod(shape)) / _GRID_SIDE))
    return math.ceil(shape[0] / cell), math.ceil(shape[1] / cell)


def _mask_border(side: int) -> np.ndarray:
    """Returns `[side]`: 0 in the border's cells, and 1 between them."""
    border = min(_BORDER, side // _CELLS_PER_BORDER_CELL)
    return np.pad(np.ones(side - 2 * border, np.float32), border)


def _project_speeds(recent: jax.Array) -> jax.Array:
    """Turns `averaged` fields into `[time, directions, *grid]` speeds."""
    pooled = smooth(recent, _THING_BLUR)
    velocity = pooled[:, :2] / (pooled[:, 2:] + _DOUBT)
    return jnp.maximum((_DIRECTIONS[:, :, None, None] * velocity[:, None]).sum(2), 0)


class _Run(NamedTuple):
    """Consecutive scaled frames, and for each the flow into it, its gap and its depth."""

    frames: Any
    flow: jax.Array
    gaps: np.ndarray
    depth: np.ndarray


@jax.jit
def _sum_weighted_speeds(run: _Run) -> jax.Array:
    """Returns `[2, directions, *grid]`: the sums of speeds times weights, and of the weights."""
    run_fields = _flow_to_fields(run.flow, jnp.roll(run.frames, 1, 0), run.frames, run.gaps)
    speeds = _project_speeds(averaged(jnp.zeros_like(run_fields[0]), run_fields, run.depth))
    return jnp.stack([speeds**4, speeds**3]).sum(1)


@jax.jit
def _compare_with_flow(run: _Run) -> jax.Array:
    """Returns `[time - 2, 3]`: the predicted change times the real one, and their squares."""
    frames = smooth(run.frames[1:], _NOISE_BLUR)
    predicted = -(jax.vmap(slopes)(frames[:-1]) * run.flow[1:-1]).sum(1)
    changes = jnp.stack([predicted, jnp.diff(frames, axis=0)])
    predicted, real = changes - smooth(changes, _WARMING_BLUR)
    return jnp.stack([predicted * real, predicted**2, real**2], -1).sum((1, 2))


def _cut_runs(scaler: Scaler, time_unit: chex.Array, video: Video, most: int) -> Iterator[_Run]:
    """Yields at most so many runs of one length, spread over the video."""
    ranges = list(padded_ranges(len(video), _RUN))
    offsets = np.arange(_RUN)
    is_first = video.is_first
    for positions, count in ranges[:: math.ceil(len(ranges) / most)]:
        is_start = is_first[positions] | (offsets >= count)  # so that padding has no past
        depth = offsets - np.maximum.accumulate(np.where(is_start, offsets, 0))
        gaps = np.diff(video.elapsed[positions], prepend=0) / np.asarray(time_unit)
        frames = np.asarray(scaler.apply(video.frames[positions]))
        flow = optical_flows(np.roll(frames, 1, 0), frames)
        yield _Run(frames, flow, gaps.astype(np.float32), depth)
