"""Delimited text: its layout is sniffed from the top, and pandas reads the bulk."""

import io
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.tables import delimiters
from jaxad.data.formats.tables.cells import CellType, is_missed_reading, kind_of
from jaxad.data.formats.tables.conversion import find_decimal
from jaxad.data.formats.tables.decoding import Lines
from jaxad.data.formats.tables.delimiters import cells_in_line
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.header import find_layout
from jaxad.data.formats.tables.table import Dialect, NoRows
from jaxad.data.formats.tables.values import blank_rows

_SAMPLE_LINES = 400  # that are sniffed: titles and preambles are far shorter
_SAMPLE_CELLS = 4000  # that vote on the decimal mark
_OVERFLOWS = {"INF (over range)": [np.inf, "INF", "+INF"], "-INF (under range)": [-np.inf, "-INF"]}


class TextLayout(NamedTuple):
    """What the top of a file shows of all its lines.

    Attributes:
        delimiter: between cells.
        decimal: the decimal mark, if it is known.
        names: the header, if there is one.
        usual_width: how many cells a row should have.
        width: the most that any of the first rows has.
        filled: the columns that have cells in those rows.
        units: that a row below the header gives to columns.
        non_readings: the columns that the format says are no readings, with what they are.
        marks_overflow: the logger writes INF for a reading beyond its range.
    """

    delimiter: str
    decimal: str | None
    names: list[str] | None
    usual_width: int
    width: int = 0
    filled: frozenset[int] = frozenset()
    units: Mapping[str, str] = {}
    non_readings: Mapping[str, str] = {}
    marks_overflow: bool = False

    def read(self, lines: Lines) -> Grid:
        """A row for each line."""
        first_line = lines.text[: lines.end_of_line()]
        # pandas would take the surplus cells of a first line for an index.
        width = max(self.width, self.usual_width, len(cells_in_line(first_line, self.delimiter)))
        limits.check_size(lines.path, width, limits.COLUMNS, "columns")
        cells = parse_lines(lines, self.delimiter, self.decimal, width)
        missed = self._find_missed_readings(lines, cells)
        for status, marks in _OVERFLOWS.items() if self.marks_overflow else ():
            is_marked = cells.isin(marks)
            for column in cells.columns[is_marked.any()]:
                cells[column] = cells[column].astype(object).mask(is_marked[column], status)

        def read_verbatim() -> pd.DataFrame:
            return parse_lines(lines, self.delimiter, None, width, dtype=str, keep_default_na=False)

        return Grid(
            cells,
            self.names,
            self.usual_width,
            self.decimal,
            missed=missed,
            units=self.units,
            non_readings=self.non_readings,
            filled=self.filled,
            read_verbatim=read_verbatim,
        )

    def find_decimal(self, lines: Lines, is_live: bool) -> str | None:
        """The mark that these lines show. A stream cannot wait, so there `1,500` is 1.5."""
        if is_live and self.delimiter == ",":
            return "."
        rows, _ = delimiters.split_lines(_top_of(lines), self.delimiter, lines.path)
        cells = itertools.islice(itertools.chain.from_iterable(rows), _SAMPLE_CELLS)
        if is_live:
            return find_decimal(cells, lines.path, ";")
        return find_decimal(cells, lines.path, self.delimiter, rows)

    def _find_missed_readings(self, lines: Lines, cells: pd.DataFrame) -> list[int]:
        """pandas reads a row of `NaN` and an empty line alike, so this looks at those again."""
        blank = set(cells.index[blank_rows(cells)])

        def is_missed(line: str) -> bool:
            texts = cells_in_line(line, self.delimiter)
            return any(map(is_missed_reading, texts)) and set(map(kind_of, texts)) == {
                CellType.EMPTY
            }

        if not blank:
            return []
        return [number for number, line in lines.numbered() if number in blank and is_missed(line)]


