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
    part_values,
)
from jaxad.data.formats.tables.time_numbers import (
    EXCEL,
    clock_form_of,
    durations,
    form_of,
    parse_numbers,
)
from jaxad.data.formats.tables.time_order import choose_dates, possible_orders
from jaxad.data.formats.tables.time_text import NO_CLOCK, Stamps, dates_of, parse_texts

WHOLE, CLOCK = "time", "clock"
_PART_UNITS = {"hour": "h", "minute": "min", "second": "s", "millisecond": "ms"}
_START = np.datetime64(0, "ns")
_SPREADSHEET_STARTS = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], "M8[ns]")
_LATEST_ROW = 1 / 12  # of a day; a clock that goes back by more has passed midnight
_MOST_MIDNIGHTS = 0.35  # of the steps; more, and the rows are in no order
_PROBED_CELLS = 200


class Reading(NamedTuple):
    """The times in some columns, and what was learnt in reading them.

    Attributes:
        values: `[rows]` of `datetime64[ns]`; NaT where a cell is empty or unreadable.
        is_dated: `[rows]`.
        is_zoned: `[rows]`.
        unreadable: for each column, `[rows]`: which cells are filled but are no time.
        forms: for each column that has numbers, what they count.
        order: the order of day, month and year, if the values or an earlier file show it.
        doubt: a row whose date could be read another way, if nothing settles which.
        possible: the orders in which all the dates exist; None if the order matters to none.
    """

    values: np.ndarray
    is_dated: np.ndarray
    is_zoned: np.ndarray
    unreadable: dict[str, np.ndarray]
    forms: dict[str, str]
    order: str | None
    doubt: int | None
    possible: frozenset[str] | None


def file_rows(table: Table) -> Iterator[slice]:
    start = 0
    for part in table.parts:
        yield slice(start, start := start + len(part.lines))


def read_columns(
    table: Table, columns: Mapping[str, str], forms: Mapping[str, str], order: str | None
) -> Reading:
    """Reads what it can, each file in its own spelling.

    Args:
        table: the rows.
        columns: the column for each role: `WHOLE`, `CLOCK` or one of `PARTS`.
        forms: what each column's numbers counted in an earlier file.
        order: which of `ORDERS` an earlier file had.
    """
    key = tuple(columns.items()), tuple(forms.items()), order
    if key not in table.parsed:
        table.parsed[key] = _read_columns(table, columns, forms, order)
    return table.parsed[key]


def _read_columns(
    table: Table, columns: Mapping[str, str], forms: Mapping[str, str], order: str | None
) -> Reading:
    forms, unreadable = dict(forms), {}
    parts = {role: _part(table, role, name) for role, name in columns.items() if role in PARTS}
    if WHOLE in columns:
        stamps = _parse_column(table, columns[WHOLE], WHOLE, forms)
    elif "month" not in columns:
        parts["day"] = part_values("day", table.frame[columns["day"]]).to_numpy(float)
        stamps = _from_day_of_year(parts["year"], parts["day"])
    else:
        stamps = _from_calendar(parts["year"], parts["month"], parts["day"])
    clocks, is_zoned, is_read = stamps.clocks, stamps.is_zoned, ~np.isnat(stamps.clocks)
    if CLOCK in columns:
        beside = _parse_column(table, columns[CLOCK], CLOCK, forms)
        clocks, is_zoned = np.where(is_read, beside.clocks, NO_CLOCK), beside.is_zoned
        unreadable[columns[CLOCK]] = np.isnat(beside.clocks)
    for part, values in parts.items():
        unreadable[columns[part]] = np.isnan(values)
        if part in _PART_UNITS:
            clocks = clocks + durations(values, _PART_UNITS[part])
    # The steps that tell day from month show only once the clock is added.
    dates, order, doubt = choose_dates(
        stamps._replace(clocks=clocks), [*file_rows(table)], order, table.dialect.date_order
    )
    is_read &= ~(stamps.is_dated & np.isnat(dates))
    if WHOLE in columns:
        unreadable = {columns[WHOLE]: ~is_read} | unreadable
    else:
        unreadable[columns["day"]] |= stamps.is_dated & ~is_read
    if list(columns) == [WHOLE]:
        for rows in file_rows(table):
            if not stamps.is_dated[rows].any():
                clocks[rows] = _pass_midnights(clocks[rows], table.frame[columns[WHOLE]].iloc[rows])
    for name, is_bad in unreadable.items():
        is_bad &= table.frame[name].notna().to_numpy()
    values = np.where(stamps.is_dated, dates, _START) + clocks
    found = unreadable, forms, order, doubt, possible_orders(stamps)
    return Reading(values, stamps.is_dated, is_zoned, *found)


