"""Cutting a stream of text, which may stop anywhere, into runs of lines that are read alike."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.tables import delimiters, influx, json_lines, lvm, messages
from jaxad.data.formats.tables.cells import CellType, kind_of, name_key, tidy
from jaxad.data.formats.tables.decoding import Decoder, Lines
from jaxad.data.formats.tables.delimiters import cells_in_line
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.long_form import LongForm, names_a_long_form
from jaxad.data.formats.tables.sections import Sections
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text import TextLayout, layout_by_position

LONGEST_LINE = 2**24
"""Bytes. A batch of Telegraf's is one line, with a thousand metrics or more."""
_REMARK = re.compile(r'^[ \t]*(#( |$)|"?sep=.).*', re.MULTILINE)  # #N/A and #2 are cells
_JSON_OBJECT = re.compile(r'^\s*{\s*"', re.MULTILINE)
_SAVED_OF_A_LAYOUT = ("delimiter", "decimal", "names", "usual_width", "units", "marks_overflow")
_TITLE_LINES = 20  # that may stand above the header of a long form
_UNNAMED_LONG_FORMS = (("0", "1", "2"), ("0", "1", "2", "3"))  # time, tag, value and any quality
_TELLING_START = 3  # characters; a line's rest seldom starts with as many of its first ones


class Expected(NamedTuple):
    """What a model knows of its data's columns.

    Attributes:
        names: those that it needs.
        in_file: all those of its training file.
        has_header: that file had one.
        long: that file's form, if it was long.
    """

    names: Sequence[str]
    in_file: Sequence[str]
    has_header: bool
    long: LongForm | None


class Run(NamedTuple):
    """Lines, what reads any of them, and the header of a wide table that they stand under."""

    lines: Lines
    read: Callable[[Lines], Grid]
    layout: TextLayout | None = None


