"""A forecast's errors and the readings, seen over several spans of time."""

import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import InputError, check_positive
from jaxad.core.inputs import Batch
from jaxad.core.limits import Limit
from jaxad.detectors.logs import views
from jaxad.detectors.logs.cleaning import MOST_DEVIATIONS
from jaxad.detectors.logs.estimates import fit_scaler, regress, with_intercept
from jaxad.detectors.logs.sequences import fit_together, from_sequences, pad_batch
from jaxad.detectors.logs.views import VIEWS, Spans, Trail
from jaxad.features.algebra import matmul
from jaxad.features.gaussian import Gaussian, fit_gaussian, masked_mean
from jaxad.features.scaling import Scaler
from jaxad.features.whitening import symmetric_whitening

# Healthy machines wander far in level, so that signal is for gross faults alone.
_LIMITS = (Limit("lasting", 0.5, 0.25), Limit("sudden", 0.5, 0.0), Limit("level", 0.5, 3.0))
_ALPHA = 0.01  # the false alarms that a first threshold aims at by default
_BIAS, _JUMP, _LEVEL, _SHIFT = map(VIEWS.index, ("bias", "jump", "level", "shift"))
_GAUSSIAN_TAIL = 3.0  # a Gaussian's kurtosis: only a sensor with more is damped
_CALM = 0.03  # added to each view's mean square, so that one calm view cannot veto the others
LEVEL_POWER = 0.25  # a root: the level keeps an alarm up, and ranks rows poorly
_GATE_POWER = 3  # at half its limit a signal is down to an eighth, and leaves ranking to `lasting`

# A constant sensor has nothing to divide by.
_LEAST_VARIANCE = 1e-4  # of a forecast's errors, in units of the sensor's variance
_LEAST_SHARE = 1e-3  # of the variance that a view has on average
_LEAST_SQUARE = 1e-8  # for a view in which every sensor is constant
_LEAST_MEAN_SQUARE = 1e-6  # of a whitened view
_LEAST_BLAME = 1e-6  # sensors that are all exactly as expected share it evenly

Memory = tuple[Trail, jax.Array]


class MultiscaleState(NamedTuple):
    """What `multiscale` learns.

    Attributes:
        scaler: centres and scales a row.
        absolute: `[3 sensors + 2 context + 1, sensors]`, the weights of the readings' forecast.
        relative: `[2 sensors + 2 context + 1, sensors]`, those of the forecast of their change.
        variances: `[2, sensors]`, of the two forecasts' errors.
        spreads: `[views, sensors]`.
        whitening: `[views - 1, sensors, sensors]`. The last view serves for blame alone.
        tails: `[views - 1, sensors]`, the kurtosis of the whitened views, times their variance.
        of_views: the moments of each view, stacked.
        of_absolute: those of the first forecast's inputs and targets, which `update` needs.
        of_relative: likewise for the second.
        alarm_limits: `[signals]`, the value of each at which the score is 1.
    """

    scaler: Scaler
    absolute: chex.Array
    relative: chex.Array
    variances: chex.Array
    spreads: chex.Array
    whitening: chex.Array
    tails: chex.Array
    of_views: Gaussian
    of_absolute: Gaussian
    of_relative: Gaussian
    alarm_limits: chex.Array


