"""Dynamic PCA: principal components of a row together with the rows before it."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_positive, check_share
from jaxad.core.inputs import Batch
from jaxad.detectors.logs import estimates
from jaxad.detectors.logs.lagged import (
    LEAST_PART,
    add_lags,
    add_lags_for_fitting,
    at_depth,
    flatten,
)
from jaxad.detectors.logs.sequences import fit_together, from_sequences
from jaxad.features.algebra import eigh, matmul
from jaxad.features.scaling import Scaler
from jaxad.nets.context import Past

_NORMAL_AT_99 = 2.326  # the standard Gaussian's 99th percentile
_CONTEXT_RIDGE = 0.01  # as `linear` has by default
# Taken off the variance of a lag that a row lacks, which is at most 1. A negative variance marks
# the axes of those lags, and keeps them apart from the rest.
_ABSENT_SHIFT = 2
_ABSENT_BELOW = -0.5  # between those variances and the rounding of a real one


class DpcaState(NamedTuple):
    """What `dpca` learns: a model for each number of rows before, from none to `lags`.

    A stacked row has `size = (lags + 1) * sensors` numbers.

    Attributes:
        scaler: centres and scales a row.
        weights: `[lags + 1, inputs, size]`: the stacked row that the context leads one to expect.
        axes: `[lags + 1, size, size]`, orthonormal columns.
        t2: `[lags + 1, size]`, each axis's weight in T2 over its limit; zero if it is not kept.
        q: `[lags + 1, size]`, likewise for Q; zero if it is kept.
    """

    scaler: Scaler
    weights: chex.Array
    axes: chex.Array
    t2: chex.Array
    q: chex.Array


def dpca(*, lags: int = 2, variance_kept: float = 0.9, variance_floor: float = 3e-3) -> Detector:
    """Makes a detector that watches a log with dynamic PCA.

    Each standardised row is stacked with those before it, less what the context explains linearly.
    Hotelling's T2 measures it along the leading axes, and Q is the squared length of what they
    leave out. `reading.signals` has `t2` and `q`, each over its 99% limit for normal data, and the
    score is their sum. The first rows of a sequence have models of fewer lags.

    Args:
        lags: how many rows before.
        variance_kept: the share of the variance that the leading axes hold.
        variance_floor: added to every axis's variance, in units of a sensor's variance.

    Returns:
        A detector whose state is a `DpcaState`.

    References:
        Ku, Storer and Georgakis, "Disturbance detection and isolation by dynamic principal
        component analysis", 1995. The sum is from Yue and Qin, "Reconstruction-based fault
        identification using a combined index", 2001.

    Examples:
        >>> wave = jnp.sin(jnp.arange(200.0) / 4)[:, None]
        >>> detector = dpca()
        >>> state = detector.fit(jax.random.key(0), wave)
        >>> int(detector.score(state, wave[:46].at[45].set(0)).argmax())
        45
    """
    check_positive(lags=lags, variance_floor=variance_floor)
    check_share("variance_kept", variance_kept)

    def fit(key: jax.Array, batch: Batch, is_used: jax.Array) -> DpcaState:
        del key
        scaler = estimates.fit_scaler(jnp.asarray(batch.values), is_used)
        rows = add_lags_for_fitting(scaler, batch, is_used, lags)

        def fit_depth(depth: jax.Array) -> tuple[jax.Array, ...]:
            is_deep = is_used & (rows.depth >= depth)
            cut = rows.cut(depth)
            inputs = estimates.with_intercept(flatten(cut.context))
            targets = flatten(cut.sensors)
            weights, residuals = estimates.fit_ridge(inputs, targets, is_deep, _CONTEXT_RIDGE)

            is_absent = jnp.repeat(jnp.arange(lags + 1) < lags - depth, batch.values.shape[-1])
            covariance = estimates.estimate_covariance(residuals, is_deep)
            variances, axes = eigh(covariance - _ABSENT_SHIFT * jnp.diag(is_absent))
            floored = jnp.maximum(variances, 0) + variance_floor
            variances = jnp.where(variances > _ABSENT_BELOW, floored, 0)
            t2, q = _weigh_axes(variances[::-1], variance_kept, variance_floor)
            return weights, axes[:, ::-1], t2, q

        return DpcaState(scaler, *jax.lax.map(fit_depth, jnp.arange(lags + 1)))

    def start(state: DpcaState) -> Past:
        context = (state.weights.shape[-2] - 1) // (lags + 1)
        return Past.empty(lags, state.scaler.mean.shape[-1] + context)

    def advance(state: DpcaState, past: Past, batch: Batch) -> tuple[Past, Reading]:
        past, rows = add_lags(past, state.scaler, batch)
        explained = matmul(estimates.with_intercept(flatten(rows.context)), state.weights)
        codes = at_depth(matmul(flatten(rows.sensors) - explained, state.axes), rows.depth)
        t2 = jnp.asarray(state.t2)[rows.depth]
        q = jnp.asarray(state.q)[rows.depth]
        # Rotated back, the weighted code has the same length, and each square belongs to a sensor.
        back = jnp.einsum("ta,dsa->dts", codes * jnp.sqrt(t2 + q), state.axes, precision="highest")
        parts = (at_depth(back, rows.depth) ** 2).reshape(rows.sensors.shape).sum(1) + LEAST_PART
        signals = {"t2": (t2 * codes**2).sum(-1), "q": (q * codes**2).sum(-1)}
        return past, Reading(parts.sum(-1), parts, signals=signals)

    return from_sequences(fit_together(fit), start, advance)


def _weigh_axes(
    variances: jax.Array, variance_kept: float, variance_floor: float
) -> tuple[jax.Array, jax.Array]:
    """Each axis's weight in T2 and in Q, from falling variances that are zero for absent lags."""
    is_kept = jnp.cumsum(variances) - variances < variance_kept * variances.sum()
    t2_limit = _compute_limit(is_kept.astype(variances.dtype))
    t2 = is_kept / jnp.maximum(variances, variance_floor) / t2_limit
    left_out = jnp.where(is_kept, 0, variances)
    q = (left_out > 0) / jnp.maximum(_compute_limit(left_out), variance_floor)
    return t2, q


def _compute_limit(variances: jax.Array) -> jax.Array:
    """Approximates the 99th percentile of a sum of squared normals with these variances.

    It is Box's scaled chi-squared with the same two moments, by Wilson and Hilferty's cube.
    """
    total = variances.sum()
    spread = 2 / 9 * ((variances / jnp.where(total > 0, total, 1)) ** 2).sum()
    return total * (1 - spread + _NORMAL_AT_99 * jnp.sqrt(spread)) ** 3
