"""Finding the header, and the first row of data, below whatever titles a file starts with."""

import collections
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxad.data.formats.tables.cells import (
    CellType,
    is_missed_reading,
    kind_of,
    name_key,
    tidy,
    to_number,
)
from jaxad.data.formats.tables.quantities import is_common_unit, split_quantity
from jaxad.data.formats.tables.status_words import is_status
from jaxad.data.formats.tables.table import NoRows

# The top of a table is so many cells, which bounds the work, but enough rows to get past titles.
_TOP_CELLS = 4000
_FEWEST_TOP_ROWS = 100
# The last rows of the top are data, so they show which columns hold readings.
_ROWS_PROBED_FOR_UNITS = 3
_ROWS_PROBED_FOR_NUMBERS = 9
_UNIT = re.compile(
    r"[\[(].*[\])]|%|\u00b0[a-z]?|[kmhg\u03bc]?(?:pa|bar|v|a|w|hz|n|nm|g|m|s|l|k|c|f|wh)(?:/\w+)?"
    r"|rpm|psi|db|deg ?[cf]?|min|sec|ppm|m3/h|units?"
)


class Header(NamedTuple):
    """What stands above a table's data.

    Attributes:
        names: the columns' names, or None if it has none.
        first_row: the position of the first row that may hold data.
        units: each column's unit, from a row below the names.
    """

    names: list[str] | None
    first_row: int
    units: Mapping[str, str] = {}


