"""How unlike its history a sensor's latest rows look, over several lengths of time.

Each window is described twice: by statistics, which know its level and its roughness, and by its
outline, which knows neither. Each description is set beside the nearest of some prototypes.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.inputs import Batch
from jaxad.detectors.logs.covering import choose_prototypes
from jaxad.detectors.logs.cycles import find_period
from jaxad.detectors.logs.sequences import count_depths
from jaxad.features.algebra import matmul, namespace
from jaxad.features.scaling import Scaler, choose_scale

LENGTHS = (8, 16, 32, 64)
"""Of the windows, in rows. A history of a few hundred holds too few of any longer."""

_POINTS = 16  # in an outline
_FLAT = 0.1  # deviations, added to a window's own, so that a flat one's noise is no shape
_MOST_DEVIATIONS = 1e4  # squares of squares stay finite
_MOST_SENSORS = 4  # each costs as much as all the rest of the detector
_LONGEST_PERIOD = 4 * LENGTHS[-1]  # a window sees too little of any longer one
_MOST_WINDOWS = 3000  # that prototypes are chosen from
_WINDOWS_PER_PROTOTYPE = 4
_LEAST_SCALE = 0.05  # of the statistics' mean deviation, for one that hardly varies
_TINY = 1e-3
_USUAL = 0.9  # the quantile of the history's distances that gives their scale
_LEAST_USUAL = 0.02  # for a history that repeats itself exactly
_FLOOR = 0.1  # of that scale, so that one perfect match cannot veto the others
_SELDOM = 1.5  # times that scale, for all the distances at once
_UNKNOWN = 0.5  # of that scale, until a window is full


class Library(NamedTuple):
    """One description of the history's windows.

    Attributes:
        scales: `[sensors, lengths, size]`, which the descriptions are multiplied by.
        prototypes: `[sensors, lengths, prototypes, size]`, so scaled.
        usual: `[sensors, lengths]`, a distance from them that few of the history's windows pass.
    """

    scales: chex.Array
    prototypes: chex.Array
    usual: chex.Array


class Shapes(NamedTuple):
    """The shapes of a few sensors.

    Attributes:
        sensors: their positions.
        weights: `[sensors]`, which put their scores on one scale. Padding has 0.
        scaler: centres and scales them.
        count: of the prototypes that are no padding.
        statistics: see `Library`.
        outlines: likewise.
    """

    sensors: chex.Array
    weights: chex.Array
    scaler: Scaler
    count: chex.Array
    statistics: Library
    outlines: Library

    def estimate_limit(self) -> float:
        """A score that the history seldom passes. Forward folds measure a better one."""
        usual = np.log([self.statistics.usual, self.outlines.usual]).mean((0, 2))
        return float((self.weights * (_SELDOM * np.exp(usual)) ** 2).max())


class Tail(NamedTuple):
    """A sequence's latest `[rows, sensors]`, scaled, and how many rows it has had."""

    rows: chex.Array
    depth: chex.Array

    @classmethod
    def empty(cls, shapes: Shapes) -> "Tail":
        return cls(jnp.zeros((LENGTHS[-1] - 1, len(shapes.sensors)), jnp.float32), jnp.float32(0))


def choose_sensors(rows: np.ndarray) -> list[int]:
    """A lone sensor, which has nothing else to be judged by; or the first few that repeat."""
    if rows.shape[1] == 1:
        return [0]
    periods = (find_period(column) for column in rows.T)
    chosen = [number for number, period in enumerate(periods) if 0 < period <= _LONGEST_PERIOD]
    return chosen[:_MOST_SENSORS]


