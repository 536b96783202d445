"""InfluxDB's annotated CSV: blocks of rows, each under its own annotations and header."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.tables.cells import tidy
from jaxad.data.formats.tables.decoding import Lines
from jaxad.data.formats.tables.delimiters import cells_in_line
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.table import Dialect, NoRows
from jaxad.data.formats.tables.text import cells_on_lines

_START = re.compile(
    r'\s*(?:"?#(?:group|datatype|default)"?|(?=.?result.table.))(?:result)?([,;\t])'
)
_ANNOTATION = re.compile(r'"?#(group|datatype|default)\b')
_QUERY_COLUMNS = ("result", "table", "_start", "_stop")
_DESCRIBES_QUERY = "it describes the query"
_HEADER_START = 16  # characters, within which a header has `result,table,`


class _BlockHeader(NamedTuple):
    """A block's column names, and the values of their empty cells."""

    names: tuple[str, ...]
    defaults: tuple[str, ...]


def recognises(head: str) -> bool:
    """Whether a file that starts with `head` is in this format."""
    start = _START.match(head)
    if start is None:
        return False
    first_line = head.lstrip().partition("\n")[0]
    return "#" in start[0] or "_time" in first_line


def find_delimiter(head: str) -> str:
    start = _START.match(head)
    return start[1] if start else ","


def read(file: Lines, dialect: Dialect) -> Grid:
    """Reads all blocks as one table, still in long form. A column that a block lacks is empty."""
    delimiter = find_delimiter(file.text)
    blocks: dict[_BlockHeader, dict[int, str]] = {}
    for header, number, line in Blocks(delimiter).find_rows(_join_quoted_lines(file)):
        blocks.setdefault(header, {})[number] = line
    return _read_blocks(blocks, file, delimiter, dialect)


class Blocks:
    """Follows the annotations and the headers through a file's lines.

    Args:
        delimiter: between cells.
        names: the header of the block that is under way, if it has come.
        defaults: the values of that block's empty cells.
    """

    def __init__(
        self, delimiter: str, names: Sequence[str] = (), defaults: Sequence[str] = ()
    ) -> None:
        self._delimiter = delimiter
        self._header = _BlockHeader(tuple(names), tuple(defaults))

    def to_list(self) -> list[Any]:
        """Gives the arguments with which another goes on from here."""
        return [self._delimiter, *self._header]

    def find_rows(
        self, lines: Iterable[tuple[int, str]]
    ) -> Iterator[tuple[_BlockHeader, int, str]]:
        """Yields those of the numbered lines that are rows, each after its header."""
        delimiter = self._delimiter
        for number, line in lines:
            header = self._header
            if annotation := _ANNOTATION.match(line):
                defaults = () if header.names else header.defaults  # a new block starts
                if annotation[1] == "default":
                    defaults = tuple(cells_in_line(line, delimiter))
                self._header = _BlockHeader((), defaults)
            elif not line.strip(f"{delimiter} \n") or line.startswith("#"):
                continue
            elif not header.names or f"result{delimiter}table{delimiter}" in line[:_HEADER_START]:
                names = tuple(map(tidy, cells_in_line(line, delimiter)))
                self._header = header._replace(names=names)
            else:
                yield header, number, line

    def cut(
        self, lines: Lines, dialect: Dialect
    ) -> Iterator[tuple[Lines, Callable[[Lines], Grid]]]:
        """Yields each run of a stream's rows under one header, with what reads any of them."""
        for header, run in itertools.groupby(self.find_rows(lines.numbered()), lambda row: row[0]):
            rows = {number: line for _, number, line in run}
            text = "".join(rows.get(number, "\n") for number in range(min(rows), max(rows) + 1))
            read = functools.partial(self._read_rows, header, dialect)
            yield Lines(text, min(rows), lines.path), read

    def _read_rows(self, header: _BlockHeader, dialect: Dialect, lines: Lines) -> Grid:
        rows = {number: line for number, line in lines.numbered() if line.strip()}
        return _read_blocks({header: rows}, lines, self._delimiter, dialect)


def _read_blocks(
    blocks: dict[_BlockHeader, dict[int, str]], file: Lines, delimiter: str, dialect: Dialect
) -> Grid:
    frames = []
    for header, rows in blocks.items():
        cells = cells_on_lines(rows, file.path, delimiter, dialect.decimal, len(header.names))
        frames.append(_name_block(cells, header, file))
        limits.check_size(file.path, len(frames), limits.COLUMNS, "different headers")
    if not frames:
        raise NoRows(f"{file.path}: has no rows of data")
    frame = pd.concat(frames).sort_index()

    dropped = [name for name in _QUERY_COLUMNS if name in frame]
    if "_time" not in frame and "_stop" in frame:  # an aggregate's window ends there
        dropped.remove("_stop")
    kept = [name for name in frame if name not in dropped]
    non_readings = dict.fromkeys(dropped, _DESCRIBES_QUERY)
    if "_measurement" in kept and frame["_measurement"].nunique() == 1:
        non_readings["_measurement"] = _DESCRIBES_QUERY
    cells = frame[kept].set_axis(range(len(kept)), axis=1)
    decimal = dialect.decimal or ("." if delimiter == "," else None)
    return Grid(
        cells,
        kept,
        len(kept),
        decimal,
        is_typed_in=False,
        non_readings=non_readings,
        is_sparse=True,
    )


def _name_block(cells: pd.DataFrame, header: _BlockHeader, file: Lines) -> pd.DataFrame:
    """Checks a block's cells, fills in their defaults, and names their columns."""
    names = header.names
    is_too_long = cells.iloc[:, len(names) :].notna().any(axis=1)
    if is_too_long.any():
        raise InputError(f"{file.path}, line {is_too_long.idxmax()}: has more cells than names")
    if [name for name in names if name] == ["error", "reference"]:
        error = cells.iloc[0, names.index("error")]
        raise InputError(f"{file.path}, line {cells.index[0]}: the query failed: {error}")
    for column, default in enumerate(header.defaults[: len(names)]):
        # The first column holds the annotation's own name.
        if column > 0 and default and cells[column].isna().any():
            cells[column] = cells[column].astype(object).fillna(default)
    return pd.DataFrame({name: cells[column] for column, name in enumerate(names) if name})


def _join_quoted_lines(file: Lines) -> Iterator[tuple[int, str]]:
    """Yields the numbered lines, with those of one quoted text joined."""
    lines = file.numbered()
    for number, line in lines:
        while line.count('"') % 2:
            following = next(lines, None)
            if following is None:
                break
            line = f"{line.rstrip()} {following[1]}"
        yield number, line
