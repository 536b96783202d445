"""The default for logs: a row is judged by its past, by the other sensors, and by its shape."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, Reading, stream_of
from jaxad.core.errors import InputError, check_positive
from jaxad.core.inputs import Batch
from jaxad.core.limits import Limit
from jaxad.core.subsets import Subsets
from jaxad.detectors.logs.multiscale import LEVEL_POWER, MultiscaleState, gate, multiscale
from jaxad.detectors.logs.relations import (
    MOST_ERROR,
    NOISE_SPAN,
    SPAN,
    Relations,
    fit_and_average,
    fit_relations,
    measure_changes,
)
from jaxad.detectors.logs.sequences import (
    as_host_batch,
    count_depths,
    from_sequences,
    moving_means,
    smooth,
    unless_large,
)
from jaxad.detectors.logs.shapes import (
    Shapes,
    Tail,
    choose_sensors,
    extend_shapes,
    fit_shapes,
    judge_shapes,
)
from jaxad.detectors.logs.stacking import stack_alike

# `lasting` spends the false alarms. The others are there for what it misses, and have wide margins.
_LIMITS = (
    Limit("lasting", 1.0, 0.15),
    Limit("sudden", 0.5, 3.0),
    Limit("level", 0.5, 3.0),
    Limit("sensor", 0.5, 3.0),
    Limit("noise", 0.5, 2.0),
    Limit("shape", 0.5, 3.0),
)
_ALPHA = 0.01  # the false alarms that a first threshold aims at by default
_CALM = 0.01  # added to `sensor` and `noise`, whose limits must not be zero
_GROSS_SPAN = 16  # rows, in a mean that must be gross too; a lone spike's echo is short
_OVER = 0.5  # of a gross deviation; one that hovers at its limit has not ended
_CALM_ROWS = 24  # below that, after which it is over; many faults come in bursts
_TINY = 1e-30  # `shape` has no limit in a log that has no shapes


class MultiviewState(NamedTuple):
    """What `multiview` learns.

    Attributes:
        dynamics: the state of its `multiscale`.
        relations: between the sensors.
        shapes: if any sensor is judged by them.
        alarm_limits: `[signals]`, the value of each at which the score is 1.
    """

    dynamics: MultiscaleState
    relations: Relations
    shapes: Shapes | None
    alarm_limits: chex.Array


class _Aftermath(NamedTuple):
    """What tells when a gross fault is over.

    Attributes:
        is_gross: 1 until then, and else 0.
        calm: the rows since a large deviation.
        size: `[1]`, the moving mean of the largest deviation.
    """

    is_gross: chex.Array
    calm: chex.Array
    size: chex.Array


class _Errors(NamedTuple):
    """`[1, sensors]` each: the relations' last errors, and the two means of `average_errors`."""

    last: chex.Array
    means: chex.Array
    roughness: chex.Array


class _Memory(NamedTuple):
    dynamics: Any
    errors: _Errors
    aftermath: _Aftermath
    depth: chex.Array
    tail: Tail | None


