"""The features, units and times of rows that come a few at a time, under one header."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables import Table, sentinels
from jaxad.data.formats.tables.cells import name_key, tidy, to_number
from jaxad.data.formats.tables.long_form import names_a_long_form
from jaxad.data.formats.tables.quantities import split_quantity
from jaxad.data.formats.tables.readings import check_unit
from jaxad.data.formats.tables.time_shortcut import TimeShortcut
from jaxad.data.formats.tables.times import TimeColumns, Times, find_times
from jaxad.kinds.base import Request
from jaxad.kinds.column import Column, level_of
from jaxad.kinds.log import Log
from jaxad.kinds.machines import numbers_of, unit_names
from jaxad.kinds.table import Columns

_SPELLINGS_KEPT = 2**14
_OF_THE_FILE = ("file", "folder")


class EncodedRows(NamedTuple):
    """Rows in the order in which they came.

    Attributes:
        values: `[rows, features]`, as `Columns.encode` gives them.
        is_blank: `[rows]`.
        units: `[rows]`, in the model's spelling where it has the unit.
        times: with NaT for an empty cell, if the rows have a column of times.
        is_clock: those were written as text, so that without a date they start again each day.
        has_runs: rows follow one another only where their files do, as in a log.
    """

    values: np.ndarray
    is_blank: np.ndarray
    units: np.ndarray | None
    times: Times | None
    is_clock: bool
    has_runs: bool

    @property
    def form(self) -> tuple[bool, ...]:
        """What rows must share to be `joined`."""
        return self.units is None, self.is_clock, *(self.times[1:] if self.times else ())

    @classmethod
    def joined(cls, parts: Sequence["EncodedRows"]) -> "EncodedRows":
        if len(parts) == 1:
            return parts[0]
        values, is_blank, units, times, is_clock, has_runs = zip(*parts, strict=True)
        return cls(
            np.concatenate(values),
            np.concatenate(is_blank),
            None if units[0] is None else np.concatenate(units),
            times[0] and times[0]._replace(values=np.concatenate([t.values for t in times])),
            is_clock[0],
            has_runs[0],
        )


def other_columns(kind: Columns, request: Request) -> list[str]:
    """The names under which rows may have their time and their unit."""
    if not isinstance(kind, Log):
        return []
    times = request.time.split(",") if request.time else kind.time.names if kind.time else ()
    return [*times, *filter(None, [request.unit or kind.unit])]


def check_wide(kind: Columns, names: Sequence[str], source: object) -> None:
    """Refuses a table in long form, in which no line says that a time has all its readings."""
    keys = set(map(name_key, names))
    is_ours = kind.long and keys >= {name_key(n) for n in (*kind.long.tags, kind.long.value)}
    if (is_ours or names_a_long_form(names)) and not keys & set(map(name_key, kind.names)):
        raise InputError(
            f"{source}: is in long form, with a line for each reading, which watch cannot follow. "
            "Send a line for each time, or give the file to score or events"
        )


def check_header(kind: Columns, request: Request, names: Sequence[str], source: object) -> None:
    """Refuses a header under which no row could be scored."""
    needed = [*kind.names, *(request.time.split(",") if request.time else ())]
    unit = (request.unit or kind.unit) if isinstance(kind, Log) and len(kind.units) > 1 else None
    needed += [unit] if unit and unit not in _OF_THE_FILE else []
    keys = set(map(name_key, names))
    if missing := [name for name in needed if name_key(name) not in keys]:
        raise InputError(
            f"{source}: lacks the model's column {some_of(map(repr, missing))}; "
            f"it has {some_of(names, 12)}"
        )


def check_units(kind: Columns, request: Request, units: Mapping[str, str], source: object) -> None:
    """Refuses a header that gives columns other `units` than the training data had."""
    by_key = {name_key(name): unit for name, unit in units.items()}
    for column in kind.used:
        if unit := by_key.get(name_key(column.name)):
            check_unit(request.dialect, f"{source}, column {column.name!r}", unit, column.spelling)


class RowEncoder:
    """Encodes tables with the full readers, and learns from them how to encode one row quickly.

    Args:
        kind: the model's.
        request: what the user says about the data.
        names: of the cells in a line.
    """

    def __init__(self, kind: Columns, request: Request, names: Sequence[str] = ()) -> None:
        self._kind, self._request, self._names = kind, request, list(names)
        self._log = kind if isinstance(kind, Log) else None
        self._time: TimeColumns | None = None
        self._latest: Times | None = None
        self._shortcut = TimeShortcut()
        self._unit: str | None = None
        self._only_unit: str | None = None
        self._unit_cell: int | None = None
        self._time_cells, self._cells = list[int](), list[int]()
        self._is_ready = self._has_met_empty_cells = self._is_clock = False
        self._has_levels = any(column.levels for column in kind.used)
        spellings = [c.spelling.told(c.name, request.dialect.missing) for c in kind.used]
        self._marks = sentinels.KNOWN.union(*(own.missing_numbers for own in spellings))
        self._has_met_units = False
        self._sensors = set(kind.sensors)
        self._type = float if kind.offsets.any() else np.float32
        self._spelt = functools.lru_cache(_SPELLINGS_KEPT)(self._spelling)

    def of_table(self, table: Table, cells: Sequence[str] = ()) -> EncodedRows:
        """Encodes any rows, or says what is wrong. `cells` are those of a table of one line."""
        table = dataclasses.replace(table, dialect=self._request.dialect)
        values, is_blank = self._kind.encode(table)
        if not self._is_ready:
            self._find_columns(table)
        units = None
        if self._unit:
            units = np.array(list(map(self._spelt, unit_names(table, self._unit))), object)
            self._only_unit = units[0]
        times = self._times(table)
        if cells and times and not np.isnat(times.values[0]):
            self._shortcut.learn([cells[i] for i in self._time_cells], times)
        self._is_ready = True
        return EncodedRows(values, is_blank, units, times, self._is_clock, self._log is not None)

    def of_cells(self, cells: Sequence[str], decimal: str) -> EncodedRows | None:
        """Encodes one ordinary row as `of_table` would; any other gives None."""
        width, times, units = len(self._names), None, None
        if not self._is_ready or len(cells) < width or any(cells[width:]):
            return None
        if self._time and not (times := self._shortcut.read([cells[i] for i in self._time_cells])):
            return None
        if self._unit:
            unit = self._only_unit
            if self._unit_cell is not None:
                unit = _unit_in(cells[self._unit_cell], decimal)
            if not unit:
                return None
            units = np.array([self._spelt(unit)], object)
        own = [cells[i] for i in self._cells]
        values = None if self._has_levels else _plain_numbers(own, decimal)
        values = values or self._features(own, decimal)
        if values is None or not self._marks.isdisjoint(values):  # the full reader judges those
            return None
        row, is_blank = np.array([values], self._type), np.zeros(1, bool)
        return EncodedRows(row, is_blank, units, times, self._is_clock, self._log is not None)

    def _features(self, cells: Sequence[str], decimal: str) -> list[float] | None:
        values, empty = list[float](), set[str]()
        for column, cell in zip(self._kind.used, cells, strict=True):
            plain = _plain_numbers([cell], decimal)
            number = plain[0] if plain else to_number(cell, decimal)
            number = self._with_its_unit(cell, column) if number is None else number
            if number is not None and math.isnan(number):
                if column.factors:  # the full reader infers it from the others
                    return None
                empty.add(column.name)
                values += [column.fill if self._kind.fills_empty_cells else np.nan] * column.width
            elif column.levels:
                if (level := level_of(cell if number is None else number)) not in column.levels:
                    return None
                values += [level == known for known in column.levels]
            elif number is None or abs(number) >= sentinels.HUGE:
                return None
            else:
                values.append(number)
        if empty and not self._has_met_empty_cells:  # the full reader warns of them
            self._has_met_empty_cells = True
            return None
        return None if empty >= self._sensors else values

    def _with_its_unit(self, cell: str, column: Column) -> float | None:
        spelling, pair = column.spelling, split_quantity(cell)
        if not (pair and spelling.decimal and pair[1] == spelling.unit):
            return None
        is_first, self._has_met_units = not self._has_met_units, True
        decimal = self._request.dialect.decimal or spelling.decimal
        plain = None if is_first else _plain_numbers(pair[:1], decimal)  # the full reader warns
        return plain[0] if plain else None

    def _find_columns(self, table: Table) -> None:
        log, request = self._log, self._request
        if log and log.units and (name := request.unit or log.unit):
            is_needed = len(log.units) > 1 or name in _OF_THE_FILE
            self._unit = name if is_needed or table.find(name) else None
        if log and log.time:
            has_own = not request.time and all(map(table.find, log.time.names))
            self._time = log.time if has_own else find_times(table, request.time, log.names)
            if self._time is None:
                warn(
                    f"{table.source}: has no column {some_of(map(repr, log.time.names))}, so its "
                    "rows are taken to follow the history evenly. If it has times, give --time"
                )
        if not self._names:
            return
        # A column with no name, such as an index, is known to the table by its number.
        places = {name or f"unnamed {i}": i for i, name in enumerate(self._names)}
        self._cells = [places[table.require(name)] for name in self._kind.names]
        if self._time:
            self._time_cells = [places[table.require(name)] for name in self._time.names]
        if self._unit and (column := table.find(self._unit)):
            self._unit_cell = places[column]

    def _times(self, table: Table) -> Times | None:
        if self._time is None:
            return None
        # Alone, or a row with a bad time would have another column taken for it.
        own = table.frame[[table.require(name) for name in self._time.names]]
        table = dataclasses.replace(table, frame=own)
        times, latest = self._time.read(table), self._latest
        if not self._time.date_order and (choice := self._time.as_they_were(table)):
            # Once a date has shown the order, it holds for the rest of the stream.
            self._time = dataclasses.replace(self._time, date_order=choice[1].order)
        if times is None:
            if latest is None:
                raise InputError(f"{table.place(0, own.columns[0])}: the first time is empty")
            return latest._replace(values=np.full(len(table), np.datetime64("NaT", "ns")))
        if latest and times.is_elapsed and not latest.is_elapsed:
            raise InputError(f"{table.place(0, own.columns[0])}: expected a date like the others")
        self._is_clock = times.is_elapsed and own.shape[1] == 1 and own.dtypes.iloc[0].kind != "f"
        self._latest = times = times._replace(values=times.values.astype("M8[ns]"))
        return times

    def _spelling(self, unit: str) -> str:
        known = tuple(self._kind.unit_names)
        number = -1 if unit in known else numbers_of(np.array([unit]), known)[0]
        return unit if number < 0 else known[number]


@functools.lru_cache(_SPELLINGS_KEPT)
def _unit_in(cell: str, decimal: str) -> str | None:
    number = to_number(cell, decimal)
    return tidy(cell) if number is None else None if math.isnan(number) else f"{number:.15g}"


def _plain_numbers(cells: Sequence[str], decimal: str) -> list[float] | None:
    """The cells' values, if Python reads each as the full reader does, and finite."""
    text = "".join(cells)
    if "_" in text or (decimal == "," and "." in text):
        return None
    try:
        values = [float(cell.replace(decimal, ".")) for cell in cells]
    except ValueError:
        return None
    return values if sum(map(abs, values)) < sentinels.HUGE else None
