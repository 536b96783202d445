"""One file's CSV or JSON lines as samples. A line that is no row is told of, and skipped."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from jaxad.core.errors import InputError, some_of
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import lines as formats
from jaxad.data.formats.tables import toa5
from jaxad.data.formats.tables.cells import Kind, is_missed_reading, kind_of
from jaxad.data.formats.tables.damage import is_cut_short, without_nuls
from jaxad.data.formats.tables.header import is_units, units_in
from jaxad.data.formats.tables.json_lines import cells_in
from jaxad.data.formats.tables.lines import Header
from jaxad.data.formats.tables.times import UnsettledDates
from jaxad.kinds.row_encoder import (
    EncodedRows,
    RowEncoder,
    check_header,
    check_units,
    check_wide,
    other_columns,
)
from jaxad.kinds.table import Columns
from jaxad.live.decoding import whole_lines
from jaxad.live.json_rows import fields_in, key_of
from jaxad.live.source import BYTES_AT_ONCE, Context

_BULK = 256  # lines, from which pandas is faster than a row at a time
_REMARK = re.compile(r'#(?![A-Z])|"?sep=.')  # #N/A is a cell
_ROWS_COMPARED = 200
_SAVED = ("count", "line", "encoding", "decimal")


class TextRows:
    """Reads the bytes of a table as they come.

    Args:
        context: of the source.
        file: where they come from.
        saved: what `to_dict` gave.
        is_in_folder: ids start with the file's name, and a wrong header is no reason to stop.

    Attributes:
        count: of the rows so far.
        line: the number of the latest line.
    """

    def __init__(
        self, context: Context, file: File, saved: dict[str, Any] | None, is_in_folder: bool = False
    ) -> None:
        self._context, self.file, self._is_in_folder = context, file, is_in_folder
        self._header: Header | None = None
        self._encoder: tuple[Any, Header, RowEncoder] | None = None
        self._is_refused = False
        self._is_below_header = False
        self._recent = collections.deque[str](maxlen=_ROWS_COMPARED)
        self._preamble: list[bool] = []
        self.count = self.line = 0
        self.encoding: str | None = None
        self.decimal: str | None = None
        self.restart()
        if saved:
            vars(self).update({name: saved[name] for name in _SAVED})
            self._header = saved["names"] and Header(tuple(saved["names"]), saved["delimiter"])

    def to_dict(self) -> dict[str, Any]:
        names, delimiter = self._header or (None, None)
        return {name: vars(self)[name] for name in _SAVED} | {
            "names": names,
            "delimiter": delimiter,
        }

    def restart(self) -> None:
        """Goes on in a new file, under the same header unless it has one of its own."""
        dialect = self._context.request.dialect
        self.line, self.decimal = 0, self.decimal or dialect.decimal
        self.encoding = dialect.encoding

    def take(self, data: bytes, is_final: bool = False) -> tuple[list[Samples], int]:
        """The samples in the whole lines of the `data`, and how many bytes those are."""
        words = () if data.isascii() else self._kind.words
        lines, used, encoding = whole_lines(data, self.encoding, is_final, words)
        if not used and len(data) >= BYTES_AT_ONCE:
            self._context.notices.skipped(f"{self.file}, line {self.line + 1}: is far too long")
            return [], len(data)
        self.encoding = encoding if used else self.encoding
        lines = self._mended(lines, is_final and not data.rstrip(b"\0").endswith((b"\n", b"\r")))
        found, name = list[Samples](), self.file.name
        for _, alike in itertools.groupby(self._rows(lines), lambda rows: rows.form):
            rows = EncodedRows.joined(list(alike))
            for piece in self._context.order.samples(self._kind, rows, name, str(self.file)):
                ids: np.ndarray = np.arange(self.count, self.count + len(piece))
                ids = np.char.add(f"{name}:", ids.astype(str)) if self._is_in_folder else ids
                found.append(piece._replace(ids=ids))
                self.count += len(piece)
        return found, used

    def could_be_whole(self, data: bytes) -> bool:
        """Whether a line with no end has all its cells."""
        line = "".join(whole_lines(data, self.encoding, True, ())[0])
        if not line.strip() or self._header is None or self._header.delimiter is None:
            return True
        return line.count(self._header.delimiter) >= len(self._header.names) - 1

    @property
    def _kind(self) -> Columns:
        return cast(Columns, self._context.kind)

    def _mended(self, lines: list[str], is_unended: bool) -> list[str]:
        """With a blank for each line that a power cut has broken, as `score` leaves those out."""
        notices = self._context.notices
        for i, line in enumerate(lines):
            place = f"{self.file}, line {self.line + i + 1}"
            if "\0" in line:
                notices.once("NUL", f"{place}: left out NUL bytes, as a power cut leaves them")
                lines[i], is_broken = without_nuls(line, list(self._recent)[-3:])
                if is_broken:
                    notices.skipped(f"{place}: has part of a row beside NUL bytes")
            if is_unended and i == len(lines) - 1 and is_cut_short(lines[i], list(self._recent)):
                notices.skipped(f"{place}: is the last, and is cut short")
                lines[i] = ""
            if lines[i]:
                self._recent.append(lines[i])
        return lines

    def _rows(self, lines: Sequence[str]) -> Iterator[EncodedRows]:
        # One by one until the header and the decimal mark are known, which is seldom for long.
        done = 0
        while done < len(lines) and not (self._encoder and (self.decimal or done >= _BULK)):
            yield from self._one_by_one(lines[done : done + 1])
            done += 1
        yield from self._in_bulk(lines[done:])

    def _in_bulk(self, lines: Sequence[str]) -> Iterator[EncodedRows]:
        header = self._header
        if len(lines) < _BULK or self._preamble or header is None or header.delimiter is None:
            yield from self._one_by_one(lines)
            return
        try:
            with self._context.notices.of_readers():
                table = formats.table_of_lines(lines, header, self.decimal, self.file)
                rows = self._encoder_for(header).of_table(table)
                if any(_REMARK.match(line) for line in lines):
                    raise InputError("a row is commented out")
        except InputError:  # the lines tell for themselves which is wrong, and why
            yield from self._one_by_one(lines)
        else:
            self.line += len(lines)
            yield rows

    def _one_by_one(self, lines: Sequence[str]) -> Iterator[EncodedRows]:
        for line in lines:
            self.line += 1
            try:
                if self._header is None:
                    self._check_format(line)
                if not (start := line.lstrip()) or _REMARK.match(start) or self._is_preamble(line):
                    continue
                rows = self._of_json(line) if start[0] == "{" else self._of_text(line)
            except UnsettledDates:  # to skip those rows would lose whole days
                raise
            except InputError as error:
                if self._is_refused and not (self.count or self._is_in_folder):
                    raise
                place, problem = f"{self.file}, line {self.line}", str(error)
                if not problem.startswith(place):
                    problem = f"{place}: {problem.removeprefix(f'{self.file}: ')}"
                self._context.notices.skipped(problem)
            else:
                yield from [rows] if rows else []

    def _check_format(self, line: str) -> None:
        """Refuses the start of a file that only `score` can read, or of one in long form."""
        try:
            formats.check_followable(line)
        except InputError as error:
            self._is_refused = True
            raise InputError(f"{self.file}: {error}") from error
        is_json = line.lstrip().startswith("{")
        names = list(cells_in(line)) if is_json else re.split(r'"?[,;\t|] *"?', line.strip('"'))
        was_refused, self._is_refused = self._is_refused, True
        check_wide(self._kind, names, self.file)
        self._is_refused = was_refused

    def _is_preamble(self, line: str) -> bool:
        """Whether it is one of the lines around a TOA5 file's names."""
        if "TOA5" in line and toa5.recognises(line):
            self._preamble = [True, False, True, True]
        is_of_units = len(self._preamble) == 2  # they are the third line of the four
        is_preamble = bool(self._preamble) and self._preamble.pop(0)
        if is_of_units and (header := self._header) and header.delimiter:
            self._check_units(formats.cells_of(line, header.delimiter), header)
        return is_preamble

    def _check_units(self, cells: Sequence[str], header: Header) -> None:
        """Rows in other units than the model's are refused, until a header has the right ones."""
        try:
            check_units(self._kind, self._context.request, units_in(cells, header.names), self.file)
        except InputError:
            self._header = None
            self._is_refused = True
            raise

    def _of_json(self, line: str) -> EncodedRows | None:
        sensors, header = self._kind.names, self._header
        fields = fields_in(line, sensors)
        # A time or a unit that an earlier object had is an empty cell in one that lacks it.
        had = header.names if header and header.delimiter is None else ()
        others = other_columns(self._kind, self._context.request)
        names = (*sensors, *(name for name in others if name in had or key_of(name) in fields))
        header = Header(names, None)
        if header != self._header:
            check_header(self._kind, self._context.request, names, self.file)
            self._header = header
        cells = [fields.get(key_of(name), "") for name in names]
        encoder = self._encoder_for(header)
        return encoder.of_cells(cells, ".") or self._in_full(cells, header, ".")

    def _of_text(self, line: str) -> EncodedRows | None:
        header, kind, dialect = self._header, self._kind, self._context.request.dialect
        may_be_units = self._is_below_header
        self._is_below_header = False
        if header and header.delimiter:
            cells = formats.cells_of(line, header.delimiter)
            if tuple(cells) == header.names:
                self._is_below_header = True
                return None
            if may_be_units and is_units(cells) and Kind.NUMBER not in map(kind_of, cells):
                self._check_units(cells, header)
                return None
            if rows := self._quickly(cells, header):
                return rows
        may_name = kind.has_header and dialect.header is not False
        if may_name and (named := formats.header_in(line, kind.names, dialect)):
            self._header, self._is_refused = None, True
            check_header(kind, self._context.request, named.names, self.file)
            self._header, self._is_refused = named, False
            self._is_below_header = True
            self.decimal = self.decimal if named == header else dialect.decimal
            return None
        if header is None or header.delimiter is None:
            header = self._by_position(line)
        assert header.delimiter is not None
        cells = formats.cells_of(line, header.delimiter)
        is_empty = all(kind_of(cell) is Kind.EMPTY for cell in cells)
        if is_empty and not any(map(is_missed_reading, cells)):
            return None
        return self._in_full(cells, header, self._decimal(cells, header))

    def _by_position(self, line: str) -> Header:
        kind, request = self._kind, self._context.request
        header = formats.header_by_position(line, [kind.in_file, kind.names], request.dialect)
        if header is None or self._is_refused or (self._header and kind.has_header):
            raise InputError(f"is neither a row nor a header with {some_of(kind.names)}")
        check_header(kind, request, header.names, self.file)
        if kind.has_header:
            message = f"{self.file}: matched by position, since it has no header"
            self._context.notices.once("position", message)
        self._header = header
        return header

    def _quickly(self, cells: Sequence[str], header: Header) -> EncodedRows | None:
        return self._encoder_for(header).of_cells(cells, self._decimal(cells, header) or ".")

    def _in_full(self, cells: Sequence[str], header: Header, decimal: str | None) -> EncodedRows:
        with self._context.notices.of_readers():
            table = formats.table_of_cells(cells, self.line, header, decimal, self.file)
            cells = [*cells, *[""] * (len(header.names) - len(cells))]
            return self._encoder_for(header).of_table(table, cells)

    def _decimal(self, cells: Sequence[str], header: Header) -> str | None:
        if self.decimal is None and any("." in cell or "," in cell for cell in cells):
            with self._context.notices.of_readers():
                self.decimal = formats.decimal_in(cells, self.file, header.delimiter)
        return self.decimal

    def _encoder_for(self, header: Header) -> RowEncoder:
        kind = self._kind
        if self._encoder is None or self._encoder[0] is not kind or self._encoder[1] != header:
            self._encoder = kind, header, RowEncoder(kind, self._context.request, header.names)
        return self._encoder[2]