def find_layout(
    rows: Sequence[Sequence[str]], header: bool | None = None, path: object = ""
) -> Header:
    """Reads the top of a table. `header` overrides the guess of whether it has one.

    >>> find_layout([["Pump 3"], [], ["flow", "heat"], ["l/s", "K"], ["1", "2"], ["3", "4"]])
    Header(names=['flow', 'heat'], first_row=4, units={'flow': 'l/s', 'heat': 'K'})
    """
    width = max([1, *map(len, rows)])
    rows = rows[: max(_FEWEST_TOP_ROWS, _TOP_CELLS // width)]
    types = [[kind_of(cell) for cell in row] for row in rows]
    filled = [i for i, row_types in enumerate(types) if set(row_types) - {CellType.EMPTY}]
    if not filled:
        raise NoRows(f"{path}: is empty")
    _retype_readings(rows, types, filled)
    column_types = _find_column_types([types[i] for i in filled[len(filled) // 2 :]])

    if set(column_types.values()) <= {CellType.TEXT}:  # nothing tells a header from data
        first_row = filled[0] if header is False else filled[0] + 1
    else:
        first_row = next((i for i in filled if _is_data(types[i], column_types)), len(rows))
    if header is False:
        return Header(None, first_row)

    candidates = [i for i in filled if i < first_row and _could_name(types[i], column_types)]
    if candidates:
        return _choose_header(rows[:first_row], types, column_types, candidates)
    if header:
        first_row = first_row if first_row < len(rows) else filled[0]
    if header or (first_row < len(rows) and _counts_columns(rows[first_row])):
        return Header([tidy(cell) for cell in rows[first_row]], first_row + 1)
    return Header(None, _find_first_sparse_row(rows[:first_row], types, column_types))


def is_units(row: Sequence[str]) -> bool:
    """Whether most of a row's words are units."""
    words = [name_key(cell) for cell in row if to_number(cell, ".") is None]
    units = [word for word in words if _UNIT.fullmatch(word) or is_common_unit(word)]
    return 2 * len(units) > len(words)


def units_in(row: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Reads each column's unit from a row of them.

    >>> units_in(["[bar]", "(-)", "K"], ["pressure", "ratio", "heat"])
    {'pressure': 'bar', 'heat': 'K'}
    """
    units = [re.sub(r"^[\[(] ?(.*?) ?[\])]$", r"\1", tidy(cell)) for cell in row]
    pairs = zip(names, units, strict=False)
    return {name: unit for name, unit in pairs if name and kind_of(unit) is CellType.TEXT}


def _choose_header(
    above: Sequence[Sequence[str]],
    types: list[list[CellType]],
    column_types: dict[int, CellType],
    candidates: list[int],
) -> Header:
    """Takes the last of the `candidates`, among the rows `above` the data, that looks like names.

    Each filter applies only if it leaves a row. So a row with a date, or with more readings than
    text, is data with a bad cell if there is a better header above it.
    """
    readings = [_count_readings(row, types[i]) for i, row in enumerate(above)]
    undated = [i for i in candidates if not _has_date(types[i], column_types)] or candidates
    mostly_text = [i for i in undated if types[i].count(CellType.TEXT) > readings[i]] or undated
    not_units = [i for i in mostly_text if not is_units(above[i])] or mostly_text[:1]
    names_row = not_units[-1]

    names = [tidy(cell) for cell in above[names_row]]
    first_row = next((i for i in range(names_row + 1, len(above)) if readings[i]), len(above))
    between = above[names_row + 1 : first_row]
    units = next((units_in(row, names) for row in between if is_units(row)), {})
    dates = {name for column, name in enumerate(names) if column_types.get(column) is CellType.DATE}
    units = {name: unit for name, unit in units.items() if name not in dates}
    return Header(names, first_row, units)


def _retype_readings(
    rows: Sequence[Sequence[str]], types: list[list[CellType]], filled: list[int]
) -> None:
    """Makes numbers of `12 bar` in a column of such cells, and of status words among readings."""
    with_units = {
        column
        for i in filled[-_ROWS_PROBED_FOR_UNITS:]
        for column, cell in enumerate(rows[i])
        if types[i][column] is CellType.TEXT and i != filled[0] and split_quantity(cell)
    }
    numeric = with_units | {
        column
        for i in filled[-_ROWS_PROBED_FOR_NUMBERS:]
        for column, cell_type in enumerate(types[i])
        if cell_type is CellType.NUMBER
    }
    for i in filled:
        row_types = types[i]
        text_columns = [
            column
            for column, cell_type in enumerate(row_types)
            if cell_type is CellType.TEXT and column in numeric
        ]
        for column in text_columns:
            if column in with_units and split_quantity(rows[i][column]):
                row_types[column] = CellType.NUMBER
        is_data = CellType.DATE in row_types or (CellType.NUMBER in row_types and i != filled[0])
        for column in text_columns:
            if is_data and is_status(rows[i][column]):
                row_types[column] = CellType.NUMBER


def _count_readings(row: Sequence[str], row_types: list[CellType]) -> int:
    """Counts numbers, dates, and missed readings. Among units, `n/a` is a unit too."""
    missed = 0 if is_units(row) else sum(map(is_missed_reading, row))
    return row_types.count(CellType.NUMBER) + row_types.count(CellType.DATE) + missed


def _has_date(row_types: list[CellType], column_types: dict[int, CellType]) -> bool:
    """Whether the row has a date in a column of dates."""
    return any(
        cell_type is CellType.DATE and column_types.get(column) is CellType.DATE
        for column, cell_type in enumerate(row_types)
    )


def _find_column_types(types: list[list[CellType]]) -> dict[int, CellType]:
    """Finds the commonest type of each column's filled cells."""
    counts: dict[int, collections.Counter[CellType]] = collections.defaultdict(collections.Counter)
    for row_types in types:
        for column, cell_type in enumerate(row_types):
            if cell_type is not CellType.EMPTY:
                counts[column][cell_type] += 1
    return {column: counter.most_common(1)[0][0] for column, counter in counts.items()}


def _is_data(row_types: list[CellType], column_types: dict[int, CellType]) -> bool:
    """Whether the row fills most columns of numbers and dates, and has no text in any."""
    columns = [column for column, usual in column_types.items() if usual is not CellType.TEXT]
    cell_types = [row_types[column] for column in columns if column < len(row_types)]
    filled = len(cell_types) - cell_types.count(CellType.EMPTY)
    return CellType.TEXT not in cell_types and 2 * filled > len(columns)


def _could_name(row_types: list[CellType], column_types: dict[int, CellType]) -> bool:
    """Whether the row has text, and fills most columns. An index column has no name."""
    filled = len(row_types) - row_types.count(CellType.EMPTY)
    is_after_index = len(column_types) == 2 and row_types[0] is CellType.EMPTY
    return CellType.TEXT in row_types and (2 * filled > len(column_types) or is_after_index)


def _find_first_sparse_row(
    above: Sequence[Sequence[str]], types: list[list[CellType]], column_types: dict[int, CellType]
) -> int:
    """Without a header, early rows with many empty cells are data too, unlike a title."""
    for i, row in enumerate(above):
        is_full_width = len(row) >= len(column_types)
        if CellType.TEXT not in types[i] and is_full_width and _count_readings(row, types[i]):
            return i
    return len(above)


def _counts_columns(row: Sequence[str]) -> bool:
    """Whether it is the header 0, 1, 2, ... that pandas writes, perhaps after an unnamed index."""
    cells = [cell.strip() for cell in row]
    if cells[:1] == [""]:
        cells = cells[1:]
    return len(cells) > 1 and cells == [str(number) for number in range(len(cells))]
