"""A frame as text: a matrix of temperatures, below whatever a camera's software says about it."""

import codecs
import csv
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.pixels import Pixels

SHORTEST_SIDE = 8  # the coarsest thermal arrays have 8 by 8 pixels
_DELIMITERS = (";", "\t", "|", ",", None)  # None is any run of blanks
_UNIT = r" ?[°º\ufffd]?[CFK]?"  # a degree sign in another code page is decoded as U+FFFD
_NUMBER = re.compile(rf"([-+]?(?:\d[\d.,]*\d|\d\.?|[.,]\d+)(?:[eE][-+]?\d+)?){_UNIT}")
_BYTES_TO_TELL = 2**15  # enough for a camera's header and a few rows
_LINES_TO_TELL = 200  # likewise
_BYTES_PER_PIXEL = 8  # a temperature with two decimals, its sign and a delimiter
_BYTES_TO_TELL_UTF16 = 200  # in UTF-16 half of the bytes of digits are zero
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Matrix(NamedTuple):
    """A frame, and whether words or times head its columns or rows, as in a table."""

    pixels: Pixels
    has_names: bool


def starts_like_a_matrix(file: File) -> bool:
    """Whether one of its first lines has as many numbers as the narrowest frame."""
    with file.open() as stream:
        lines = _split_lines(stream.read(_BYTES_TO_TELL))
    _, width = _find_layout(lines)
    return width >= SHORTEST_SIDE


def estimated_shape(file: File) -> tuple[float, int]:
    """Estimates rows and columns from the file's start, to rule out a long table unread."""
    with file.open() as stream:
        start = stream.read(_BYTES_TO_TELL)
    lines = _split_lines(start)
    rows = sum(map(bool, lines)) * file.path.stat().st_size / max(1, len(start))
    _, columns = _find_layout(lines)
    return rows, columns


def read_matrix(file: File) -> Matrix:
    """Reads a frame, without the lines around it or the numbers of its rows and columns."""
    with file.open() as stream:
        size = file.path.stat().st_size
        limits.check_size(file, size, _BYTES_PER_PIXEL * limits.PIXELS, "bytes")
        lines = _split_lines(stream.read())
    delimiter, width = _find_layout(lines)
    all_rows = (_split_cells(line, delimiter) for line in lines)
    rows = {line: cells for line, cells in enumerate(all_rows, 1) if cells}
    first, last = _find_body(file, rows, width)
    body = {line: cells for line, cells in rows.items() if first <= line <= last}
    above = next((rows[line] for line in reversed(rows) if line < first), [])
    numbers, is_numbered = _remove_numbering(file, body)
    values = _parse_rows(file, numbers)
    heads = [cells[0] for cells in body.values() if cells[0]]
    has_row_names = len(heads) > 1 and not _count_numbers(heads)
    has_column_names = sum(map(bool, above)) >= values.shape[1]

    remarks = []
    if len(body) < len(rows):
        remarks.append("have lines of text beside their numbers, which are left out")
    if is_numbered:
        remarks.append("number their rows or columns, and those numbers are left out")
    if has_row_names:
        remarks.append("have text at the start of each row, which is left out")
    return Matrix(Pixels(values, None, tuple(remarks)), has_row_names or has_column_names)


def _split_lines(data: bytes) -> list[str]:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:_BYTES_TO_TELL_UTF16].count(0) > _BYTES_TO_TELL_UTF16 / 4:
        encoding = "utf-16-le" if data[1] == 0 else "utf-16-be"
    text = data.decode(encoding or "utf-8-sig", "replace")  # only words would need the code page
    return text.replace("\N{MINUS SIGN}", "-").rstrip("\0\x1a").splitlines() or [""]


def _split_cells(line: str, delimiter: str | None) -> list[str]:
    """Returns a line's cells, without the empty ones at its end."""
    if '"' in line and delimiter and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.replace('"', "").split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in cells)


