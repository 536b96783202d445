"""A large table a piece at a time, for as long as the pieces are what the whole would give.

Much is decided by looking at a whole column. Where a piece might decide otherwise, this gives up.
"""

import collections
import dataclasses
import functools
import io
import itertools
from collections.abc import Collection, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import pandas as pd

from jaxad.core.errors import DataWarning, warnings_raised
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import reader
from jaxad.data.formats.tables.binary import parquet_pieces, read_parquet
from jaxad.data.formats.tables.cells import Kind, kind_of, to_number
from jaxad.data.formats.tables.table import Dialect, Table
from jaxad.data.formats.tables.text import TextLayout, cells_in_line
from jaxad.data.formats.tables.text_file import TextFile, text_file
from jaxad.data.formats.tables.text_formats import format_of
from jaxad.data.formats.tables.values import PERCENTAGES, PROBED_CELLS, Grid, is_free_text
from jaxad.data.formats.tables.verbatim import verbatim_piece

CHARACTERS = 2**23
"""In a piece: enough that its fixed costs are small, and few enough to add little memory."""
_CHARACTERS_IN_A_CELL = 8


class NeedsWholeFile(Exception):
    """A file cannot be read in pieces with the same result. The message says why."""


class Piece(NamedTuple):
    """Some consecutive rows, and their `verbatim_columns` if any are to be kept."""

    table: Table
    kept: pd.DataFrame | None = None


def table_pieces(
    path: Path, dialect: Dialect, known_words: Collection[str], keep: Sequence[str]
) -> Generator[Piece, None, None]:
    """The rows that `read_table` gives of delimited text or Parquet, in two pieces or more.

    Raises:
        NeedsWholeFile: at any point. The pieces so far may then be wrong.
        InputError: if a piece cannot be read. The whole file may tell better why.
    """
    reader.check_dialect(dialect)
    if not path.is_file():
        raise NeedsWholeFile("it is no file")
    file = File(path.name, path)
    binary = reader.binary_reader(file)
    if binary is read_parquet and not keep:  # how a stored value is written depends on its column
        pieces = _of_parquet(file, dialect)
    elif binary or format_of((text := text_file(path, dialect.encoding, known_words)).head):
        raise NeedsWholeFile("its format is read whole")
    else:
        pieces = _of_text(file, text, dialect, keep)
    columns = None
    for piece in pieces:
        if (columns := columns or list(piece.table.frame)) != list(piece.table.frame):
            raise NeedsWholeFile("a column without a name is empty in places")
        if PERCENTAGES in piece.table.units.values():
            raise NeedsWholeFile("percentages are judged by their median")
        yield piece


def _of_text(file: File, text: TextFile, dialect: Dialect, keep: Sequence[str]) -> Iterator[Piece]:
    layout = TextLayout.of(text, dialect)
    if keep and layout.names is None:
        raise NeedsWholeFile("without a header, columns are counted from the first that is filled")
    habits, starts_with_text = _Habits(layout.decimal), False
    with layout.body(text) as stream:
        for block, is_last in _blocks(stream):
            # pandas would take the surplus cells of a first line for an index.
            if len(cells_in_line(block[: block.find("\n")], layout.delimiter)) > layout.width:
                raise NeedsWholeFile("a line has too many cells")
            data = block.encode()
            cells = layout.cells(io.BytesIO(data), file.path, low_memory=False)
            habits.add(cells)
            if not pd.api.types.is_numeric_dtype(cells[0]):
                starts_with_text = True
            elif is_last and starts_with_text:  # only then is a footer looked for
                cells[0] = cells[0].astype(object)
            grid = layout.grid(cells, file.path, functools.partial(io.StringIO, block))
            table = _table(grid, file, dialect)
            if len(table) < 2:
                raise NeedsWholeFile("a lone row is not tested for being a footer")
            yield Piece(
                table, verbatim_piece(table, keep, io.BytesIO(data), layout) if keep else None
            )
            layout = layout._replace(skipped=layout.skipped + len(cells))


def _blocks(stream: TextIO) -> Iterator[tuple[str, bool]]:
    """Whole lines, and whether they are the last. A short rest joins those before it."""

    def read() -> str:
        return stream.read(CHARACTERS) + stream.readline()

    block, following = read(), read()
    if len(following) < CHARACTERS:
        raise NeedsWholeFile("it is small")
    while len(following) >= CHARACTERS:
        yield block, False
        block, following = following, read()
    yield block + following, True


def _of_parquet(file: File, dialect: Dialect) -> Iterator[Piece]:
    grids = parquet_pieces(file.path, dialect, CHARACTERS // _CHARACTERS_IN_A_CELL)
    if len(firsts := list(itertools.islice(grids, 2))) < 2:
        raise NeedsWholeFile("it is small")
    habits = _Habits(dialect.decimal)
    for grid in itertools.chain(firsts, grids):
        habits.add(grid.cells.select_dtypes(exclude=["datetime", "datetimetz", "timedelta"]))
        yield Piece(_table(grid, file, dialect))


def _table(grid: Grid, file: File, dialect: Dialect) -> Table:
    try:
        with warnings_raised():
            return dataclasses.replace(reader._to_table(grid, file, dialect), is_piece=True)
    except DataWarning as warning:
        raise NeedsWholeFile(str(warning)) from warning


class _Habits:
    """Sees to it that a cell becomes the same number or text, whichever cells are beside it."""

    def __init__(self, decimal: str | None) -> None:
        self._other_mark = "." if decimal == "," else ","
        self._words = collections.defaultdict[object, set[str]](set)
        self._with_numbers, self._with_many_words = set[object](), set[object]()

    def add(self, cells: pd.DataFrame) -> None:
        for place, column in cells.items():
            if pd.api.types.is_numeric_dtype(column):
                self._with_numbers |= {place} if column.notna().any() else set()
            elif is_free_text(column):
                self._with_many_words.add(place)
            else:
                self._add_texts(place, list(map(str, column.dropna().unique())))
        if self._with_numbers & self._with_many_words:
            raise NeedsWholeFile("numbers among many different words may stay text")

    def _add_texts(self, place: object, texts: list[str]) -> None:
        mark, words = self._other_mark, {text for text in texts if kind_of(text) is not Kind.NUMBER}
        if any(mark in text and to_number(text, mark) is not None for text in texts):
            raise NeedsWholeFile("a column may have a decimal mark of its own")
        if len(words) < len(set(texts)):
            self._with_numbers.add(place)
        if place not in self._with_many_words:
            self._words[place] |= words
        if 2 * len(self._words[place]) > PROBED_CELLS:
            self._with_many_words.add(place)
