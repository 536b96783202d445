"""When each row of a table was logged."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.data.formats.tables.binary import with_its_index
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.data.formats.tables.time_numbers import EPOCH, are_epochs
from jaxad.data.formats.tables.time_reading import CLOCK, WHOLE, ParsedTimes, read_columns
from jaxad.data.formats.tables.time_search import Choice, assign_roles, search

__all__ = ["TimeColumns", "Times", "UnsettledDates", "find_times", "with_its_index"]

_ISO_YEAR = re.compile(r"\s*(\d{4})-\d\d-\d\d")
_YEARS = range(1678, 2262)  # that nanoseconds in int64 can hold


class UnsettledDates(InputError):
    """Dates such as 04/07/16, whose order only the user can tell."""


class Times(NamedTuple):
    """The time of each row, in the table's order.

    Attributes:
        values: `[rows]` of `datetime64[ns]`; NaT for an empty cell.
        is_utc: whether they had a zone or were epochs, and are now UTC; otherwise as written.
        is_elapsed: whether they have no calendar date. They then count from 1970-01-01.
        offsets: `[rows]`, the seconds by which they were written ahead of UTC; NaN for a time in
            UTC, or with no zone.
    """

    values: np.ndarray
    is_utc: bool
    is_elapsed: bool
    offsets: np.ndarray


@dataclasses.dataclass(frozen=True)
class TimeColumns:
    """Where a table has its times, and what a later file may not show about how to read them.

    Attributes:
        names: the columns that make up the time.
        roles: for each, `time`, `clock` (beside a date), or a part such as `year` or `hour`.
        forms: for each, what its numbers count: `epoch`, `excel`, `digits`, `hhmm`, `hh.mm`,
            `hhmmss`, or a unit such as `ms`. None for text.
        date_order: `dmy`, `mdy` or `ymd`, if dates such as 04/07/16 have shown it.
    """

    names: tuple[str, ...]
    roles: tuple[str, ...] = (WHOLE,)
    forms: tuple[str | None, ...] = (None,)
    date_order: str | None = None

    def read(self, table: Table) -> Times | None:
        """Reads the times in these columns, or if the table has its times elsewhere, in those.

        Returns:
            The times, or None if the table has none.

        Raises:
            InputError: if a cell is neither empty nor a time, or the dates' order is unsettled.
        """
        return self.sniff(table)[0]

    def sniff(self, table: Table) -> tuple[Times | None, "TimeColumns | None"]:
        """As `read`, and also gives the columns by which to `convert` the table's later chunks."""
        choice = self._parse(table)
        if choice is None or not choice.parsed.is_mostly_valid:
            choice = search(table, list(table.frame), self.date_order) or choice
        elif _may_be_split(table, choice):
            wider = search(table, list(table.frame), self.date_order)
            if wider and set(wider.columns.values()) > set(choice.columns.values()):
                choice = wider
        if choice is None:
            return None, None
        _check_cells(table, choice.parsed)
        return _to_times(table, choice), _to_time_columns(choice)

    def convert(self, table: Table) -> tuple[Times | None, "TimeColumns"]:
        """Reads a later chunk in just this way. Its dates may be the first to show their order."""
        order = table.dialect.date_order or self.date_order
        dialect = dataclasses.replace(table.dialect, date_order=order)
        choice = self._parse(dataclasses.replace(table, dialect=dialect))
        if choice is None:
            return None, self
        if self.date_order and not table.dialect.date_order:
            _check_order(table, choice, self.date_order)
        _check_cells(table, choice.parsed)
        return _to_times(table, choice), dataclasses.replace(self, date_order=choice.parsed.order)

    def count_dates(self, table: Table) -> int:
        """Counts the rows that have a date in these very columns."""
        choice = self._parse(table)
        if choice is None:
            return 0
        return int((choice.parsed.is_dated & ~np.isnat(choice.parsed.values)).sum())

    def clear_impossible(self, table: Table) -> Table:
        """Empties the cells of a clock that has lost its time: a year 9999, or an epoch of 0."""
        name = table.find(self.names[0])
        if name is None or len(self.names) > 1:
            return table
        cells = table.frame[name]
        is_impossible = np.zeros(len(cells), bool)
        if self.forms[0] == EPOCH:
            numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
            is_impossible = ~np.isnan(numbers) & ~are_epochs(numbers)
        elif cells.dtype != float:
            doubtful = cells[~cells.astype(str).str.startswith("20", na=True)].unique()
            starts = filter(None, (_ISO_YEAR.match(str(cell)) for cell in doubtful))
            texts = [start.string for start in starts if int(start[1]) not in _YEARS]
            is_impossible = cells.isin(texts).to_numpy()
        if not is_impossible.any():
            return table
        warn(f"{table.place(int(is_impossible.argmax()), name)}: is no possible time")
        frame = table.frame.assign(**{name: cells.mask(is_impossible)})
        return dataclasses.replace(table, frame=frame)

    def _parse(self, table: Table) -> Choice | None:
        """Parses what it can in these very columns, if the table has them."""
        names = list(filter(None, map(table.find, self.names)))
        if len(names) < len(self.names):
            return None
        columns = dict(zip(self.roles, names, strict=True))
        forms = {name: form for name, form in zip(names, self.forms, strict=True) if form}
        return Choice(columns, read_columns(table, columns, forms, self.date_order))