def multiview(
    *,
    quick: int = 4,
    slow: int = 16,
    trend: int = 32,
    ridge: float = 0.01,
    shrinkage: float = 0.2,
    prototypes: int = 256,
    shape_weight: float = 0.75,
) -> Detector:
    """Makes the default detector for logs. Its score passes 1 when any of its `signals` does.

    - `lasting`, `sudden` and `level` are those of `multiscale`, which forecasts each row.
    - `sensor` is the largest recent error of a sensor against what the others and the context say
      that it should read. The relations may be curved, and each mode has its own.
    - `noise` is the largest recent roughness of those errors.
    - `shape` is the distance of a sensor's latest 8 to 64 rows from the history's. It is for a lone
      sensor, where it also enters `lasting`, and for up to four that repeat themselves.

    When a gross fault ends, the memory starts afresh, so that the alarm ends with it.

    Args:
        quick: as for `multiscale`.
        slow: likewise.
        trend: likewise.
        ridge: likewise.
        shrinkage: likewise.
        prototypes: how many windows of each length are kept. It sets the cost of `shape`.
        shape_weight: from 0 to 1, the power of `shape` in a lone sensor's `lasting`.

    Returns:
        A detector whose state is a `MultiviewState`.

    References:
        Hawkins, "Multivariate Quality Control Based on Regression-Adjusted Variables", 1991.
        Keogh, Lin and Fu, "HOT SAX: Efficiently Finding the Most Unusual Time Series
        Subsequence", 2005.

    Examples:
        >>> wave = jnp.sin(jnp.arange(400.0) / 4)[:, None]
        >>> detector = multiview()
        >>> state = detector.fit(jax.random.key(0), wave)
        >>> int((detector.score(state, wave[:46].at[45].set(0)) > 2).argmax())
        45
    """
    check_positive(prototypes=prototypes)
    if not 0 <= shape_weight <= 1:
        raise InputError(f"shape_weight must be from 0 to 1, not {shape_weight!r}")
    dynamics = multiscale(quick=quick, slow=slow, trend=trend, ridge=ridge, shrinkage=shrinkage)
    stream = stream_of(dynamics)

    def fit_sequences(keys: jax.Array, batch: Batch, subsets: Subsets) -> MultiviewState:
        assert stream.fit_many is not None
        stacked = jax.device_get(stream.fit_many(keys, batch, subsets))
        members = [subsets.rows(member) for member in range(subsets.members)]
        machines = [0 if batch.unit is None else batch.unit[rows[0]] for rows in members]
        # One choice for each machine, or a fold would set no limit for a shape that it has.
        chosen = {}
        for machine, rows in sorted(zip(machines, members, strict=True), key=lambda x: -len(x[1])):
            if machine not in chosen:  # by its longest history
                chosen[machine] = choose_sensors(np.asarray(batch.values)[rows])

        def fit_member(member: int) -> MultiviewState:
            rows = as_host_batch(batch, members[member])
            shaped = chosen[machines[member]]
            shapes = fit_shapes(rows, shaped, prototypes) if shaped else None
            own = jax.tree.map(lambda leaf: leaf[member], stacked)
            return _add_relations(own, shapes, rows, shape_weight)

        readings = max(map(len, members)) * batch.values.shape[1]
        map_members = unless_large(parallel.numpy_in_threads, readings)
        return jax.device_put(stack_alike(list(map_members(fit_member, range(len(members))))))

    def update(key: jax.Array, state: MultiviewState, data: Any, share: float) -> MultiviewState:
        assert dynamics.update is not None
        state = jax.device_get(state)
        rows = as_host_batch(data)
        return state._replace(
            dynamics=dynamics.update(key, state.dynamics, rows, share),
            relations=fit_relations(rows, state.relations, share),
            shapes=state.shapes and extend_shapes(state.shapes, rows),
        )

    def start(state: MultiviewState) -> _Memory:
        errors = _Errors(*jnp.zeros((3, 1, len(state.relations.limits)), jnp.float32))
        aftermath = _Aftermath(jnp.float32(0), jnp.float32(0), jnp.zeros(1, jnp.float32))
        tail = state.shapes and Tail.empty(state.shapes)
        return _Memory(stream.start(state.dynamics), errors, aftermath, jnp.float32(0), tail)

    advance = functools.partial(_advance, forecast=stream.advance, shape_weight=shape_weight)
    return from_sequences(fit_sequences, start, advance, _LIMITS)._replace(update=update)


def _advance(
    state: MultiviewState,
    memory: _Memory,
    batch: Batch,
    *,
    forecast: Callable[..., tuple[Any, Reading]],
    shape_weight: float,
) -> tuple[_Memory, Reading]:
    state, batch = jax.tree.map(jnp.asarray, (state, batch))
    deviations, errors = state.relations.measure(batch)
    sizes = jnp.maximum(abs(deviations), abs(errors)) / state.relations.gross
    aftermath, has_ended = _follow_gross(memory.aftermath, sizes.max(-1), batch.is_first)
    depths = count_depths(memory.depth, batch.is_first)
    batch = batch._replace(is_first=batch.is_first | has_ended)

    own_limits = state.alarm_limits[: len(state.dynamics.alarm_limits)]
    dynamics = state.dynamics._replace(alarm_limits=own_limits)
    remembered, reading = forecast(dynamics, memory.dynamics, batch)
    signals = dict(reading.signals)

    followed, means, roughness = _follow_errors(memory.errors, errors, batch.is_first)
    signals["sensor"], signals["noise"] = _pool_errors(means, roughness, state.relations)

    tail = memory.tail
    of_shapes = jnp.zeros((1, errors.shape[1]), jnp.float32)
    if state.shapes is not None and tail is not None:
        tail, judged = judge_shapes(state.shapes, tail, batch)
        of_shapes = jnp.zeros_like(errors).at[:, state.shapes.sensors].add(judged)
    signals["shape"] = jnp.broadcast_to(of_shapes.max(-1), reading.score.shape)
    if errors.shape[1] == 1:
        signals["lasting"] = _blend(signals["lasting"], signals["shape"], shape_weight)

    named = jnp.stack([signals[limit.name] for limit in _LIMITS])
    lasting, sudden, level, sensor, noise, shape = named / state.alarm_limits.clip(_TINY)[:, None]
    # Until the means have filled, the level is all there is, and counts in full.
    gross = gate(level) * jnp.maximum(level**LEVEL_POWER, (depths < SPAN) * level)
    of_past = jnp.maximum(lasting, jnp.maximum(gate(sudden) * sudden, gross))
    views = jnp.stack([of_past, gate(sensor) * sensor, gate(noise) * noise, gate(shape) * shape])
    score = views.max(0)

    # A wrong sensor misleads the others' regressions, but errs most itself.
    strengths = abs(errors * means) / state.relations.limits**2
    blames = (
        reading.parts,
        _share(strengths) ** 2,
        (roughness / state.relations.noise) ** 2,
        of_shapes,
    )
    blame = sum(view[:, None] * _share(parts) for view, parts in zip(views, blames, strict=True))
    parts = score[:, None] * _share(jnp.asarray(blame))
    memory = _Memory(remembered, followed, aftermath, depths[-1] + 1, tail)
    return memory, Reading(score, parts, reading.expected, signals)


