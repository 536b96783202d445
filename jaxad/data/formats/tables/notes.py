"""The lines among a table's rows that are not data: comments, repeated headers and totals."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables.cells import CellType, kind_of, name_key, tidy
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.header import is_units, units_in
from jaxad.data.formats.tables.quantities import is_same_unit

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|min|max|count|std)\b\W*")
_LONGEST_FOOTER = 20  # lines; it bounds how many rows of text can be mistaken for remarks
_FIRST_COLUMNS = 3  # a table may be indented by an empty column or two


def drop_notes(cells: pd.DataFrame, grid: Grid, path: Path) -> pd.DataFrame:
    """Drops comments, repeats of the header, and totals or remarks below the last row.

    Args:
        cells: those of `grid`, without its blank rows.
        grid: gives the header.
        path: for messages.
    """
    columns = (column for _, column in itertools.islice(cells.items(), _FIRST_COLUMNS))
    first_column = next((column for column in columns if column.notna().any()), None)
    if first_column is None or pd.api.types.is_numeric_dtype(first_column):
        return cells
    first_cells = first_column.astype(str).str.strip()
    is_note = _find_comments(cells, first_cells)
    _mark_repeated_headers(is_note, cells, first_cells, grid, path)
    if grid.may_have_footer:
        _mark_footer(is_note, cells, first_cells)
    if not is_note.any():
        return cells
    lines = some_of(cells.index[is_note])
    warn(f"{path}: left out line(s) {lines}: a comment, a total or a repeated header")
    return cells[~is_note]


def _find_comments(cells: pd.DataFrame, first_cells: pd.Series) -> np.ndarray:
    """`[rows]`: which are comments. `#N/A` is none, and nor is the id `#12` in a full row."""
    is_comment = np.zeros(len(cells), bool)
    rows = np.flatnonzero(first_cells.str.startswith("#").to_numpy(bool))
    if len(rows):
        texts = first_cells.iloc[rows].str
        has_space = texts.match("#( |$)").to_numpy(bool)
        is_no_error_code = texts.match("#[^A-Z]").to_numpy(bool)
        is_comment[rows] = has_space | (is_no_error_code & _is_half_empty(cells.iloc[rows]))
    return is_comment


def _mark_repeated_headers(
    is_note: np.ndarray, cells: pd.DataFrame, first_cells: pd.Series, grid: Grid, path: Path
) -> None:
    names = grid.names or []
    for row in np.flatnonzero(first_cells.isin(names)).tolist():
        is_note[row] |= {tidy(cell) for cell in cells.iloc[row].dropna()} <= set(names)
        if is_note[row] and grid.units and row + 1 < len(cells):
            is_note[row + 1] |= _repeats_units(cells.iloc[row + 1], grid, path)


def _mark_footer(is_note: np.ndarray, cells: pd.DataFrame, first_cells: pd.Series) -> None:
    """Marks totals and remarks from the last row up, until a row of data."""
    for row in range(len(cells) - 1, max(0, len(cells) - _LONGEST_FOOTER), -1):
        types = {kind_of(str(cell)) for cell in cells.iloc[row].dropna()}
        is_summary = _SUMMARY.fullmatch(name_key(first_cells.iloc[row]))
        is_remark = types <= {CellType.TEXT, CellType.EMPTY} and _is_half_empty(cells.iloc[row])
        if not (is_note[row] or is_remark or is_summary):
            break
        is_note[row] = True


def _is_half_empty(rows: pd.DataFrame | pd.Series) -> np.ndarray:
    """Whether at most half the cells are filled, for one row or for each of several."""
    is_filled = rows.notna().to_numpy()
    return 2 * is_filled.sum(axis=-1) <= is_filled.shape[-1]


def _repeats_units(row: pd.Series, grid: Grid, path: Path) -> bool:
    """Whether the row below a repeated header has its units, which must not have changed."""
    texts = ["" if pd.isna(cell) else str(cell) for cell in row]
    if not is_units(texts):
        return False
    for name, unit in units_in(texts, grid.names or []).items():
        if not is_same_unit(unit, grid.units.get(name, unit)):
            raise InputError(
                f"{path}, line {row.name}: {name!r} changes its unit from {grid.units[name]} to "
                f"{unit}. Split the file there"
            )
    return True
