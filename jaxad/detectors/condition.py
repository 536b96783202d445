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
from jaxad.features.condition import ABSENT, INDICATORS
from jaxad.features.flatness import SILENT
from jaxad.features.merging import new_rows
from jaxad.thresholds import Thresholds
from jaxad.thresholds.risks import percent

_IMPACTS = len(INDICATORS) - 1  # the last columns: kurtosis, crest factor and envelope line
_RMS_SHARE = 2 / 3  # of the margin, since all the bands together are steadier than one
_SPREADS = 2.0
_FREEZE = 1.5  # limits; at 1, a quick run-in that grazed its limit would alarm for good
_SMOOTHING = 15  # samples, so that a knock does not count as the history's highest level
_LASTING = 5  # samples in a row for impacts, which a healthy machine also has now and then
_LATEST_SHARES = (0.5, 0.05)  # of a level's and of an impact's score, which need not last
_MOST_HISTORY = 2**13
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
    """The `[features]` baseline, and the `[_LASTING, features]` latest rises, the newest first."""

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

    def start(state: ConditionState) -> _Memory:
        # The first sample's levels are judged alone, and its impacts have not lasted.
        rises = jnp.where(_is_impact(len(state.highest)), 0.0, jnp.inf)
        return _Memory(jnp.asarray(state.highest), jnp.tile(rises, (_LASTING, 1)))

    def advance(state: ConditionState, memory: _Memory, batch: Batch) -> tuple[_Memory, Reading]:
        features, fresh = len(state.highest), start(state)
        is_indicator = np.arange(features) >= features - len(INDICATORS)
        ceiling = state.highest + jnp.where(is_indicator, drift, jnp.inf)
        is_impact = _is_impact(features)
        latest_share = np.take(_LATEST_SHARES, is_impact).astype(np.float32)
        is_first_indicator = np.arange(features) == is_indicator.argmax()
        dead_excess = jnp.where(is_first_indicator, _DEAD_EXCESS, -jnp.inf)

        def step(memory: _Memory, sample: tuple[jax.Array, jax.Array]) -> tuple[_Memory, jax.Array]:
            levels, is_first = sample
            memory = jax.tree.map(lambda *both: jnp.where(is_first, *both), fresh, memory)
            is_there = (levels != ABSENT) & (state.highest != ABSENT)
            rise = jnp.where(is_there, (levels - memory.baseline) / state.limits, 0)
            rises = jnp.vstack([rise, memory.rises[:-1]])
            lasting = jnp.where(is_impact, rises.min(0), rises[:2].min(0))
            pull = jnp.where(rise < _FREEZE, jnp.maximum(rise, -1) * state.limits / span, 0)
            after = _Memory(jnp.clip(memory.baseline + pull, state.highest, ceiling), rises)
            is_known = ~jnp.isnan(levels).any()
            is_dead = (levels[: -len(INDICATORS)] <= SILENT).all()
            after = jax.tree.map(lambda *both: jnp.where(is_known & ~is_dead, *both), after, memory)
            excess = jnp.where(is_there, lasting + latest_share * (rise - lasting), -jnp.inf)
            excess = jnp.where(is_dead, dead_excess, excess)
            return after, jnp.where(is_known, excess, jnp.nan)

        memory, excess = jax.lax.scan(step, memory, (jnp.asarray(batch.values), batch.is_first))
        score = jax.nn.softplus(4 * excess.max(-1)) / jax.nn.softplus(4.0)  # positive, and 1 at 1
        blame = jax.nn.softplus(4 * excess) ** 4 + 1e-20
        return memory, Reading(score, score[:, None] * blame / blame.sum(-1, keepdims=True))

    def measured(data: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.asarray(as_rows(data))
        if rows.shape[1] <= len(INDICATORS):
            raise InputError(f"condition takes band levels and then {', '.join(INDICATORS)}")
        lasting = scipy.ndimage.median_filter(rows, (min(len(rows), _SMOOTHING), 1))
        steps = abs(np.diff(rows, axis=0)) if len(rows) > 1 else 0 * rows
        margins = np.full(rows.shape[1], margin, np.float32)
        margins[-len(INDICATORS)] *= _RMS_SHARE
        # The median step between neighbours is a standard deviation that drift leaves alone.
        return rows, lasting.max(0), margins + _SPREADS * 1.05 * np.median(steps, 0)

    def fit(key: jax.Array, data: Any) -> ConditionState:
        del key
        rows, highest, limits = measured(data)
        state = ConditionState(highest, limits, None)
        scores = jax.jit(detector.score)(state, rows[-_MOST_HISTORY:])
        return jax.device_put(state._replace(history=scores))

    def update(key: jax.Array, state: ConditionState, data: Any, share: float) -> ConditionState:
        del key
        rows, highest, limits = measured(new_rows(data, share, len(state.highest)))
        if not share:
            return state
        if len(rows) < _SMOOTHING:  # too few to tell their scatter
            limits = state.limits
        limits = state.limits + float(share) * (limits - state.limits)
        return state._replace(highest=jnp.maximum(state.highest, highest), limits=limits)

    detector = from_stream(fit, Stream(start, advance, on_rows=True))
    return detector._replace(update=update)


def limits_as_threshold(state: ConditionState, alpha: float, is_exact: bool) -> Thresholds:
    """The limits themselves, unless the history passes them too often."""
    del is_exact
    scores = np.asarray(state.history, float)
    level = max(1.0, float(np.quantile(scores, 1 - alpha)))
    promise = (
        "No guarantee, since a run's samples depend on one another and bearings drift. The "
        f"threshold aims at {percent(alpha)} false alarms or fewer; "
        f"{(scores > level).mean():.1%} of the history passes it."
    )
    return Thresholds(level, level, "condition_limits", promise).aimed_at(alpha)


def _is_impact(features: int) -> np.ndarray:
    return np.arange(features) >= features - _IMPACTS
