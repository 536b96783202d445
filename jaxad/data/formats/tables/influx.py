"""InfluxDB's annotated CSV: blocks of rows, each under its own annotations and header."""

import re

import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.tables.cells import tidy
from jaxad.data.formats.tables.decoding import Lines
from jaxad.data.formats.tables.delimiters import cells_in_line
from jaxad.data.formats.tables.table import Dialect, NoRows
from jaxad.data.formats.tables.text import cells_on_lines
from jaxad.data.formats.tables.values import Grid

NAME = "InfluxDB's annotated CSV"
_START = re.compile(
    r'\s*(?:"?#(?:group|datatype|default)"?|(?=.?result.table.))(?:result)?([,;\t])'
)
_ANNOTATION = re.compile(r'"?#(group|datatype|default)\b')
_OF_THE_QUERY = ("result", "table", "_start", "_stop")

_Schema = tuple[tuple[str, ...], tuple[str, ...]]  # the names, and their defaults


def recognises(head: str) -> bool:
    start = _START.match(head)
    return start is not None and ("#" in start[0] or "_time" in head.lstrip().partition("\n")[0])


def read(file: Lines, dialect: Dialect) -> Grid:
    """One table of all the blocks, still in long form. A column that a block lacks is empty."""
    start = _START.match(file.text)
    delimiter, frames = start[1] if start else ",", []
    for (names, defaults), rows in _blocks(file, delimiter).items():
        cells = cells_on_lines(rows, file.path, delimiter, dialect.decimal, len(names))
        if (is_long := cells.iloc[:, len(names) :].notna().any(axis=1)).any():
            raise InputError(f"{file.path}, line {is_long.idxmax()}: has more cells than names")
        if [name for name in names if name] == ["error", "reference"]:
            error = cells.iloc[0, names.index("error")]
            raise InputError(f"{file.path}, line {cells.index[0]}: the query failed: {error}")
        for place, default in enumerate(defaults[: len(names)]):
            if default and place and cells[place].isna().any():
                cells[place] = cells[place].astype(object).fillna(default)
        frames.append(pd.DataFrame({name: cells[i] for i, name in enumerate(names) if name}))
        limits.check_size(file.path, len(frames), limits.COLUMNS, "different headers")
    if not frames:
        raise NoRows(f"{file.path}: has no rows of data")
    frame = pd.concat(frames).sort_index()
    dropped = [name for name in _OF_THE_QUERY if name in frame]
    if "_time" not in frame and "_stop" in frame:  # an aggregate's window ends there
        dropped.remove("_stop")
    kept = [name for name in frame if name not in dropped]
    asides = dict.fromkeys(dropped, "it describes the query")
    if "_measurement" in kept and frame["_measurement"].nunique() == 1:
        asides["_measurement"] = "it describes the query"
    cells = frame[kept].set_axis(range(len(kept)), axis=1)
    decimal = dialect.decimal or ("." if delimiter == "," else None)
    return Grid(cells, kept, len(kept), decimal, is_typed_in=False, asides=asides, is_sparse=True)


def _blocks(file: Lines, delimiter: str) -> dict[_Schema, dict[int, str]]:
    """The lines of each schema, by their numbers."""
    blocks: dict[_Schema, dict[int, str]] = {}
    schema: _Schema | None = None
    defaults: tuple[str, ...] = ()
    lines = file.numbered()
    for number, line in lines:
        while line.count('"') % 2 and (more := next(lines, None)):  # a text of several lines
            line = f"{line.rstrip()} {more[1]}"
        if annotation := _ANNOTATION.match(line):
            defaults = () if schema else defaults
            schema = None
            if annotation[1] == "default":
                defaults = tuple(cells_in_line(line, delimiter))
        elif not line.strip(f"{delimiter} \n") or line.startswith("#"):
            continue
        elif schema is None or f"result{delimiter}table{delimiter}" in line[:16]:
            schema = tuple(map(tidy, cells_in_line(line, delimiter))), defaults
        else:
            blocks.setdefault(schema, {})[number] = line
    return blocks
