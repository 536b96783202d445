"""One file's CSV or JSON lines as samples. A line that is no row is told of, and skipped."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxad.core.errors import InputError, some_of
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import influx, json_lines, lvm
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.decoding import Decoder, Lines
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.sections import Sections
from jaxad.data.formats.tables.table import NoRows
from jaxad.data.formats.tables.text import TextLayout, layout_by_position
from jaxad.data.formats.tables.times import UnsettledDates
from jaxad.data.formats.tables.values import to_table
from jaxad.kinds.rows import RowReader
from jaxad.live.source import BYTES_AT_ONCE, Context

_REMARK = re.compile(r'^[ \t]*(#( |$)|"?sep=.).*', re.MULTILINE)  # #N/A and #2 are cells
_JSON_OBJECT = re.compile(r'^\s*{\s*"', re.MULTILINE)
_SAVED_OF_A_LAYOUT = ("delimiter", "decimal", "names", "usual_width", "units", "marks_overflow")


class TextRows:
    """Gives the bytes of a table, as they come, to the reader that `score` uses.

    Args:
        context: of the source.
        file: where they come from.
        saved: what `to_dict` gave.
        is_in_folder: ids start with the file's name, and a wrong header is no reason to stop.

    Attributes:
        count: of the rows so far.
    """

    def __init__(
        self, context: Context, file: File, saved: dict[str, Any] | None, is_in_folder: bool = False
    ) -> None:
        self.file = file
        self.count = saved["count"] if saved else 0
        self._context = context
        self._dialect = context.request.dialect
        self._is_in_folder = is_in_folder
        self._is_json = bool(saved and saved["is_json"])
        self._date_order = saved["date_order"] if saved else None
        self._sections = Sections(_layout_of(saved), self._dialect, is_live=True)
        self._feed: Any = None
        self._reader: RowReader
        self.restart()
        if saved:
            self._decoder = Decoder(file.path, saved["encoding"], saved["line"], errors="replace")

    @property
    def line(self) -> int:
        """The number of the latest line."""
        return self._decoder.line

    def to_dict(self) -> dict[str, Any]:
        layout = self._sections.layout
        return {
            "count": self.count,
            "line": self.line,
            "encoding": self._decoder.encoding,
            "is_json": self._is_json,
            "date_order": self._date_order,
            "layout": layout and {name: getattr(layout, name) for name in _SAVED_OF_A_LAYOUT},
        }

    def restart(self) -> None:
        """Goes on in a new file, under the same header unless it has one of its own."""
        self._decoder = Decoder(self.file.path, self._dialect.encoding, errors="replace")

    def take(self, data: bytes, is_final: bool = False) -> tuple[list[Samples], int]:
        """The samples in the whole lines of the `data`, and how many bytes those are."""
        lines, used = self._decoder.take(data, is_final)
        if not used and len(data) >= BYTES_AT_ONCE:
            self._context.notices.skipped(f"{self.file}, line {self.line + 1}: is far too long")
            return [], len(data)
        if not lines.text.strip():
            return [], used

        self._follow_the_model()
        chunks: list[Samples] = []
        for rows, read in self._cut_into_rows(lines):
            for samples in self._convert_or_halve(rows, read):
                chunks += self._number(samples)
        return chunks, used

    def could_be_whole(self, data: bytes) -> bool:
        """Whether a line with no end has all its cells."""
        line = data.decode(self._decoder.encoding or "utf-8", "replace")
        layout = self._sections.layout
        if not line.strip() or self._is_json or layout is None:
            return True
        return line.count(layout.delimiter) >= layout.usual_width - 1

    def _follow_the_model(self) -> None:
        feed = self._context.feed
        if feed is self._feed:
            return
        assert feed.open_rows is not None
        self._feed = feed
        self._reader = feed.open_rows()
        schema = self._reader.schema
        self._sections.expect(schema.own_names if schema.has_header else ())
        if self._reader.placer and self._date_order:
            self._reader.placer.date_order = self._date_order

    def _cut_into_rows(self, lines: Lines) -> Iterator[tuple[Lines, Callable[[Lines], Grid]]]:
        """Each run of lines that are read alike, with what reads them."""
        is_start = lines.first == 1 or not (self._is_json or self._sections.layout)
        if is_start:
            self._is_json = bool(_JSON_OBJECT.search(lines.text))
            if not self._passes(self._check_format, lines):
                return
        lines = lines._replace(text=_REMARK.sub("", lines.text))
        if self._is_json:
            yield lines, self._read_objects
            return

        with self._context.notices.of_readers():
            sections = self._sections.cut(lines)
        for rows, layout in sections:
            if layout is None:
                rows, layout = self._find_first_row(rows)
            if layout is None:
                continue
            names = layout.names or []
            if self._passes(self._reader.check_header, names, layout.units, self.file):
                yield rows, layout.read

    def _passes(self, check: Callable[..., None], *arguments: Any) -> bool:
        """A failed check ends a run that has had no row yet. Later, it only costs its rows."""
        try:
            check(*arguments)
        except InputError as error:
            if not (self.count or self._is_in_folder):
                raise
            self._context.notices.skipped(error)
            return False
        return True

    def _check_format(self, lines: Lines) -> None:
        """Refuses the start of a file that only `score` can read, or of one in long form."""
        for whole_format in (lvm, influx):
            if whole_format.recognises(lines.text):
                raise InputError(
                    f"{self.file}: is {whole_format.NAME}, which watch cannot follow. "
                    "Give the file to score or events"
                )
        first = _REMARK.sub("", lines.text).lstrip().partition("\n")[0]
        if self._is_json:
            names = re.findall(r'"([^"]*)"\s*:', first)
        else:
            names = re.split(r'"?[,;\t|] *"?', first.strip('"'))
        self._reader.check_wide(names, self.file)

    def _find_first_row(self, lines: Lines) -> tuple[Lines, TextLayout | None]:
        """With no header yet: the lines from the first that is as wide as the model's table."""
        schema = self._reader.schema
        while lines.text:
            line, rest = lines.split_at(lines.end_of_line())
            layout = layout_by_position(line, [schema.in_file, schema.own_names], self._dialect)
            if layout:
                if schema.has_header:
                    message = f"{self.file}: matched by position, since it has no header"
                    self._context.notices.once("position", message)
                self._sections.layout = self._sections.layout or layout
                return lines, layout
            if line.text.strip():
                self._context.notices.skipped(
                    f"{self.file}, line {line.first}: is neither a row nor a header with "
                    f"{some_of(schema.own_names)}"
                )
            lines = rest
        return lines, None

    def _read_objects(self, lines: Lines) -> Grid:
        """An object with none of the model's columns, such as a status, is no row."""
        grid = json_lines.read(lines, self._dialect)
        wanted = set(map(name_key, self._reader.schema.names))
        places = [place for place, name in enumerate(grid.names or ()) if name_key(name) in wanted]
        has_none = grid.cells[places].isna().all(axis=1)
        # Alone, an object shows whether it has those keys with no values.
        if has_none.any() and (len(has_none) > 1 or not places):
            raise InputError(
                f"has none of the model's columns {some_of(self._reader.schema.names)}"
            )
        return grid

    def _convert_or_halve(self, lines: Lines, read: Callable[[Lines], Grid]) -> Iterator[Samples]:
        """Lines that cannot be read together are halved, until the bad ones stand alone."""
        if not lines.text.strip():
            return
        try:
            with self._context.notices.of_readers():
                samples = self._convert(read(lines))
        except NoRows:
            return
        except InputError as error:
            middle = lines.text.rfind("\n", 0, len(lines.text) // 2) + 1 or lines.end_of_line()
            if middle < len(lines.text):
                for half in lines.split_at(middle):
                    yield from self._convert_or_halve(half, read)
            elif isinstance(error, UnsettledDates):  # to skip such rows would lose whole days
                raise
            else:
                self._skip(lines.first, error)
        else:
            yield samples

    def _convert(self, grid: Grid) -> Samples:
        keep = list(filter(None, [self._reader.schema.cycle]))
        table = to_table(grid._replace(may_have_footer=False), self.file, self._dialect, keep)
        has_header = self._reader.schema.has_header or self._is_json
        table = dataclasses.replace(table, is_piece=True, has_header=has_header)
        samples = self._reader.convert(table)
        self._reader.report(str(self.file), is_live=True)
        if self._reader.placer:
            self._date_order = self._reader.placer.date_order
        return samples

    def _skip(self, line: int, error: InputError) -> None:
        place = f"{self.file}, line {line}"
        problem = str(error)
        if not problem.startswith(place):
            problem = f"{place}: {problem.removeprefix(f'{self.file}: ')}"
        self._context.notices.skipped(problem)

    def _number(self, samples: Samples) -> Iterator[Samples]:
        placer = self._reader.placer
        clock_period = placer.clock_period if placer else 0
        for chunk in self._context.order.arrange(samples, self.file, clock_period):
            ids: np.ndarray = np.arange(self.count, self.count + len(chunk))
            if self._is_in_folder:
                ids = np.char.add(f"{self.file.name}:", ids.astype(str))
            self.count += len(chunk)
            yield chunk.replace(ids=ids)


def _layout_of(saved: dict[str, Any] | None) -> TextLayout | None:
    return TextLayout(**saved["layout"]) if saved and saved["layout"] else None
