"""Entering what users have said of a log's events among its machines' precedents, on the host."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core.detector import Detector, State, stream_of, streamed
from jaxad.core.series import Series
from jaxad.detectors.logs.history import compare_series
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.levels import NewNormal, add_level, fill_slots
from jaxad.detectors.logs.normal import Normal, standardize_residuals
from jaxad.detectors.logs.precedents import (
    Excuses,
    Judged,
    Precedents,
    Recall,
    apply_precedents,
    measure_likeness,
)
from jaxad.detectors.logs.sequences import on_padded_rows
from jaxad.detectors.logs.stacking import stack_alike

_SHRINKAGE = 0.02  # of each variance is added to it, since nearly exact relations are brittle
_LEAST_VARIANCE = 1e-4  # for a constant sensor
_LEVEL_ROWS = 128  # the latest of an event, which give its level
_FEWEST_LEVEL_ROWS = 16
_KINDS_IN_AN_EVENT = 3
_MOST_EVENTS = 64  # of one machine, the latest; the excuses of any more would only push theirs out
# A repeat may be so much stronger and longer. A score goes with the square of a fault's size.
_STRONGER = 3.0
_LONGER = 1.5
_LATER = 4  # rows more, for a spike
_LONGEST_EXCUSE = 256  # rows; what lasts longer is a level, or else must alarm
_MOST_GAIN = 2.0
_SPARED = 0.0025  # of the healthy rows may start to alarm for a known fault's sake


class Watch(NamedTuple):
    """A known fault's `[2 sensors]` pattern, and the logarithm of its gain."""

    pattern: np.ndarray
    gain: np.ndarray


