"""What a power cut or a copy in mid-write does to lines of text: NUL bytes, and an early end."""

import csv
import re
from collections.abc import Sequence

from jaxad.data.formats.tables.cells import CellType, kind_of

_ENOUGH_ROWS = 20  # to show how the last column is always written
_RAGGED_SHARE = 0.1  # of the rows; if more are as short, the writer omits empty cells
_PADDING = re.compile(r'(?<=[^\W\d])\0+(?=[,;\t|"])')
_DIGIT = re.compile(r"\d")
_INTEGER = re.compile(r"-?\d+")
_DECIMAL_MARK = re.compile("[.,]")


def without_nuls(line: str, neighbours: Sequence[str]) -> tuple[str, bool]:
    """Recovers the whole row from a line with NULs.

    NULs stand where bytes were lost, so what lies on their two sides is not joined, unless they
    only pad a cell of text.

    Returns:
        The row, or "" if none is whole; and whether part of a row was dropped.

    >>> without_nuls("10:01,2" + 9 * chr(0) + "10:07,2.5,8", ["10:00,2.4,7"])
    ('10:07,2.5,8', True)
    """
    pieces = [piece for piece in line.split("\0") if piece.strip()]
    if not pieces:
        return "", False
    data_rows = [row for row in neighbours if _has_digits(re.split(r'[,;\t|": ]', row))]
    neighbours = data_rows or neighbours  # a header tells only how many cells a row has
    unpadded = _PADDING.sub("", line).strip("\0")
    if not neighbours or "\0" not in unpadded:
        pieces = ["".join(pieces)]
    if neighbours and not any(_is_like(pieces[-1], row) for row in neighbours):
        return "", True
    return pieces[-1], len(pieces) > 1


def is_cut_short(line: str, earlier: Sequence[str]) -> bool:
    """Whether a last line with no line end stops before the `earlier` rows do.

    >>> rows = [f"{n},1.5,20.25" for n in range(30)]
    >>> [is_cut_short(line, rows) for line in ("30,1.", "30,1.5,2", "30,1.5,20.75")]
    [True, True, False]
    """
    earlier = [row for row in earlier if row.strip()]
    if not earlier or not line.strip(" \t\x1a") or line.lstrip().startswith(("{", "#")):
        return False
    if any(map(_has_open_quote, earlier)):  # a quoted cell spans lines
        return False
    delimiter = _guess_delimiter(earlier[-1])
    cells = _split_cells(line, delimiter)
    rows = [_split_cells(row, delimiter) for row in earlier]
    starts_with_word = _starts_with_word(rows[-1])
    rows = [row for row in rows if _has_digits(row) and _starts_with_word(row) == starts_with_word]
    is_footer = _starts_with_word(cells) and not starts_with_word
    if len(rows) < 2 or is_footer:
        return False
    return _has_open_quote(line) or _is_shorter_than(cells, rows)


def _is_shorter_than(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether `cells` are fewer than the rows have, or their last one is unfinished."""
    if not any(row[-1] for row in rows):  # each ends with a delimiter
        rows = [_drop_empty_end(row) for row in rows]
        cells = _drop_empty_end(cells)
    if sum(len(row) <= len(cells) for row in rows) <= _RAGGED_SHARE * len(rows):
        return True
    equally_long = [row for row in rows if len(row) == len(cells)]
    if len(equally_long) < _ENOUGH_ROWS:
        return False
    columns = zip(*equally_long, strict=True)
    stops_early = [_stops_early(cell, column) for cell, column in zip(cells, columns, strict=True)]
    # A row that was added by hand is written differently in its other cells too.
    return stops_early[-1] and not any(stops_early[:-1])


def _stops_early(cell: str, column: Sequence[str]) -> bool:
    """Whether the cell is the start of something like the others, and like none of them."""
    shape = _INTEGER.sub("0", cell)
    shapes = {_INTEGER.sub("0", other) for other in column}
    if shape not in shapes:
        return cell == "-" or any(other.startswith(shape) for other in shapes)
    if not _DECIMAL_MARK.search(cell):
        widths = [len(_DECIMAL_MARK.split(other)[0]) for other in column]
        return cell.lstrip("-").isdecimal() and len(cell) < min(widths)
    decimals = {len(_DECIMAL_MARK.split(other)[-1]) for other in column}
    return len(decimals) == 1 and len(_DECIMAL_MARK.split(cell)[-1]) < min(decimals)


def _is_like(piece: str, row: str) -> bool:
    """Whether `piece` is a whole row of the same table as `row`."""
    if row.lstrip().startswith("{"):
        return piece.lstrip().startswith("{") and piece.count("{") == piece.count("}")
    delimiter = _guess_delimiter(row)
    cells = _split_cells(piece, delimiter)
    row_cells = _split_cells(row, delimiter)
    if len(cells) != len(row_cells) or _has_open_quote(piece):
        return False
    if not (_has_digits(cells) and _has_digits(row_cells)):  # a header, perhaps after a restart
        return True
    if kind_of(row_cells[0]) is CellType.DATE:
        return _DIGIT.sub("0", cells[0]) == _DIGIT.sub("0", row_cells[0])
    return kind_of(cells[0]) is kind_of(row_cells[0])


def _guess_delimiter(row: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", row)
    return next((delimiter for delimiter in "\t;|," if delimiter in unquoted), " ")


def _split_cells(row: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([row.strip(" \x1a")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = row.split(delimiter)
    return [cell.strip() for cell in cells] or [""]


def _drop_empty_end(cells: list[str]) -> list[str]:
    last_filled = max((column for column, cell in enumerate(cells) if cell), default=0)
    return cells[: last_filled + 1]


def _has_open_quote(line: str) -> bool:
    return line.count('"') % 2 == 1


def _has_digits(cells: Sequence[str]) -> bool:
    return any(cell.lstrip("+-.")[:1].isdecimal() for cell in cells)


def _starts_with_word(cells: Sequence[str]) -> bool:
    return cells[0][:1].isalpha()
