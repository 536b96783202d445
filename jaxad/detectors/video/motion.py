"""How fast things move at each place, against what is usual there in their direction.

A frame's code cannot hold where each of many moving things is, so a forecast's error measures the
crowd. A velocity is the same for one thing as for many, and for a faint one as for a bold one.
`experiments/benchmarks/motion.py` shows what the settings buy.
"""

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
_ANGLES = np.arange(8) * np.pi / 4
_DIRECTIONS = np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], 1).astype(np.float32)
_THING_BLUR, _PLACE_BLUR = 1.5, 2.0  # in cells of the grid
_BORDER = 2  # cells. What enters the frame seems to come from nowhere, and fast
_CLEAR_EDGE = 0.3  # the slope, in scaled units a pixel, whose flow has half the full confidence
_DOUBT = 0.05  # confidence that a place stands still, which silences an empty one
_KEPT = 0.85  # from frame to frame: a swinging leg averages out, and a vehicle does not
_HEAD_START = 2  # still frames before each sequence, so that its first flow is not taken alone
_LEAST_SPEED = 0.5  # of a place's fastest direction, for one in which nothing was seen to go
_SHARED = 0.05  # how far each place's usual speed leans on the whole frame's
_GAPS = (0.5, 3.0)  # in median gaps; past them a frame is no guide to how fast things went
_RUN, _RUNS, _RUNS_FOR_PERSISTENCE = 64, 48, 6


class RelativeSpeed(NamedTuple):
    """The motion signal of a model that has learnt the `usual_speeds`."""

    usual: chex.Array
    has_flow: bool = True

    def at_rest(self, shape: tuple[int, int]) -> np.ndarray:
        """`Motion.recent`, before any frame."""
        return np.zeros((FIELDS, *grid_of(shape)), np.float32)

    def measure(
        self, last: chex.Array, before: jax.Array, frames: jax.Array, gaps: Any, depth: jax.Array
    ) -> Motion:
        """Goes on from the `last` average. `before` is `[time, some frames, height, width]`."""
        recent = averaged(last, fields(before[:, -1], frames, gaps), depth)
        relative = relative_speeds(self.usual, recent)
        return Motion(resize(relative, (frames.shape[1], frames.shape[2])) ** 2, recent)


def usual_speeds(scaler: Scaler, time_unit: chex.Array, video: Video) -> np.ndarray:
    """`[directions, *grid]`: how fast what moves goes in normal frames, in pixels a median gap.

    Each speed is weighed by its cube, so it does not matter how often a place is empty.
    """
    runs = _runs(scaler, time_unit, video, _RUNS)
    sums: Any = sum(np.asarray(_weighed_speeds(run), float) for run in runs)
    overall = sums.mean((-2, -1), keepdims=True)
    lean = _SHARED * overall[1].mean() + 1e-30
    speeds, weights = smooth(sums, _PLACE_BLUR)
    usual = (speeds + lean * overall[0] / (overall[1] + 1e-30)) / (weights + lean)
    return np.maximum(usual, _LEAST_SPEED * usual.max(0) + 1e-4).astype(np.float32)


def persistence(scaler: Scaler, time_unit: chex.Array, video: Video) -> float:
    """From 0 to 1: the correlation of each fine change with what the flow before it foretold.

    It is high where things travel. Flow that is fitted to noise or to flicker foretells nothing.
    """
    sums = np.zeros(3)
    for run in _runs(scaler, time_unit, video, _RUNS_FOR_PERSISTENCE):
        sums += np.asarray(_agreement(run))[run.depth[2:] > 1].sum(0)
    return float(max(sums[0], 0) / (np.sqrt(sums[1] * sums[2]) + 1e-12))


def fields(before: jax.Array, frames: jax.Array, gaps: chex.Array) -> jax.Array:
    """`[time, FIELDS, *grid]`, of scaled frames and the one before each."""
    return _fields_of(optical_flows(before, frames), before, frames, gaps)


