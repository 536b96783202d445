"""The default for logs: a forecast's errors and the readings, seen over several spans of time."""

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
from jaxad.detectors.logs.algebra import product
from jaxad.detectors.logs.estimates import (
    Gaussian,
    mean_of,
    scaler_of,
    whitening_of,
    with_intercept,
)
from jaxad.detectors.logs.sequences import from_sequences, padded, vmapped
from jaxad.detectors.logs.views import VIEWS, Spans, Trail
from jaxad.features.scaling import Scaler

# Healthy machines wander far in level, so that signal is for gross faults alone.
_LIMITS = Limit("lasting", 0.5, 0.25), Limit("sudden", 0.5, 0.0), Limit("level", 0.5, 3.0)
_ALPHA = 0.01
_BIAS, _JUMP, _LEVEL, _SHIFT = map(VIEWS.index, ("bias", "jump", "level", "shift"))
_GAUSSIAN_TAIL = 3.0
_CALM = 0.03  # added to each view's mean square, so that one calm view cannot veto the others
_LEAST_VARIANCE, _LEAST_SHARE, _MOST_DEVIATIONS = 1e-4, 1e-3, 1e6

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
    """Makes the default detector for logs, which watches for lasting, sudden and gross changes.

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

    def learn(
        old: MultiscaleState | None, batch: Batch, is_used: jax.Array, share: chex.Numeric
    ) -> tuple[MultiscaleState, jax.Array]:
        """The state but for new limits, and the `[time, signals]` of the used rows."""
        assert batch.context is not None
        scaler = old.scaler if old else scaler_of(jnp.asarray(batch.values), is_used)
        z, sensors = _standardised(scaler, batch), batch.values.shape[1]
        trail, means = _fresh(sensors, batch.context.shape[1])
        _, given = views.regressors_of(trail, z, batch, spans)
        is_used &= given.trust > 0
        share = share * is_used.any()

        def joined(name: str, new: Any) -> Any:
            if old is None:
                return new
            kept = getattr(old, name)
            if isinstance(new, Gaussian):
                return kept.mixed(new, share)
            return kept + share * (new - kept)

        of_absolute = joined("of_absolute", Gaussian.of(jnp.hstack([given.absolute, z]), is_used))
        changes = jnp.hstack([given.relative, z - given.recent])
        of_relative = joined("of_relative", Gaussian.of(changes, is_used))
        weights = [moments.regression(sensors, ridge) for moments in (of_absolute, of_relative)]
        errors = views.errors_of(z, given, *weights)
        variances = joined(
            "variances", _means(errors.swapaxes(0, 1) ** 2, is_used) + _LEAST_VARIANCE
        )
        _, seen = views.views_of(means, z, given, errors, variances, batch.is_first, spans)

        of_views = joined("of_views", jax.vmap(Gaussian.of, (0, None))(seen, is_used))
        spreads, whitening = jax.vmap(_whitening, (0, None))(of_views.covariance, shrinkage)
        white = _squares(_standard(seen, of_views, spreads), whitening[:_SHIFT])
        tails = joined("tails", _means(white**2, is_used) / (_means(white, is_used) + 1e-6))
        limits = old.alarm_limits if old else jnp.ones(len(_LIMITS), jnp.float32)
        learnt = variances, spreads, whitening[:_SHIFT], tails, of_views, of_absolute, of_relative
        state = MultiscaleState(scaler, weights[0], weights[1], *learnt, limits)
        return state, jnp.where(is_used[:, None], _signals(white, tails), jnp.nan)

    fit_sequences = vmapped(lambda _, batch, is_used: learn(None, batch, is_used, 1), _with_limits)
    learn_more = jax.jit(lambda *given: learn(*given)[0])

    def update(key: jax.Array, state: MultiscaleState, data: Any, share: float) -> MultiscaleState:
        del key
        return learn_more(state, *padded(data), np.float32(share))

    def start(state: MultiscaleState) -> Memory:
        size, sensors = state.relative.shape
        return _fresh(sensors, (size - 1) // 2 - sensors)

    def advance(state: MultiscaleState, memory: Memory, batch: Batch) -> tuple[Memory, Reading]:
        z = _standardised(state.scaler, batch)
        trail, given = views.regressors_of(memory[0], z, batch, spans)
        errors = views.errors_of(z, given, state.absolute, state.relative)
        means, seen = views.views_of(
            memory[1], z, given, errors, state.variances, batch.is_first, spans
        )
        standard = _standard(seen, state.of_views, state.spreads)
        white = _squares(standard, state.whitening)
        signals = _signals(white, state.tails)
        lasting, sudden, level = (signals / state.alarm_limits).T
        gross = _gate(level) * level**0.25  # it keeps the alarm up, and ranks rows poorly
        score = jnp.maximum(lasting, jnp.maximum(_gate(sudden) * sudden, gross))
        # Not whitened, which would spread one sensor's move over those that usually follow it.
        blame = standard[_BIAS] ** 2 + standard[_SHIFT] ** 2 + 1e-6
        blame += _gate(level)[:, None] * standard[_LEVEL] ** 2
        parts = score[:, None] * (blame / blame.sum(-1, keepdims=True))
        forecast = product(with_intercept(given.absolute), state.absolute)
        expected = state.scaler.mean + state.scaler.scale * forecast
        named = {limit.name: values for limit, values in zip(_LIMITS, signals.T, strict=True)}
        return (trail, means), Reading(score, parts, expected, named)

    return from_sequences(fit_sequences, start, advance, _LIMITS)._replace(update=update)


def _fresh(sensors: int, context: int) -> Memory:
    return Trail.empty(sensors + context), jnp.zeros((2, 3, sensors), jnp.float32)


def _standardised(scaler: Scaler, batch: Batch) -> jax.Array:
    z = (batch.values - scaler.mean) / scaler.scale
    return jnp.clip(z, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def _means(values: jax.Array, is_used: jax.Array) -> jax.Array:
    """Of `[views, time, sensors]`, over the used rows."""
    return jax.vmap(mean_of, (0, None))(values, is_used)


def _whitening(covariance: jax.Array, shrinkage: float) -> tuple[jax.Array, jax.Array]:
    """A view's spreads, and the matrix that then leaves it a mean square of 1."""
    squares = jnp.diag(covariance)
    spreads = jnp.sqrt(squares + _LEAST_SHARE * squares.mean() + 1e-8)
    correlation = covariance / jnp.outer(spreads, spreads)
    whitening = whitening_of((1 - shrinkage) * correlation, shrinkage)
    typical = (product(correlation, whitening) * whitening).sum(0).mean()
    return spreads, whitening / jnp.sqrt(jnp.maximum(typical, _LEAST_SHARE))


