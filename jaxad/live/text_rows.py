"""One file's lines as numbered samples. A line that is no row is told of, and skipped."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.decoding import Lines
from jaxad.data.formats.tables.stream import LONGEST_LINE, Run, TextStream
from jaxad.data.formats.tables.table import NoRows
from jaxad.data.formats.tables.times import UnsettledDates
from jaxad.data.formats.tables.values import to_table
from jaxad.kinds.live_reader import LiveReader, Piece
from jaxad.live.source import Context


class TextRows:
    """Gives the bytes of a table, as they come, to the reader that `score` uses.

    Args:
        context: of the source.
        file: where they come from.
        saved: what `to_dict` gave.
        is_in_folder: ids start with the file's name, and a wrong header is no reason to stop.

    Attributes:
        count: of the rows so far.
        text: follows the file's lines and headers.
        may_refuse: a wrong header before the first row ends the run.
    """

    def __init__(
        self, context: Context, file: File, saved: dict[str, Any] | None, is_in_folder: bool = False
    ) -> None:
        self.file = file
        self.count = saved["count"] if saved else 0
        self.text = TextStream(file.path, context.request.dialect, saved)
        self.may_refuse = not is_in_folder
        self._context = context
        self._is_in_folder = is_in_folder
        self._open_reader(saved or {})

    @property
    def is_holding(self) -> bool:
        """Whether some rows wait for more of their readings."""
        return self._reader.is_holding

    def to_dict(self) -> dict[str, Any]:
        return {"count": self.count} | self.text.to_dict() | self._reader.to_dict()

    def take(self, data: bytes, is_final: bool = False) -> tuple[list[Samples], int]:
        """The samples in the whole lines of the `data`, and how many bytes those are."""
        lines, used = self.text.decode(data, is_final)
        if not used and len(data) >= LONGEST_LINE:
            self.skip_line("is far too long")
            return [], len(data)
        if not lines.text.strip():
            return [], used

        self._follow_the_model()
        chunks: list[Samples] = []
        for run in self._cut(lines):
            if self._passes(run):
                for piece in self._convert_or_halve(run.lines, run):
                    chunks += self._number(piece)
        return chunks, used

    def take_overdue(self, is_idle: bool) -> list[Samples]:
        """The rows that have waited too long for a reading."""
        return self._release(lambda reader: reader.take_overdue(self.file, is_idle))

    def take_all(self, is_final: bool) -> list[Samples]:
        """The rows that wait. Unless no more can come, each machine's latest waits on."""
        return self._release(lambda reader: reader.take_all(self.file, is_final))

    def skip_line(self, problem: str) -> None:
        """Tells of the next line, which is not read."""
        self._context.notices.skipped(f"{self.file}, line {self.text.line + 1}: {problem}")

    def _open_reader(self, saved: dict[str, Any]) -> None:
        self._feed = self._context.feed
        assert self._feed.open_rows is not None
        self._reader = self._feed.open_rows(saved)
        self.text.expect(self._reader.expected)

    def _follow_the_model(self) -> None:
        if self._feed is not self._context.feed:
            self._open_reader(self._reader.to_dict())

    def _release(self, take: Callable[[LiveReader], Piece | None]) -> list[Samples]:
        if not self.is_holding:
            return []
        self._follow_the_model()
        with self._context.notices.of_readers():
            piece = take(self._reader)
        return list(self._number(piece)) if piece else []

    def _cut(self, lines: Lines) -> list[Run]:
        notices = self._context.notices
        try:
            with notices.of_readers():
                runs = list(self.text.cut(lines))
        except InputError as error:
            self._refuse(error)
            return []
        if self.text.is_by_position and self._reader.expected.has_header:
            notices.once("position", f"{self.file}: matched by position, since it has no header")
        return runs

    def _passes(self, run: Run) -> bool:
        """Whether rows could be scored under the run's header."""
        if run.layout is None:
            return True
        names = run.layout.names or []
        try:
            self._reader.rows.check_header(names, run.layout.units, self.file, not self.count)
        except InputError as error:
            self._refuse(error)
            return False
        return True

    def _refuse(self, error: InputError) -> None:
        """Ends a run that has had no row yet. Later, a wrong header only costs its rows."""
        if self.may_refuse and not self.count:
            raise error
        self._context.notices.skipped(error)

    def _convert_or_halve(self, lines: Lines, run: Run) -> Iterator[Piece]:
        """Lines that cannot be read together are halved, until the bad ones stand alone."""
        if not lines.text.strip():
            return
        table = None
        try:
            with self._context.notices.of_readers():
                table = self._read(lines, run)
                piece = self._reader.take(table)
        except NoRows:
            return
        except InputError as error:
            middle = lines.text.rfind("\n", 0, len(lines.text) // 2) + 1 or lines.end_of_line()
            if middle < len(lines.text):
                for half in lines.split_at(middle):
                    yield from self._convert_or_halve(half, run)
            elif isinstance(error, UnsettledDates):  # to skip such rows would lose whole days
                raise
            else:
                self._skip(lines.first, error, table)
        else:
            yield from filter(None, [piece])

    def _read(self, lines: Lines, run: Run) -> Table:
        schema = self._reader.rows.schema
        grid = run.read(lines)._replace(may_have_footer=False)
        keep = list(filter(None, [schema.cycle]))
        table = to_table(grid, self.file, self._context.request.dialect, keep)
        if run.layout is None:
            return dataclasses.replace(table, is_piece=True)
        is_sparse = not all(map(table.find, schema.own_names))  # a later header has dropped some
        return dataclasses.replace(
            table, is_piece=True, has_header=schema.has_header, is_sparse=is_sparse
        )

    def _skip(self, line: int, error: InputError, table: Table | None) -> None:
        place = f"{self.file}, line {line}"
        problem = str(error)
        if not problem.startswith(place):
            problem = f"{place}: {problem.removeprefix(f'{self.file}: ')}"
        unit = "" if table is None else self._reader.find_unit(table)
        self._context.notices.skipped(problem, unit)

    def _number(self, piece: Piece) -> Iterator[Samples]:
        context = self._context
        is_new = context.repeats.mark_new(piece.samples)
        if not is_new.any():
            return
        piece = piece if is_new.all() else piece.select(is_new)
        context.sensors.note(piece)
        for chunk in context.order.arrange(piece.samples, self.file, self._reader.clock_period):
            ids: np.ndarray = np.arange(self.count, self.count + len(chunk))
            if self._is_in_folder:
                ids = np.char.add(f"{self.file.name}:", ids.astype(str))
            self.count += len(chunk)
            yield chunk.replace(ids=ids)
