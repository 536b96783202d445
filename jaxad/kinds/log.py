"""Sensor logs: tables whose rows follow one another in time, from one machine or from many."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.detector import Detector, State
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.inputs import Batch, Inputs
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND, Series
from jaxad.core.times import Clock
from jaxad.data.formats.tables import Dialect, Table
from jaxad.data.formats.tables.readings import NO_GUESSING, learn_spellings
from jaxad.data.formats.tables.roles import counts_rows
from jaxad.data.formats.tables.time_names import restates
from jaxad.data.formats.tables.times import TimeColumns, find_times
from jaxad.data.formats.tables.widening import Jobs
from jaxad.detectors.logs.expectation import expected_readings
from jaxad.detectors.logs.normal import Layout, Normal
from jaxad.detectors.logs.units import limits_of, of_unit, per_unit, with_limits
from jaxad.detectors.registry import Method
from jaxad.kinds import timeline
from jaxad.kinds.base import Request
from jaxad.kinds.machines import distinct_names, numbers_of, unit_names
from jaxad.kinds.table import Columns, as_table, choose_columns
from jaxad.kinds.views import Comparison
from jaxad.thresholds.dependence import dependence_in

_IS_A_COUNTER = "it only ever rises with time, like a counter or a clock"
_EITHER_ORDER = re.compile(r"\s*0?([1-9]|1[0-2])[-/]0?(?!\1[-/])([1-9]|1[0-2])[-/]\d\d")


@dataclasses.dataclass(frozen=True)
class Log(Columns):
    """How a table becomes each machine's rows in time order.

    Attributes:
        time: the columns that hold the times. Without any, rows are evenly spaced.
        has_calendar: those are dates, and not the time since some start.
        unit: the column that names each row's machine; or `file` or `folder`.
        units: their names.
        context: the columns that explain the others, and are never blamed.
        intervals: for each unit, the usual seconds between rows.
        gaps: for each unit, the seconds of silence after which the memory restarts.
    """

    name, in_words, default_method = "log", "a log", "multiscale"
    second_method = Columns.default_method
    bridge, exports_times, fills_empty_cells = 15, False, False

    time: TimeColumns | None = None
    has_calendar: bool = False
    unit: str | None = None
    units: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    intervals: tuple[float, ...] = (1.0,)
    gaps: tuple[float, ...] = (10.0,)

    # Reading

    def could_read(self, path: Path, seeming: str) -> bool:
        return seeming == "table" or super().could_read(path, seeming)

    def samples_of(self, data: Any, request: Request) -> Samples:
        if self.used or isinstance(data, pd.DataFrame) or np.ndim(data) != 2:
            return super().samples_of(data, request)
        # Arrays are scored as they are, so no number in them is a sentinel.
        table = as_table(pd.DataFrame(np.asarray(data)), Dialect(missing=[NO_GUESSING]))
        by_number = dataclasses.replace(table, has_header=False)
        every = dataclasses.replace(request, use=list(by_number.frame))
        return self._samples_in(by_number, every)

    def describe(self, samples: Samples) -> str:
        units = f" of {len(self.units)} units ({some_of(self.units)})" if self.units else ""
        pace = "with no times, so its rows count as evenly spaced"
        if self.time:
            pace = f"with a row every {timeline.in_words(float(np.median(self.intervals)))}"
        context = f"\nAs context, never blamed: {some_of(self.context, 12)}" * bool(self.context)
        return f"Read a log{units}, {pace}\n{super().describe(samples)}{context}"

    def facts(self, samples: Samples) -> dict[str, str]:
        facts = {"Time columns": ", ".join(self.time.names) if self.time else "none"}
        if self.time:
            facts |= timeline.facts_of(self.series(samples), self.has_calendar)
        return (
            facts
            | ({"Context": ", ".join(self.context)} if self.context else {})
            | super().facts(samples)
        )

    def _jobs(self, request: Request) -> Jobs:
        jobs = super()._jobs(request)
        return jobs._replace(time=request.time or self.time, unit=request.unit or self.unit)

    def _samples_in(self, table: Table, request: Request) -> Samples:
        if self.used:
            samples = self._placed(super()._samples_in(table, request), table, request)
            # Those who seek a label go on to learn, or to calibrate, without the blank rows.
            return self._hand_on_context(samples) if request.seeks_label else samples
        skipped = [*request.ignore, *request.use, *request.context, request.label, request.unit]
        time = find_times(table, request.time, [name for name in skipped if name])
        if not (time or request.kind or request.unit or request.context):
            return Columns(long=self.long)._samples_in(table, request)
        fresh = dataclasses.replace(self, time=time, unit=request.unit)
        samples = super(Log, fresh)._samples_in(table, request)
        log = samples.preprocessing
        return log._hand_on_context(log._placed(samples, table, request))

    def _hand_on_context(self, samples: Samples) -> Samples:
        """Blank rows are not learnt from, so the next row with a reading takes their context."""
        if not self.context or not samples.is_blank.any():
            return samples
        series = self.series(samples)
        in_time = np.ix_(series.order, self.layout.context)
        follows_a_reading = np.roll(~samples.is_blank[series.order], 1)
        stretches = np.cumsum(follows_a_reading | series.is_first)
        values = samples.data.copy()
        values[in_time] = pd.DataFrame(values[in_time]).groupby(stretches).ffill()
        return samples._replace(data=values)

    def _chosen(
        self, table: Table, request: Request, ignore: Sequence[str]
    ) -> tuple[Self, dict[str, str]]:
        units = distinct_names(unit_names(table, self.unit)) if self.unit else ()
        times = self.time.read(table) if self.time else None
        has_calendar = times is not None and not times.is_elapsed
        log = dataclasses.replace(self, units=units, has_calendar=has_calendar)
        bare = Samples.of(np.zeros((len(table), 0)), log)
        series = log.series(log.with_times_and_units(bare, table, request))
        series = timeline.with_its_pace(series)

        context = tuple(dict.fromkeys(table.require(name) for name in request.context))
        columns, left_out = log._columns(table, series, ignore, context, request.use)
        if context:  # rows that hold nothing else are not learnt from, and so set no pace
            sensors = [name for name in columns.names if name not in context]
            has_reading = table.frame[sensors].notna().any(axis=1).to_numpy()
            series = timeline.with_its_pace(series[has_reading])
        found: dict[str, Any] = {
            "context": tuple(name for name in context if name in columns.names),
            "intervals": tuple(series.intervals.tolist()),
            "gaps": tuple(series.gaps.tolist()),
        }
        return dataclasses.replace(log._with_columns(columns), **found), left_out

    def _columns(
        self,
        table: Table,
        series: Series,
        ignore: Sequence[str],
        context: Sequence[str],
        use: Sequence[str],
    ) -> tuple[Columns, dict[str, str]]:
        """The sensors and the context, and why each column with no other job is left out."""
        has_a_job = {*(self.time.names if self.time else ()), self.unit and table.find(self.unit)}
        ignore = [*ignore, *filter(None, has_a_job)]
        forced = [*context, *map(table.require, use)]
        times = series.times.view("M8[ns]")
        free = [
            name for name in table.frame if self.has_calendar and name not in (*forced, *has_a_job)
        ]
        again = [name for name in free if restates(name, table.frame[name], times)]
        ignore += again
        columns, left_out = choose_columns(table, ignore, forced)
        sensors = set(columns.names) - set(context)
        if not sensors:
            raise InputError(f"{table.source}: has only context, and no sensor that it explains")
        # A sentinel would pass for a counter's reset.
        marked = [c.name for c in columns.used if not c.levels and (c.empty or c.spelling.unit)]
        counters = [
            name
            for name, cells in learn_spellings(table, marked)[0]
            .frame.select_dtypes("number")
            .items()
            if name in sensors - set(forced) and _is_a_counter(cells.to_numpy(), series)
        ]
        if 0 < len(counters) < len(sensors):  # in a log of nothing else, they are what is watched
            columns = choose_columns(table, [*ignore, *counters], forced)[0]
            left_out |= dict.fromkeys(counters, _IS_A_COUNTER)
        left_out |= dict.fromkeys(again, "part of a date or time")
        return columns, {name: why for name, why in left_out.items() if name not in has_a_job}

    def _placed(self, samples: Samples, table: Table, request: Request) -> Samples:
        samples = self.with_times_and_units(samples, table, request)
        if self.time and samples.times is None and samples.elapsed is None:
            warn(
                f"{table.source}: has no times, so its rows are taken to follow the history evenly"
            )
        elif self.time:
            oddities = timeline.Oddities()
            oddities.add(self.series(samples), samples.is_blank)
            oddities.report(table.source, self.has_calendar)
            self.say_date_order(samples, table)
        return samples

    def say_date_order(self, samples: Samples, table: Table) -> None:
        """Shows how a date was read that could have the day or the month first."""
        name = self.time and table.find(self.time.names[0])
        if not name or samples.times is None or table.dialect.date_order:
            return
        if _EITHER_ORDER.match(cell := str(table.frame[name].iloc[0])):
            day = samples.times[0].astype("M8[D]")
            progress.say(f"{table.source}: read {cell!r} as {day}. If wrong, give --date-order")

    def with_times_and_units(self, samples: Samples, table: Table, request: Request) -> Samples:
        name = request.unit or self.unit
        is_optional = len(self.units) == 1 and name not in ("file", "folder")
        if name and self.units and not (is_optional and table.find(name) is None):
            samples = self._with_units(samples, unit_names(table, name), table.source)
        time = find_times(table, request.time) if request.time else self.time
        times = time.read(table) if time else None
        unit = self._unit_numbers(samples)
        if times is None:
            return samples._replace(sequence=table.files)
        values = pd.Series(times.values.astype("M8[ns]"))
        if empty := int(values.isna().sum()):
            warn(f"{table.source}: {empty} row(s) have no time, and take that of the row before")
            values = values.groupby([unit, table.files]).ffill().bfill().ffill()
        stamps = values.to_numpy()
        samples = samples._replace(sequence=timeline.runs_of(stamps.view(int), unit, table.files))
        if times.is_elapsed:
            return samples._replace(elapsed=stamps.view("m8[ns]"))
        return samples._replace(times=stamps, is_utc=times.is_utc)

    def _with_units(self, samples: Samples, names: np.ndarray, source: str) -> Samples:
        numbers = numbers_of(names, self.units)
        is_new = numbers < 0
        if is_new.any():
            problem = (
                f"{source}: the model has no unit {some_of(distinct_names(names[is_new]))}; "
                f"it has {some_of(self.units)}"
            )
            if is_new.all():
                raise InputError(problem)
            warn(f"{problem}. Those {is_new.sum()} rows abstain")
        units = np.where(is_new, names, np.array(self.units, object)[numbers])
        return samples._replace(units=units, is_blank=samples.is_blank | is_new)

    # Fitting

    @property
    def sensors(self) -> list[str]:
        return [name for name in self.names if name not in self.context]

    @property
    def layout(self) -> Layout:
        flags = [column.name in self.context for column in self.used for _ in range(column.width)]
        return Layout(tuple(flags), self.has_calendar)

    def takes(self, method: Method) -> bool:
        return method.is_for_logs or super().takes(method)

    def resolved(self, method: str, options: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
        found = super().resolved(method, options, inputs)
        if found is options or not self.context:
            return found
        if np.isin(found["targets"], self.layout.context).any():
            raise InputError("a column cannot be both a target and context")
        return found | {"targets": np.searchsorted(self.layout.sensors, found["targets"]).tolist()}

    def adapt(self, detector: Detector) -> Detector:
        return per_unit(detector, self.layout)

    def unadapted(self, state: State) -> State:
        if len(self.units) > 1:
            raise InputError("a method that learns from known faults takes one unit at a time")
        return of_unit(state, 0)[1]

    def inputs(self, data: Any) -> Inputs:
        return (
            data if isinstance(data, Series) else self.inputs_of(self.samples_of(data, Request()))
        )

    def inputs_of(self, data: Any) -> Inputs:
        if not isinstance(data, Samples):
            return self.inputs(data)
        if data.units is None:
            self.unit_number(None)
        return self.series(data)

    def history(self, inputs: Inputs, is_normal: np.ndarray, looks_back: bool) -> Series | None:
        assert isinstance(inputs, Series)
        is_plain = not (looks_back or self.context or len(self.units) > 1)
        normal = inputs[is_normal]
        is_plain = is_plain and not dependence_in(normal.means(), normal.sequences())
        return None if is_plain else normal

    def held_out(
        self, inputs: Inputs, is_normal: np.ndarray, share: float, seed: int, has_memory: bool
    ) -> np.ndarray:
        assert isinstance(inputs, Series)
        in_time = super().held_out(inputs, is_normal, share, seed, has_memory)
        return in_time[np.argsort(inputs[is_normal].order)]

    def limits(self, state: State) -> np.ndarray | None:
        return limits_of(state)

    def with_limits(self, state: State, limits: np.ndarray) -> State:
        return with_limits(state, limits)

    def scales(self, state: State, inputs: Inputs) -> np.ndarray:
        assert isinstance(inputs, Series)
        return np.asarray(state["normal"].scale)[inputs.unit, None]

    def _unit_numbers(self, samples: Samples) -> np.ndarray:
        if samples.units is None:
            return np.zeros(len(samples), int)
        return numbers_of(samples.units, self.units)

    def series(self, samples: Samples) -> Series:
        values = self.centre(samples.data) if self.used else samples.data
        if values.ndim != 2 or not len(values):
            raise InputError(f"expected a non-empty [rows, features] array, not {values.shape}")
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"row {row}, column {column} is infinite, or too large for float32")
        unit = self._unit_numbers(samples)
        run = np.zeros(len(samples), int) if samples.sequence is None else samples.sequence
        if (is_new := unit < 0).any():  # a run of blank rows, which touches no other
            values, run = np.where(is_new[:, None], np.nan, values), np.where(is_new, -1, run)
            unit = unit.clip(0)
        units = max(1, len(self.units))
        intervals, gaps = (np.resize(part, units) for part in (self.intervals, self.gaps))
        stamps = samples.elapsed if samples.times is None else samples.times
        if stamps is None or not self.time:
            counts = pd.Series(unit).groupby(unit).cumcount().to_numpy()
            times = counts * np.round(intervals[unit] * SECOND).astype(int)
        else:
            times = stamps.astype(f"{stamps.dtype.kind}8[ns]").view(int)
        place = timeline.places_of(times, unit, run, self.has_calendar and not samples.is_utc)
        is_timed = not self.time or (samples.times if self.has_calendar else stamps) is not None
        return Series(values, times, place, unit, run, intervals, gaps, self.offsets, is_timed)

    # Scoring

    def is_blank(self, x: Any) -> Any:
        if not self.context:
            return None  # such a row scores NaN, and so abstains
        return jnp.isnan(self.centre(x)[..., self.layout.sensors]).all(-1)

    def clock_of(self, x: Any, times: Any) -> Clock | None:
        if times is None and self.time and self._is_named(x):
            found = self.time.read(as_table(x))
            if found is not None and not np.isnat(found.values).any():
                times = found.values if x.ndim == 2 else found.values[0]
        return None if times is None or not self.time else Clock.of(times, in_any_order=True)

    def unit_number(self, unit: Any) -> Any:
        if unit is None and len(self.units) > 1:
            raise InputError(
                f"the model has {len(self.units)} units ({some_of(self.units)}), so say which one "
                f"the rows come from: with a column {self.unit!r}, or as unit="
            )
        if unit is None or isinstance(unit, jax.Array):
            return unit
        number = numbers_of(np.array([unit]), self.units)[0] if isinstance(unit, str) else unit
        if not 0 <= number < max(1, len(self.units)):
            raise InputError(
                f"the model has no unit {unit!r}; it has {some_of(self.units) or 'none'}"
            )
        return np.int32(number)

    # Watching

    def stream_batch(self, samples: Samples, elapsed: np.ndarray, is_first: np.ndarray) -> Batch:
        clock, stamps = None, samples.stamps
        if stamps is not None and (samples.times is not None or not self.has_calendar):
            seconds, rest = np.divmod(stamps, SECOND)
            clock = Clock(seconds.astype(np.int32), (rest / SECOND).astype(np.float32))
        unit = np.int32(0 if samples.units is None else self.units.index(samples.units[0]))
        zeros = np.zeros_like(elapsed)
        return Batch(self.centre(samples.data), zeros, is_first, clock=clock, unit=unit)

    # Explaining

    @property
    def unit_names(self) -> list[str]:
        return list(self.units)

    def longest_gap(self, unit: str) -> float:
        return self.gaps[self.unit_number(unit or None) or 0] if self.time else np.inf

    def compare(
        self, state: State, samples: Samples, rows: np.ndarray, blamed: Sequence[str]
    ) -> dict[str, Comparison]:
        numeric = {column.name for column in self.used if not column.levels} - set(self.context)
        names = [name for name in blamed if name in numeric]
        series, features = self.series(samples[rows]), [self.positions([n])[0] for n in names]
        normal = jax.tree.map(lambda leaf: np.asarray(leaf)[series.unit[0]], state["normal"])
        expected, spreads = expected_readings(normal, self.layout, series, self.positions(blamed))
        return {
            name: Comparison(
                np.asarray(samples.data[rows, feature], float),
                expected[:, feature] + self.offsets[feature],
                float(spreads[feature]),
                float(normal.jitter[feature]),
                float(normal.sensors.longest_hold[feature]),
            )
            for name, feature in zip(names, features, strict=True)
        }

    # Storing

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"time": self.time and self.time.to_dict()}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        time = fields.get("time") and TimeColumns.from_dict(fields["time"])
        return super().from_dict(fields | {"time": time})

    @classmethod
    def state_class(cls, of_the_method: type | None) -> Any:
        return {"normal": Normal, "detector": of_the_method}

    def structure(self) -> Self:
        return dataclasses.replace(super().structure(), intervals=(), gaps=())


def _is_a_counter(values: np.ndarray, series: Series) -> bool:
    return timeline.only_grows(values, series) or counts_rows(np.diff(values[series.order]))