def multiscale(
    *,
    quick: int = 4,
    slow: int = 16,
    trend: int = 32,
    ridge: float = 0.01,
    shrinkage: float = 0.2,
) -> Detector:
    """Makes a detector for logs that watches for lasting, sudden and gross changes.

    Two ridge regressions foretell each row. Their errors and the readings give several views, which
    are whitened, and pooled into three `signals`:

    - `lasting`: the geometric mean of five views: the errors' recent mean and size, each over
      two spans, and the readings' trend. A sensor that often spikes counts for less.
    - `sudden`: the size of this row's error.
    - `level`: the row's own Mahalanobis distance.

    Each is divided by its limit, so the score passes 1 when any of them does. Below that it mostly
    follows `lasting`, which ranks rows best.

    Args:
        quick: rows in the first mean of the errors, and of their size.
        slow: rows in the second.
        trend: rows in the readings' recent mean.
        ridge: the penalty on the regressions' weights.
        shrinkage: how far each view's correlations are drawn to zero, above 0 and up to 1.

    Returns:
        A detector whose state is a `MultiscaleState`.

    References:
        Lowry, Woodall, Champ and Rigdon, "A Multivariate Exponentially Weighted Moving Average
        Control Chart", 1992.

    Examples:
        >>> wave = jnp.sin(jnp.arange(400.0) / 4)[:, None]
        >>> detector = multiscale()
        >>> state = detector.fit(jax.random.key(0), wave)
        >>> int((detector.score(state, wave[:46].at[45].set(0)) > 2).argmax())
        45
    """
    check_positive(quick=quick, slow=slow, trend=trend, ridge=ridge, shrinkage=shrinkage)
    if shrinkage > 1 or min(quick, slow, trend) < 1:
        raise InputError("shrinkage must be at most 1, and each span at least 1 row")
    spans = Spans(quick, slow, trend)

    learn = functools.partial(_learn, spans=spans, ridge=ridge, shrinkage=shrinkage)

    def fit_member(key: jax.Array, batch: Batch, is_used: jax.Array) -> Any:
        del key
        return learn(None, batch, is_used, 1)

    @jax.jit
    def learn_more(
        state: MultiscaleState, batch: Batch, is_used: jax.Array, share: jax.Array
    ) -> MultiscaleState:
        state, _ = learn(state, batch, is_used, share)
        return state

    def update(key: jax.Array, state: MultiscaleState, data: Any, share: float) -> MultiscaleState:
        del key
        batch, is_real = pad_batch(data)
        return learn_more(state, batch, is_real, np.float32(share))

    fit_sequences = fit_together(fit_member, _set_limits)
    advance = functools.partial(_advance, spans=spans)
    return from_sequences(fit_sequences, _start, advance, _LIMITS)._replace(update=update)


def _learn(
    old: MultiscaleState | None,
    batch: Batch,
    is_used: jax.Array,
    share: chex.Numeric,
    *,
    spans: Spans,
    ridge: float,
    shrinkage: float,
) -> tuple[MultiscaleState, jax.Array]:
    """Fits a state to the used rows, or gives them `share` of an old one. It sets no limits.

    Returns:
        The state, and the `[time, signals]` of the rows, with NaN for those not used.
    """
    assert batch.context is not None
    scaler = old.scaler if old else fit_scaler(jnp.asarray(batch.values), is_used)
    readings = _standardize(scaler, batch)
    sensors = readings.shape[1]
    trail = Trail.empty(sensors + batch.context.shape[1])
    _, regressors = views.build_regressors(trail, readings, batch, spans)
    is_used &= regressors.trust > 0
    share = jnp.where(is_used.any(), share, 0)

    of_absolute = fit_gaussian(jnp.hstack([regressors.absolute, readings]), is_used)
    changes = readings - regressors.recent
    of_relative = fit_gaussian(jnp.hstack([regressors.relative, changes]), is_used)
    if old:
        of_absolute = old.of_absolute.mix(of_absolute, share)
        of_relative = old.of_relative.mix(of_relative, share)
    absolute = regress(of_absolute, sensors, ridge)
    relative = regress(of_relative, sensors, ridge)

    errors = views.measure_errors(readings, regressors, absolute, relative)
    variances = masked_mean(errors.swapaxes(0, 1) ** 2, is_used) + _LEAST_VARIANCE
    if old:
        variances = old.variances + share * (variances - old.variances)

    _, seen = views.build_views(
        views.start_means(sensors), readings, regressors, errors, variances, batch.is_first, spans
    )
    of_views = fit_gaussian(seen, is_used)
    if old:
        of_views = old.of_views.mix(of_views, share)
    spreads, whitening = jax.vmap(_fit_whitening, (0, None))(of_views.covariance, shrinkage)
    whitening = whitening[:_SHIFT]

    squares = _whiten_and_square(_standardize_views(seen, of_views, spreads), whitening)
    tails = masked_mean(squares**2, is_used) / (masked_mean(squares, is_used) + _LEAST_MEAN_SQUARE)
    if old:
        tails = old.tails + share * (tails - old.tails)

    state = MultiscaleState(
        scaler,
        absolute,
        relative,
        variances,
        spreads,
        whitening,
        tails,
        of_views,
        of_absolute,
        of_relative,
        alarm_limits=old.alarm_limits if old else jnp.ones(len(_LIMITS), jnp.float32),
    )
    return state, jnp.where(is_used[:, None], _pool_signals(squares, tails), jnp.nan)


