"""What separates the cells of a line, and cutting lines by it."""

import collections
import csv
import re
from collections.abc import Sequence
from pathlib import Path

from jaxad.core.errors import InputError
from jaxad.data.formats.tables.cells import CellType, kind_of
from jaxad.data.formats.tables.quantities import split_quantity

BLANKS = " "
DELIMITERS = ("\t", ";", "|", ",", BLANKS)
DECLARATION = re.compile(r'"?sep=(.)"?[,;]*\n?', re.IGNORECASE)
"""The first line by which a file tells Excel its delimiter."""
_QUOTED_CELL = re.compile(r'(?<![^,;|\t\n])"(?:[^"]|"")*+"(?![^,;|\t\n])')  # it may span lines
_NAMES = {"tab": "\t", "\\t": "\t", "space": BLANKS}
_LINES_TRIED = 20  # with each delimiter; they are taken from the middle, below any titles


def parse_delimiter(given: str | None) -> str | None:
    """From what the user typed."""
    delimiter = _NAMES.get(given or "", given)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, tab or space, not {delimiter!r}")
    return delimiter


def find_delimiter(lines: list[str], path: Path) -> str:
    """The delimiter that cuts rows of one width into the most numbers and dates."""
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), "".join(lines))
    filled = [line for line in text.split("\n") if line.strip()]
    sample = filled[len(filled) // 2 :][:_LINES_TRIED]
    cuts = {delimiter: split_lines(sample, delimiter, path)[0] for delimiter in DELIMITERS}

    def plausibility(delimiter: str) -> tuple[float, ...]:
        width = usual_width(cuts[delimiter])
        regular = [row for row in cuts[delimiter] if len(row) == width]
        kinds = [_kind_with_units(cell) for row in regular for cell in row]
        values = kinds.count(CellType.NUMBER) + (kinds.count(CellType.DATE) if width > 1 else 0)
        is_plausible = 2 * len(regular) > len(sample) and width > 1 and values > 0
        is_clean = CellType.TEXT not in kinds
        # A blank also cuts dates and grouped digits, so it has to do without another delimiter.
        return is_plausible, is_clean, is_plausible and delimiter != BLANKS, values

    best = max(DELIMITERS, key=plausibility)
    if not plausibility(best)[0]:
        return max(DELIMITERS[:-1], key=lambda delimiter: usual_width(cuts[delimiter]))
    if best in (",", BLANKS) and _is_one_column(filled, best):
        return "\t"
    return best


def is_within_quotes(text: str, offset: int) -> bool:
    """Whether a quoted cell that has opened before this character is still open there."""
    opening = text.rfind('"', 0, offset)
    cell = _QUOTED_CELL.match(text, opening) if opening >= 0 else None
    return cell is not None and cell.end() > offset


def cells_in_line(line: str, delimiter: str) -> list[str]:
    if delimiter != BLANKS and '"' not in line:
        return line.rstrip("\n").split(delimiter)
    return split_lines([line], delimiter, Path("a line"))[0][0]


def split_lines(
    lines: Sequence[str], delimiter: str, path: Path
) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines lie before each row and before the end."""
    if delimiter == BLANKS:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    starts = [0]
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}: is not a table ({error})") from error
    return rows, starts


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = collections.Counter(len(row) for row in rows if row)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _kind_with_units(cell: str) -> CellType:
    kind = kind_of(cell)
    return CellType.NUMBER if kind is CellType.TEXT and split_quantity(cell) else kind


def _is_one_column(lines: list[str], delimiter: str) -> bool:
    """One name above whole numbers such as `1,5`, which a comma would cut in two."""
    name, *values = (line.strip() for line in lines)
    is_one_name = delimiter not in name and kind_of(name) is CellType.TEXT
    return is_one_name and all(_kind_with_units(value) is not CellType.TEXT for value in values)