@dataclasses.dataclass(frozen=True)
class Clerk:
    """Its methods take the state of `per_unit`. An event is some of one unit's rows in time order.

    Attributes:
        detector: that `per_unit` made.
        layout: the log's.
    """

    detector: Detector
    layout: Layout

    def add_levels(self, state: State, series: Series, events: Sequence[NewNormal]) -> State:
        """Makes healthy the level at which each of these lasting events ended, in each mode."""
        for event in events:
            rows = event.rows
            unit = series.unit[rows[0]]
            state = self._open(state)
            normal = _normal_of(state, unit)
            precedents = normal.precedents
            compared = compare_series(self.layout, normal._replace(precedents=None), series[rows])
            readings = standardize_residuals(self.layout, normal, compared.residuals)
            levels = precedents.levels
            for mode in np.unique(compared.mode).tolist():
                latest = readings[compared.mode == mode][-_LEVEL_ROWS:]
                if len(latest) >= _FEWEST_LEVEL_ROWS:
                    levels = add_level(levels, precedents.precision, latest, mode, event)
            state = _replace(state, unit, levels=levels)
        return state

    def add_excuses(
        self, state: State, series: Series, events: Sequence[np.ndarray], threshold: float
    ) -> State:
        """Excuses what still alarms in these events."""
        state = self._open(state) if events else state
        if state["normal"].precedents is not None:
            state = _replace(state, slice(None), threshold=threshold)
        for unit in {series.unit[rows[0]] for rows in events}:
            timeline = series.of_each_unit()[unit]
            judge = self._prepare(state, series[timeline])
            excuses = _normal_of(state, unit).precedents.excuses
            judged, mode = judge(excuses)
            own = [rows for rows in events if series.unit[rows[0]] == unit]
            for rows in own[-_MOST_EVENTS:]:
                is_in_event = np.isin(timeline, rows)
                for _ in range(_KINDS_IN_AN_EVENT):
                    is_alarm = is_in_event & (judged.scores > threshold)
                    if is_alarm.any():
                        excuse = _make_excuse(judged, mode, is_alarm)
                        excuses = jax.tree.map(fill_slots, excuse, excuses)
                        judged, _ = judge(excuses)
            state = _replace(state, unit, excuses=excuses)
        return state

    def revoke_excuses(self, state: State, series: Series, faults: Sequence[np.ndarray]) -> State:
        """Drops those that are like the rows which they hid in these faults."""
        for rows in faults:
            unit = series.unit[rows[0]]
            if self.count_excused_rows(state, unit):
                timeline = series.of_each_unit()[unit]
                precedents = _normal_of(state, unit).precedents
                excuses = precedents.excuses
                judged, _ = self._prepare(state, series[timeline])(excuses)
                is_hidden = np.isin(timeline, rows) & (judged.unexcused > precedents.threshold)
                is_kept = ~measure_likeness(judged.patterns[is_hidden], excuses.patterns).any(0)
                peaks = excuses.peaks * is_kept
                excuses = excuses._replace(peaks=peaks, lengths=excuses.lengths * is_kept)
                state = _replace(state, unit, excuses=excuses)
        return state

    def make_watches(
        self,
        state: State,
        series: Series,
        faults: Sequence[np.ndarray],
        is_healthy: np.ndarray,
        threshold: float,
    ) -> list[Watch]:
        """Gives each fault as much gain as its unit's healthy rows leave room for."""
        state = _replace(self._open(state), slice(None), threshold=threshold)
        timelines = series.of_each_unit()

        @functools.cache
        def judge_unit(unit: int) -> Judged:
            judge = self._prepare(state, series[timelines[unit]])
            return judge(_normal_of(state, unit).precedents.excuses)[0]

        watches = []
        for rows in faults:
            timeline = timelines[series.unit[rows[0]]]
            judged = judge_unit(series.unit[rows[0]])
            weights = np.log1p(np.nan_to_num(judged.unexcused / threshold).clip(0))
            pattern = (weights * np.isin(timeline, rows)) @ judged.patterns
            pattern /= max(np.linalg.norm(pattern), 1e-30)
            is_quiet = is_healthy[timeline] & (judged.unexcused <= threshold)
            watches.append(Watch(pattern, _choose_gain(judged, pattern, is_quiet, threshold)))
        return watches

    def set_watches(self, state: State, watches: Sequence[Sequence[Watch]]) -> State:
        """With each unit's, the latest first, in place of those that it had."""
        state = self._open(state)
        for unit, own in enumerate(watches):
            precedents = _normal_of(state, unit).precedents
            slots = Watch(0 * precedents.faults, 0 * precedents.gains)
            if own:
                slots = jax.tree.map(fill_slots, stack_alike(own), slots)
            state = _replace(state, unit, faults=slots.pattern, gains=slots.gain)
        return state

    def without_excuses(self, state: State) -> State:
        precedents = state["normal"].precedents
        if precedents is None:
            return state
        excuses = precedents.excuses._replace(peaks=0 * precedents.excuses.peaks)
        return _with_precedents(state, precedents._replace(excuses=excuses))

    def count_excused_rows(self, state: State, unit: int) -> int:
        """For how long a unit's excuses can put off an alarm."""
        precedents = _normal_of(state, unit).precedents
        return 0 if precedents is None else int(np.ceil(precedents.excuses.lengths.max()))

    def count_levels(self, state: State) -> np.ndarray:
        """`[units]`, how many each has besides its history's."""
        precedents = state["normal"].precedents
        if precedents is None:
            return np.zeros(len(state["normal"].scale), int)
        levels = jax.device_get(precedents.levels)
        modes = np.where(levels.is_used, levels.modes, -1)
        return np.array([np.sum(own >= 0) - len(set(own) - {-1}) for own in modes])

    def _open(self, state: State) -> State:
        """With room for precedents. A model that has none spends no time on them."""
        if state["normal"].precedents is not None:
            return state
        normals = (_normal_of(state, unit) for unit in range(len(state["normal"].scale)))
        empty = [_make_precedents(normal, len(self.layout.sensors)) for normal in normals]
        return _with_precedents(state, stack_alike(empty))

    def _prepare(
        self, state: State, series: Series
    ) -> Callable[[Excuses], tuple[Judged, np.ndarray]]:
        """Gives a function that judges one unit's rows with some excuses, and gives their modes."""
        normal = _normal_of(state, series.unit[0])
        precedents = state["normal"].precedents
        bare = _with_precedents(state, precedents._replace(gains=0 * precedents.gains))
        batches = streamed(stream_of(self.detector), self.without_excuses(bare), series)
        scores, parts = map(np.concatenate, zip(*(one[:2] for _, one in batches), strict=True))
        compared = compare_series(self.layout, normal, series)
        readings = standardize_residuals(self.layout, normal, compared.residuals)
        rows = readings, parts[:, self.layout.sensors], scores, compared.mode, series.is_first

        def judge(excuses: Excuses) -> tuple[Judged, np.ndarray]:
            apply = functools.partial(_apply, normal.precedents._replace(excuses=excuses))
            return on_padded_rows(apply, *rows), compared.mode

        return judge