def _find_layout(lines: list[str]) -> tuple[str | None, int]:
    """Returns the delimiter that finds most numbers in the line with most digits, and how many."""
    line = max(lines[:_LINES_TO_TELL], key=_digits_over_letters)
    counts = {delimiter: _count_numbers(_split_cells(line, delimiter)) for delimiter in _DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    return best, counts[best]


def _digits_over_letters(line: str) -> int:
    letters = re.findall("[a-df-z]", line)  # an e may be an exponent's
    return sum(map(line.count, "0123456789")) - 2 * len(letters)


def _find_body(file: File, rows: dict[int, list[str]], width: int) -> tuple[int, int]:
    """Returns the numbers of the matrix's first and last line."""
    first = next((line for line, cells in rows.items() if _is_a_row(cells, width)), None)
    if first is None or width < 2:
        raise InputError(f"{file}: holds no matrix of numbers")
    # A last line that begins with a number has been cut short, and is no footer.
    last = next(
        line
        for line, cells in reversed(rows.items())
        if _is_a_row(cells, width) or _starts_with_numbers(cells)
    )
    limits.check_size(file, width * (last - first + 1), limits.PIXELS, "pixels")
    return first, last


def _is_a_row(cells: list[str], width: int) -> bool:
    count = _count_numbers(cells)
    return count > width / 2 and count > len(cells) / 2


def _starts_with_numbers(cells: list[str]) -> bool:
    start = list(itertools.dropwhile(lambda cell: not cell, cells))[:2]
    return _count_numbers(start) == len(start)


def _remove_numbering(file: File, body: dict[int, list[str]]) -> tuple[dict[int, list[str]], bool]:
    """Returns the pixels' cells by line, and whether the rows or the columns were numbered.

    Some programs head the first row with `Frame 1`, which goes too.
    """
    top, *others = body
    heads = [cells[0] for cells in body.values()]
    if sum(head.lower().startswith("frame") for head in heads) > 1:
        raise InputError(f"{file}: holds several frames. Save each as a file of its own")
    numbers_columns = (
        bool(others) and _is_numbering(body[top][1:]) and not _is_numbering(body[others[0]][1:])
    )
    if numbers_columns:
        body = {line: body[line] for line in others}
        heads = heads[1:]
    numbers_rows = _is_numbering(heads)
    if numbers_rows or not _count_numbers(heads):
        body = {line: cells[1:] for line, cells in body.items()}
    return body, numbers_columns or numbers_rows


def _is_numbering(cells: Sequence[str]) -> bool:
    """Whether they run 0, 1, 2, ... or from 1 or 2."""
    runs = ([str(n) for n in range(first, first + len(cells))] for first in range(3))
    return len(cells) > 2 and list(cells) in runs


def _parse_rows(file: File, body: dict[int, list[str]]) -> np.ndarray:
    """Returns `[height, width]`. The file must keep to one decimal mark."""
    widths = [len(cells) for cells in body.values()]
    width = max(set(widths), key=lambda candidate: (widths.count(candidate), candidate))
    values = np.empty((len(body), width))
    marks: set[str] = set()
    for row, (line, cells) in zip(values, body.items(), strict=True):
        if len(cells) != width:
            raise InputError(f"{file}, line {line}: has {len(cells)} values, and others {width}")
        text = "\n".join(cells)
        try:
            row[:] = list(map(float, text.replace(",", ".").split("\n")))
            marks |= {mark for mark in ".," if mark in text}
        except ValueError:
            row[:] = [_parse_number(cell, f"{file}, line {line}", marks) for cell in cells]
    if len(marks) > 1:
        raise InputError(f"{file}: has both points and commas, so its decimal mark is unclear")
    return values


def _parse_number(cell: str, place: str, marks: set[str]) -> float:
    """Parses a number with a unit or grouped thousands, and adds its decimal mark to `marks`."""
    if not cell:
        raise InputError(f"{place}: a cell is empty")
    if match := _NUMBER.fullmatch(cell):
        digits = match[1]
        decimal_mark = max(".,", key=digits.rfind)
        thousands_mark = "," if decimal_mark == "." else "."
        if digits.count(decimal_mark) <= 1:
            marks |= {decimal_mark} & set(digits)
            return float(digits.replace(thousands_mark, "").replace(",", "."))
    raise InputError(f"{place}: {cell!r} is not a number")
