"""Tables saved as delimited text: which delimiter, and which decimal mark."""

import collections
import contextlib
import csv
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO

import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.tables.cells import Kind, is_missed_reading, kind_of
from jaxad.data.formats.tables.header import find_layout
from jaxad.data.formats.tables.quantities import split_quantity
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text_file import TextFile
from jaxad.data.formats.tables.values import Grid, blank_rows, find_decimal

_SAMPLE_CELLS = 4000
_SAMPLE_LINES = 400
_BLANKS = " "
_DELIMITERS = ("\t", ";", "|", ",", _BLANKS)


class TextLayout(NamedTuple):
    """What the top of a file shows of all its lines.

    Attributes:
        delimiter: between cells.
        decimal: the decimal mark, if it is known.
        names: the header, if there is one.
        skipped: how many lines come before the first row.
        width: the most cells that a row may have.
        usual_width: how many it should have.
        units: that a row below the header gives to columns.
    """

    delimiter: str
    decimal: str | None
    names: list[str] | None
    skipped: int
    width: int
    usual_width: int
    units: Mapping[str, str]

    @classmethod
    def of(cls, file: TextFile, dialect: Dialect) -> "TextLayout":
        path, top = file.path, [line for _, line in itertools.islice(file.lines(), _SAMPLE_LINES)]
        with _as_input_error(path):
            delimiter = _given_delimiter(dialect, top) or _find_delimiter(top, path)
            rows, starts = _split(top, delimiter)
        limits.check_size(path, max(map(len, rows), default=0), limits.COLUMNS, "columns")
        layout = find_layout(rows, dialect.header, path)
        body, named = rows[layout.first_row :], len(layout.names or [])
        cells = itertools.islice(itertools.chain.from_iterable(body), _SAMPLE_CELLS)
        decimal = dialect.decimal or find_decimal(cells, path, delimiter, body)
        widths = max([named, *map(len, body)]), named or _usual_width(body)
        return cls(
            delimiter, decimal, layout.names, starts[layout.first_row], *widths, layout.units
        )

    def body(self, file: TextFile) -> TextIO:
        """The file, opened at its first row."""
        stream = file.open()
        collections.deque(itertools.islice(stream, self.skipped), maxlen=0)
        return stream

    def cells(self, rows: IO[Any], path: Path, **options: Any) -> pd.DataFrame:
        """A row for each line after the `skipped`. The `options` are those of `pandas.read_csv`."""
        return _parsed(
            rows, path, self.delimiter, self.decimal, self.width, self.skipped, **options
        )

    def grid(self, cells: pd.DataFrame, path: Path, body: Callable[[], TextIO]) -> Grid:
        """Of the `cells`, whose lines `body` opens again."""
        with _as_input_error(path):
            missed = _missed_readings(body, self.delimiter, cells)
        return Grid(
            cells, self.names, self.usual_width, self.decimal, missed=missed, units=self.units
        )


def read_text(file: TextFile, dialect: Dialect) -> Grid:
    """Learns the layout from the top of the file, and leaves the bulk to pandas."""
    layout = TextLayout.of(file, dialect)
    with layout.body(file) as stream, _with_mixed_columns():
        cells = layout.cells(stream, file.path)
    return layout.grid(cells, file.path, lambda: layout.body(file))


def cells_in_line(line: str, delimiter: str) -> list[str]:
    if delimiter != _BLANKS and '"' not in line:
        return line.rstrip("\n").split(delimiter)
    try:
        return _split([line], delimiter)[0][0]
    except csv.Error as error:
        raise InputError(f"is not a row of a table ({error})") from error


def cells_on_lines(
    lines: Mapping[int, str], path: Path, delimiter: str, decimal: str | None, width: int
) -> pd.DataFrame:
    """A row of at least `width` cells for each line, indexed by its number."""
    if not lines:
        raise InputError(f"{path}: has no rows of data")
    width = max(width, 1 + max(line.count(delimiter) for line in lines.values()))
    limits.check_size(path, width, limits.COLUMNS, "columns")
    for number, line in lines.items():
        if line.count('"') % 2 and f'{delimiter}"' in delimiter + line:
            raise InputError(f"{path}, line {number}: has a quote that is not closed")
    stream = io.StringIO("".join(lines.values()))
    frame = _parse_stream(stream, path, delimiter, decimal, width, 0)
    if len(frame) != len(lines):
        raise InputError(f"{path}: has a quote that is not closed")
    return frame.set_axis(list(lines))