class TextStream:
    """Follows the format and the headers of CSV, TOA5, InfluxDB's CSV or JSON lines.

    Args:
        path: for messages.
        dialect: what the user says of the text.
        saved: what `to_dict` gave.

    Attributes:
        is_json: whether the latest lines were.
        is_by_position: rows came before any header.
    """

    def __init__(self, path: Path, dialect: Dialect, saved: dict[str, Any] | None) -> None:
        saved = saved or {}
        self.is_json = bool(saved.get("is_json"))
        self.is_by_position = False
        self._path = path
        self._dialect = dialect
        layout = TextLayout(**saved["layout"]) if saved.get("layout") else None
        self._sections = Sections(layout, dialect, is_live=True)
        self._blocks = influx.Blocks(*saved["influx"]) if saved.get("influx") else None
        self._expected = Expected((), (), False, None)
        encoding = saved.get("encoding", dialect.encoding)
        self._decoder = Decoder(path, encoding, saved.get("line", 0), errors="replace")

    @property
    def line(self) -> int:
        """The number of the latest line."""
        return self._decoder.line

    def to_dict(self) -> dict[str, Any]:
        layout = self._sections.layout
        return {
            "line": self.line,
            "encoding": self._decoder.encoding,
            "is_json": self.is_json,
            "layout": layout and {name: getattr(layout, name) for name in _SAVED_OF_A_LAYOUT},
            "influx": self._blocks and self._blocks.to_list(),
        }

    def expect(self, expected: Expected) -> None:
        self._expected = expected
        layout = self._sections.layout
        if layout and layout.names and self._is_long(layout.names):
            self._sections.expect(layout.names)
        else:
            self._sections.expect(expected.names if expected.has_header else ())

    def restart(self) -> None:
        """Goes on in a new file, under the same header unless it has one of its own."""
        self._decoder = Decoder(self._path, self._dialect.encoding, errors="replace")

    def decode(self, data: bytes, is_final: bool) -> tuple[Lines, int]:
        """Gives the lines that have ended, and how many bytes they took."""
        lines, used = self._decoder.take(data, is_final)
        if not used and (used := messages.find_end_of_batches(data)):
            lines, _ = self._decoder.take(data[:used] + b"\n", is_final=False)
        return lines, used

    def cut(self, lines: Lines) -> Iterator[Run]:
        """Gives each run of lines that are read alike. Reading one that is no row fails."""
        if lines.first == 1 or not (self.is_json or self._blocks or self._sections.layout):
            self._detect_format(lines)
        if "#" in lines.text or "=" in lines.text:  # which is seen far sooner than a remark
            lines = lines._replace(text=_REMARK.sub("", lines.text))
        if self.is_json:
            yield Run(lines, functools.partial(json_lines.read, dialect=self._dialect))
        elif self._blocks:
            for rows, read in self._blocks.cut(lines, self._dialect):
                yield Run(rows, read)
        else:
            yield from self._cut_at_headers(lines)

    def could_be_whole(self, data: bytes) -> bool:
        """Whether a line with no end has all its cells."""
        line = self._to_text(data)
        layout = self._sections.layout
        if not line.strip() or self.is_json or layout is None:
            return True
        return line.count(layout.delimiter) >= layout.usual_width - 1

    def is_rest_of(self, start: bytes, data: bytes) -> bool:
        """Whether `data` goes on with the line that has this `start`, and begins no other."""
        head = self._to_text(start)
        tail = self._to_text(data).partition("\n")[0].rstrip("\r")
        if head.lstrip().startswith("{"):
            return json_lines.is_object(head + tail) or not json_lines.is_object(tail)
        if len(head) >= _TELLING_START and tail.startswith(head[:_TELLING_START]):
            return False
        layout = self._sections.layout
        if layout is None:
            return True
        alone = cells_in_line(tail, layout.delimiter) or [""]
        joined = cells_in_line(head + tail, layout.delimiter) or [""]
        if any(joined[layout.usual_width :]) or alone == layout.names:
            return False
        has_a_time = len(alone) == len(joined) and kind_of(alone[0]) is CellType.DATE
        return not has_a_time or kind_of(joined[0]) is CellType.DATE

    def _to_text(self, data: bytes) -> str:
        return data.decode(self._decoder.encoding or "utf-8", "replace")

    def _detect_format(self, lines: Lines) -> None:
        if lvm.recognises(lines.text):
            raise InputError(
                f"{self._path}: is {lvm.NAME}, which watch cannot follow. "
                "Give the file to score or events"
            )
        self.is_json = bool(_JSON_OBJECT.search(lines.text))
        if influx.recognises(lines.text):
            self._blocks = influx.Blocks(influx.find_delimiter(lines.text))
        elif not self.is_json:
            self._seek_long_header(lines)

    def _seek_long_header(self, lines: Lines) -> None:
        """A header is known by its names, and that of a long form has none of the sensors'."""
        given = delimiters.parse_delimiter(self._dialect.delimiter)
        for _, line in itertools.islice(lines.numbered(), _TITLE_LINES):
            for delimiter in [given] if given else delimiters.DELIMITERS:
                names = [tidy(cell) for cell in cells_in_line(line, delimiter)]
                is_header = {CellType.NUMBER, CellType.DATE}.isdisjoint(map(kind_of, names))
                if is_header and self._is_long(names):
                    self._sections.expect(list(filter(None, names)))
                    return

    def _is_long(self, names: Sequence[str]) -> bool:
        keys = set(map(name_key, names))
        long = self._expected.long
        if self._dialect.long == ():
            return False
        if self._dialect.long:
            return name_key(self._dialect.long[1]) in keys
        if long and keys >= set(map(name_key, (*long.tags, long.value))):
            return True
        return names_a_long_form(names) and not keys >= set(map(name_key, self._expected.names))

    def _cut_at_headers(self, lines: Lines) -> Iterator[Run]:
        for rows, layout in self._sections.cut(lines):
            while layout is None and rows.text:
                line, rest = rows.split_at(rows.end_of_line())
                layout = self._match_by_position(line) if line.text.strip() else None
                if layout is None:
                    yield Run(line, self._refuse)
                    rows = rest
            if layout:
                yield Run(rows, layout.read, None if self._is_long(layout.names or []) else layout)

    def _match_by_position(self, line: Lines) -> TextLayout | None:
        """With no header yet, a row must be as wide as the model's table."""
        expected = self._expected
        candidates = [expected.in_file, expected.names]
        if expected.long and expected.long.value.isdecimal():
            candidates += _UNNAMED_LONG_FORMS
        layout = layout_by_position(line, candidates, self._dialect)
        if layout:
            self.is_by_position = True
            self._sections.layout = self._sections.layout or layout
        return layout

    def _refuse(self, line: Lines) -> Grid:
        raise InputError(f"is neither a row nor a header with {some_of(self._expected.names)}")