@jax.jit
def _apply(precedents: Precedents, *rows: jax.Array) -> Judged:
    return apply_precedents(precedents, Recall.none(len(precedents.centre)), *rows)[1]


def _make_precedents(normal: Normal, sensors: int) -> Precedents:
    """From the residuals' moments, which may be for each mode and have curves among them."""
    size = normal.residual.mean.shape[-1]
    straight = slice(None, None, size // sensors)
    means = np.reshape(normal.residual.mean, (-1, size))[:, straight]
    covariances = np.reshape(normal.residual.covariance, (-1, size, size))[:, straight, straight]
    is_real = covariances.any((1, 2)) | (np.arange(len(means)) == 0)  # a fleet's modes are padded
    covariance = covariances[is_real].mean(0, dtype=float)
    covariance += np.diag(_SHRINKAGE * np.diag(covariance) + _LEAST_VARIANCE)
    return Precedents.none(means[is_real].mean(0), np.linalg.inv(covariance))


def _make_excuse(judged: Judged, mode: np.ndarray, is_alarm: np.ndarray) -> Excuses:
    """One for the strongest of these alarms, and for those that are like it."""
    strongest = np.where(is_alarm, judged.unexcused, -np.inf).argmax(0, keepdims=True)
    pattern = judged.patterns[strongest]
    is_like = is_alarm & (measure_likeness(judged.patterns, pattern)[:, 0] > 0)
    length = min(_LONGER * judged.held[is_like].max(initial=0) + _LATER, _LONGEST_EXCUSE)
    peak = _STRONGER * judged.peaks[is_like].max(keepdims=True, initial=0)
    return Excuses(pattern, mode[strongest], peak, np.array([length]))


def _choose_gain(
    judged: Judged, pattern: np.ndarray, is_quiet: np.ndarray, threshold: float
) -> np.ndarray:
    likeness = measure_likeness(judged.patterns, pattern[None])[is_quiet, 0]
    room = np.log(threshold / judged.unexcused[is_quiet].clip(1e-30)) / likeness.clip(1e-30)
    gain = np.quantile(room, _SPARED, method="lower") if len(room) else 0
    return np.asarray(min(gain, np.log(_MOST_GAIN)), np.float32)


def _normal_of(state: State, unit: int) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[unit], state["normal"])


def _with_precedents(state: State, precedents: Precedents) -> State:
    return state | {"normal": state["normal"]._replace(precedents=jax.device_put(precedents))}


def _replace(state: State, unit: int | slice, **fields: Any) -> State:
    """With other fields in one unit's precedents."""

    def replace_row(stacked: Any, row: Any) -> np.ndarray:
        stacked = np.array(stacked)
        stacked[unit] = row
        return stacked

    precedents = state["normal"].precedents
    changed = {
        name: jax.tree.map(replace_row, getattr(precedents, name), value)
        for name, value in fields.items()
    }
    return _with_precedents(state, precedents._replace(**changed))