def sniff_layout(lines: Lines, dialect: Dialect) -> tuple[TextLayout, Lines]:
    """The layout of a file that starts with these lines, and those from its first row on."""
    top = _top_of(lines)
    lengths = list(map(len, top))
    delimiter = delimiters.parse_delimiter(dialect.delimiter)
    if top and (declared := delimiters.DECLARATION.fullmatch(top[0])):
        delimiter = delimiter or declared[1]
        top[0] = "\n"
    if not any(map(str.strip, top)):
        raise NoRows(f"{lines.path}: is empty")
    delimiter = delimiter or delimiters.find_delimiter(top, lines.path)

    rows, starts = delimiters.split_lines(top, delimiter, lines.path)
    limits.check_size(lines.path, max(map(len, rows)), limits.COLUMNS, "columns")
    header = find_layout(rows, dialect.header, lines.path)
    body = rows[header.first_row :]
    columns = itertools.zip_longest(*body, fillvalue="")
    layout = TextLayout(
        delimiter,
        dialect.decimal,
        header.names,
        usual_width=len(header.names or []) or delimiters.usual_width(body),
        width=max(map(len, body), default=0),
        filled=frozenset(place for place, cells in enumerate(columns) if _is_filled(cells)),
        units=header.units,
    )
    return layout, lines.split_at(sum(lengths[: starts[header.first_row]]))[1]


def layout_by_position(
    line: Lines, candidates: Sequence[Sequence[str]], dialect: Dialect
) -> TextLayout | None:
    """With those names of which there are as many as cells, if the line is mostly readings."""
    given = delimiters.parse_delimiter(dialect.delimiter)
    for delimiter in [given] if given else delimiters.DELIMITERS:
        kinds = [kind_of(cell) for cell in cells_in_line(line.text, delimiter)]
        widths = (len(kinds), len(kinds) - (kinds[-1] is CellType.EMPTY))  # after a final delimiter
        fitting = [list(names) for width in widths for names in candidates if len(names) == width]
        if fitting and CellType.NUMBER in kinds and 2 * kinds.count(CellType.TEXT) <= len(kinds):
            layout = TextLayout(delimiter, dialect.decimal, fitting[0], len(fitting[0]), len(kinds))
            return layout._replace(decimal=dialect.decimal or layout.find_decimal(line, True))
    return None


def cells_on_lines(
    lines: Mapping[int, str], path: Path, delimiter: str, decimal: str | None, width: int
) -> pd.DataFrame:
    """A row of at least `width` cells for each line, indexed by its number."""
    if not lines:
        raise NoRows(f"{path}: has no rows of data")
    width = max(width, 1 + max(line.count(delimiter) for line in lines.values()))
    limits.check_size(path, width, limits.COLUMNS, "columns")
    for number, line in lines.items():
        if line.count('"') % 2 and f'{delimiter}"' in delimiter + line:
            raise InputError(f"{path}, line {number}: has a quote that is not closed")
    frame = parse_lines(Lines("".join(lines.values()), 1, path), delimiter, decimal, width)
    if len(frame) != len(lines):
        raise InputError(f"{path}: has a quote that is not closed")
    return frame.set_axis(list(lines))


def parse_lines(
    lines: Lines, delimiter: str, decimal: str | None, width: int, **options: Any
) -> pd.DataFrame:
    """Cells under their lines' numbers. The `options` are those of `pandas.read_csv`."""
    try:
        frame = pd.read_csv(
            io.BytesIO(lines.text.encode()),
            sep=r"\s+" if delimiter == delimiters.BLANKS else delimiter,
            names=range(width),
            decimal=decimal or ".",
            skip_blank_lines=False,
            skipinitialspace=" " in lines.text,  # it costs a third more
            low_memory=False,
            **options,
        )
    except pd.errors.ParserError as error:
        cause = str(error).strip().removeprefix("Error tokenizing data. C error: ")
        cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + lines.first - 1), cause)
        raise InputError(f"{lines.path}: is not a regular table: {cause}") from error
    return frame.set_axis(pd.RangeIndex(lines.first, lines.first + len(frame)))


def _top_of(lines: Lines) -> list[str]:
    return [line[0] for line in itertools.islice(re.finditer(".*\n|.+", lines.text), _SAMPLE_LINES)]


def _is_filled(cells: tuple[str, ...]) -> bool:
    return any(kind_of(cell) is not CellType.EMPTY for cell in cells if not cell.startswith("#"))
