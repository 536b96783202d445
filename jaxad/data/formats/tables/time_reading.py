"""From the columns that make up a time to one value for each row."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import (
    PARTS,
    is_possible,
    mentions_date,
    mentions_time,
    parse_part,
)
from jaxad.data.formats.tables.time_numbers import (
    EXCEL,
    SECONDS_A_DAY,
    durations,
    guess_clock_form,
    guess_form,
    parse_numbers,
)
from jaxad.data.formats.tables.time_order import choose_dates, find_possible_orders
from jaxad.data.formats.tables.time_text import NO_CLOCK, Stamps, make_dates, parse_texts

WHOLE = "time"
"""The role of a column that holds the whole time, or its date."""
CLOCK = "clock"
"""The role of a column that holds the time of day, beside a date."""
_PART_UNITS = {"hour": "h", "minute": "min", "second": "s", "millisecond": "ms"}
_START = np.datetime64(0, "ns")  # elapsed times count from here
# The dates that spreadsheets give to a bare time of day.
_SPREADSHEET_STARTS = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], "M8[ns]")
_MINUTES_AND_SECONDS = re.compile(r"\d+:\d\d[.,]\d+")
LATEST_ROW = 1 / 12  # of its period; a clock that goes back by more has started again
_MOST_MIDNIGHTS = 0.35  # of the steps; more, and the rows are in no order
_PROBED_CELLS = 200  # of a column: enough to tell clocks from dates


class ParsedTimes(NamedTuple):
    """The times in some columns, and what was learnt in reading them.

    Attributes:
        values: `[rows]` of `datetime64[ns]`; NaT where a cell is empty or unreadable.
        is_dated: `[rows]`, whether the row has a calendar date.
        is_zoned: `[rows]`, whether it has a time zone.
        offsets: `[rows]`, the seconds by which that is ahead of UTC; NaN if it is UTC, or unknown.
        unreadable: for each column, `[rows]`: which cells are filled but are no time.
        forms: for each column that has numbers, what they count.
        order: the order of day, month and year, if the values or an earlier file show it.
        doubt: a row whose date could be read another way, if nothing settles which.
        possible: the orders in which all the dates exist; None if the order matters to none.
    """

    values: np.ndarray
    is_dated: np.ndarray
    is_zoned: np.ndarray
    offsets: np.ndarray
    unreadable: dict[str, np.ndarray]
    forms: dict[str, str]
    order: str | None
    doubt: int | None
    possible: frozenset[str] | None

    @property
    def valid_values(self) -> np.ndarray:
        return self.values[~np.isnat(self.values)]

    @property
    def has_dates(self) -> bool:
        return bool(self.is_dated.any())

    @property
    def has_clock(self) -> bool:
        """Whether any time is other than midnight."""
        values = self.valid_values
        return bool((values != values.astype("M8[D]")).any())

    @property
    def is_mostly_valid(self) -> bool:
        """Whether more rows have a time than have an unreadable cell."""
        unreadable = np.any(list(self.unreadable.values()), axis=0).sum()
        return bool((~np.isnat(self.values)).sum() > unreadable)


def file_rows(table: Table) -> Iterator[slice]:
    """Yields the rows of each of the table's files."""
    start = 0
    for part in table.parts:
        stop = start + len(part.lines)
        yield slice(start, stop)
        start = stop


def read_columns(
    table: Table, columns: Mapping[str, str], forms: Mapping[str, str], order: str | None
) -> ParsedTimes:
    """Parses what it can, each file in its own format. The table caches the result.

    Args:
        table: the rows.
        columns: the column for each role: `WHOLE`, `CLOCK` or one of `PARTS`.
        forms: what each column's numbers counted in an earlier file.
        order: which of `ORDERS` an earlier file had.
    """
    key = tuple(columns.items()), tuple(forms.items()), order
    if key not in table.parsed:
        table.parsed[key] = _read_columns(table, columns, dict(forms), order)
    return table.parsed[key]


