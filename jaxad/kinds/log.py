"""Sensor logs: tables whose rows follow one another in time, from one machine or from many."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core.detector import Detector, State, stream_of
from jaxad.core.errors import DataWarning, InputError, some_of, warn
from jaxad.core.inputs import Inputs
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND, Series
from jaxad.core.times import Clock
from jaxad.data.formats.tables import Dialect, Table
from jaxad.data.formats.tables.long_form import LongForm
from jaxad.data.formats.tables.sensor_cells import NO_GUESSING
from jaxad.data.formats.tables.times import TimeColumns, find_times
from jaxad.detectors.logs.episodes import find_episodes
from jaxad.detectors.logs.expectation import expect_readings, find_unseen
from jaxad.detectors.logs.forward_folds import ForwardFolds
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.meters import Meter
from jaxad.detectors.logs.normal import Normal
from jaxad.detectors.logs.units import UnitLimits, of_unit, per_unit
from jaxad.detectors.registry import Method
from jaxad.kinds import timeline
from jaxad.kinds.base import Adapter, Description, Feed, Kind, Prepared, Traits
from jaxad.kinds.column import Column
from jaxad.kinds.cycles import split_cycle
from jaxad.kinds.joining import Joiner, open_files
from jaxad.kinds.local_time import LocalClock, find_shifts, learn_clocks, make_clock
from jaxad.kinds.log_columns import choose_log_columns
from jaxad.kinds.log_description import describe_log, describe_meters, describe_operation
from jaxad.kinds.machines import POOL, distinct_names, numbers_of, unit_names
from jaxad.kinds.ordering import put_in_order
from jaxad.kinds.placing import Placer, UnknownUnitWarning
from jaxad.kinds.request import Request
from jaxad.kinds.running import RunningRule, parse_condition
from jaxad.kinds.sibling_choice import choose_siblings
from jaxad.kinds.siblings import Siblings
from jaxad.kinds.table import adapt_to_rows, learn_table
from jaxad.kinds.tabular import Tabular, as_table, convert_chunks
from jaxad.kinds.views import Comparison
from jaxad.kinds.widening import to_wide_form

_UNUSUAL_DEVIATIONS = 4  # normal noise gets so far once in 16,000 readings


@dataclasses.dataclass(frozen=True)
class Log(Tabular):
    """How a table becomes each machine's rows in time order.

    Attributes:
        time: the columns that hold the times. Without any, rows are evenly spaced.
        has_calendar: those are dates, and not the time since some start.
        unit: the column that names each row's machine; or `file` or `folder`.
        units: their names.
        context: the columns that explain the others, and are never blamed.
        intervals: for each unit, the usual seconds between rows.
        gaps: for each unit, the seconds of silence after which the memory restarts.
        running: when the machine runs, if the user has said so.
        cycle_rows: the length of its cycle, if the user has given that.
        clocks: for each unit, its local time. Without them, rhythms go by UTC.
        siblings: the sensors that other machines explain. Each adds a feature of context.
        has_pool: the state has one more member after the `units`, which judges any other machine.
        meters: the counters and the angles.
    """

    name = "log"
    traits = Traits(
        "a log",
        "multiview",
        second_method="blend",
        bridge=15,
        has_sensors=True,
        has_budget=True,
        name_sign=lambda sign, share: sign if share > 1 / 2 else "",
        state_class=lambda of_method: {"normal": Normal, "detector": of_method},
    )
    _fills_empty_cells = False

    time: TimeColumns | None = None
    has_calendar: bool = False
    unit: str | None = None
    units: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    # The state has these two, so models that differ in them share their traces.
    intervals: tuple[float, ...] = dataclasses.field(default=(1.0,), compare=False)
    gaps: tuple[float, ...] = dataclasses.field(default=(10.0,), compare=False)
    running: RunningRule | None = None
    cycle_rows: int = 0
    clocks: tuple[LocalClock, ...] = dataclasses.field(default=(), compare=False)
    siblings: Siblings | None = None
    has_pool: bool = False
    meters: tuple[Meter, ...] = ()

    def read(self, data: Any, request: Request) -> Iterator[Samples]:
        if request.running is not None and not self.schema.used:
            column = parse_condition(request.running).column
            request = dataclasses.replace(request, use=[*request.use, column])
        return super().read(data, open_files(request))

    def feed(self, request: Request) -> Feed:
        request = open_files(request)
        for file in request.join:  # so that a wrong one is refused before any row comes
            file.read(self.time, request.unit or self.unit)
        return super().feed(request)

    def accepts(self, other: Kind) -> bool:
        return isinstance(other, Log) and super().accepts(self._lend_fleet(other))

    def adopt(self, samples: Samples) -> Samples:
        if samples.preprocessing.siblings is not self.siblings:
            (samples,) = self._add_siblings([samples.replace(siblings=None)])
        return samples.replace(preprocessing=self._lend_fleet(samples.preprocessing))

    def _lend_fleet(self, other: "Log") -> "Log":
        """What is learnt of a fleet as a whole has no part in reading its cells."""
        return dataclasses.replace(other, siblings=self.siblings, has_pool=self.has_pool)

    def _add_siblings(self, chunks: Iterable[Samples]) -> Iterable[Samples]:
        return self.siblings.add_to(chunks) if self.siblings else chunks

    def describe(self, samples: Samples) -> Description:
        operation = describe_operation(
            samples, self.schema, self.running, self.cycle_rows, self.siblings
        )
        return describe_log(
            super().describe(samples),
            operation | describe_meters(self.schema, self.meters),
            lambda: timeline.facts_of(self._series(samples), self.has_calendar),
            time=self.time,
            units=self.units,
            intervals=self.intervals,
            context=[name for name in self.context if name != self.schema.cycle],
        )

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        log, options = super().for_method(name, method, options, samples)
        has_pool = len(self.units) > 1 and not method.threshold_strategy
        return dataclasses.replace(log, has_pool=has_pool), options

    def adapt(self, detector: Detector) -> Adapter:
        def inner_state(state: State) -> State:
            if len(self.units) > 1:
                raise InputError("a method that learns from known faults takes one unit at a time")
            return of_unit(state, 0)[1]

        stream = stream_of(detector)
        strategy = ForwardFolds(
            units=list(self.units) or [""],
            sensors=self._plain_sensors,
            has_context=any(self._layout.is_context),
            is_for_logs=stream.fit_many is not None,
            bridge=self.traits.bridge,
            find_faults=functools.partial(find_episodes, layout=self._layout),
            pool=POOL if self.has_pool else None,
        )
        adapter = adapt_to_rows(per_unit(detector, self._layout), self.schema, self._sibling_count)
        return adapter._replace(
            exports_times=False,
            threshold_strategy=strategy,
            inner_state=inner_state,
            unit_limits=UnitLimits(are_the_methods=bool(stream.limits)),
        )

    def inputs(self, data: Any) -> Inputs:
        if isinstance(data, Series):
            return data
        samples = data if isinstance(data, Samples) else next(self.read(data, Request()))
        if samples.units is None:
            self._unit_number(None)
        return self._series(samples)

    def prepare(self, x: Any, times: Any, unit: Any, has_memory: bool) -> Prepared:
        number = self._unit_number(unit)
        clock = self._make_clock(x, times, number) if self.time else None
        return Prepared(self._centre(x), clock, number)

    def _make_clock(self, x: Any, times: Any, unit: Any) -> Clock | None:
        """From the `times`, or else from those in a data frame."""
        offsets = None
        if times is None and self.time and self._has_names(x):
            written = self.time.read(as_table(x))
            if written is not None and not np.isnat(written.values).any():
                times = written.values.reshape(x.shape[:-1])
                offsets = written.offsets.reshape(x.shape[:-1])
        return None if times is None else make_clock(self.clocks, times, offsets, unit)

    def is_blank(self, x: Any) -> Any:
        if not self.context:
            return None  # such a row scores NaN, and so abstains
        return jnp.isnan(self._centre(x)[..., self._layout.sensors]).all(-1)

    @functools.cached_property
    def longest_gaps(self) -> Mapping[str, float]:
        gaps = self.gaps if self.time else (np.inf,) * len(self.gaps)
        by_name = dict(zip(self.units, gaps, strict=False))
        return by_name if len(by_name) > 1 else by_name | {"": gaps[0]}

    def find_member(self, unit: str) -> str | None:
        is_new = self.has_pool and unit not in self.longest_gaps
        return POOL if is_new else super().find_member(unit)

    def find_gap(self, unit: str) -> float:
        if self.time and self.find_member(unit) == POOL:
            return float(self._per_member(self.gaps)[-1])
        return super().find_gap(unit)

    def compare(
        self, state: State, samples: Samples, rows: np.ndarray, blamed: Sequence[str]
    ) -> dict[str, Comparison]:
        chosen = samples[rows]
        series = self._series(chosen)
        normal = jax.tree.map(lambda leaf: np.asarray(leaf)[series.unit[0]], state["normal"])
        seen, expected, spreads = expect_readings(
            normal, self._layout, series, self.schema.positions(blamed)
        )
        plain = list(self._plain_sensors.values())
        seen[:, plain] = chosen.data[:, plain]
        expected[:, plain] += self.schema.offsets[plain]
        comparable = self._numeric_sensors
        features = {name: comparable[name] for name in blamed if name in comparable}
        return {
            name: Comparison(
                seen[:, feature],
                expected[:, feature],
                float(spreads[feature]),
                float(normal.jitter[feature]),
                float(normal.sensors.longest_hold[feature]),
                None if chosen.out_of_range is None else chosen.out_of_range[:, feature],
                float(normal.sensors.patience[feature]),
            )
            for name, feature in features.items()
        }

    def diagnose(self, state: State, samples: Samples, rows: np.ndarray) -> dict[str, np.ndarray]:
        series = self._series(samples[rows])
        normal = jax.tree.map(lambda leaf: np.asarray(leaf)[series.unit[0]], state["normal"])
        return {"an unseen mode": find_unseen(normal, self._layout, series.values)}

    def find_unusual(self, state: State, samples: Samples, rows: np.ndarray) -> np.ndarray:
        unit = self._unit_numbers(samples[rows[:1]])[0]
        sensors = state["normal"].sensors
        own = unit, slice(len(self.schema.offsets))
        distances = np.abs(self.schema.centre(samples.data[rows]) - np.asarray(sensors.mean)[own])
        is_far = distances > _UNUSUAL_DEVIATIONS * np.asarray(sensors.scale)[own]
        if samples.out_of_range is not None:
            is_far |= samples.out_of_range[rows] != 0
        return np.asarray(is_far[:, list(self._plain_sensors.values())].any(1))

    # Reading

    def _learn(
        self, table: Table, request: Request, ignore: Sequence[str]
    ) -> tuple[Tabular, dict[str, str]]:
        named = [x for x in (request.label, request.unit, request.cycle) if isinstance(x, str)]
        taken = [*request.ignore, *request.use, *request.context, *named]
        time = find_times(table, request.time, taken)
        if not (time or request.kind or request.log_flags):
            return learn_table(table, request, ignore)

        units = distinct_names(unit_names(table, request.unit)) if request.unit else ()
        log = Log(time=time, unit=request.unit, units=units)
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # those come later
            places = log._make_placer(request).place(table)
            (placed,) = put_in_order([(Samples.of(np.zeros((len(table), 0)), log, **places), 0)])
        log = dataclasses.replace(log, has_calendar=placed.times is not None)
        series = timeline.with_its_pace(log._series(placed))
        clocks = learn_clocks(placed, series.of_each_unit())

        in_file = tuple(table.frame)
        table, joined, unusable = Joiner(request, time, request.unit).join_all(table, places, taken)
        cycle, cycle_rows = split_cycle(request.cycle, table)
        context = (*map(table.require, request.context), *(column.name for column in joined))
        context = tuple(dict.fromkeys(context))
        placing = [*(time.names if time else ()), request.unit and table.find(request.unit), cycle]
        table = _without_infinities(table)
        schema, meters, left_out = choose_log_columns(
            table,
            series,
            placing=list(filter(None, placing)),
            has_calendar=log.has_calendar,
            ignore=[*ignore, *unusable],
            context=context,
            use=request.use,
        )
        if cycle:
            schema = dataclasses.replace(schema, used=(*schema.used, Column(cycle, is_cycle=True)))
            context = tuple(dict.fromkeys([*context, cycle]))
        joined = [column for column in joined if column.name in schema.names]
        schema = dataclasses.replace(schema, in_file=in_file, joined=tuple(joined))
        if context:  # rows that hold nothing else are not learnt from, and so set no pace
            sensors = [name for name in schema.names if name not in context]
            has_reading = table.frame[sensors].notna().any(axis=1).to_numpy()
            series = timeline.with_its_pace(series[has_reading])
        log = dataclasses.replace(
            log,
            schema=schema,
            context=tuple(name for name in context if name in schema.names),
            intervals=tuple(series.intervals.tolist()),
            gaps=tuple(series.gaps.tolist()),
            cycle_rows=cycle_rows,
            clocks=clocks,
            meters=meters,
        )
        if request.running is not None:
            running = RunningRule.of(parse_condition(request.running), schema)
            log = dataclasses.replace(log, running=running)
        return log, left_out | unusable

    def _learn_from_samples(self, samples: Samples) -> Samples:
        if self.running and not self.running.holds(self.schema.centre(samples.data)).any():
            column = self.schema.owner_of(self.running.feature)
            raise InputError(
                f"{samples.source}: --running: {self.running.text} never holds in the history, "
                f"where {column.name} is {column.describe()}"
            )
        if len(self.units) < 2 or samples.stamps is None:
            return samples
        sensors = list(self._plain_sensors.values())
        series = self._series(samples)
        siblings = choose_siblings(
            samples, series, sensors, self._layout.context, self.has_calendar
        )
        return dataclasses.replace(self, siblings=siblings).adopt(samples)

    def _to_wide_form(self, table: Table, request: Request) -> tuple[Table, LongForm | None]:
        return to_wide_form(table, self.schema, request, self.time, self.unit)

    def _convert(self, tables: Iterable[Table], request: Request) -> Iterator[Samples]:
        reader = self._open_rows(request)
        placer = reader.placer
        assert placer is not None
        converted = (
            (samples, placer.clock_period if table.is_piece else 0)
            for samples, table in convert_chunks(reader, tables)
        )
        irregularities = timeline.Irregularities(self.has_calendar)
        source = ""
        for samples in self._add_siblings(put_in_order(converted)):
            source = samples.source
            if self.time and samples.stamps is not None:
                is_known = np.isin(self._unit_numbers(samples), range(max(1, len(self.units))))
                known = samples if is_known.all() else samples[is_known]
                if len(known):
                    irregularities.add(self._series(known), known.is_blank)
            yield samples
        irregularities.report(source)

    def _read_array(self, data: Any, request: Request) -> Samples:
        if self.schema.used or np.ndim(data) != 2:
            return super()._read_array(data, request)
        # Arrays are scored as they are, so no number in them is a sentinel.
        table = as_table(pd.DataFrame(np.asarray(data)), Dialect(missing=[NO_GUESSING]))
        numbered = dataclasses.replace(table, has_header=False)
        return self._read_whole(numbered, dataclasses.replace(request, use=list(numbered.frame)))

    def _for_learning(self, samples: Samples) -> Samples:
        """Blank rows are not learnt from, so the next row with a reading takes their context."""
        if not self.context or not samples.is_blank.any():
            return samples
        series = self._series(samples)
        context = self._layout.context
        in_time = np.ix_(series.order, context[context < samples.data.shape[1]])
        follows_a_reading = np.roll(~samples.is_blank[series.order], 1)
        stretches = np.cumsum(follows_a_reading | series.is_first)
        values = samples.data.copy()
        values[in_time] = pd.DataFrame(values[in_time]).groupby(stretches).ffill()
        return samples.replace(data=values)

    def _make_placer(self, request: Request) -> Placer:
        return Placer(self.time, self.unit, self.units, self.clocks, self.has_pool, request)

    # From samples to a series

    @property
    def _sensors(self) -> list[str]:
        return [name for name in self.names if name not in self.context]

    @functools.cached_property
    def _numeric_sensors(self) -> dict[str, int]:
        """The feature of each sensor that is no category."""
        firsts = np.cumsum([0, *self.schema.widths]).tolist()
        return {
            column.name: feature
            for column, feature in zip(self.schema.used, firsts, strict=False)
            if not column.levels and column.name not in self.context
        }

    @functools.cached_property
    def _plain_sensors(self) -> dict[str, int]:
        """Those of them that are judged by their readings as they stand."""
        metered = {meter.feature for meter in self.meters}
        return {name: x for name, x in self._numeric_sensors.items() if x not in metered}

    @property
    def _sibling_count(self) -> int:
        return len(self.siblings.features) if self.siblings else 0

    @property
    def _layout(self) -> Layout:
        is_context = np.repeat([name in self.context for name in self.names], self.schema.widths)
        return Layout(
            (*is_context.tolist(), *[True] * self._sibling_count),
            self.has_calendar,
            running=self.running.to_layout() if self.running else None,
            cycle_rows=self.cycle_rows,
            meters=self.meters,
            cycle_feature=sum(self.schema.widths) - 1 if self.schema.cycle else None,
        )

    def _place_targets(self, names: list[str]) -> list[int]:
        features = self.schema.positions(names)
        if not np.isin(features, self._layout.sensors).all():
            raise InputError("a column cannot be both a target and context")
        return np.searchsorted(self._layout.sensors, features).tolist()

    def _series(self, samples: Samples) -> Series:
        values = self.schema.centre(samples.data) if self.schema.used else samples.data
        if values.ndim != 2 or not len(values):
            raise InputError(f"expected a non-empty [rows, features] array, not {values.shape}")
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(f"row {row}, column {column} is infinite, or too large for float32")

        unit = self._unit_numbers(samples)
        run = np.zeros(len(samples), int) if samples.sequence is None else samples.sequence
        is_unknown = unit < 0
        if is_unknown.any():  # a run of blank rows, which touches no other
            values = np.where(is_unknown[:, None], np.nan, values)
            run = np.where(is_unknown, -1, run)
            unit = unit.clip(0)
        machine = unit
        if self.has_pool and (is_new := unit == len(self.units)).any():  # each in runs of its own
            machine = np.where(is_new, len(self.units) + pd.factorize(samples.units)[0], unit)
            run = np.where(is_new, machine * (run.max() + 1) + run, run)
        intervals = self._per_member(self.intervals)
        gaps = self._per_member(self.gaps)

        times = samples.stamps if self.time else None
        is_timed = times is not None and (samples.times is not None or not self.has_calendar)
        if times is None:
            counts = pd.Series(machine).groupby(machine).cumcount().to_numpy()
            times = counts * np.round(intervals[unit] * SECOND).astype(int)
        place = timeline.places_of(times, unit, run, self.has_calendar and not samples.is_utc)
        offsets = self.schema.offsets
        shift = find_shifts(self.clocks, samples, unit) if self.clocks else None
        metered = tuple(meter.feature for meter in self.meters)
        series = Series(values, times, place, unit, run, intervals, gaps, offsets, is_timed, shift)
        series = dataclasses.replace(series, out_of_range=samples.out_of_range, metered=metered)
        if not self.siblings:
            return series
        siblings = np.full((len(samples), self._sibling_count), np.nan, np.float32)
        if samples.siblings is not None:  # a row with no cell is still to have no score
            siblings = np.where(series.is_blank[:, None], siblings, samples.siblings)
        return series.with_features(siblings)

    def _unit_numbers(self, samples: Samples) -> np.ndarray:
        if samples.units is None:
            return np.zeros(len(samples), int)
        numbers = numbers_of(samples.units, self.units)
        return np.where(numbers < 0, len(self.units), numbers) if self.has_pool else numbers

    def _per_member(self, of_units: tuple[float, ...]) -> np.ndarray:
        """`[members]` intervals or gaps. A pool's is the median."""
        values = np.resize(of_units, max(1, len(self.units)))
        return np.append(values, np.sort(values)[len(values) // 2]) if self.has_pool else values

    def _unit_number(self, unit: Any) -> Any:
        """A machine's number, from that or from its name."""
        if unit is None and len(self.units) > 1:
            raise InputError(
                f"the model has {len(self.units)} units ({some_of(self.units)}), so say which one "
                f"the rows come from: with a column {self.unit!r}, or as unit="
            )
        if unit is None or isinstance(unit, jax.Array):
            return unit
        number = numbers_of(np.array([unit]), self.units)[0] if isinstance(unit, str) else unit
        if not 0 <= number < max(1, len(self.units)):
            known = some_of(self.units) or "none"
            problem = f"the model has no unit {unit!r}; it has {known}"
            if not (self.has_pool and isinstance(unit, str)):
                raise InputError(problem)
            warn(f"{problem}. Its rows are judged by the fleet's normal", UnknownUnitWarning)
            number = len(self.units)
        return np.int32(number)


def _without_infinities(table: Table) -> Table:
    """In a log those are readings beyond a sensor's range, which say nothing of its column."""
    is_infinite = table.frame.eq(np.inf) | table.frame.eq(-np.inf)
    if not is_infinite.any(axis=None):
        return table
    return dataclasses.replace(table, frame=table.frame.mask(is_infinite))