def _parse_stream(
    stream: TextIO, path: Path, delimiter: str, decimal: str | None, width: int, skipped: int
) -> pd.DataFrame:
    with _with_mixed_columns():
        return _parsed(stream, path, delimiter, decimal, width, skipped)


def _parsed(
    stream: IO[Any],
    path: Path,
    delimiter: str,
    decimal: str | None,
    width: int,
    skipped: int,
    **options: Any,
) -> pd.DataFrame:
    try:
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == _BLANKS else delimiter,
            names=range(width),
            decimal=decimal or ".",
            skip_blank_lines=False,
            skipinitialspace=True,
            **options,
        )
    except pd.errors.ParserError as error:
        cause = str(error).strip().removeprefix("Error tokenizing data. C error: ")
        cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + skipped), cause)
        raise InputError(f"{path}: is not a regular table: {cause}") from error
    return frame.set_axis(pd.RangeIndex(skipped + 1, skipped + 1 + len(frame)))


def _with_mixed_columns() -> contextlib.AbstractContextManager[None]:
    """Those are settled later."""
    return warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning)


@contextlib.contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise InputError(f"{path}: is not a table ({error})") from error


def _missed_readings(body: Callable[[], TextIO], delimiter: str, frame: pd.DataFrame) -> list[int]:
    """pandas reads a row of `NaN` and an empty line alike, so this looks at those lines again."""
    blank = set(frame.index[blank_rows(frame)])

    def is_missed(line: str) -> bool:
        (cells,), _ = _split([line], delimiter)
        return any(map(is_missed_reading, cells)) and set(map(kind_of, cells)) == {Kind.EMPTY}

    if not blank:
        return []
    with body() as stream:
        lines = zip(range(frame.index[0], max(blank) + 1), stream, strict=False)
        return [number for number, line in lines if number in blank and is_missed(line)]


def _given_delimiter(dialect: Dialect, lines: list[str]) -> str | None:
    """From the user, or from the `sep=;` line that Excel understands, which is then blanked."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;]*\n?', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    given = {"tab": "\t", "\\t": "\t", "space": _BLANKS}.get(
        dialect.delimiter or "", dialect.delimiter
    )
    if given is not None and len(given) != 1:
        raise InputError(f"the delimiter must be one character, tab or space, not {given!r}")
    return given or (declared[1] if declared else None)


def _find_delimiter(lines: list[str], path: Path) -> str:
    """The delimiter that cuts rows of one width into the most numbers and dates."""
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise InputError(f"{path}: is empty")
    sample = filled[len(filled) // 2 :][:20]
    cuts = {delimiter: _split(sample, delimiter)[0] for delimiter in _DELIMITERS}

    def plausibility(delimiter: str) -> tuple[float, ...]:
        width = _usual_width(cuts[delimiter])
        regular = [row for row in cuts[delimiter] if len(row) == width]
        kinds = [_kind_with_units(cell) for row in regular for cell in row]
        values = kinds.count(Kind.NUMBER) + (width > 1) * kinds.count(Kind.DATE)
        # A blank also cuts dates and grouped digits, so it has to do without another delimiter.
        is_plausible = 2 * len(regular) > len(sample) and width > 1 and values > 0
        is_clean = Kind.TEXT not in kinds
        return is_plausible, is_clean, is_plausible and delimiter != _BLANKS, values

    best = max(_DELIMITERS, key=plausibility)
    if not plausibility(best)[0]:
        return max(_DELIMITERS[:-1], key=lambda delimiter: _usual_width(cuts[delimiter]))
    if best in (",", _BLANKS) and _is_one_column(filled, best):
        return "\t"
    return best


def _kind_with_units(cell: str) -> Kind:
    kind = kind_of(cell)
    return Kind.NUMBER if kind is Kind.TEXT and split_quantity(cell) else kind


def _is_one_column(lines: list[str], delimiter: str) -> bool:
    """One name above whole numbers such as `1,5`, which a comma would cut in two."""
    name, *values = (line.strip() for line in lines)
    is_one_name = delimiter not in name and kind_of(name) is Kind.TEXT
    return is_one_name and all(_kind_with_units(value) is not Kind.TEXT for value in values)


def _split(lines: Sequence[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines lie before each row and before the end."""
    if delimiter == _BLANKS:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, starts = [], [0]
    for row in reader:
        rows.append(row)
        starts.append(reader.line_num)
    return rows, starts


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = collections.Counter(len(row) for row in rows if row)
    return max(widths, key=lambda width: (widths[width], width), default=0)