def _read_columns(
    table: Table, columns: Mapping[str, str], forms: dict[str, str], order: str | None
) -> ParsedTimes:
    parts = {role: _read_part(table, role, name) for role, name in columns.items() if role in PARTS}
    if WHOLE in columns:
        stamps = _parse_column(table, columns[WHOLE], WHOLE, forms)
    elif "month" in columns:
        stamps = _from_calendar(parts["year"], parts["month"], parts["day"])
    else:
        parts["day"] = parse_part("day", table.frame[columns["day"]]).to_numpy(float)
        stamps = _from_day_of_year(parts["year"], parts["day"])
    is_read = ~np.isnat(stamps.clocks)

    unreadable = {}
    if CLOCK in columns:
        time_of_day = _parse_column(table, columns[CLOCK], CLOCK, forms)
        clocks = np.where(is_read, time_of_day.clocks, NO_CLOCK)
        stamps = stamps._replace(
            clocks=clocks, is_zoned=time_of_day.is_zoned, offsets=time_of_day.offsets
        )
        unreadable[columns[CLOCK]] = np.isnat(time_of_day.clocks)
    for part, values in parts.items():
        unreadable[columns[part]] = np.isnan(values)
        if part in _PART_UNITS:
            stamps = stamps._replace(clocks=stamps.clocks + durations(values, _PART_UNITS[part]))

    # The steps that tell day from month show only once the clock is added.
    dates = choose_dates(stamps, list(file_rows(table)), order, table.dialect.date_order)
    is_read &= ~(stamps.is_dated & np.isnat(dates.values))
    if WHOLE in columns:
        unreadable = {columns[WHOLE]: ~is_read} | unreadable
    else:
        unreadable[columns["day"]] |= stamps.is_dated & ~is_read
    for name, is_bad in unreadable.items():
        is_bad &= table.frame[name].notna().to_numpy()

    if list(columns) == [WHOLE]:
        cells = table.frame[columns[WHOLE]]
        for rows in file_rows(table):
            if not stamps.is_dated[rows].any():
                stamps.clocks[rows] = _unwrap_midnights(stamps.clocks[rows], cells.iloc[rows])
    return ParsedTimes(
        values=np.where(stamps.is_dated, dates.values, _START) + stamps.clocks,
        is_dated=stamps.is_dated,
        is_zoned=stamps.is_zoned,
        offsets=stamps.offsets,
        unreadable=unreadable,
        forms=forms,
        order=dates.order,
        doubt=dates.doubtful_row,
        possible=find_possible_orders(stamps),
    )


def _read_part(table: Table, part: str, name: str) -> np.ndarray:
    """Reads `[rows]` values of one of `PARTS`, with NaN for those that are impossible."""
    values = parse_part(part, table.frame[name])
    return values.where(is_possible(part, values)).to_numpy(float)


