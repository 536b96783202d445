"""A frame as text: a matrix of temperatures, below whatever a camera's software says about it."""

import codecs
import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.pixels import Pixels

SHORTEST_SIDE = 8
_DELIMITERS = (";", "\t", "|", ",", None)  # None is any run of blanks
_UNIT = r" ?[°º\ufffd]?[CFK]?"  # a degree sign in another code page is decoded as U+FFFD
_NUMBER = re.compile(rf"([-+]?(?:\d[\d.,]*\d|\d\.?|[.,]\d+)(?:[eE][-+]?\d+)?){_UNIT}")
_BYTES_TO_TELL, _BYTES_PER_PIXEL = 2**15, 8
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Matrix(NamedTuple):
    """`has_names` is whether words or times head its columns or rows, as in a table."""

    pixels: Pixels
    has_names: bool


def starts_like_a_matrix(file: File) -> bool:
    """Whether one of its first lines has as many numbers as the narrowest frame."""
    with file.open() as stream:
        return _layout(_lines(stream.read(_BYTES_TO_TELL)))[1] >= SHORTEST_SIDE


def estimated_shape(file: File) -> tuple[float, int]:
    """From its first lines and its size, so that a long table need not be read to be ruled out."""
    with file.open() as stream:
        start = stream.read(_BYTES_TO_TELL)
    lines = _lines(start)
    rows = sum(map(bool, lines)) * file.path.stat().st_size / max(1, len(start))
    return rows, _layout(lines)[1]


def read_matrix(file: File) -> Matrix:
    """Lines above and below the numbers are left out, as are the numbers of rows and columns."""
    with file.open() as stream:
        size = file.path.stat().st_size
        limits.check_size(file, size, _BYTES_PER_PIXEL * limits.PIXELS, "bytes")
        lines = _lines(stream.read())
    delimiter, width = _layout(lines)
    rows = {n: cells for n, line in enumerate(lines, 1) if (cells := _cells(line, delimiter))}
    full = (n for n in rows if _is_a_row(rows[n], width))
    first = next(full, None)
    if first is None or width < 2:
        raise InputError(f"{file}: holds no matrix of numbers")
    # A last line that begins with a number has been cut short, and is no footer.
    last = next(n for n in reversed(rows) if _is_a_row(rows[n], width) or _is_cut(rows[n]))
    limits.check_size(file, width * (last - first + 1), limits.PIXELS, "pixels")
    body = {n: cells for n, cells in rows.items() if first <= n <= last}
    above = next((rows[n] for n in reversed(rows) if n < first), [])
    remarks = ["have lines of text beside their numbers, which are left out"] * (rows != body)
    values, is_numbered = _without_numbering(file, body)
    remarks += ["number their rows or columns, and those numbers are left out"] * is_numbered
    heads = [cells[0] for cells in body.values() if cells[0]]
    has_row_names = len(heads) > 1 and not _count_numbers(heads)
    remarks += ["have text at the start of each row, which is left out"] * has_row_names
    has_names = has_row_names or sum(map(bool, above)) >= values.shape[1]
    return Matrix(Pixels(values, None, tuple(remarks)), has_names)


def _lines(data: bytes) -> list[str]:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > 50:
        encoding = "utf-16-le" if data[1] == 0 else "utf-16-be"
    text = data.decode(encoding or "utf-8-sig", "replace")  # only words would need the code page
    return text.replace("\N{MINUS SIGN}", "-").rstrip("\0\x1a").splitlines() or [""]


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Without the empty ones at its end."""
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


def _layout(lines: list[str]) -> tuple[str | None, int]:
    """The delimiter that finds most numbers in the line with most digits, and how many."""
    line = max(lines[:200], key=_digits_over_letters)
    counts = {delimiter: _count_numbers(_cells(line, delimiter)) for delimiter in _DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    return best, counts[best]


def _digits_over_letters(line: str) -> int:
    return sum(map(line.count, "0123456789")) - 2 * len(re.findall("[a-df-z]", line))


def _is_a_row(cells: list[str], width: int) -> bool:
    count = _count_numbers(cells)
    return count > width / 2 and count > len(cells) / 2


def _is_cut(cells: list[str]) -> bool:
    return _count_numbers(cells[:2]) == len(cells[:2]) or (not cells[0] and _is_cut(cells[1:]))


def _without_numbering(file: File, body: dict[int, list[str]]) -> tuple[np.ndarray, bool]:
    """Some programs head the first row with `Frame 1`, and some number the rows and columns."""
    top, *others = body
    heads = [cells[0] for cells in body.values()]
    if sum(head.lower().startswith("frame") for head in heads) > 1:
        raise InputError(f"{file}: holds several frames. Save each as a file of its own")
    has_top = bool(others) and _counts(body[top][1:]) and not _counts(body[others[0]][1:])
    if has_top:
        body, heads = {n: body[n] for n in others}, heads[1:]
    has_side = _counts(heads)
    if has_side or not _count_numbers(heads):
        body = {n: cells[1:] for n, cells in body.items()}
    return _numbers(file, body), has_top or has_side


def _counts(cells: Sequence[str]) -> bool:
    """Whether they run 0, 1, 2, ... or from 1 or 2."""
    runs = ([str(n) for n in range(first, first + len(cells))] for first in range(3))
    return len(cells) > 2 and list(cells) in runs


def _numbers(file: File, body: dict[int, list[str]]) -> np.ndarray:
    widths = [len(cells) for cells in body.values()]
    width = max(set(widths), key=lambda own: (widths.count(own), own))
    values, marks = np.empty((len(body), width)), set()
    for row, (line, cells) in zip(values, body.items(), strict=True):
        if len(cells) != width:
            raise InputError(f"{file}, line {line}: has {len(cells)} values, and others {width}")
        text = "\n".join(cells)
        try:
            row[:] = list(map(float, text.replace(",", ".").split("\n")))
            marks |= {mark for mark in ".," if mark in text}
        except ValueError:
            row[:] = [_number(cell, f"{file}, line {line}", marks) for cell in cells]
    if len(marks) > 1:
        raise InputError(f"{file}: has both points and commas, so its decimal mark is unclear")
    return values


def _number(cell: str, place: str, marks: set[str]) -> float:
    """One with a unit or grouped thousands. Its decimal mark, the last, is added to `marks`."""
    if found := _NUMBER.fullmatch(cell):
        digits = found[1]
        mark = max(".,", key=digits.rfind)
        if digits.count(mark) <= 1:
            marks |= {mark} & set(digits)
            return float(digits.replace(".,".replace(mark, ""), "").replace(",", "."))
    raise InputError(f"{place}: {cell!r} is not a number" if cell else f"{place}: a cell is empty")
