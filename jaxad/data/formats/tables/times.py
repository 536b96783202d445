"""When each row of a table was logged."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, warn
from jaxad.data.formats.tables.binary import with_its_index
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.data.formats.tables.time_reading import WHOLE, Reading, read_columns
from jaxad.data.formats.tables.time_search import Choice, is_mostly_read, roles_of, search

__all__ = ["TimeColumns", "Times", "UnsettledDates", "find_times", "with_its_index"]


class UnsettledDates(InputError):
    """Dates such as 04/07/16, whose order only the user can tell."""


class Times(NamedTuple):
    """The time of each row, in the table's order.

    Attributes:
        values: `[rows]` of `datetime64[ns]`; NaT for an empty cell.
        is_utc: whether they had a zone or were epochs, and are now UTC; otherwise as written.
        is_elapsed: whether they have no calendar date. They then count from 1970-01-01.
    """

    values: np.ndarray
    is_utc: bool
    is_elapsed: bool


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
        """As `read`, with how this table has its times, by which to `convert` its later chunks."""
        choice = self._parse(table)
        if choice is None or not is_mostly_read(choice[1]):
            choice = search(table, list(table.frame), self.date_order) or choice
        elif may_be_half(table, *choice):
            wider = search(table, list(table.frame), self.date_order)
            if wider and set(wider[0].values()) > set(choice[0].values()):
                choice = wider
        if choice is None:
            return None, None
        _check(table, choice[1])
        return _to_times(table, *choice), _columns_of(*choice)

    def convert(self, table: Table) -> tuple[Times | None, "TimeColumns"]:
        """Reads a later chunk in just this way. Its dates may be the first to show their order."""
        order = table.dialect.date_order or self.date_order
        dialect = dataclasses.replace(table.dialect, date_order=order)
        choice = self._parse(dataclasses.replace(table, dialect=dialect))
        if choice is None:
            return None, self
        columns, parsed = choice
        if (
            parsed.possible
            and order
            and order not in parsed.possible
            and not table.dialect.date_order
        ):
            name = next(iter(columns.values()))
            row = int(parsed.unreadable[name].argmax())
            raise UnsettledDates(
                f"{table.place(row, name)}: {table.frame[name].iloc[row]!r} is no date in the "
                f"order of the rows before it, {order}. Give --date-order"
            )
        _check(table, parsed)
        times = _to_times(table, columns, parsed)
        return times, dataclasses.replace(self, date_order=parsed.order)

    def _parse(self, table: Table) -> Choice | None:
        """What can be read in these very columns, if the table has them."""
        names = list(filter(None, map(table.find, self.names)))
        if len(names) < len(self.names):
            return None
        columns = dict(zip(self.roles, names, strict=True))
        forms = {name: form for name, form in zip(names, self.forms, strict=True) if form}
        return columns, read_columns(table, columns, forms, self.date_order)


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
    if name is None:
        ignored = {table.find(column) for column in ignore}
        choice = search(table, [column for column in table.frame if column not in ignored])
        if choice is None:
            return None
        columns, reading = choice
    else:
        asked = [name] if table.find(name) else name.split(",")
        names = [table.require(column) for column in asked]
        columns = roles_of(table, names)
        if sorted(columns.values()) != sorted(set(names)) or not {WHOLE, "day"} & set(columns):
            raise InputError(f"{table.source}: the columns {name!r} do not make up one time")
        reading = read_columns(table, columns, {}, None)
        _check(table, reading)
        if np.isnat(reading.values).all():
            raise InputError(f"{table.source}: the times in {name!r} are all empty")
        if len(columns) > 1 and "clock" in columns and not reading.is_dated.any():
            raise InputError(f"{table.source}: none of the columns {name!r} holds a date")
    return _columns_of(columns, reading)


def _columns_of(columns: Mapping[str, str], reading: Reading) -> TimeColumns:
    forms = tuple(reading.forms.get(column) for column in columns.values())
    return TimeColumns(tuple(columns.values()), tuple(columns), forms, reading.order)


def may_be_half(table: Table, columns: Mapping[str, str], reading: Reading) -> bool:
    """Whether what was one column may be split into a date and a clock in this file."""
    values = reading.values[~np.isnat(reading.values)]
    is_half = not reading.is_dated.any() or (values == values.astype("M8[D]")).all()
    others = (name for name in table.frame if name not in columns.values())
    return bool(is_half) and any(map(is_named_time, others))


def _check(table: Table, reading: Reading) -> None:
    bad = [(int(rows.argmax()), name) for name, rows in reading.unreadable.items() if rows.any()]
    if bad:
        row, name = min(bad)
        cell = table.frame[name].iloc[row]
        text = cell if isinstance(cell, str) else f"{cell:.17g}"
        raise InputError(
            f"{table.place(row, name)}: expected a date or time like the others, found {text!r}"
            if is_mostly_read(reading)
            else f"{table.place(row, name)}: expected a date or time, found {text!r}"
        )


def _to_times(table: Table, columns: Mapping[str, str], reading: Reading) -> Times | None:
    is_read = ~np.isnat(reading.values)
    if not is_read.any():
        return None
    name = next(iter(columns.values()))
    if (row := reading.doubt) is not None:
        raise UnsettledDates(
            f"{table.place(row, name)}: nothing settles the order of day, month and year in "
            f"{table.frame[name].iloc[row]!r}. Give --date-order dmy, mdy or ymd"
        )
    is_utc = bool(reading.is_zoned[is_read].any())
    if is_utc and (is_bare := is_read & ~reading.is_zoned).any():
        place = table.place(int(is_bare.argmax()), name)
        warn(f"{place}: has no time zone, though other rows do; read as UTC")
    return Times(reading.values, is_utc, not reading.is_dated[is_read].any())
