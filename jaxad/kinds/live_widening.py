"""Bringing a stream in long form, or of messages, into a model's form, a piece at a time."""

import dataclasses
import itertools
from collections import OrderedDict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.plain import from_plain, to_plain
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import Dialect, Table, pivoting, widening
from jaxad.data.formats.tables.assembling import Assembler, Reading, Row
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.long_form import EVERY_FIELD, LongForm
from jaxad.data.formats.tables.long_rows import SCAN_SHARE, factorize_names
from jaxad.data.formats.tables.pivoting import Roles
from jaxad.data.formats.tables.quality import find_bad_readings
from jaxad.data.formats.tables.sensor_cells import check_unit
from jaxad.data.formats.tables.table import Part
from jaxad.data.formats.tables.times import TimeColumns
from jaxad.kinds.machines import OF_THE_FILE, unit_names
from jaxad.kinds.placing import Placer
from jaxad.kinds.schema import Schema

_READINGS_KEPT = 2**14  # to know one that comes again, as when queries overlap by some minutes
_MOST_OTHER_TAGS = 4096  # that are known to have shown in a row, which bounds the memory


class LiveWidener:
    """Finds, names and checks readings as a file's are, and has an `Assembler` give them rows.

    Args:
        schema: the model's.
        roles: of the columns.
        placer: a log's, which keeps the order of its dates.
        step: the usual seconds between the model's rows.
        dialect: what the user says of the data.
        saved: what `to_dict` gave.

    Attributes:
        assembler: holds the rows that are not yet whole.
    """

    def __init__(
        self,
        schema: Schema,
        roles: Roles,
        placer: Placer | None,
        step: float,
        dialect: Dialect,
        saved: dict[str, Any] | None,
    ) -> None:
        scan = schema.long.scan if schema.long else None
        self.assembler = Assembler(SCAN_SHARE * step if scan is None else scan, saved)
        self._schema = schema
        self._roles = roles
        self._placer = placer
        self._dialect = dialect
        self._known = schema.long
        self._columns = {name_key(column.name): column for column in schema.used}
        self._names = set(schema.names)
        self._trained_keys = set(map(name_key, [*schema.names, *schema.in_file]))
        self._latest: int = saved["latest"] if saved else 0
        self._good: tuple[float, ...] = tuple(saved["good"]) if saved else ()
        self._seen = OrderedDict.fromkeys(from_plain(saved["seen"]).tolist() if saved else ())
        self._other_tags = OrderedDict[tuple[str, str], None]()

    def to_dict(self) -> dict[str, Any] | None:
        if not (self._seen or len(self.assembler)):
            return None
        seen = to_plain(np.array(list(self._seen), np.uint64))
        return self.assembler.to_dict() | {"latest": self._latest, "good": self._good, "seen": seen}

    def find_form(self, table: Table) -> LongForm | None:
        """Gives None for a table that has the model's columns as it stands."""
        has_names = any(map(table.find, self._schema.own_names))
        if (has_names or not table.has_header) and not self._schema.needs_pivot(table):
            return None
        form = widening.find_stated_form(table, self._roles, self._known)
        if form or table.dialect.long == ():
            return form
        guess = widening.guess_form(table, self._roles)
        if guess is None:
            return None
        _, names = pivoting.number_tags(table, guess.form)
        if self._columns.keys().isdisjoint(map(name_key, names)):
            return None
        self._known = guess.form
        return guess.form

    def add(self, table: Table, form: LongForm) -> Table | None:
        """Takes a table in that form, and gives the rows that are whole with it, if any are."""
        part = table.parts[0]
        time = pivoting.find_time_columns(table, form, self._roles.time)
        if time is None:
            raise InputError(f"{table.source}: is in long form, and has no times. Give --time")
        if form.value == EVERY_FIELD:
            table, form, _ = widening.melt_messages(table, form, self._roles, time)
            form = widening.as_melted(form, table)
        if not len(table):
            return None

        rows = []
        carried = self._find_carried(table, form, time)
        awaited = [name for name in self._schema.own_names if name not in carried.values()]
        # All are read before any is taken in, so that an error leaves no trace.
        for reading in self._list_readings(table, form, time, carried):
            if reading.sensor in self._names:
                rows += self.assembler.add(reading, awaited)
            else:
                self._note_other(reading)
        return self.to_table(rows, File(part.name, Path(part.path)))

    def to_table(self, rows: list[Row], file: File) -> Table | None:
        """Gives assembled rows as a wide table."""
        if not rows:
            return None
        frame = pd.DataFrame([row.cells for row in rows])
        part = Part(file.name, str(file.path), np.array([row.line for row in rows]))
        return Table(frame, part.path, (part,), True, self._dialect, is_sparse=True, is_piece=True)

    def _list_readings(
        self, table: Table, form: LongForm, time: TimeColumns, carried: dict[str, str]
    ) -> list[Reading]:
        """Names the readings as the model does, and leaves out those that have come before."""
        tags, written = pivoting.number_tags(table, form)
        self._check_units(table, form, tags, written)
        names = list(map(self._name_as_model, written))
        is_other = np.array([name not in self._names for name in names])[tags]
        machines = self._read_machines(table, is_other)
        table = time.clear_impossible(table)
        stamps = self._read_stamps(table, time).tolist()
        values = self._read_values(table, form)
        cells = table.frame[list(carried)].rename(columns=carried).to_dict("records")

        self._latest = stamps[-1]
        if new := [repr(name) for name in names if name_key(name) not in self._trained_keys]:
            warn(f"{table.source}: left out tags that the model lacks: {some_of(new)}")
        columns = machines, stamps, np.array(names, object)[tags], values, cells
        readings = list(map(Reading, *columns, table.lines.tolist()))
        is_timed = table.frame[next(iter(carried))].notna().to_numpy()
        return self._drop_repeats(readings, is_timed & ~is_other, table.source)

    def _name_as_model(self, name: str) -> str:
        column = self._columns.get(name_key(name))
        return column.name if column else name

    def _find_carried(self, table: Table, form: LongForm, time: TimeColumns) -> dict[str, str]:
        """The columns that a row takes from its first reading, each with its name in the row."""
        times = pivoting.find_all(table, time.names)
        carried = {name: name for name in times}
        trained = self._roles.time
        if isinstance(trained, TimeColumns) and len(trained.names) == len(times) == 1:
            carried = {times[0]: trained.names[0]}  # a lone row is too little to search it in
        for name in filter(None, [self._roles.unit, *self._schema.own_names]):
            column = table.find(name)
            if column and column not in (*form.tags, form.value):
                carried[column] = name
        return carried

    def _check_units(
        self, table: Table, form: LongForm, tags: np.ndarray, names: list[str]
    ) -> None:
        taken = pivoting.find_all(table, [self._roles.unit, *form.tags])
        for name, unit in pivoting.read_units(table, tags, names, taken, is_piece=True).items():
            if column := self._columns.get(name_key(name)):
                check_unit(table.dialect, f"{table.source}: {name!r}", unit, column.spelling)

    def _read_machines(self, table: Table, is_other: np.ndarray) -> np.ndarray:
        """`[readings]` keys. A reading that the model has no use for needs no machine."""
        unit = self._roles.unit
        column = table.find(unit) if unit and unit not in OF_THE_FILE else None
        is_needed = self._placer is not None and unit in self._placer.needed_columns
        is_named = np.zeros(len(table), bool)
        machines = np.full(len(table), "", object)
        if column:
            codes, texts = factorize_names(table.frame[column])
            machines = np.array(list(map(name_key, texts)), object)[codes]
            is_named = machines != ""
        if unit and (column or is_needed) and not (is_named | is_other).all():
            unit_names(table, unit)  # which says what is lacking
            raise InputError(f"{table.source}: {unit!r} names no machine")
        return machines

    def _read_stamps(self, table: Table, time: TimeColumns) -> np.ndarray:
        """`[readings]` nanoseconds. One that has no time takes that of the one before."""
        order = self._placer.date_order if self._placer else None
        times, time = dataclasses.replace(time, date_order=order or time.date_order).convert(table)
        if times is None:
            return np.full(len(table), self._latest)
        if self._placer:
            self._placer.date_order = time.date_order
        stamps = np.append(self._latest, times.values.astype("M8[ns]").view(np.int64))
        places = np.where(np.isnat(times.values), 0, 1 + np.arange(len(table)))
        return np.asarray(stamps[np.maximum.accumulate(places)])

    def _read_values(self, table: Table, form: LongForm) -> list[Any]:
        values = table.frame[form.value]
        if form.quality:
            is_bad, self._good = find_bad_readings(table, form.quality, form.good or self._good)
            values = values.mask(is_bad)
        return list(values.tolist())

    def _note_other(self, reading: Reading) -> None:
        """A tag that the model lacks shows in one row, since it may be a sensor's new name."""
        key = reading.machine, reading.sensor
        is_new = key not in self._other_tags and name_key(reading.sensor) not in self._trained_keys
        if is_new and self.assembler.note(reading._replace(value=1.0)):
            self._other_tags[key] = None
            _keep_latest(self._other_tags, _MOST_OTHER_TAGS)

    def _drop_repeats(
        self, readings: list[Reading], may_repeat: np.ndarray, source: str
    ) -> list[Reading]:
        """MQTT may deliver a message twice, and a file's reader too leaves out an exact repeat.

        A message with any new reading stays whole, as under a clock that is coarser than its data.
        """
        texts = np.array([repr(reading[:4]) for reading in readings], object)
        hashes = pd.util.hash_array(texts, categorize=False).tolist()
        fresh = []
        messages = [(reading.line, reading.machine, reading.stamp) for reading in readings]
        for _, group in itertools.groupby(range(len(readings)), messages.__getitem__):
            places = list(group)
            codes = [hashes[place] for place in places if may_repeat[place]]
            if codes and all(code in self._seen for code in codes):
                continue
            fresh += [readings[place] for place in places]
            for code in codes:
                self._seen[code] = None
                _keep_latest(self._seen, _READINGS_KEPT)
        if copies := len(readings) - len(fresh):
            warn(f"{source}: left out {copies} reading(s) that repeat an earlier one exactly")
        return fresh


def _keep_latest(entries: OrderedDict[Any, None], count: int) -> None:
    if len(entries) > count:
        entries.popitem(last=False)
