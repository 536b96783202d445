"""Condition monitoring: how far each level has risen over a baseline that follows slow wear."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxad.core.detector import Detector, Reading, Stream, from_stream
from jaxad.core.errors import InputError, check_positive
from jaxad.core.inputs import Batch
from jaxad.core.rows import as_rows
from jaxad.detectors.recurrent import select
from jaxad.detectors.updating import check_update
from jaxad.features.condition import ABSENT, INDICATORS
from jaxad.features.flatness import SILENT
from jaxad.thresholds import Thresholds
from jaxad.thresholds.risks import percent

_IMPACTS = len(INDICATORS) - 1  # the last columns: kurtosis, crest factor and envelope line
_RMS_SHARE = 2 / 3  # of the margin, since all the bands together are steadier than one
_SPREADS = 2.0  # of a level's own scatter in its limit, so that a restless band has more room
_STEP_TO_DEVIATION = 1.05  # a Gaussian's deviation over the median size of its steps
_FREEZE = 1.5  # limits; at 1, a quick run-in that grazed its limit would alarm for good
_SMOOTHING = 15  # samples, so that a knock does not count as the history's highest level
_IMPACT_LASTING = 5  # samples in a row for impacts, which a healthy machine also has now and then
_LEVEL_LASTING = 2  # samples in a row for levels, so that one knock counts only in part
# The share of a score that the latest sample gives, without having lasted.
_LEVEL_LATEST_SHARE = 0.5
_IMPACT_LATEST_SHARE = 0.05
_MOST_HISTORY = 2**13  # scores that the state keeps, for the first threshold
_SHARPNESS = 4.0  # of the softplus that makes a score positive; from 1 up it is nearly linear
_BLAME_POWER = 4  # so that a level near its limit is not outweighed by many quiet ones
_LEAST_BLAME = 1e-20  # where every level is absent, they share it evenly
_DEAD_EXCESS = 10.0  # limits: that of a plain fault, and above the thresholds of usual histories


class ConditionState(NamedTuple):
    """What `condition` learns. The first two are `[features]`, in decibels.

    Attributes:
        highest: the highest level that lasted in the history.
        limits: the rise over the baseline that alarms.
        history: `[samples]`, the history's own scores.
    """

    highest: Any
    limits: Any
    history: Any


class _Memory(NamedTuple):
    """What a stream remembers.

    Attributes:
        baseline: `[features]`, in decibels.
        rises: `[samples, features]`, the latest rises over it in limits, the newest first.
    """

    baseline: jax.Array
    rises: jax.Array


def condition(*, margin: float = 3.0, span: float = 8.0, drift: float = 4.0) -> Detector:
    """Makes the default detector for vibration. A row is band levels, then the `INDICATORS`.

    A healthy bearing's spectrum moves by 20 dB as it runs in, so each level is set against its own
    recent past, or the highest that lasted in the history. Only a rise counts. A baseline stands
    still while its level is far over the limit, so a fault stays an alarm; and the indicators'
    baselines have a ceiling, so slow wear becomes one. A dead channel, whose bands are all silent,
    alarms under its RMS, and moves no baseline.

    Args:
        margin: a limit is this many decibels, plus twice the level's scatter in the history.
        span: the samples over which a baseline follows its level. Use 1e9 to fix the baselines.
        drift: by how many decibels an indicator's baseline may pass the history's highest.

    Returns:
        A detector with memory, whose state is a `ConditionState`. It scores 1 at a limit.

    Examples:
        >>> levels = np.random.default_rng(0).normal(size=(110, 12))
        >>> levels[105:, 2] += 20
        >>> detector = condition()
        >>> scores = detector.score(detector.fit(jax.random.key(0), levels[:100]), levels[100:])
        >>> (scores > 1).astype(int).tolist()
        [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """
    check_positive(margin=margin)
    if span < 1 or drift < 0:
        raise InputError("span must be 1 or more, and drift cannot be negative")

    def advance(state: ConditionState, memory: _Memory, batch: Batch) -> tuple[_Memory, Reading]:
        fresh = _start(state)

        def step(memory: _Memory, sample: tuple[jax.Array, jax.Array]) -> tuple[_Memory, jax.Array]:
            levels, is_first = sample
            return _judge(state, select(is_first, fresh, memory), levels, span, drift)

        memory, excess = jax.lax.scan(step, memory, (jnp.asarray(batch.values), batch.is_first))
        positive = jax.nn.softplus(_SHARPNESS * excess)
        score = positive.max(-1) / jax.nn.softplus(_SHARPNESS)
        blame = positive**_BLAME_POWER + _LEAST_BLAME
        return memory, Reading(score, score[:, None] * blame / blame.sum(-1, keepdims=True))

    def fit(key: jax.Array, data: Any) -> ConditionState:
        del key
        rows = np.asarray(as_rows(data))
        state = _measure_history(rows, margin)
        scores = jax.jit(detector.score)(state, rows[-_MOST_HISTORY:])
        return jax.device_put(state._replace(history=scores))

    def update(key: jax.Array, state: ConditionState, data: Any, share: float) -> ConditionState:
        del key
        rows = np.asarray(check_update(data, share, len(state.highest)))
        if share == 0:
            return state
        new = _measure_history(rows, margin)
        limits = state.limits
        if len(rows) >= _SMOOTHING:  # fewer cannot tell their scatter
            limits = limits + float(share) * (new.limits - limits)
        return state._replace(highest=jnp.maximum(state.highest, new.highest), limits=limits)

    detector = from_stream(fit, Stream(_start, advance, on_rows=True))
    return detector._replace(update=update)


def limits_as_threshold(state: ConditionState, alpha: float, is_exact: bool) -> Thresholds:
    """Sets the threshold at the limits, or higher if the history passes them too often."""
    del is_exact
    scores = np.asarray(state.history, float)
    level = max(1.0, float(np.quantile(scores, 1 - alpha)))
    promise = (
        "No guarantee, since a run's samples depend on one another and bearings drift. The "
        f"threshold aims at {percent(alpha)} false alarms or fewer; "
        f"{(scores > level).mean():.1%} of the history passes it."
    )
    return Thresholds(level, level, "condition_limits", promise).aimed_at(alpha)


def _measure_history(rows: np.ndarray, margin: float) -> ConditionState:
    """The highest levels and the limits of `[samples, features]`, without the history's scores."""
    if rows.shape[1] <= len(INDICATORS):
        raise InputError(f"condition takes band levels and then {', '.join(INDICATORS)}")
    lasting = scipy.ndimage.median_filter(rows, (min(len(rows), _SMOOTHING), 1))
    margins = np.full(rows.shape[1], margin, np.float32)
    margins[-len(INDICATORS)] *= _RMS_SHARE
    # The median step between neighbours gives a standard deviation that drift leaves alone.
    steps = abs(np.diff(rows, axis=0)) if len(rows) > 1 else np.zeros_like(rows)
    limits = margins + _SPREADS * _STEP_TO_DEVIATION * np.median(steps, 0)
    return ConditionState(lasting.max(0), limits, history=None)


def _start(state: ConditionState) -> _Memory:
    # The first sample's levels are judged alone, and its impacts have not lasted.
    rises = jnp.where(_mark_last(_IMPACTS, len(state.highest)), 0.0, jnp.inf)
    return _Memory(jnp.asarray(state.highest), jnp.tile(rises, (_IMPACT_LASTING, 1)))


def _judge(
    state: ConditionState, memory: _Memory, levels: jax.Array, span: float, drift: float
) -> tuple[_Memory, jax.Array]:
    """The memory after one sample's `[features]`, and their excess: 1 is at the limit."""
    is_present = (levels != ABSENT) & (state.highest != ABSENT)
    rise = jnp.where(is_present, (levels - memory.baseline) / state.limits, 0)
    rises = jnp.vstack([rise, memory.rises[:-1]])
    after = _Memory(_move_baseline(state, memory.baseline, rise, span, drift), rises)
    excess = jnp.where(is_present, _weigh_rises(rises), -jnp.inf)

    bands = len(levels) - len(INDICATORS)
    is_dead = (levels[:bands] <= SILENT).all()
    is_rms = np.arange(len(levels)) == bands
    excess = jnp.where(is_dead, jnp.where(is_rms, _DEAD_EXCESS, -jnp.inf), excess)
    is_known = ~jnp.isnan(levels).any()
    return select(is_known & ~is_dead, after, memory), jnp.where(is_known, excess, jnp.nan)


def _move_baseline(
    state: ConditionState, baseline: jax.Array, rise: jax.Array, span: float, drift: float
) -> jax.Array:
    """Follows the level, but never down by more than a limit's worth, nor below the history."""
    pull = jnp.where(rise < _FREEZE, jnp.maximum(rise, -1) * state.limits / span, 0)
    is_indicator = _mark_last(len(INDICATORS), len(rise))
    ceiling = state.highest + jnp.where(is_indicator, drift, jnp.inf)
    return jnp.clip(baseline + pull, state.highest, ceiling)


def _weigh_rises(rises: jax.Array) -> jax.Array:
    """`[features]`: the rise that has lasted, and a share of what the latest sample adds to it."""
    is_impact = _mark_last(_IMPACTS, rises.shape[1])
    lasting = jnp.where(is_impact, rises.min(0), rises[:_LEVEL_LASTING].min(0))
    share = np.where(is_impact, _IMPACT_LATEST_SHARE, _LEVEL_LATEST_SHARE).astype(np.float32)
    return lasting + share * (rises[0] - lasting)


def _mark_last(count: int, features: int) -> np.ndarray:
    return np.arange(features) >= features - count
