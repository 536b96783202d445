"""Views of a log's row, each with one number for each sensor. `multiscale` judges them."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from jaxad.core.inputs import Batch
from jaxad.detectors.logs.estimates import with_intercept
from jaxad.detectors.logs.sequences import count_depths, moving_means, smooth
from jaxad.features.algebra import matmul

VIEWS = ("bias", "offset", "noise", "jitter", "trend", "jump", "level", "shift")
"""The error's mean and its size, each over two spans; the readings' recent mean less their long
one; this row's error; the readings themselves; and a quicker `trend`."""

LAGS = 2  # enough for a forecast to follow a slope
_LONG = 8  # times the `trend` span: the long mean must hardly move while a trend builds up
_LATE = 1.5  # usual intervals, beyond which a forecast is allowed a larger error
_LOG_OFFSET = 2  # an excess is at least -1, so its logarithm is at least 0

# The moving means in a `Trail`.
_LEVELS = range(4)
_SLOW, _QUICK, _TREND, _LONG_TREND = _LEVELS


class Spans(NamedTuple):
    """In rows, of exponential means.

    Attributes:
        quick: for `bias`, `jitter` and `shift`.
        slow: for `offset` and `noise`, and for the recent level that the forecasts are given.
        trend: `trend` is the mean over this, less the mean over eight times as many.
    """

    quick: int
    slow: int
    trend: int


class Trail(NamedTuple):
    """A row's past. The columns are the standardised sensors, and then the context.

    Attributes:
        lags: `[2, columns]`, the newest first.
        levels: `[4, columns]`, the means over the slow, the quick and the two `trend` spans.
        depth: how many rows came before it in its sequence.
        step: the usual intervals between the two `lags`.
    """

    lags: chex.Array
    levels: chex.Array
    depth: chex.Array
    step: chex.Array

    @classmethod
    def empty(cls, columns: int) -> "Trail":
        return cls(
            lags=jnp.zeros((LAGS, columns), jnp.float32),
            levels=jnp.zeros((len(_LEVELS), columns), jnp.float32),
            depth=jnp.zeros((), jnp.float32),
            step=jnp.ones((), jnp.float32),
        )


class Regressors(NamedTuple):
    """What the two linear forecasts of each row are made from.

    One foretells the readings, and so notices a wrong level. The other foretells their change from
    the recent level, and so is blind to drift.

    Attributes:
        absolute: `[time, size]`.
        relative: `[time, size]`.
        recent: `[time, sensors]`, that level.
        trends: `[time, 2, sensors]`, the views `shift` and `trend`.
        trust: `[time]`, what errors are multiplied by. It is zero until the lags are filled.
    """

    absolute: jax.Array
    relative: jax.Array
    recent: jax.Array
    trends: jax.Array
    trust: jax.Array


def build_regressors(
    trail: Trail, readings: jax.Array, batch: Batch, spans: Spans
) -> tuple[Trail, Regressors]:
    """Returns the next trail, and the regressors of the standardised `[time, sensors]` readings."""
    assert batch.context is not None and batch.steps is not None
    rows = jnp.concatenate([readings, batch.context], -1)
    depth = count_depths(trail.depth, batch.is_first)

    def delay(last: chex.Array, values: jax.Array) -> jax.Array:
        """Each row's value from the row before. A first row stands in for its own past."""
        return jnp.where(depth[:, None] == 0, rows, jnp.concatenate([last[None], values[:-1]]))

    level_spans = jnp.array(
        [spans.slow, spans.quick, spans.trend, _LONG * spans.trend], jnp.float32
    )
    rates = jnp.maximum(1 / level_spans, 1 / (depth[:, None] + 1))  # a plain mean at first
    levels = smooth(trail.levels, rows[:, None], rates[..., None])
    trends = levels[:, _QUICK : _TREND + 1] - levels[:, _LONG_TREND, None]
    recent = delay(trail.levels[_SLOW], levels[:, _SLOW])
    newest = delay(trail.lags[0], rows)
    older = delay(trail.lags[1], newest)

    step_before = jnp.where(depth == 0, 1, jnp.append(trail.step, batch.steps[:-1]))
    longest_step = jnp.maximum(batch.steps, step_before)
    trust = jnp.where(depth >= LAGS, 1 / jnp.where(longest_step > _LATE, longest_step, 1), 0)

    sensors = readings.shape[1]
    absolute = [newest, older[:, :sensors], recent[:, :sensors], batch.context]
    relative = [newest - recent, (older - recent)[:, :sensors], (rows - recent)[:, sensors:]]
    regressors = Regressors(
        absolute=jnp.concatenate(absolute, -1),
        relative=jnp.concatenate(relative, -1),
        recent=recent[:, :sensors],
        trends=trends[..., :sensors],
        trust=trust,
    )
    trail = Trail(jnp.stack([rows[-1], newest[-1]]), levels[-1], depth[-1] + 1, batch.steps[-1])
    return trail, regressors


def measure_errors(
    readings: jax.Array, regressors: Regressors, absolute: chex.Array, relative: chex.Array
) -> jax.Array:
    """Computes `[time, 2, sensors]`, the errors of the two forecasts with these weights."""
    forecasts = [
        matmul(with_intercept(regressors.absolute), absolute),
        matmul(with_intercept(regressors.relative), relative) + regressors.recent,
    ]
    return (readings[:, None] - jnp.stack(forecasts, 1)) * regressors.trust[:, None, None]


def start_means(sensors: int) -> jax.Array:
    """Makes the `[2, 3, sensors]` means that `build_views` starts from.

    They are over the quick and the slow span: of the first forecast's error, and of how far each
    forecast's squared error exceeds its usual one.
    """
    return jnp.zeros((2, 3, sensors), jnp.float32)


def build_views(
    means: jax.Array,
    readings: jax.Array,
    regressors: Regressors,
    errors: jax.Array,
    variances: chex.Array,
    is_first: jax.Array,
    spans: Spans,
) -> tuple[jax.Array, jax.Array]:
    """Returns the next moving means, and `[views, time, sensors]` in the order of `VIEWS`."""
    excess = jnp.where(regressors.trust[:, None, None] > 0, errors**2 / variances - 1, 0)
    followed = jnp.concatenate([errors[:, :1], excess], 1)
    means, history = moving_means(means, followed, is_first, (spans.quick, spans.slow), 0.0)
    quick, slow = jnp.unstack(history, axis=1)
    bias, _, relative_excess = jnp.unstack(quick, axis=1)
    offset, absolute_excess, _ = jnp.unstack(slow, axis=1)

    noise = jnp.log(_LOG_OFFSET + absolute_excess)
    jitter = jnp.log(_LOG_OFFSET + relative_excess)
    shift, trend = jnp.unstack(regressors.trends, axis=1)
    jump = errors[:, 1]
    return means, jnp.stack([bias, offset, noise, jitter, trend, jump, readings, shift])
