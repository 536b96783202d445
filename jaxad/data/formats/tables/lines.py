"""A table of text that comes a few lines at a time, and so cannot be looked over first."""

import codecs
import dataclasses
import io
from collections.abc import Collection, Sequence
from typing import NamedTuple

import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats import compressed
from jaxad.data.formats.files import BINARY_SUFFIXES, File
from jaxad.data.formats.tables import influx, lvm, reader, text
from jaxad.data.formats.tables.cells import Kind, kind_of, name_key, tidy
from jaxad.data.formats.tables.table import Dialect, Table
from jaxad.data.formats.tables.text_file import CODE_PAGES, MARKS
from jaxad.data.formats.tables.values import Grid, find_decimal

cells_of = text.cells_in_line


class Header(NamedTuple):
    """The names of a line's cells, and what lies between the cells. JSON has no `delimiter`."""

    names: tuple[str, ...]
    delimiter: str | None


def is_text(file: File) -> bool:
    return file.path.suffix.lower() not in BINARY_SUFFIXES


def is_compressed(file: File) -> bool:
    return file.path.suffix.lower() in compressed.SUFFIXES


def check_followable(line: str) -> None:
    """Refuses the first line of a format whose rows cannot be read one at a time."""
    for own in (lvm, influx):
        if own.recognises(line):
            raise InputError(
                f"is {own.NAME}, which watch cannot follow. Give the file to score or events"
            )


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, if a file starts with the mark of one.

    >>> wide_encoding(codecs.BOM_UTF16_BE), wide_encoding(b"time")
    ('utf-16-be', None)
    """
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding + ("-le" if mark.startswith(codecs.BOM_UTF16_LE) else "-be")
    return None


def code_page_of(line: bytes, known_words: Collection[str]) -> str | None:
    """The code page in which a line that is not UTF-8 holds most of the words, if it holds any."""

    def matches(code_page: str) -> int:
        found = name_key(line.decode(code_page, "replace"))
        return sum(name_key(word) in found for word in known_words if not word.isascii())

    best = max(CODE_PAGES, key=matches)
    return best if matches(best) else None


def delimiters_of(dialect: Dialect) -> Sequence[str]:
    given = text._given_delimiter(dialect, [])
    return [given] if given else text._DELIMITERS


def header_in(line: str, wanted: Collection[str], dialect: Dialect) -> Header | None:
    """The line as a header, if it has most of the `wanted` names.

    >>> header_in("time; Flow;heat", ["flow", "heat"], Dialect())
    Header(names=('time', 'Flow', 'heat'), delimiter=';')
    """
    keys = set(map(name_key, wanted))
    cuts = [Header(tuple(map(tidy, cells_of(line, d))), d) for d in delimiters_of(dialect)]
    counts = [len(keys.intersection(map(name_key, cut.names))) for cut in cuts]
    return cuts[counts.index(max(counts))] if 2 * max(counts) >= len(keys) else None


def header_by_position(
    line: str, candidates: Sequence[Sequence[str]], dialect: Dialect
) -> Header | None:
    """Those names of which there are as many as cells, if the line is mostly readings."""
    for delimiter in delimiters_of(dialect):
        kinds = [kind_of(cell) for cell in cells_of(line, delimiter)]
        widths = len(kinds), len(kinds) - (kinds[-1] is Kind.EMPTY)  # after a final delimiter
        fitting = [names for width in widths for names in candidates if len(names) == width]
        if fitting and Kind.NUMBER in kinds and 2 * kinds.count(Kind.TEXT) <= len(kinds):
            return Header(tuple(fitting[0]), delimiter)
    return None


def decimal_in(cells: Sequence[str], file: File, delimiter: str | None) -> str | None:
    """The decimal mark, if these cells show it. No later line can be asked, so `1,500` is 1.5."""
    return "." if delimiter in (",", None) else find_decimal(cells, file.path, ";")


def table_of_lines(lines: Sequence[str], header: Header, decimal: str | None, file: File) -> Table:
    """A row for each line, or an error if any of them is no row."""
    assert header.delimiter is not None
    width = max(len(header.names), len(cells_of(lines[0], header.delimiter)))
    stream = io.StringIO("\n".join(lines))
    frame = text._parse_stream(stream, file.path, header.delimiter, decimal, width, 0)
    grid = Grid(frame, list(header.names), len(header.names), decimal, is_typed_in=False)
    table = _piece(grid, file)
    if len(table) != len(lines) or table.frame.isna().all(axis=1).any():
        raise InputError(f"{file}: has lines that are not rows")
    return table


def table_of_cells(
    cells: Sequence[str], line: int, header: Header, decimal: str | None, file: File
) -> Table:
    """The one row on this line of the file."""
    frame = pd.DataFrame([cells], index=[line], dtype=object)
    grid = Grid(frame, list(header.names), len(header.names), decimal or ".", is_typed_in=False)
    return _piece(grid, file)


def _piece(grid: Grid, file: File) -> Table:
    return dataclasses.replace(reader._to_table(grid, file, Dialect()), is_piece=True)
