"""The samples of a large table or log, a piece at a time."""

from collections.abc import Generator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.errors import DataWarning, warnings_raised
from jaxad.core.samples import Samples
from jaxad.core.series import ROWS_AT_ONCE
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.pieces import NeedsWholeFile, Piece, table_pieces
from jaxad.data.formats.tables.time_pieces import TimeSpelling
from jaxad.data.formats.tables.times import find_times
from jaxad.data.formats.tables.values import PERCENTAGES
from jaxad.kinds.base import Kind, Request
from jaxad.kinds.column import CellCounts
from jaxad.kinds.log import Log
from jaxad.kinds.reading import kind_for
from jaxad.kinds.table import Columns
from jaxad.kinds.timeline import NEVER, Oddities


def read_in_pieces(path: Path, kind: Kind, request: Request) -> Generator[Samples, None, None]:
    """What `read_samples` gives for a model, in pieces. Its warnings come after the last.

    In a log, each unit's rows are then in time order as they come.

    Raises:
        NeedsWholeFile: at any point. The pieces so far may then be wrong.
        InputError: if a piece cannot be read. The whole file may tell better why.
    """
    if not isinstance(kind, Columns) or request.label or request.group:
        raise NeedsWholeFile("only the readings of a table come in pieces")
    if any(column.spelling.unit == PERCENTAGES for column in kind.used):
        raise NeedsWholeFile("percentages are judged by their median")
    kind_for(path, kind, request)
    reader = _LogReader(kind, request) if isinstance(kind, Log) else _TableReader(kind, request)
    held, units = list[Samples](), set[str]()
    for piece in table_pieces(path, request.dialect, kind.words, request.keep):
        try:
            with warnings_raised():  # those that a reader cannot add up over the pieces
                held.append(samples := reader.samples_in(piece))
        except DataWarning as warning:
            raise NeedsWholeFile(str(warning)) from warning
        # In a fleet, pieces are joined until each unit's rows fill about a batch.
        units.update(() if samples.units is None else pd.unique(samples.units))
        if sum(map(len, held)) >= ROWS_AT_ONCE * len(units):
            yield Samples.joined(held)
            held, units = [], set()
    yield from [Samples.joined(held)] if held else []
    reader.finish(str(path))


class _TableReader:
    def __init__(self, kind: Columns, request: Request) -> None:
        self._kind, self._request = kind, request
        self._counts, self._rows = CellCounts(), 0

    def samples_in(self, piece: Piece) -> Samples:
        table, first = piece.table, self._rows
        if not self._kind.is_as_fitted(table):
            raise NeedsWholeFile("it may be in long form")
        values, is_blank = self._kind.encode(table, self._counts)
        if self._counts.remarks.units:
            raise NeedsWholeFile("the decimal mark beside a unit is that of the whole column")
        self._rows += len(table)
        known = {"ids": np.arange(first, self._rows), "is_blank": is_blank, "kept": piece.kept}
        return Samples.of(values, self._kind, source=table.source, **known)

    def finish(self, source: str) -> None:
        self._counts.report(source, self._kind.fills_empty_cells)


class _LogReader(_TableReader):
    _kind: Log

    def __init__(self, kind: Log, request: Request) -> None:
        if request.time and not kind.time:
            raise NeedsWholeFile("the model has no times")
        super().__init__(kind, request)
        self._spelling, self._oddities = TimeSpelling(), Oddities()
        self._latest = np.full(max(1, len(kind.units)), NEVER)
        self._first: tuple[Samples, Table] | None = None

    def samples_in(self, piece: Piece) -> Samples:
        samples, kind, request = super().samples_in(piece), self._kind, self._request
        table = self._spelling.with_date_order(piece.table)
        if time := (find_times(table, request.time) if request.time else kind.time):
            self._spelling.add(table, time)
            table = self._spelling.with_date_order(table)  # this piece may have chosen it
        samples = kind.with_times_and_units(samples, table, request)
        if time:
            self._follow(samples)
            self._first = self._first or (samples[np.arange(1)], piece.table.in_order(np.arange(1)))
        return samples

    def finish(self, source: str) -> None:
        self._spelling.finish()
        super().finish(source)
        if self._first:
            self._oddities.report(source, self._kind.has_calendar)
            self._kind.say_date_order(*self._first)

    def _follow(self, samples: Samples) -> None:
        series, before = self._kind.series(samples), self._latest.copy()
        for unit, rows in enumerate(series.of_each_unit()):
            times = np.append(before[unit], series.times[np.sort(rows)])
            if (times[1:] < times[:-1]).any():
                raise NeedsWholeFile("its rows are not in time order")
            self._latest[unit] = times[-1]
        self._oddities.add(series, samples.is_blank, before)
