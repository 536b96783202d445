"""Columns as they were written. A `Table` holds `007` as 7.0, so their files are read again."""

import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats.files import BINARY_SUFFIXES, File
from jaxad.data.formats.tables import reader
from jaxad.data.formats.tables.binary import frame_to_grid
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.table import Dialect, Part, Table
from jaxad.data.formats.tables.text import TextLayout
from jaxad.data.formats.tables.text_file import text_file
from jaxad.data.formats.tables.text_formats import format_of
from jaxad.data.formats.tables.values import Grid


def verbatim_columns(
    table: Table,
    names: Sequence[str],
    dialect: Dialect,
    known_words: Collection[str] = (),
    origin: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Copies some of a table's columns from where they came from.

    Args:
        table: as it was read.
        names: of the columns, in any case. One that is repeated is given once.
        dialect: that it was read with.
        known_words: likewise.
        origin: the data frame that the table was made of, if any.

    Returns:
        A row for each of the table's: text from a text file, and else the values as stored.

    Raises:
        InputError: if the table has no such column.
    """
    columns = list(dict.fromkeys(map(table.require, names)))
    pieces, start = [], 0
    for part in table.parts:
        piece = table.frame[columns].iloc[start : start + len(part.lines)].reset_index(drop=True)
        start += len(piece)
        grid = (
            _grid_of(part, columns, dialect, known_words)
            if origin is None
            else frame_to_grid(origin, dialect)
        )
        for name in columns:
            if grid is not None and (place := _place_of(name, grid.names, grid.cells)) is not None:
                piece[name] = grid.cells.iloc[:, place].reindex(part.lines).reset_index(drop=True)
        pieces.append(piece if origin is not None else piece.apply(_whole_if_possible))
    return pd.concat(pieces, ignore_index=True)


def verbatim_piece(
    table: Table, names: Sequence[str], rows: IO[Any], layout: TextLayout
) -> pd.DataFrame:
    """`verbatim_columns` of a table that was read from these `rows` of a file."""
    columns, (part,) = list(dict.fromkeys(map(table.require, names))), table.parts
    cells = layout.cells(rows, Path(part.path), dtype=str, keep_default_na=False, low_memory=False)
    places = [_place_of(name, layout.names, cells) for name in columns]
    return cells.loc[part.lines, places].set_axis(columns, axis=1).reset_index(drop=True)


def _grid_of(
    part: Part, columns: Sequence[str], dialect: Dialect, known_words: Collection[str]
) -> Grid | None:
    path = Path(part.path)
    if not part.name or not path.is_file():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the first reading gave them
        if path.suffix.lower() not in BINARY_SUFFIXES:
            try:
                file = text_file(path, dialect.encoding, known_words)
                if not format_of(file.head):
                    layout = TextLayout.of(file, dialect)
                    with layout.body(file) as stream:
                        return _text_grid(stream, path, layout, columns)
            except InputError:  # a binary file under another name
                pass
        return reader._read_grid(File(part.name, path), dialect, known_words)


def _text_grid(rows: IO[Any], path: Path, layout: TextLayout, columns: Sequence[str]) -> Grid:
    """The cells that `read_text` finds, on the same lines, with the `columns` left as text."""
    types: Any = str  # without a header, their places are not yet known
    if layout.names is not None:
        types = {_place_of(name, layout.names, pd.DataFrame()): str for name in columns}
        types.pop(None, None)
    cells = layout.cells(rows, path, dtype=types, keep_default_na=False)
    return Grid(cells, layout.names, layout.width)


def _place_of(name: str, header: Sequence[str] | None, cells: pd.DataFrame) -> int | None:
    """Where a table's column is in its file. Without a header, the first filled one is `0`."""
    if header is None:
        is_filled = (cells.notna() & (cells != "")).any().to_numpy()
        return int(name) + int(is_filled.argmax()) if name.isdecimal() else None
    labels = [label or f"unnamed {i}" for i, label in enumerate(header)]
    if name in labels:
        return labels.index(name)
    return next((i for i, label in enumerate(labels) if name_key(label) == name_key(name)), None)


def _whole_if_possible(column: pd.Series) -> pd.Series:
    """An empty cell makes a column of whole numbers floats, which would be written with `.0`."""
    if column.dtype.kind != "f":
        return column
    values = column.dropna()
    return column.astype("Int64") if ((values.abs() < 2**53) & (values % 1 == 0)).all() else column
