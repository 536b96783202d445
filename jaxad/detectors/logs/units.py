"""Any detector on a log: one state for each unit, behind cleaning and the baseline."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices, parallel
from jaxad.core.detector import (
    Detector,
    Reading,
    Stream,
    fit_members,
    from_stream,
    stream_of,
    takes_labels,
)
from jaxad.core.errors import warn
from jaxad.core.inputs import Batch
from jaxad.core.series import Series
from jaxad.core.subsets import Subsets
from jaxad.core.times import Clock
from jaxad.detectors.logs.effects import hours_of_the_week
from jaxad.detectors.logs.grouped import in_groups
from jaxad.detectors.logs.history import History, fit_normal, update_normal
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.normal import (
    Normal,
    Upstream,
    compare_rows,
    standardize_residuals,
    steps_of,
)
from jaxad.detectors.logs.precedents import Recall, apply_precedents
from jaxad.detectors.logs.sequences import restarted
from jaxad.detectors.logs.stacking import pad_alike, stack_alike

_FROZEN_SCORE = 2.0  # thresholds, from the moment that a sensor counts as failed


class _Memory(NamedTuple):
    upstream: Upstream
    latest: Clock
    detector: Any
    recall: Recall | None


def per_unit(detector: Detector, layout: Layout) -> Detector:
    """Its `fit` takes a `Series`; its state is `normal` and `detector`, stacked over the units."""
    inner = stream_of(detector)
    is_for_logs = inner.fit_many is not None
    if layout.sensor_groups and is_for_logs and inner.limits:
        detector = in_groups(detector, layout.sensor_groups)
        inner = stream_of(detector)

    def fit(key: jax.Array, series: Series, labels: np.ndarray | None = None) -> dict[str, Any]:
        members, batches = map(list, zip(*_fit_normals(series, layout, is_for_logs), strict=True))
        normal = stack_alike(members)
        batch = _use_up(batches)
        devices.release_freed_memory()
        keys = key[None] if len(members) == 1 else jax.random.split(key, len(members))
        unit = series.unit[series.order]
        subsets = Subsets(unit, np.eye(len(members), dtype=bool))
        if labels is not None:
            known = labels[series.order]
            fitted = [
                detector.fit(key, batch.values[unit == number], known[unit == number])
                for number, key in enumerate(keys)
            ]
            states = parallel.stack(fitted)
        elif inner.fit_many is not None:
            machines = unit if series.machines is None else series.machines[unit]
            states = inner.fit_many(keys, batch._replace(unit=machines.astype(np.int32)), subsets)
        else:
            states = fit_members(detector, keys, batch.values, subsets)
        return {"normal": jax.device_put(normal), "detector": states}

    def start(state: dict[str, Any], unit: Any = 0) -> _Memory:
        normal, trained = of_unit(state, unit)
        recall = normal.precedents and Recall.none(len(layout.sensors))
        return _Memory(Upstream.none(layout, normal), normal.latest, inner.start(trained), recall)

    def advance(state: dict[str, Any], memory: _Memory, batch: Batch) -> tuple[_Memory, Reading]:
        unit = 0 if batch.unit is None else batch.unit
        normal, trained = of_unit(state, unit)
        memory = restarted(batch.is_first[0], start(state, unit), memory)
        clock, steps, is_first = _timing(normal, memory.latest, batch)
        hours = hours_of_the_week(clock)
        upstream, compared = compare_rows(
            layout, normal, memory.upstream, jnp.asarray(batch.values), hours, steps, is_first
        )
        values = compared.values
        residuals = compared.residuals
        mode = compared.mode
        rows = Batch(
            residuals, batch.elapsed, compared.restarts, steps, compared.context, mode=mode
        )
        remembered, reading = inner.advance(trained, memory.detector, rows)

        added = normal.frozen_score * compared.failures
        parts = reading.parts / normal.scale + added
        score = reading.score / normal.scale + added.sum(-1)
        recall = memory.recall
        if normal.precedents is not None and recall is not None:
            readings = standardize_residuals(layout, normal, residuals)
            recall, judged = apply_precedents(
                normal.precedents, recall, readings, parts, score, mode, is_first
            )
            parts *= (judged.scores / jnp.where(score == 0, 1, score))[:, None]
            score = judged.scores

        parts = layout.put_sensors(jnp.zeros_like(values), parts)
        is_blank = jnp.isnan(batch.values).all(-1)
        reading = reading._replace(
            score=jnp.where(is_blank, jnp.nan, score),
            parts=jnp.where(is_blank[:, None], jnp.nan, parts),
        )
        if reading.expected is not None:
            restored = compared.restore(layout, normal.sensors, reading.expected)
            reading = reading._replace(expected=layout.put_sensors(values, restored))
        latest = Clock(clock.whole[-1], clock.fraction[-1])
        return _Memory(upstream, latest, remembered, recall), reading

    def update(key: jax.Array, state: dict[str, Any], series: Series, share: Any) -> dict[str, Any]:
        """`share` may be one for each unit."""
        assert detector.update is not None
        state = jax.device_get(state)
        units = series.of_each_unit()
        pairs = [of_unit(state, unit) for unit in range(len(units))]
        for unit, (rows, part) in enumerate(zip(units, np.resize(share, len(units)), strict=True)):
            if len(rows):
                normal, batch = update_normal(pairs[unit][0], series[rows], layout, part)
                data = batch if is_for_logs else batch.values
                pairs[unit] = normal, detector.update(key, pairs[unit][1], data, float(part))
        normals, trained = zip(*jax.device_get(pairs), strict=True)
        if len({tuple(map(np.shape, jax.tree.leaves(one))) for one in trained}) > 1:
            warn("this method's state grows, so with several units only the thresholds move")
            return state
        stacked = (jax.tree.map(lambda *leaves: np.stack(leaves), *x) for x in (normals, trained))
        return jax.device_put(dict(zip(("normal", "detector"), stacked, strict=True)))

    def fit_unlabelled(key: jax.Array, series: Series) -> dict[str, Any]:
        return fit(key, series)

    stream = Stream(jax.jit(start), jax.jit(advance), on_rows=True, limits=inner.limits)
    made = from_stream(fit if takes_labels(detector) else fit_unlabelled, stream)
    return made._replace(update=detector.update and update)


def _fit_normals(series: Series, layout: Layout, is_for_logs: bool) -> list[tuple[Normal, Batch]]:
    """For each unit. Parts of one machine's history share the states that its longest shows.

    A fold that had seen a stop once would otherwise take the second for a gross fault.
    """
    # A method for tables keeps its meaning: it finds no rhythm and no states unless it is told.
    has_rhythm = is_for_logs and layout.has_calendar and series.is_timed
    is_told = layout.running or layout.cycle_rows or layout.cycle_feature is not None
    units = series.of_each_unit()
    machines = np.arange(len(units)) if series.machines is None else series.machines

    def fit_machine(numbers: np.ndarray) -> dict[int, tuple[Normal, Batch]]:
        longest = max(numbers, key=lambda number: len(units[number]))
        whole = History.of(series.view(units[longest]), layout)
        states = whole.find_states(layout, has_rhythm) if is_for_logs or is_told else None
        fitted = {longest: fit_normal(whole, layout, states, has_rhythm)}
        del whole

        def fit_part(number: int) -> tuple[Normal, Batch]:
            history = History.of(series.view(units[number]), layout)
            return fit_normal(history, layout, states, has_rhythm)

        parts = numbers[numbers != longest].tolist()
        return fitted | dict(zip(parts, parallel.in_threads(fit_part, parts), strict=True))

    groups = [np.flatnonzero(machines == machine) for machine in np.unique(machines)]
    fitted = {}
    for of_machine in parallel.numpy_in_threads(fit_machine, groups):
        fitted.update(of_machine)
    return [fitted[number] for number in range(len(units))]


def _use_up(batches: list[Batch]) -> Batch:
    """Joins them, and empties the list as it goes, so that their rows are never held twice."""
    stop = sum(len(batch.values) for batch in batches)
    joined = jax.tree.map(lambda leaf: np.empty((stop, *leaf.shape[1:]), leaf.dtype), batches[0])
    while batches:
        batch = batches.pop()
        start = stop - len(batch.values)
        for whole, part in zip(jax.tree.leaves(joined), jax.tree.leaves(batch), strict=True):
            whole[start:stop] = part
        stop = start
    return joined


def of_unit(state: dict[str, Any], unit: Any) -> tuple[Normal, Any]:
    def take(leaf: Any) -> Any:
        if isinstance(unit, jax.Array):  # far quicker to trace than indexing
            return jax.lax.dynamic_index_in_dim(leaf, unit, keepdims=False)
        return leaf[unit]

    return jax.tree.map(take, (state["normal"], state["detector"]))


def join_groups(states: Sequence[dict[str, Any]], units: int) -> dict[str, Any]:
    """Joins the states of `parallel.chunks` of the units."""
    return parallel.join(pad_alike(states), units)


def rescale(state: dict[str, Any], scales: np.ndarray, sees_frozen: bool) -> dict[str, Any]:
    """With each unit's scores divided by its scale. If `sees_frozen`, the threshold must be 1."""
    added = np.full(len(scales), _FROZEN_SCORE * sees_frozen, np.float32)
    normal = state["normal"]._replace(scale=scales.astype(np.float32), frozen_score=added)
    return state | {"normal": jax.device_put(normal)}