def _set_limits(learnt: tuple[MultiscaleState, np.ndarray]) -> MultiscaleState:
    """Takes them from the training rows, for a detector that is used without forward folds."""
    states, signals = learnt
    limits = np.ones_like(states.alarm_limits)
    for member, rows in enumerate(signals):
        pairs = zip(_LIMITS, rows.T, strict=True)
        limits[member] = [limit.of(values, _ALPHA) for limit, values in pairs]
    return states._replace(alarm_limits=np.where(np.isnan(limits), 1, limits))


def _start(state: MultiscaleState) -> Memory:
    inputs, sensors = state.relative.shape
    columns = (inputs - 1) // 2  # each sensor and each context column is two inputs
    return Trail.empty(columns), views.start_means(sensors)


def _advance(
    state: MultiscaleState, memory: Memory, batch: Batch, *, spans: Spans
) -> tuple[Memory, Reading]:
    trail, means = memory
    readings = _standardize(state.scaler, batch)
    trail, regressors = views.build_regressors(trail, readings, batch, spans)
    errors = views.measure_errors(readings, regressors, state.absolute, state.relative)
    means, seen = views.build_views(
        means, readings, regressors, errors, state.variances, batch.is_first, spans
    )
    standardized = _standardize_views(seen, state.of_views, state.spreads)
    signals = _pool_signals(_whiten_and_square(standardized, state.whitening), state.tails)

    lasting, sudden, level = (signals / state.alarm_limits).T
    gross = gate(level) * level**LEVEL_POWER
    score = jnp.maximum(lasting, jnp.maximum(gate(sudden) * sudden, gross))

    # Not whitened, which would spread one sensor's move over those that usually follow it.
    blame = standardized[_BIAS] ** 2 + standardized[_SHIFT] ** 2 + _LEAST_BLAME
    blame += gate(level)[:, None] * standardized[_LEVEL] ** 2
    parts = score[:, None] * (blame / blame.sum(-1, keepdims=True))

    forecast = matmul(with_intercept(regressors.absolute), state.absolute)
    expected = state.scaler.mean + state.scaler.scale * forecast
    named = {limit.name: values for limit, values in zip(_LIMITS, signals.T, strict=True)}
    return (trail, means), Reading(score, parts, expected, named)


def _standardize(scaler: Scaler, batch: Batch) -> jax.Array:
    return jnp.clip((batch.values - scaler.mean) / scaler.scale, -MOST_DEVIATIONS, MOST_DEVIATIONS)


def _fit_whitening(covariance: jax.Array, shrinkage: float) -> tuple[jax.Array, jax.Array]:
    """A view's spreads, and the matrix that then leaves it a mean square of 1."""
    variances = jnp.diag(covariance)
    spreads = jnp.sqrt(variances + _LEAST_SHARE * variances.mean() + _LEAST_SQUARE)
    correlation = covariance / jnp.outer(spreads, spreads)
    whitening = symmetric_whitening((1 - shrinkage) * correlation, shrinkage)
    mean_square = (matmul(correlation, whitening) * whitening).sum(0).mean()
    return spreads, whitening / jnp.sqrt(jnp.maximum(mean_square, _LEAST_SHARE))


def _standardize_views(seen: jax.Array, of_views: Gaussian, spreads: chex.Array) -> jax.Array:
    return (seen - of_views.mean[:, None]) / spreads[:, None]


def _whiten_and_square(standardized: jax.Array, whitening: chex.Array) -> jax.Array:
    """`[views - 1, time, sensors]`. The last view serves for blame alone."""
    return matmul(standardized[:_SHIFT], whitening) ** 2


def _pool_signals(squares: jax.Array, tails: chex.Array) -> jax.Array:
    """`[time, signals]`, from the squares of the whitened views."""
    damped = (squares / jnp.maximum(tails, _GAUSSIAN_TAIL)[:, None])[:_JUMP].mean(-1)
    lasting = jnp.exp(jnp.log(damped + _CALM).mean(0))
    # Sizes, not squares: several sensors that jump together outweigh one that spikes.
    sudden = jnp.sqrt(squares[_JUMP] + _CALM).mean(-1) ** 2
    level = squares[_LEVEL].mean(-1) + _CALM
    return jnp.stack([lasting, sudden, level], -1)


def gate(ratio: jax.Array) -> jax.Array:
    """Fades a signal out below its limit."""
    return jnp.minimum(ratio, 1) ** _GATE_POWER