def fit_shapes(batch: Batch, sensors: list[int], most: int) -> Shapes:
    """Keeps at `most` so many prototypes of each description, from rows on the host."""
    rows = np.asarray(batch.values)[:, sensors]
    mean = rows.mean(0, dtype=float)
    deviation = np.where(np.ptp(rows, axis=0) > 0, rows.std(0, dtype=float), 0)
    scaler = Scaler(np.float32(mean), np.float32(choose_scale(mean, deviation)))
    count = int(np.clip(len(rows) // _WINDOWS_PER_PROTOTYPE, 1, most))

    libraries = []
    described = _describe_history(_scale(scaler, rows), np.asarray(batch.is_first))
    for windows, is_scaled in zip(described, (True, False), strict=True):
        scales = np.stack([_choose_scales(part, is_scaled) for part in windows], 1)
        libraries.append(_gather(windows, scales, count, None))
    usual = np.exp(2 * np.log([library.usual for library in libraries]).mean((0, 2)))
    weights = np.float32(usual.max() / usual)
    return Shapes(np.array(sensors, np.int32), weights, scaler, np.int32(count), *libraries)


def extend_shapes(shapes: Shapes, batch: Batch) -> Shapes:
    """Chooses as many prototypes again, from the old ones and the windows of more rows."""
    rows = _scale(shapes.scaler, np.asarray(batch.values)[:, shapes.sensors])
    if not shapes.count:
        return shapes
    described = _describe_history(rows, np.asarray(batch.is_first))
    statistics, outlines = (
        _gather(windows, np.asarray(old.scales), int(shapes.count), old)
        for windows, old in zip(described, (shapes.statistics, shapes.outlines), strict=True)
    )
    return shapes._replace(statistics=statistics, outlines=outlines)


def judge_shapes(shapes: Shapes, tail: Tail, batch: Batch) -> tuple[Tail, jax.Array]:
    """Returns the next tail, and `[time, sensors]`: the geometric mean of the squared distances."""
    scaled = _scale(shapes.scaler, jnp.asarray(batch.values)[:, shapes.sensors])
    rows = jnp.concatenate([tail.rows, scaled])
    depths = count_depths(tail.depth, jnp.asarray(batch.is_first))
    windows = rows.T[:, jnp.arange(scaled.shape[0])[:, None] + jnp.arange(LENGTHS[-1])]

    logarithms = []
    for number, length in enumerate(LENGTHS):
        described = _describe(windows[..., -length:])
        for library, seen in zip((shapes.statistics, shapes.outlines), described, strict=True):
            scales, prototypes, usual = (part[:, number, None] for part in library)
            distances = _measure_distances(seen * scales, prototypes[:, 0], shapes.count)
            distances = jnp.where(depths >= length - 1, distances, _UNKNOWN * usual)
            logarithms.append(jnp.log(distances + _FLOOR * usual + _TINY))
    scores = jnp.exp(2 * jnp.stack(logarithms).mean(0)).T * shapes.weights
    return Tail(rows[1 - LENGTHS[-1] :], depths[-1] + 1), scores


def _scale(scaler: Scaler, rows: Any) -> Any:
    scale = scaler.scale + (scaler.scale == 0)  # padding has none
    return ((rows - scaler.mean) / scale).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def _describe(windows: Any) -> tuple[Any, Any]:
    """The statistics and the outlines of `[..., length]`, in NumPy or in JAX."""
    xp = namespace(windows)
    length = windows.shape[-1]
    mean = windows.mean(-1, keepdims=True)
    deviation = xp.sqrt(windows.var(-1, keepdims=True) + _TINY**2)
    steps = abs(xp.diff(windows))
    # In logarithms, too calm a window is as far off as too rough a one.
    sizes = [deviation, steps.mean(-1, keepdims=True), steps.max(-1, keepdims=True)]
    levels = [mean, windows.min(-1, keepdims=True), windows.max(-1, keepdims=True)]
    statistics = xp.concatenate([*levels, *(xp.log(size + _FLAT) for size in sizes)], -1)

    points = windows[..., np.arange(max(length, _POINTS)) * length // max(length, _POINTS)]
    points = points.reshape(*points.shape[:-1], _POINTS, points.shape[-1] // _POINTS).mean(-1)
    return statistics, (points - mean) / (deviation + _FLAT)


def _measure_distances(described: Any, prototypes: Any, count: Any) -> Any:
    """`[sensors, time]`, from each description to the nearest of the first `count` prototypes."""
    xp = namespace(described, prototypes)
    is_real = np.arange(prototypes.shape[1]) < count
    norms = xp.where(is_real, (prototypes**2).sum(-1), np.inf)
    nearest = (norms[:, None] - 2 * matmul(described, prototypes.mT)).argmin(-1)
    # Measured again, since that difference of products loses the digits of a small distance.
    offsets = described - xp.take_along_axis(prototypes, nearest[..., None], 1)
    return xp.sqrt((offsets**2).sum(-1) + _TINY**2)


def _describe_history(rows: np.ndarray, is_first: np.ndarray) -> tuple[tuple[np.ndarray, ...], ...]:
    """Both descriptions of full windows: for each length, `[sensors, windows, size]`."""
    positions = np.arange(len(rows))
    starts = np.maximum.accumulate(np.where(is_first, positions, 0))
    described = []
    for length in LENGTHS:
        ends = np.flatnonzero(positions - starts >= length - 1)
        ends = ends if len(ends) else positions
        # Drawn at random, since even steps could fall in step with a cycle.
        ends = np.random.default_rng(0).permutation(ends)[:_MOST_WINDOWS]
        windows = np.maximum(ends[:, None] + np.arange(1 - length, 1), starts[ends, None])
        described.append(_describe(rows.T[:, windows]))
    return tuple(zip(*described, strict=True))


def _choose_scales(described: np.ndarray, is_scaled: bool) -> np.ndarray:
    """`[sensors, size]`. Statistics differ in their units, and the points of an outline do not."""
    deviations = described.std(1)
    deviations += _LEAST_SCALE * deviations.mean(1, keepdims=True) + _TINY
    return 1 / deviations if is_scaled else np.ones_like(deviations)


def _gather(
    windows: tuple[np.ndarray, ...], scales: np.ndarray, count: int, old: Library | None
) -> Library:
    sensors, _, size = scales.shape
    room = old.prototypes.shape[2] if old else count
    prototypes = np.zeros((sensors, len(LENGTHS), room, size), np.float32)
    usual = np.zeros((sensors, len(LENGTHS)), np.float32)
    for number, described in enumerate(windows):
        scaled = described * scales[:, number, None]
        for sensor, points in enumerate(scaled):
            earlier = old.prototypes[sensor, number, :count] if old else points[:0]
            prototypes[sensor, number, :count] = choose_prototypes(points, earlier, count)
        distances = _measure_distances(scaled, prototypes[:, number], count)
        usual[:, number] = np.quantile(distances, _USUAL, 1) + _LEAST_USUAL
    return Library(np.float32(scales), prototypes, old.usual if old else usual)