class UnitLimits(NamedTuple):
    """Where a log's state keeps each unit's limits, so that the model's threshold can be 1.

    Attributes:
        are_the_methods: the method has limits for its signals. Otherwise a unit's scores are
            divided by a scale.
    """

    are_the_methods: bool

    def read(self, state: dict[str, Any]) -> np.ndarray | None:
        """`[units, signals]`, or None if the scores are not scaled."""
        if self.are_the_methods:
            limits = np.asarray(state["detector"].alarm_limits)
            return limits if limits.ndim == 2 else limits[:, 0]  # groups of sensors have the same
        scales = np.asarray(state["normal"].scale)
        return scales[:, None] if (scales != 1).any() else None

    def replace(self, state: dict[str, Any], limits: np.ndarray) -> dict[str, Any]:
        if self.are_the_methods:
            return with_limits(state, limits)
        scale = jnp.asarray(limits[:, 0], jnp.float32)
        return state | {"normal": state["normal"]._replace(scale=scale)}

    def unscale(self, state: dict[str, Any], signals: np.ndarray, units: list[Any]) -> np.ndarray:
        """`[samples, signals]` in the terms of the limits. `units` has each one's positions.

        A score was divided by its scale already. A method's signals were not, and the score that
        it makes of them will be.
        """
        scales = np.empty(len(signals), np.float32)
        for rows, scale in zip(units, np.asarray(state["normal"].scale), strict=True):
            scales[rows] = scale
        return signals / scales[:, None] if self.are_the_methods else signals * scales[:, None]


def with_limits(state: dict[str, Any], limits: np.ndarray) -> dict[str, Any]:
    """With the method's `[units, signals]` limits replaced."""
    shape = state["detector"].alarm_limits.shape
    limits = limits if len(shape) == 2 else np.broadcast_to(limits[:, None], shape)
    trained = state["detector"]._replace(alarm_limits=jnp.asarray(limits, jnp.float32))
    return state | {"detector": trained}


def _timing(normal: Normal, latest: Clock, batch: Batch) -> tuple[Clock, jax.Array, jax.Array]:
    """Each row's time, the usual intervals since the row before, and where the memory restarts."""
    if batch.clock is None:
        ahead = latest.fraction + normal.interval * jnp.arange(1, len(batch.is_first) + 1)
        clock = Clock(latest.whole + (ahead // 1).astype(jnp.int32), ahead % 1)
        return clock, jnp.ones(ahead.shape, jnp.float32), batch.is_first
    in_utc = batch.clock._replace(shift=None)
    before = jax.tree.map(lambda last, now: jnp.append(last, now[:-1]), latest, in_utc)
    seconds = batch.clock.since(before)
    is_first = batch.is_first | (seconds > normal.gap)
    return batch.clock, steps_of(seconds, normal.interval, is_first), is_first