def _fields_of(
    flow: jax.Array, before: jax.Array, frames: jax.Array, gaps: chex.Array
) -> jax.Array:
    flow /= jnp.clip(gaps, *_GAPS)[:, None, None, None]
    edges = (jax.vmap(slopes)(smooth((before + frames) / 2, 0.6)) ** 2).sum(1, keepdims=True)
    confidence = edges / (edges + _CLEAR_EDGE**2)
    grid = grid_of(frames.shape[-2:])
    inside = np.outer(*(_inside(side) for side in grid))
    return inside * resize(jnp.concatenate([flow * confidence, confidence], 1), grid)


def averaged(last: chex.Array, found: jax.Array, depth: chex.Array) -> jax.Array:
    """The moving average of `fields` along time, from the `last`."""
    return moving_average(last, found, jnp.where(depth > 0, depth + _HEAD_START, 0))


def moving_average(last: chex.Array, values: jax.Array, depth: chex.Array) -> jax.Array:
    """Along time, from `last`: zero at a sequence's first frame, and a plain mean early on."""

    def step(mean: jax.Array, frame: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        share = jnp.maximum(1 - _KEPT, 1 / jnp.maximum(frame[1], 1))
        mean = jnp.where(frame[1] > 0, mean + share * (frame[0] - mean), 0)
        return mean, mean

    return jax.lax.scan(step, jnp.asarray(last), (values, jnp.asarray(depth)))[1]


def relative_speeds(usual: chex.Array, recent: jax.Array) -> jax.Array:
    """`[time, *grid]`: each place's speed over the usual, in the direction where that is most."""
    return (_speeds(recent) / usual).max(1)


def grid_of(shape: tuple[int, ...]) -> tuple[int, int]:
    step = max(1, round(np.sqrt(np.prod(shape)) / _GRID_SIDE))
    return -(-shape[0] // step), -(-shape[1] // step)


def _inside(side: int) -> np.ndarray:
    border = min(_BORDER, side // 8)
    return np.pad(np.ones(side - 2 * border, np.float32), border)


def _speeds(recent: jax.Array) -> jax.Array:
    """`[time, directions, *grid]`, from `averaged` fields."""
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
def _weighed_speeds(run: _Run) -> jax.Array:
    """`[2, directions, *grid]`: the sum of speeds times their weights, and that of the weights."""
    found = _fields_of(run.flow, jnp.roll(run.frames, 1, 0), run.frames, run.gaps)
    speeds = _speeds(averaged(jnp.zeros_like(found[0]), found, run.depth))
    return jnp.stack([speeds**4, speeds**3]).sum(1)


@jax.jit
def _agreement(run: _Run) -> jax.Array:
    """`[time - 2, 3]`: the product of the foretold and the real change, and their squares."""
    blurred = smooth(run.frames[1:], 1.0)
    foretold = -(jax.vmap(slopes)(blurred[:-1]) * run.flow[1:-1]).sum(1)
    changes = jnp.stack([foretold, jnp.diff(blurred, axis=0)])
    foretold, real = changes - smooth(changes, 2.0)  # broad warming would pass for a flow
    return jnp.stack([foretold * real, foretold**2, real**2], -1).sum((1, 2))


def _runs(scaler: Scaler, time_unit: chex.Array, video: Video, most: int) -> Iterator[_Run]:
    """Runs of one length, spread over the video."""
    ranges = list(padded_ranges(len(video), _RUN))
    places, is_first = np.arange(_RUN), video.is_first
    for chosen, count in ranges[:: -(-len(ranges) // most)]:
        starts = is_first[chosen] | (places >= count)
        depth = places - np.maximum.accumulate(places * starts)
        gaps = np.diff(video.elapsed[chosen], prepend=0) / np.asarray(time_unit)
        frames = np.asarray(scaler.apply(video.frames[chosen]))
        flow = optical_flows(np.roll(frames, 1, 0), frames)
        yield _Run(frames, flow, gaps.astype(np.float32), depth)
