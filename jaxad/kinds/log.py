"""Sensor logs: tables whose rows follow one another in time, from one machine or from many."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core.detector import Detector, State
from jaxad.core.errors import InputError
from jaxad.core.inputs import Inputs
from jaxad.core.samples import Samples
from jaxad.core.series import Series
from jaxad.core.times import Clock
from jaxad.data.formats.tables import Dialect, Table
from jaxad.data.formats.tables.sensor_cells import NO_GUESSING
from jaxad.data.formats.tables.times import TimeColumns, find_times
from jaxad.data.formats.tables.widening import Widened
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.meters import Meter
from jaxad.detectors.logs.normal import Normal
from jaxad.detectors.registry import Method
from jaxad.kinds import timeline
from jaxad.kinds.base import Adapter, Description, Feed, Kind, Prepared, Traits
from jaxad.kinds.joining import open_files
from jaxad.kinds.local_time import LocalClock, make_clock
from jaxad.kinds.log_adapter import adapt_to_log
from jaxad.kinds.log_causes import compare_sensors, find_far_readings, find_signs
from jaxad.kinds.log_description import describe_log, describe_meters, describe_operation
from jaxad.kinds.log_learning import carry_context, learn_from_samples, learn_log, make_placer
from jaxad.kinds.log_overlay import overlay_cycles
from jaxad.kinds.log_series import make_series, number_unit, number_units, per_member
from jaxad.kinds.machines import POOL, distinct_names, unit_names
from jaxad.kinds.ordering import put_in_order
from jaxad.kinds.placing import Placer
from jaxad.kinds.request import Request
from jaxad.kinds.running import RunningRule, parse_condition
from jaxad.kinds.siblings import Siblings
from jaxad.kinds.table import learn_table
from jaxad.kinds.tabular import Tabular, as_table, convert_chunks
from jaxad.kinds.views import Comparison, Overlay, Track
from jaxad.kinds.widening import to_wide_form
from jaxad.thresholds.probing import STEP_ROWS
from jaxad.usdr.logs import score_log
from jaxad.usdr.recipe import Recipe

_LIVE_ROWS = 256  # in a batch; they hide a call's cost in a backlog, and add 2 ms to a lone row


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
        order: of the sensors in a wide log, with related ones side by side. Otherwise it is empty.
    """

    name = "log"
    traits = Traits(
        "a log",
        "multiview",
        second_method="blend",
        bridge=15,
        step_rows=STEP_ROWS,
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
    order: tuple[int, ...] = ()

    # Reading

    def read(self, data: Any, request: Request) -> Iterator[Samples]:
        if request.running is not None and not self.schema.used:
            column = parse_condition(request.running).column
            request = dataclasses.replace(request, use=[*request.use, column])
        return super().read(data, open_files(request))

    def feed(self, request: Request) -> Feed:
        request = open_files(request)
        for file in request.join:  # so that a wrong one is refused before any row comes
            file.read(self.time, request.unit or self.unit)
        feed = super().feed(request)
        # A batch is padded for each machine that has a new row, so a fleet's stay small.
        return feed if len(self.units) > 1 else feed._replace(batch_size=_LIVE_ROWS)

    def accepts(self, other: Kind) -> bool:
        return isinstance(other, Log) and super().accepts(self._lend_learnt(other))

    def adopt(self, samples: Samples) -> Samples:
        if samples.preprocessing.siblings is not self.siblings:
            (samples,) = self._add_siblings([samples.replace(siblings=None)])
        return samples.replace(preprocessing=self._lend_learnt(samples.preprocessing))

    def _lend_learnt(self, other: "Log") -> "Log":
        """What is learnt of a fleet, of meters or of relations has no part in reading its cells."""
        learnt = ("siblings", "has_pool", "meters", "order")
        return dataclasses.replace(other, **{name: getattr(self, name) for name in learnt})

    def _add_siblings(self, chunks: Iterable[Samples]) -> Iterable[Samples]:
        return self.siblings.add_to(chunks) if self.siblings else chunks

    def describe(self, samples: Samples) -> Description:
        operation = describe_operation(
            samples, self.schema, self.running, self.cycle_rows, self.siblings
        )
        return describe_log(
            super().describe(samples),
            operation | describe_meters(self.schema, self.meters),
            lambda: timeline.facts_of(make_series(self, samples), self.has_calendar),
            time=self.time,
            units=self.units,
            intervals=self.intervals,
            context=[name for name in self.context if name != self.schema.cycle],
        )

    # Detecting

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        log, options = super().for_method(name, method, options, samples)
        has_pool = len(self.units) > 1 and not method.threshold_strategy
        return dataclasses.replace(log, has_pool=has_pool), options

    def adapt(self, detector: Detector) -> Adapter:
        return adapt_to_log(detector, self)

    def score_suspects(
        self, key: jax.Array, inputs: Inputs, member: Detector | None, recipe: Recipe
    ) -> np.ndarray:
        assert isinstance(inputs, Series)
        return score_log(key, inputs, self.layout, member, recipe)

    def inputs(self, data: Any) -> Inputs:
        if isinstance(data, Series):
            return data
        samples = data if isinstance(data, Samples) else next(self.read(data, Request()))
        if samples.units is None:
            number_unit(self, None)
        return make_series(self, samples)

    def prepare(self, x: Any, times: Any, unit: Any, has_memory: bool) -> Prepared:
        number = number_unit(self, unit)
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
        return jnp.isnan(self._centre(x)[..., self.layout.sensors]).all(-1)

    # Explaining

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
            return float(per_member(self, self.gaps)[-1])
        return super().find_gap(unit)

    def compare(
        self, state: State, samples: Samples, rows: np.ndarray, blamed: Sequence[str]
    ) -> dict[str, Comparison]:
        return compare_sensors(self, state, samples[rows], blamed)

    def overlay(
        self,
        state: State,
        samples: Samples,
        track: Track,
        event: slice,
        scores: np.ndarray,
        sensor: str,
    ) -> Overlay | None:
        return overlay_cycles(self, state, samples, track, event, scores, sensor)

    def diagnose(self, state: State, samples: Samples, rows: np.ndarray) -> dict[str, np.ndarray]:
        return find_signs(self, state, samples[rows])

    def find_unusual(self, state: State, samples: Samples, rows: np.ndarray) -> np.ndarray:
        return find_far_readings(self, state, samples, rows)

    # Its part in `Tabular`'s reading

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
        return learn_log(log, table, request, ignore, taken)

    def _learn_from_samples(self, samples: Samples) -> Samples:
        return learn_from_samples(self, samples)

    def _to_wide_form(self, table: Table, request: Request) -> Widened:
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
                is_known = np.isin(number_units(self, samples), range(max(1, len(self.units))))
                known = samples if is_known.all() else samples[is_known]
                if len(known):
                    irregularities.add(make_series(self, known), known.is_blank)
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
        return carry_context(self, samples)

    def _make_placer(self, request: Request) -> Placer:
        return make_placer(self, request)

    @property
    def _step(self) -> float:
        return min(self.intervals)

    # The features' jobs

    @property
    def _sensors(self) -> list[str]:
        return [name for name in self.names if name not in self.context]

    @functools.cached_property
    def numeric_sensors(self) -> dict[str, int]:
        """The feature of each sensor that is no category."""
        return {name: x for name, x in super().plain_sensors.items() if name not in self.context}

    @functools.cached_property
    def plain_sensors(self) -> dict[str, int]:
        """Those of them that are judged by their readings as they stand."""
        metered = {meter.feature for meter in self.meters}
        return {name: x for name, x in self.numeric_sensors.items() if x not in metered}

    @property
    def sibling_count(self) -> int:
        return len(self.siblings.features) if self.siblings else 0

    @property
    def layout(self) -> Layout:
        is_context = np.repeat([name in self.context for name in self.names], self.schema.widths)
        return Layout(
            (*is_context.tolist(), *[True] * self.sibling_count),
            self.has_calendar,
            running=self.running.to_layout() if self.running else None,
            cycle_rows=self.cycle_rows,
            meters=self.meters,
            order=self.order,
            cycle_feature=sum(self.schema.widths) - 1 if self.schema.cycle else None,
        )

    def _place_targets(self, names: list[str]) -> list[int]:
        features = self.schema.positions(names)
        if not np.isin(features, self.layout.sensors).all():
            raise InputError("a column cannot be both a target and context")
        return np.searchsorted(self.layout.sensors, features).tolist()