def _from_calendar(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> Stamps:
    parts = np.stack([year, month, day])
    stamps = Stamps.blank(len(year))
    stamps.is_dated[:] = ~np.isnan(parts).any(axis=0)
    stamps.dates[:] = make_dates(*np.nan_to_num(parts).astype(np.int64))[:, None]
    stamps.clocks[stamps.is_dated] = np.timedelta64(0, "ns")
    return stamps


def _from_day_of_year(year: np.ndarray, day: np.ndarray) -> Stamps:
    """The day counts from 1, and its fraction is the time of day."""
    one_if_possible = np.where((day >= 1) & (day <= 366), 1.0, np.nan)
    stamps = _from_calendar(year, month=one_if_possible, day=one_if_possible)
    stamps.dates[:] += durations(np.floor(day) - 1, "D")[:, None]
    stamps.clocks[:] += durations((day % 1 * SECONDS_A_DAY).round(), "s")
    return stamps


def _is_text(cells: pd.Series) -> np.ndarray:
    """`[rows]`: whether the cell is neither a number nor empty."""
    if cells.dtype == object:
        return np.array([isinstance(cell, str) for cell in cells.to_numpy()], bool)
    if pd.api.types.is_numeric_dtype(cells):
        return np.zeros(len(cells), bool)
    return cells.notna().to_numpy()


def _parse_column(table: Table, name: str, role: str, forms: dict[str, str]) -> Stamps:
    """Parses a column's texts and numbers, and notes in `forms` what the numbers count."""
    column = table.frame[name]
    cells = column.to_numpy()
    is_text = _is_text(column)
    is_number = column.notna().to_numpy() & ~is_text

    stamps = Stamps.blank(len(cells))
    texts = cells[is_text].tolist()
    stamps.put(is_text, parse_texts(texts, clock_first=role == CLOCK or _are_clocks(texts, name)))
    stamps.is_dated[np.isin(stamps.dates[:, 0], _SPREADSHEET_STARTS)] = False

    if role == CLOCK:
        if is_number.any():
            numbers = cells[is_number].astype(float)
            forms[name] = forms.get(name) or guess_clock_form(numbers, name)
            stamps.put(is_number, parse_numbers(numbers, forms[name]))
        return stamps

    # Numbers among dates are a spreadsheet's days.
    earlier_form = EXCEL if stamps.is_dated.any() else forms.get(name)
    for file in file_rows(table):
        rows = file.start + np.flatnonzero(is_number[file])
        if len(rows):
            numbers = cells[rows].astype(float)
            forms[name] = guess_form(numbers, name, earlier_form)
            stamps.put(rows, parse_numbers(numbers, forms[name]))
    # A stray 0 among dates is no time, and nor is a date among seconds.
    is_read = stamps.is_read
    is_mostly_dated = 2 * stamps.is_dated[is_read].sum() >= is_read.sum()
    stamps.clocks[stamps.is_dated != is_mostly_dated] = NO_CLOCK
    return stamps


def _are_clocks(texts: list[str], name: str) -> bool:
    """`10-11-12` is a clock if it is no date; `10.11.12` also if its last field changes most."""
    probe = texts[:: max(1, len(texts) // _PROBED_CELLS)]
    as_dates = parse_texts(probe).is_read.sum()
    as_clocks = parse_texts(probe, clock_first=True).is_read.sum()
    dotted = [text.split(".") for text in probe if text.count(".") == 2]
    if as_clocks != as_dates or not dotted:
        return bool(as_clocks > as_dates)
    distinct_firsts = len({fields[0] for fields in dotted})
    distinct_lasts = len({fields[-1] for fields in dotted})
    if distinct_lasts != distinct_firsts:
        return distinct_lasts > distinct_firsts
    return mentions_time(name) and not mentions_date(name)


def period_of_clock(cell: str) -> np.timedelta64:
    """A day, or an hour for 59:59.5, as a spreadsheet saves a time with a fraction."""
    return np.timedelta64(1, "h" if _MINUTES_AND_SECONDS.fullmatch(cell.strip()) else "D")


def _unwrap_midnights(clocks: np.ndarray, cells: pd.Series) -> np.ndarray:
    """Adds a day each time that one file's clock starts again, whichever way its rows run."""
    is_read = ~np.isnat(clocks)
    steps = np.diff(clocks[is_read])
    first = cells.iloc[int(is_read.argmax())]
    if not len(steps) or not isinstance(first, str) or "day" in first:
        return clocks
    period = period_of_clock(first)
    slack = period.astype("m8[s]") * LATEST_ROW
    direction = 1 if np.sign(steps.astype(np.int64)).sum() >= 0 else -1
    wraps = direction * steps < -slack
    wraps_back = direction * steps > period - slack  # a late row, from before midnight
    is_unordered = len(steps) > 2 and wraps.mean() > _MOST_MIDNIGHTS
    if clocks[is_read].max() > period or is_unordered:
        return clocks
    periods = direction * np.cumsum(np.r_[0, wraps.astype(int) - wraps_back])
    unwrapped = clocks.copy()
    unwrapped[is_read] += (periods - periods.min()) * period
    return unwrapped
