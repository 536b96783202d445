"""From a file's raw cells to named columns of numbers or text."""

import collections
import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.tables.conversion import convert_column
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.notes import drop_notes
from jaxad.data.formats.tables.table import Dialect, NoRows, Part, Table

PERCENTAGES = "(from percentages)"
"""The unit of a column whose cells were written as `12%`."""
_PERCENT = re.compile(r"\d\s*%\s*$")
_PROBED_ROWS = 20  # a column of percentages shows its sign at once, unless a few cells are empty
_LARGEST_EXACT = 2**53  # above it, float64 skips whole numbers


def to_table(
    grid: Grid,
    file: File,
    dialect: Dialect,
    keep: Sequence[str] = (),
    first: int = 0,
    decimals: dict[int, str] | None = None,
) -> Table:
    """Drops what is not data, names the columns, and makes each one numbers or text.

    Args:
        grid: the cells of one chunk.
        file: where they are from.
        dialect: what the user says of it.
        keep: the columns to copy as they were written.
        first: how many rows of the file came before.
        decimals: the columns with a decimal mark of their own. The first chunk fills it in.

    Raises:
        NoRows: if nothing is left.
    """
    decimals = {} if decimals is None else decimals
    frame, marks = _convert_rows(grid, file.path, decimals)
    if not first:
        decimals |= marks
    names = _name_columns(grid, frame, file.path, is_whole=not first and grid.may_have_footer)
    lines = frame.index.to_numpy()
    table = Table(
        frame[list(names)].set_axis(list(names.values()), axis=1).reset_index(drop=True),
        str(file.path),
        (Part(file.name, str(file.path), lines, first),),
        has_header=grid.names is not None,
        dialect=dialect,
        units={**grid.units, **dict.fromkeys(_find_percentages(grid), PERCENTAGES)},
        non_readings=grid.non_readings,
        is_sparse=grid.is_sparse,
        is_piece=first > 0,
    )
    if not keep:
        return table

    wanted = set(map(table.find, keep))
    names = {place: name for place, name in names.items() if name in wanted}
    written = grid.read_verbatim() if grid.read_verbatim else grid.cells.apply(whole_if_possible)
    kept = written.reindex(index=lines, columns=list(names)).set_axis(list(names.values()), axis=1)
    return dataclasses.replace(table, kept=kept.reset_index(drop=True))


def whole_if_possible(column: pd.Series) -> pd.Series:
    """Restores whole numbers that an empty cell made floats, which would be written with `.0`."""
    if column.dtype.kind != "f":
        return column
    values = column.dropna()
    is_exact = (values.abs() < _LARGEST_EXACT) & (values % 1 == 0)
    return column.astype("Int64") if is_exact.all() else column


def blank_rows(cells: pd.DataFrame) -> np.ndarray:
    """`[rows]`: whether every cell is empty. The first column mostly shows that none is."""
    is_blank = np.ones(len(cells), bool)
    for _, column in cells.items():
        is_blank &= column.isna().to_numpy()
        if not is_blank.any():
            break
    return is_blank


def _drop_blank_rows(cells: pd.DataFrame) -> pd.DataFrame:
    is_blank = blank_rows(cells)
    return cells[~is_blank] if is_blank.any() else cells


def _convert_rows(
    grid: Grid, path: Path, decimals: Mapping[int, str]
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Returns the rows of data, and the columns that show a decimal mark of their own."""
    cells = grid.cells
    limits.check_size(path, cells.shape[1], limits.COLUMNS, "columns")
    if grid.is_typed_in:
        cells = drop_notes(_drop_blank_rows(cells), grid, path)
    frame = cells.set_axis(range(cells.shape[1]), axis=1)
    marks = {}
    for place in _places_not_of_floats(cells):
        frame[place], mark = convert_column(frame[place], decimals.get(place, grid.decimal), path)
        if mark:
            marks[place] = mark
    if grid.is_typed_in:
        frame = _drop_blank_rows(frame)
    if grid.missed:
        frame = frame.reindex(frame.index.union(grid.missed))
    if frame.empty:
        raise NoRows(f"{path}: has no rows of data")
    _check_width(frame, grid, path)
    width = len(grid.names) if grid.names else grid.width
    return frame.reindex(columns=range(width)), marks


def _places_not_of_floats(cells: pd.DataFrame) -> list[int]:
    """Only these need a look. To take a column out of a frame costs more than a row's score."""
    return [place for place, dtype in enumerate(cells.dtypes) if dtype != np.float64]


def _check_width(frame: pd.DataFrame, grid: Grid, path: Path) -> None:
    if frame.shape[1] <= grid.width:
        return
    is_too_long = frame.iloc[:, grid.width :].notna().any(axis=1)
    if is_too_long.any():
        reference = "the header" if grid.names else "the other rows"
        raise InputError(
            f"{path}, line {is_too_long.idxmax()}: has more than the {grid.width} cells of "
            f"{reference}. Is a comma in a cell unquoted?"
        )


def _name_columns(grid: Grid, frame: pd.DataFrame, path: Path, is_whole: bool) -> dict[int, str]:
    """Gives each column's name by its place. One with no name and no cells is left out."""
    header = grid.names or [""] * grid.width
    places = [
        place
        for place, name in enumerate(header)
        if name or place in grid.filled or frame[place].notna().any()
    ]
    if not places:
        raise NoRows(f"{path}: has no rows of data")
    if grid.names is None:  # an empty column in the middle keeps the others' numbers in place
        indent = places[0] if is_whole else 0  # another chunk may have cells further left
        return {place: str(place - indent) for place in range(indent, places[-1] + 1)}
    names = {place: header[place] or f"unnamed {place}" for place in places}
    repeated = [name for name, count in collections.Counter(names.values()).items() if count > 1]
    if repeated:
        raise InputError(f"{path}: more than one column is named {some_of(map(repr, repeated))}")
    return names


def _find_percentages(grid: Grid) -> list[str]:
    """Finds the columns whose first cells end in `%`. They are read as fractions."""
    names = grid.names or []
    return [
        names[place]
        for place in _places_not_of_floats(grid.cells.iloc[:, : len(names)])
        if any(_PERCENT.search(str(cell)) for cell in grid.cells.iloc[:_PROBED_ROWS, place])
    ]