def find_times(
    table: Table, name: str | None = None, ignore: Sequence[str] = ()
) -> TimeColumns | None:
    """Finds the columns that say when each row was logged.

    Args:
        table: the rows, in any order.
        name: the column to take, or several with commas between, such as `Date,Time`.
        ignore: columns not to consider, unless `name` gives them.

    Returns:
        The columns, or None. A date that hardly changes, or a measured duration, does not count.

    Raises:
        InputError: if `name` is no column, or does not hold times.

    Examples:
        >>> import pandas as pd
        >>> from jaxad.data.formats.tables import table_of
        >>> table = table_of(pd.DataFrame({"Date": "31/01/24", "Time": ["9:00 AM", "1:30 PM"]}))
        >>> print(find_times(table).read(table).values.astype("M8[m]"))
        ['2024-01-31T09:00' '2024-01-31T13:30']
    """
    if name is not None:
        return _to_time_columns(_parse_given_columns(table, name))
    ignored = {table.find(column) for column in ignore}
    choice = search(table, [column for column in table.frame if column not in ignored])
    return None if choice is None else _to_time_columns(choice)


def _parse_given_columns(table: Table, given: str) -> Choice:
    """Parses the columns that the user named, which must hold times."""
    asked = [given] if table.find(given) else given.split(",")
    names = [table.require(column) for column in asked]
    columns = assign_roles(table, names)
    has_each_once = sorted(columns.values()) == sorted(set(names))
    if not has_each_once or (WHOLE not in columns and "day" not in columns):
        raise InputError(f"{table.source}: the columns {given!r} do not make up one time")
    parsed = read_columns(table, columns, {}, None)
    _check_cells(table, parsed)
    if np.isnat(parsed.values).all():
        raise InputError(f"{table.source}: the times in {given!r} are all empty")
    if CLOCK in columns and not parsed.has_dates:
        raise InputError(f"{table.source}: none of the columns {given!r} holds a date")
    return Choice(columns, parsed)


def _to_time_columns(choice: Choice) -> TimeColumns:
    names = tuple(choice.columns.values())
    forms = tuple(choice.parsed.forms.get(name) for name in names)
    return TimeColumns(names, tuple(choice.columns), forms, choice.parsed.order)


def _may_be_split(table: Table, choice: Choice) -> bool:
    """Whether what was one column may be split into a date and a clock in this file."""
    if choice.parsed.has_dates and choice.parsed.has_clock:
        return False
    return any(is_named_time(name) for name in table.frame if name not in choice.columns.values())


def _check_order(table: Table, choice: Choice, order: str) -> None:
    """Refuses dates that exist only in another order than the earlier rows had."""
    possible = choice.parsed.possible
    if possible and order not in possible:
        name = next(iter(choice.columns.values()))
        row = int(choice.parsed.unreadable[name].argmax())
        raise UnsettledDates(
            f"{table.place(row, name)}: {table.frame[name].iloc[row]!r} is no date in the "
            f"order of the rows before it, {order}. Give --date-order"
        )


def _check_cells(table: Table, parsed: ParsedTimes) -> None:
    """Refuses the first cell that is neither empty nor a time."""
    firsts = [(int(rows.argmax()), name) for name, rows in parsed.unreadable.items() if rows.any()]
    if not firsts:
        return
    row, name = min(firsts)
    cell = table.frame[name].iloc[row]
    text = cell if isinstance(cell, str) else f"{cell:.17g}"
    expected = "a date or time like the others" if parsed.is_mostly_valid else "a date or time"
    raise InputError(f"{table.place(row, name)}: expected {expected}, found {text!r}")


def _to_times(table: Table, choice: Choice) -> Times | None:
    parsed = choice.parsed
    is_read = ~np.isnat(parsed.values)
    if not is_read.any():
        return None
    name = next(iter(choice.columns.values()))
    row = parsed.doubt
    if row is not None:
        raise UnsettledDates(
            f"{table.place(row, name)}: nothing settles the order of day, month and year in "
            f"{table.frame[name].iloc[row]!r}. Give --date-order dmy, mdy or ymd"
        )
    is_utc = bool(parsed.is_zoned[is_read].any())
    has_no_zone = is_read & ~parsed.is_zoned
    if is_utc and has_no_zone.any():
        place = table.place(int(has_no_zone.argmax()), name)
        warn(f"{place}: has no time zone, though other rows do; read as UTC")
    is_elapsed = not parsed.is_dated[is_read].any()
    return Times(parsed.values, is_utc, is_elapsed, parsed.offsets)
