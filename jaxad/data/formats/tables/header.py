"""Finding the header, and the first row of data, below whatever titles a file starts with."""

import collections
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxad.data.formats.tables.cells import (
    Kind,
    is_missed_reading,
    kind_of,
    name_key,
    tidy,
    to_number,
)
from jaxad.data.formats.tables.quantities import is_common_unit, split_quantity
from jaxad.data.formats.tables.status_words import is_status
from jaxad.data.formats.tables.table import NoRows

_FEWEST_ROWS, _MOST_CELLS = 100, 4000
_UNIT = re.compile(
    r"[\[(].*[\])]|%|\u00b0[a-z]?|[kmhg\u03bc]?(?:pa|bar|v|a|w|hz|n|nm|g|m|s|l|k|c|f|wh)(?:/\w+)?"
    r"|rpm|psi|db|deg ?[cf]?|min|sec|ppm|m3/h|units?"
)


class Layout(NamedTuple):
    names: list[str] | None
    first_row: int
    """The position of the first row that may hold data."""
    units: Mapping[str, str] = {}
    """From a row below the names."""


def find_layout(
    rows: Sequence[Sequence[str]], header: bool | None = None, path: object = ""
) -> Layout:
    """Reads the top of a table. `header` overrides the guess of whether it has one.

    >>> find_layout([["Pump 3"], [], ["flow", "heat"], ["l/s", "K"], ["1", "2"], ["3", "4"]])
    Layout(names=['flow', 'heat'], first_row=4, units={'flow': 'l/s', 'heat': 'K'})
    """
    rows = rows[: max(_FEWEST_ROWS, _MOST_CELLS // max([1, *map(len, rows)]))]
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    filled = [i for i, row in enumerate(kinds) if set(row) - {Kind.EMPTY}]
    if not filled:
        raise NoRows(f"{path}: is empty")
    _count_as_readings(rows, kinds, filled)
    usual = _usual_kinds([kinds[i] for i in filled[len(filled) // 2 :]])
    if not set(usual.values()) - {Kind.TEXT}:  # only text: nothing tells a header from data
        first = filled[0] + (header is not False)
    else:
        first = next((i for i in filled if _is_data(kinds[i], usual)), len(rows))
    above = [i for i in filled if i < first]
    wide = [i for i in above if _could_name(kinds[i], usual)]
    if header is False:
        return Layout(None, first)
    if not wide:
        if header or _counts_columns(rows[first] if first < len(rows) else []):
            return Layout([tidy(cell) for cell in rows[first]], first + 1)
        return Layout(None, _first_sparse_row(rows[:first], kinds, usual))
    readings = [_readings(rows[i], kinds[i]) for i in range(first)]
    # A row with more readings than text is data with a bad cell, if there is a header above it.
    undated = [i for i in wide if (Kind.DATE,) * 2 not in _beside_usual(kinds[i], usual)] or wide
    wordy = [i for i in undated if kinds[i].count(Kind.TEXT) > readings[i]] or undated
    named = [i for i in wordy if not is_units(rows[i])] or wordy[:1]
    start = next((i for i in range(named[-1] + 1, first) if readings[i]), first)
    names = [tidy(cell) for cell in rows[named[-1]]]
    units = next((units_in(row, names) for row in rows[named[-1] + 1 : start] if is_units(row)), {})
    dates = {name for column, name in enumerate(names) if usual.get(column) is Kind.DATE}
    return Layout(names, start, {name: unit for name, unit in units.items() if name not in dates})


def is_units(row: Sequence[str]) -> bool:
    """Whether most of a row's words are units."""
    cells = [name_key(cell) for cell in row if to_number(cell, ".") is None]
    return 2 * sum(bool(_UNIT.fullmatch(cell) or is_common_unit(cell)) for cell in cells) > len(
        cells
    )


def units_in(row: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Each column's unit, from a row of them.

    >>> units_in(["[bar]", "(-)", "K"], ["pressure", "ratio", "heat"])
    {'pressure': 'bar', 'heat': 'K'}
    """
    units = [re.sub(r"^[\[(] ?(.*?) ?[\])]$", r"\1", tidy(cell)) for cell in row]
    pairs = zip(names, units, strict=False)
    return {name: unit for name, unit in pairs if name and kind_of(unit) is Kind.TEXT}


def _count_as_readings(
    rows: Sequence[Sequence[str]], kinds: list[list[Kind]], filled: list[int]
) -> None:
    """Makes numbers of `12 bar` in a column of such cells, and of status words among readings."""
    with_units = {
        column
        for i in filled[-3:]
        for column, cell in enumerate(rows[i])
        if kinds[i][column] is Kind.TEXT and i != filled[0] and split_quantity(cell)
    }
    numeric = with_units | {
        column for i in filled[-9:] for column, kind in enumerate(kinds[i]) if kind is Kind.NUMBER
    }
    for i in filled:
        texts = [c for c, kind in enumerate(kinds[i]) if kind is Kind.TEXT and c in numeric]
        for column in with_units.intersection(texts):
            kinds[i][column] = Kind.NUMBER if split_quantity(rows[i][column]) else Kind.TEXT
        if texts and (Kind.DATE in kinds[i] or (Kind.NUMBER in kinds[i] and i != filled[0])):
            for column in (column for column in texts if is_status(rows[i][column])):
                kinds[i][column] = Kind.NUMBER


def _readings(row: Sequence[str], kinds: list[Kind]) -> int:
    """Numbers, dates, and missed readings. Among units, `n/a` is a unit too."""
    missed = 0 if is_units(row) else sum(map(is_missed_reading, row))
    return kinds.count(Kind.NUMBER) + kinds.count(Kind.DATE) + missed


def _beside_usual(row: list[Kind], usual: dict[int, Kind]) -> list[tuple[Kind, Kind | None]]:
    return [(kind, usual.get(column)) for column, kind in enumerate(row)]


def _usual_kinds(rows: list[list[Kind]]) -> dict[int, Kind]:
    counts: dict[int, collections.Counter[Kind]] = collections.defaultdict(collections.Counter)
    for row in rows:
        for column, kind in enumerate(row):
            if kind is not Kind.EMPTY:
                counts[column][kind] += 1
    return {column: counter.most_common(1)[0][0] for column, counter in counts.items()}


def _is_data(row: list[Kind], usual: dict[int, Kind]) -> bool:
    typed = [column for column, kind in usual.items() if kind is not Kind.TEXT]
    found = [row[column] for column in typed if column < len(row)]
    return Kind.TEXT not in found and 2 * (len(found) - found.count(Kind.EMPTY)) > len(typed)


def _could_name(row: list[Kind], usual: dict[int, Kind]) -> bool:
    """Has text, and fills most columns; an index column has no name."""
    filled = len(row) - row.count(Kind.EMPTY)
    is_after_index = len(usual) == 2 and row[0] is Kind.EMPTY
    return Kind.TEXT in row and (2 * filled > len(usual) or is_after_index)


def _first_sparse_row(
    above: Sequence[Sequence[str]], kinds: list[list[Kind]], usual: dict[int, Kind]
) -> int:
    """Without a header, early rows with many empty cells are data too, unlike a title."""
    whole = (
        i
        for i, row in enumerate(above)
        if Kind.TEXT not in kinds[i] and len(row) >= len(usual) and _readings(row, kinds[i])
    )
    return next(whole, len(above))


def _counts_columns(row: Sequence[str]) -> bool:
    """The header 0, 1, 2, ... that pandas writes, perhaps after its index's empty name."""
    cells = [cell.strip() for cell in row]
    cells = cells[1:] if cells[:1] == [""] else cells
    return len(cells) > 1 and cells == [str(number) for number in range(len(cells))]