def _standard(seen: jax.Array, moments: Gaussian, spreads: chex.Array) -> jax.Array:
    return (seen - moments.mean[:, None]) / spreads[:, None]


def _squares(standard: jax.Array, whitening: chex.Array) -> jax.Array:
    return product(standard[:_SHIFT], whitening) ** 2


def _signals(white: jax.Array, tails: chex.Array) -> jax.Array:
    """`[time, signals]`, from the squares of the whitened views."""
    damped = (white / jnp.maximum(tails, _GAUSSIAN_TAIL)[:, None])[:_JUMP].mean(-1)
    lasting = jnp.exp(jnp.log(damped + _CALM).mean(0))
    # Sizes, not squares: several sensors that jump together outweigh one that spikes.
    sudden = jnp.sqrt(white[_JUMP] + _CALM).mean(-1) ** 2
    return jnp.stack([lasting, sudden, white[_LEVEL].mean(-1) + _CALM], -1)


def _with_limits(learnt: tuple[MultiscaleState, np.ndarray]) -> MultiscaleState:
    """From the training rows themselves, for a detector that is used without forward folds."""
    states, signals = learnt
    limits = np.ones_like(states.alarm_limits)
    for member, rows in enumerate(signals):
        limits[member] = [limit.of(x, _ALPHA) for limit, x in zip(_LIMITS, rows.T, strict=True)]
    return states._replace(alarm_limits=np.where(np.isnan(limits), 1, limits))


def _gate(ratio: jax.Array) -> jax.Array:
    """Fades a signal out below its limit."""
    return jnp.minimum(ratio, 1) ** 3
