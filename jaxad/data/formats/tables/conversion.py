"""Converting one column's cells to numbers or text, and finding their decimal mark."""

import collections
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.data.formats.tables.cells import EMPTY_MARKS, CellType, kind_of, tidy, to_number

_PROBED_CELLS = 200  # distinct texts; fewer are cheap to parse one by one
_DATE_LENGTH = len("1970-01-01")


def find_decimal(
    cells: Iterable[str],
    path: Path,
    delimiter: str | None = None,
    rows: Sequence[Sequence[str]] = (),
) -> str | None:
    """Finds the decimal mark that most of the telling cells use: `1,5` tells, and `1,500` does not.

    Args:
        cells: any text.
        path: for messages.
        delimiter: the file's. With semicolons, either mark is usual.
        rows: those that hold the cells, which can show that the mark may group thousands.

    Returns:
        The mark, or None if no cell has one.

    Raises:
        InputError: if the mark may as well group thousands.
    """
    votes: collections.Counter[str] = collections.Counter()
    doubtful_cells = {}
    for cell in cells:
        marks = [mark for mark in ".," if to_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif marks:
            first_mark = re.search("[.,]", cell)
            if first_mark:
                doubtful_cells[first_mark[0]] = cell.strip()
    if votes:
        return votes.most_common(1)[0][0]
    if not doubtful_cells:
        return None
    decimal = "," if "," in doubtful_cells else "."
    problem = f"{path}: {doubtful_cells[decimal]!r} could have decimals or thousands"
    if delimiter == ";" and not _has_bare_numbers_beside(decimal, rows):
        warn(f"{problem}; read as decimals. If wrong, give --decimal")
    elif delimiter == ";" or decimal == ",":
        raise InputError(f"{problem}. Give --decimal , or --decimal .")
    return decimal


def _has_bare_numbers_beside(mark: str, rows: Sequence[Sequence[str]]) -> bool:
    """Whether a column has `950` beside `1,020`. A logger always writes its decimals."""
    for column in itertools.zip_longest(*rows, fillvalue=""):
        numbers = [cell for cell in column if to_number(cell, mark) and re.search(r"\d", cell)]
        if 0 < sum(mark in cell for cell in numbers) < len(numbers):
            return True
    return False


def convert_column(
    column: pd.Series, decimal: str | None, path: Path
) -> tuple[pd.Series, str | None]:
    """Converts a column to float64 if every cell is a number or empty, and otherwise to text.

    Numbers among text stay numbers. Dates and durations become text.

    Returns:
        The column; and its decimal mark, if that is another than `decimal`.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float), None
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "Mm":
        format_times = _format_dates if column.dtype.kind == "M" else _format_durations
        codes, times = pd.factorize(column)  # a fleet's units share theirs
        return format_times(pd.Series(times)).reindex(codes).set_axis(column.index), None
    if _is_free_text(column):
        return column.where(~column.str.strip().str.lower().isin(EMPTY_MARKS)), None
    return _convert_distinct_cells(column, decimal, path)


def _convert_distinct_cells(
    column: pd.Series, decimal: str | None, path: Path
) -> tuple[pd.Series, str | None]:
    """Parses each distinct cell once. An empty one has the code -1, and so gets the last value."""
    codes, distinct = pd.factorize(column.astype(object))
    texts = [cell for cell in distinct if isinstance(cell, str)]
    decimal = decimal or find_decimal(texts, path) or "."
    # A column may have a mark of its own, such as a logger's seconds among localised readings.
    other_mark = "," if decimal == "." else "."
    for mark in (decimal, other_mark):
        values = [_parse_cell(cell, mark) for cell in distinct]
        if all(isinstance(value, float) for value in values):
            numbers = pd.Series(np.array([*values, np.nan])[codes], column.index)
            return numbers, None if mark == decimal else mark
    values = [_parse_cell(cell, decimal) for cell in distinct]
    return pd.Series(np.array([*values, np.nan], object)[codes], column.index, object), None


def _parse_cell(cell: object, decimal: str) -> float | str:
    if isinstance(cell, int | float | np.number):
        return float(cell)
    number = to_number(str(cell), decimal)
    return tidy(cell) if number is None else number


def _is_free_text(column: pd.Series) -> bool:
    """Whether it has many different texts and a sample of them has no number, as with times."""
    distinct = column.iloc[:: max(1, len(column) // (2 * _PROBED_CELLS))].dropna().unique()
    if len(distinct) <= _PROBED_CELLS:
        distinct = column.dropna().unique()
    if len(distinct) <= _PROBED_CELLS or pd.api.types.infer_dtype(column) != "string":
        return False
    texts = distinct[:: len(distinct) // _PROBED_CELLS].tolist()
    return not any(kind_of(text) is CellType.NUMBER for text in texts if ":" not in text)


def _format_dates(column: pd.Series) -> pd.Series:
    """Writes ISO 8601, in full. pandas is slow to write offsets, so they are added afterwards."""
    dates = pd.DatetimeIndex(column)
    local = dates.tz_localize(None)
    if dates.tz is None:
        return pd.Series(local.astype(str), column.index)
    codes, offsets = pd.factorize(local - dates.tz_convert(None))
    if (local == local.normalize()).all() or (offsets.seconds % 60).to_numpy().any():
        return column.astype(str)
    zones = [_format_offset(minutes) for minutes in offsets // pd.Timedelta(minutes=1)]
    if str(dates.tz) == "UTC":  # which, unlike London's +00:00, is no local time
        zones = ["Z"]
    return pd.Series(local.astype(str) + pd.Index(zones)[codes], column.index)


def _format_offset(minutes: int) -> str:
    sign = "-" if minutes < 0 else "+"
    hours, minutes = divmod(abs(minutes), 60)
    return f"{sign}{hours:02d}:{minutes:02d}"


def _format_durations(column: pd.Series) -> pd.Series:
    """Writes `2 days 01:30:00`. pandas writes dates far faster, so the clock is cut from one."""
    days, rest = np.divmod(pd.TimedeltaIndex(column).to_numpy(), np.timedelta64(1, "D"))
    clocks = pd.DatetimeIndex(np.datetime64(0, "s") + rest).astype(str).str[_DATE_LENGTH:]
    codes, distinct_days = pd.factorize(days)
    day_texts = pd.Index([f"{count} days" for count in distinct_days], dtype=str)
    return pd.Series(day_texts[codes] + clocks, column.index)
