"""A linear forecast of each row from those before it."""

import functools
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_positive
from jaxad.core.inputs import Batch
from jaxad.detectors.logs import estimates
from jaxad.detectors.logs.lagged import (
    LEAST_PART,
    Lagged,
    add_lags,
    add_lags_for_fitting,
    at_depth,
    flatten,
)
from jaxad.detectors.logs.sequences import fit_together, from_sequences
from jaxad.features.algebra import matmul
from jaxad.features.gaussian import masked_mean
from jaxad.features.scaling import Scaler
from jaxad.features.whitening import symmetric_whitening
from jaxad.nets.context import Past

# Of a row's squared distance. Only sensors that never moved come near it.
_LEAST_LEVEL = 0.1


class LinearState(NamedTuple):
    """What `linear` learns: a model for each number of rows before, from none to `lags`.

    Attributes:
        scaler: centres and scales a row.
        weights: `[lags + 1, inputs, sensors]`, on the rows before, the context and a constant.
        spread: `[lags + 1, sensors]`, the residuals' deviations.
        whitening: `[lags + 1, sensors, sensors]`, which decorrelates them.
        level: `[lags + 1]`, the training rows' mean squared distance.
    """

    scaler: Scaler
    weights: chex.Array
    spread: chex.Array
    whitening: chex.Array
    level: chex.Array

    @property
    def lags(self) -> int:
        return self.level.shape[-1] - 1

    @property
    def sensors(self) -> int:
        return self.weights.shape[-1]

    @property
    def columns(self) -> int:
        """How many sensors and context columns a row has."""
        return (self.weights.shape[-2] - 1 + self.sensors) // (self.lags + 1)

    def forecast(self, rows: Lagged) -> jax.Array:
        """Predicts the scaled `[time, sensors]`."""
        rows = rows.newest(self.lags)
        return at_depth(matmul(_inputs(rows), self.weights), rows.depth)

    def whiten(self, residuals: jax.Array, depth: jax.Array) -> jax.Array:
        """Whitens `[time, sensors]`, so that their squares add up to the squared distance."""
        return at_depth(matmul(residuals, self.whitening), jnp.minimum(depth, self.lags))


def linear(*, lags: int = 2, ridge: float = 0.01, variance_floor: float = 3e-3) -> Detector:
    """Makes a detector that scores a log's row by the error of a linear forecast.

    A ridge regression predicts the standardised row from the rows before it and the context. The
    score is the residual's squared Mahalanobis distance, over its mean on the training rows. Their
    residuals are leave-one-out, and the first rows of a sequence have regressions on fewer lags.
    Rows count as evenly spaced.

    Args:
        lags: how many rows before.
        ridge: the penalty on squared weights, beside the mean squared error.
        variance_floor: added to every axis of the residuals, in units of a sensor's variance.

    Returns:
        A detector whose state is a `LinearState`.

    References:
        Lütkepohl, "New Introduction to Multiple Time Series Analysis", 2005: vector autoregression.

    Examples:
        >>> wave = jnp.sin(jnp.arange(200.0) / 4)[:, None]
        >>> detector = linear()
        >>> state = detector.fit(jax.random.key(0), wave)
        >>> int(detector.score(state, wave[:46].at[45].set(0)).argmax())
        45
    """
    check_positive(lags=lags, ridge=ridge, variance_floor=variance_floor)
    fit = functools.partial(fit_linear, lags=lags, ridge=ridge, variance_floor=variance_floor)

    def advance(state: LinearState, past: Past, batch: Batch) -> tuple[Past, Reading]:
        past, rows = add_lags(past, state.scaler, batch)
        forecast = state.forecast(rows)
        squares = state.whiten(rows.sensors[:, -1] - forecast, rows.depth) ** 2
        parts = squares / jnp.asarray(state.level)[rows.depth, None] + LEAST_PART
        expected = state.scaler.mean + state.scaler.scale * forecast
        return past, Reading(parts.sum(-1), parts, expected)

    return from_sequences(fit_together(fit), lambda state: Past.empty(lags, state.columns), advance)


def fit_linear(
    key: jax.Array, batch: Batch, is_used: jax.Array, lags: int, ridge: float, variance_floor: float
) -> LinearState:
    """Fits one member's state to the rows that it uses. It is pure."""
    del key
    scaler = estimates.fit_scaler(jnp.asarray(batch.values), is_used)
    rows = add_lags_for_fitting(scaler, batch, is_used, lags)

    def fit_depth(depth: jax.Array) -> tuple[jax.Array, ...]:
        is_deep = is_used & (rows.depth >= depth)
        inputs = _inputs(rows.cut(depth))
        weights, residuals = estimates.fit_ridge(inputs, rows.sensors[:, -1], is_deep, ridge)
        spread = jnp.sqrt(masked_mean(residuals**2, is_deep) + variance_floor)
        return weights, spread, *fit_distance(residuals, is_deep, variance_floor)

    return LinearState(scaler, *jax.lax.map(fit_depth, jnp.arange(lags + 1)))


def fit_distance(
    residuals: jax.Array, is_used: jax.Array, variance_floor: float
) -> tuple[jax.Array, jax.Array]:
    """Returns the used residuals' whitening, and their mean squared length after it."""
    covariance = estimates.estimate_covariance(residuals, is_used)
    whitening = symmetric_whitening(covariance, variance_floor)
    level = masked_mean(matmul(residuals, whitening) ** 2, is_used).sum()
    # With no rows of some depth there is no forecast, and each sensor keeps its own variance of 1.
    return whitening, jnp.where(is_used.any(), jnp.maximum(level, _LEAST_LEVEL), len(whitening))


def _inputs(rows: Lagged) -> jax.Array:
    return estimates.with_intercept(flatten(rows.sensors[:, :-1]), flatten(rows.context))