def _part(table: Table, part: str, name: str) -> np.ndarray:
    values = part_values(part, table.frame[name])
    return values.where(is_possible(part, values)).to_numpy(float)


def _from_calendar(*parts: np.ndarray) -> Stamps:
    stamps = Stamps.blank(len(parts[0]))
    stamps.is_dated[:] = ~np.isnan(parts).any(axis=0)
    stamps.dates[:] = dates_of(*np.nan_to_num(parts).astype(np.int64))[:, None]
    stamps.clocks[stamps.is_dated] = np.timedelta64(0, "ns")
    return stamps


def _from_day_of_year(year: np.ndarray, day: np.ndarray) -> Stamps:
    first = np.where((day >= 1) & (day <= 366), 1.0, np.nan)
    stamps = _from_calendar(year, first, first)
    stamps.dates[:] += durations(np.floor(day) - 1, "D")[:, None]
    stamps.clocks[:] += durations((day % 1 * 86_400).round(), "s")
    return stamps


def _are_numbers(cells: pd.Series) -> np.ndarray:
    """`[rows]`; true of an empty cell as well."""
    if cells.dtype == object:
        return np.array([not isinstance(cell, str) for cell in cells.to_numpy()])
    return cells.isna().to_numpy() | pd.api.types.is_numeric_dtype(cells)


def _parse_column(table: Table, name: str, role: str, forms: dict[str, str]) -> Stamps:
    """Notes in `forms` what the column's numbers count."""
    column, earlier = table.frame[name], forms.get(name)
    cells, is_number, is_filled = column.to_numpy(), _are_numbers(column), column.notna().to_numpy()
    stamps = Stamps.blank(len(cells))
    texts = cells[~is_number].tolist()
    by_name = mentions_time(name) and not mentions_date(name)
    stamps.put(~is_number, parse_texts(texts, role == CLOCK or _are_clocks(texts, by_name)))
    stamps.is_dated[np.isin(stamps.dates[:, 0], _SPREADSHEET_STARTS)] = False  # a bare clock
    if role == WHOLE and stamps.is_dated.any():  # numbers among dates are a spreadsheet's days
        earlier = EXCEL
    is_number = is_number & is_filled
    if role == CLOCK and is_number.any():
        numbers = cells[is_number].astype(float)
        forms[name] = earlier or clock_form_of(numbers, name)
        stamps.put(is_number, parse_numbers(numbers, forms[name]))
        return stamps
    for part in file_rows(table):
        rows = part.start + np.flatnonzero(is_number[part])
        if len(rows):
            numbers = cells[rows].astype(float)
            forms[name] = form_of(numbers, name, earlier)
            stamps.put(rows, parse_numbers(numbers, forms[name]))
    if role == WHOLE:  # a stray 0 among dates is no time, and nor is a date among seconds
        is_read = stamps.is_read
        is_dated = 2 * stamps.is_dated[is_read].sum() >= is_read.sum()
        stamps.clocks[stamps.is_dated != is_dated] = NO_CLOCK
    return stamps


def _are_clocks(texts: list[str], by_name: bool) -> bool:
    """`10-11-12` is a clock if it is no date; `10.11.12` also if its last field changes most."""
    probe = texts[:: max(1, len(texts) // _PROBED_CELLS)]
    as_dates, as_clocks = (parse_texts(probe, way).is_read.sum() for way in (False, True))
    if not (dotted := [text.split(".") for text in probe if text.count(".") == 2]):
        return bool(as_clocks > as_dates)
    first, _, last = (len(set(field)) for field in zip(*dotted, strict=True))
    return bool((as_clocks, last, by_name) > (as_dates, first, False))


def _pass_midnights(clocks: np.ndarray, cells: pd.Series) -> np.ndarray:
    """Adds a day each time that one file's clock starts again, whichever way its rows run."""
    is_read = ~np.isnat(clocks)
    steps = np.diff(clocks[is_read])
    first = cells.iloc[int(is_read.argmax())]
    if not len(steps) or not isinstance(first, str) or "day" in first:
        return clocks
    # A spreadsheet saves times with fractions as 59:59.5, which starts again every hour.
    turn = np.timedelta64(1, "h" if re.fullmatch(r"\d+:\d\d[.,]\d+", first.strip()) else "D")
    slack = turn.astype("m8[s]") * _LATEST_ROW
    way = 1 if np.sign(steps.astype(np.int64)).sum() >= 0 else -1
    is_next, is_late = way * steps < -slack, way * steps > turn - slack
    if clocks[is_read].max() > turn or (len(steps) > 2 and is_next.mean() > _MOST_MIDNIGHTS):
        return clocks
    turns = way * np.cumsum(np.r_[0, is_next.astype(int) - is_late])
    clocks = clocks.copy()
    clocks[is_read] += (turns - turns.min()) * turn
    return clocks