def _follow_gross(
    aftermath: _Aftermath, sizes: jax.Array, is_first: jax.Array
) -> tuple[_Aftermath, jax.Array]:
    """From `[time]` deviations as shares of a gross one, the rows at which such a fault is over."""
    calm = count_depths(aftermath.calm, (sizes > _OVER) | is_first)
    size, recent = moving_means(aftermath.size, sizes, is_first, (_GROSS_SPAN,), 0.0)
    begins = jnp.minimum(sizes, recent[:, 0]) > 1
    is_decided = begins | (calm >= _CALM_ROWS) | is_first
    is_gross = smooth(aftermath.is_gross, jnp.float32(begins), jnp.float32(is_decided))
    has_ended = jnp.append(aftermath.is_gross, is_gross[:-1]) > is_gross
    return _Aftermath(is_gross[-1], calm[-1] + 1, size), has_ended


def _follow_errors(
    memory: _Errors, errors: jax.Array, is_first: jax.Array
) -> tuple[_Errors, jax.Array, jax.Array]:
    """The next memory, and what `average_errors` gives on the host."""
    before = jnp.where(is_first[:, None], errors, jnp.concatenate([memory.last, errors[:-1]]))
    tame = errors.clip(-MOST_ERROR, MOST_ERROR)
    last_means, means = moving_means(memory.means, tame, is_first, (SPAN,), 0.0)
    changes = measure_changes(errors, before)
    last_roughness, roughness = moving_means(
        memory.roughness, changes, is_first, (NOISE_SPAN,), 0.0
    )
    return _Errors(errors[-1:], last_means, last_roughness), means[:, 0], roughness[:, 0]


def _pool_errors(means: Any, roughness: Any, relations: Relations) -> tuple[Any, Any]:
    """The signals `sensor` and `noise`."""
    sensor = ((means / relations.limits) ** 2).max(-1)
    return sensor + _CALM, (roughness / relations.noise).max(-1) + _CALM


def _blend(lasting: Any, shape: Any, shape_weight: float) -> Any:
    return lasting ** (1 - shape_weight) * shape**shape_weight


def _share(blame: jax.Array) -> jax.Array:
    total = blame.sum(-1, keepdims=True)
    return blame / jnp.where(total > 0, total, 1)


def _add_relations(
    dynamics: MultiscaleState, shapes: Shapes | None, rows: Batch, shape_weight: float
) -> MultiviewState:
    """Also takes limits from the training rows, for a detector that is used without folds."""
    relations, means, roughness = fit_and_average(rows)
    lasting, sudden, level = dynamics.alarm_limits
    pooled = _pool_errors(means, roughness, relations)
    sensor, noise = (rule.of(x, _ALPHA) for rule, x in zip(_LIMITS[3:5], pooled, strict=True))
    shape = shapes.estimate_limit() if shapes else 0.0
    if rows.values.shape[1] == 1:
        lasting = _blend(lasting, shape, shape_weight)
    limits = [lasting, sudden, level, sensor, noise, (1 + _LIMITS[-1].margin) * shape]
    return MultiviewState(dynamics, relations, shapes, np.array(limits, np.float32))
