"""What a power cut or a copy in mid-write does to lines of text: NUL bytes, and an early end."""

import csv
import re
from collections.abc import Sequence

from jaxad.data.formats.tables.cells import Kind, kind_of

_ENOUGH_ROWS = 20  # to show how the last column is always written
_RAGGED = 0.1  # of the rows; if more are as short, the writer omits empty cells
_PADDING = re.compile(r'(?<=[^\W\d])\0+(?=[,;\t|"])')
_DIGIT, _DIGITS = re.compile(r"\d"), re.compile(r"-?\d+")


def without_nuls(line: str, neighbours: Sequence[str]) -> tuple[str, bool]:
    """The whole row in a line with NULs, or nothing; and whether part of a row was dropped.

    NULs stand where bytes were lost, so what lies on their two sides is not joined, unless they
    only pad a cell of text.

    >>> without_nuls("10:01,2" + 9 * chr(0) + "10:07,2.5,8", ["10:00,2.4,7"])
    ('10:07,2.5,8', True)
    """
    pieces = [piece for piece in line.split("\0") if piece.strip()]
    if not pieces:
        return "", False
    rows = [row for row in neighbours if _has_digits(re.split(r'[,;\t|": ]', row))]
    neighbours = rows or neighbours  # a header tells only how many cells a row has
    unpadded = _PADDING.sub("", line).strip("\0")
    if not neighbours or "\0" not in unpadded:
        pieces = ["".join(pieces)]
    is_whole = not neighbours or any(_is_like(pieces[-1], other) for other in neighbours)
    return pieces[-1] * is_whole, len(pieces) > 1 or not is_whole


def is_cut_short(line: str, earlier: Sequence[str]) -> bool:
    """Whether a last line with no end stops before the `earlier` rows do.

    >>> rows = [f"{n},1.5,20.25" for n in range(30)]
    >>> [is_cut_short(line, rows) for line in ("30,1.", "30,1.5,2", "30,1.5,20.75")]
    [True, True, False]
    """
    earlier = [row for row in earlier if row.strip()]
    if not earlier or not line.strip(" \t\x1a") or line.lstrip().startswith(("{", "#")):
        return False
    if any(row.count('"') % 2 for row in earlier):  # a quoted cell spans lines
        return False
    delimiter = _delimiter_of(earlier[-1])
    cells, rows = _cells(line, delimiter), [_cells(row, delimiter) for row in earlier]
    rows = [row for row in rows if _has_digits(row) and _is_worded(row) == _is_worded(rows[-1])]
    if len(rows) < 2 or (_is_worded(cells) and not _is_worded(rows[-1])):  # the latter is a footer
        return False
    if line.count('"') % 2:
        return True
    if not any(row[-1] for row in rows):  # each ends with a delimiter
        rows, cells = [_trimmed(row) for row in rows], _trimmed(cells)
    alike = [row for row in rows if len(row) <= len(cells)]
    if len(alike) <= _RAGGED * len(rows):
        return True
    alike = [row for row in alike if len(row) == len(cells)]
    if len(alike) < _ENOUGH_ROWS:
        return False
    # A row that was added by hand is spelt otherwise throughout.
    *others, last = (_stops_early(cell, [row[i] for row in alike]) for i, cell in enumerate(cells))
    return last and not any(others)


def _stops_early(cell: str, column: Sequence[str]) -> bool:
    """Whether the cell is the start of something like the others, and like none of them."""
    shape, shapes = _DIGITS.sub("0", cell), {_DIGITS.sub("0", other) for other in column}
    if shape not in shapes:
        return cell == "-" or any(other.startswith(shape) for other in shapes)
    if "." not in cell and "," not in cell:
        widths = [len(re.split("[.,]", other)[0]) for other in column]
        return cell.lstrip("-").isdecimal() and len(cell) < min(widths)
    decimals = {len(re.split("[.,]", other)[-1]) for other in column}
    return len(decimals) == 1 and len(re.split("[.,]", cell)[-1]) < min(decimals)


def _is_like(piece: str, row: str) -> bool:
    if row.lstrip().startswith("{"):
        return piece.lstrip().startswith("{") and piece.count("{") == piece.count("}")
    delimiter = _delimiter_of(row)
    cells, others = _cells(piece, delimiter), _cells(row, delimiter)
    if len(cells) != len(others) or piece.count('"') % 2:
        return False
    if not (_has_digits(cells) and _has_digits(others)):  # a header, perhaps after a restart
        return True
    if kind_of(others[0]) is Kind.DATE:
        return _DIGIT.sub("0", cells[0]) == _DIGIT.sub("0", others[0])
    return kind_of(cells[0]) is kind_of(others[0])


def _delimiter_of(row: str) -> str:
    bare = re.sub(r'"[^"]*"', "", row)
    return next((delimiter for delimiter in "\t;|," if delimiter in bare), " ")


def _cells(row: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([row.strip(" \x1a")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = row.split(delimiter)
    return [cell.strip() for cell in cells] or [""]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: 1 + max((i for i, cell in enumerate(cells) if cell), default=0)]


def _has_digits(cells: Sequence[str]) -> bool:
    return any(cell.lstrip("+-.")[:1].isdecimal() for cell in cells)


def _is_worded(cells: Sequence[str]) -> bool:
    return cells[0][:1].isalpha()
