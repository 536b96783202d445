"""Dynamic PCA: principal components of a row together with the rows before it."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_positive, check_share
from jaxad.core.inputs import Batch
from jaxad.detectors.logs import estimates
from jaxad.detectors.logs.algebra import eigh, product
from jaxad.detectors.logs.lagged import LEAST_PART, at_depth, flat, lagged, lagged_for_fitting
from jaxad.detectors.logs.sequences import from_sequences, vmapped
from jaxad.features.scaling import Scaler
from jaxad.nets.context import Past

_NORMAL_AT_99 = 2.326
_CONTEXT_RIDGE = 0.01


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
        scaler = estimates.scaler_of(jnp.asarray(batch.values), is_used)
        rows = lagged_for_fitting(scaler, batch, is_used, lags)

        def fit_depth(depth: jax.Array) -> tuple[jax.Array, ...]:
            counts, cut = is_used & (rows.depth >= depth), rows.cut(depth)
            inputs = estimates.with_intercept(flat(cut.context))
            weights, residuals = estimates.ridge_of(
                inputs, flat(cut.sensors), counts, _CONTEXT_RIDGE
            )
            is_absent = jnp.repeat(jnp.arange(lags + 1) < lags - depth, batch.values.shape[-1])
            # A negative variance marks the axes of absent lags, and keeps them apart from the rest.
            covariance = estimates.covariance_of(residuals, counts) - 2 * jnp.diag(is_absent)
            variances, axes = (part[..., ::-1] for part in eigh(covariance))
            variances = jnp.where(variances > -0.5, jnp.maximum(variances, 0) + variance_floor, 0)
            is_kept = jnp.cumsum(variances) - variances < variance_kept * variances.sum()
            t2 = (
                is_kept
                / jnp.maximum(variances, variance_floor)
                / _limit(is_kept.astype(variances.dtype))
            )
            left_out = jnp.where(is_kept, 0, variances)
            q = (left_out > 0) / jnp.maximum(_limit(left_out), variance_floor)
            return weights, axes, t2, q

        return DpcaState(scaler, *jax.lax.map(fit_depth, jnp.arange(lags + 1)))

    def start(state: DpcaState) -> Past:
        context = (state.weights.shape[-2] - 1) // (lags + 1)
        return Past.empty(lags, state.scaler.mean.shape[-1] + context)

    def advance(state: DpcaState, past: Past, batch: Batch) -> tuple[Past, Reading]:
        past, rows = lagged(past, state.scaler, batch)
        explained = product(estimates.with_intercept(flat(rows.context)), state.weights)
        codes = at_depth(product(flat(rows.sensors) - explained, state.axes), rows.depth)
        t2, q = jnp.asarray(state.t2)[rows.depth], jnp.asarray(state.q)[rows.depth]
        # Rotated back, the weighted code has the same length, and each square belongs to a sensor.
        back = jnp.einsum("ta,dsa->dts", codes * jnp.sqrt(t2 + q), state.axes, precision="highest")
        parts = (at_depth(back, rows.depth) ** 2).reshape(rows.sensors.shape).sum(1) + LEAST_PART
        signals = {"t2": (t2 * codes**2).sum(-1), "q": (q * codes**2).sum(-1)}
        return past, Reading(parts.sum(-1), parts, signals=signals)

    return from_sequences(vmapped(fit), start, advance)


def _limit(variances: jax.Array) -> jax.Array:
    """The 99th percentile of a sum of squared normals with these variances.

    It is Box's scaled chi-squared with the same two moments, by Wilson and Hilferty's cube.
    """
    total = variances.sum()
    spread = 2 / 9 * ((variances / jnp.where(total > 0, total, 1)) ** 2).sum()
    return total * (1 - spread + _NORMAL_AT_99 * jnp.sqrt(spread)) ** 3
