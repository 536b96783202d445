"""Views of a log's row, each with one number for each sensor. `multiscale` judges them."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from jaxad.core.inputs import Batch
from jaxad.detectors.logs.algebra import product
from jaxad.detectors.logs.estimates import with_intercept
from jaxad.detectors.logs.sequences import moving_means, smoothed

VIEWS = ("bias", "offset", "noise", "jitter", "trend", "jump", "level", "shift")
"""The error's mean and its size, each over two spans; the readings' recent mean less their long
one; this row's error; the readings themselves; and a quicker `trend`."""

LAGS = 2
_LATE = 1.5  # usual intervals, beyond which a forecast is allowed a larger error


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
        lags, levels = jnp.zeros((LAGS, columns), jnp.float32), jnp.zeros((4, columns), jnp.float32)
        return cls(lags, levels, jnp.zeros((), jnp.float32), jnp.ones((), jnp.float32))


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


def regressors_of(
    trail: Trail, z: jax.Array, batch: Batch, spans: Spans
) -> tuple[Trail, Regressors]:
    """For the batch's standardised `[time, sensors]`, with the trail that follows them."""
    assert batch.context is not None and batch.steps is not None
    rates = 1 / jnp.array([spans.slow, spans.quick, spans.trend, 8 * spans.trend], jnp.float32)

    x = jnp.concatenate([z, batch.context], -1)

    def count(depth: chex.Array, restarts: jax.Array) -> tuple[jax.Array, jax.Array]:
        depth = jnp.where(restarts, 0, depth)
        return depth + 1, depth

    depth = jax.lax.scan(count, trail.depth, batch.is_first)[1]
    is_first = (depth == 0)[:, None]

    def before(last: chex.Array, values: jax.Array) -> jax.Array:
        return jnp.where(is_first, x, jnp.concatenate([last[None], values[:-1]]))

    # A plain mean, until the span is full.
    rate = jnp.maximum(rates, 1 / (depth[:, None] + 1))[..., None]
    levels = smoothed(trail.levels, x[:, None], rate)
    recent, trends = before(trail.levels[0], levels[:, 0]), levels[:, 1:3] - levels[:, 3:]
    newest = before(trail.lags[0], x)
    older = before(trail.lags[1], newest)
    last_step = jnp.where(depth == 0, 1, jnp.append(trail.step, batch.steps[:-1]))
    trail = Trail(jnp.stack([x[-1], newest[-1]]), levels[-1], depth[-1] + 1, batch.steps[-1])

    sensors, context = slice(z.shape[1]), slice(z.shape[1], None)
    older = older[:, sensors]
    changes = newest - recent, older - recent[:, sensors], batch.context - recent[:, context]
    step = jnp.maximum(batch.steps, last_step)
    return trail, Regressors(
        jnp.concatenate([newest, older, recent[:, sensors], batch.context], -1),
        jnp.concatenate(changes, -1),
        recent[:, sensors],
        trends[..., sensors],
        (depth >= LAGS) / jnp.where(step > _LATE, step, 1),
    )


def errors_of(
    z: jax.Array, regressors: Regressors, absolute: chex.Array, relative: chex.Array
) -> jax.Array:
    """`[time, 2, sensors]`: the errors of the two forecasts, given their weights."""
    forecasts = [
        product(with_intercept(regressors.absolute), absolute),
        product(with_intercept(regressors.relative), relative) + regressors.recent,
    ]
    return (z[:, None] - jnp.stack(forecasts, 1)) * regressors.trust[:, None, None]


def views_of(
    means: jax.Array,
    z: jax.Array,
    regressors: Regressors,
    errors: jax.Array,
    variances: chex.Array,
    is_first: jax.Array,
    spans: Spans,
) -> tuple[jax.Array, jax.Array]:
    """The next `[2, 3, sensors]` moving means, and `[views, time, sensors]`."""
    excess = jnp.where(regressors.trust[:, None, None] > 0, errors**2 / variances - 1, 0)
    followed = jnp.concatenate([errors[:, :1], excess], 1)
    means, found = moving_means(means, followed, is_first, (spans.quick, spans.slow), 0.0)
    quick, slow = found[:, 0], found[:, 1]
    bias, offset = quick[:, 0], slow[:, 0]
    noise, jitter = jnp.log(2 + slow[:, 1]), jnp.log(2 + quick[:, 2])
    shift, trend = regressors.trends[:, 0], regressors.trends[:, 1]
    return means, jnp.stack([bias, offset, noise, jitter, trend, errors[:, 1], z, shift])
