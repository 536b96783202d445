"""Adding the columns of weather or schedule files to a log's rows, by time."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.roles import why_not_a_feature
from jaxad.data.formats.tables.times import TimeColumns, Times
from jaxad.kinds.column import Joined
from jaxad.kinds.join_file import Entries, JoinFile
from jaxad.kinds.request import Request


def open_files(request: Request) -> Request:
    """With a `JoinFile` for each of its `join`, so that all readers share what that has read."""
    files = [x if isinstance(x, JoinFile) else JoinFile(x, request.dialect) for x in request.join]
    return dataclasses.replace(request, join=files)


class Joiner:
    """Adds those columns to the chunks of one source, and counts the rows that find no entry.

    Args:
        request: from `open_files`.
        time: the data's columns of times.
        unit: its column of machines.
    """

    def __init__(self, request: Request, time: TimeColumns | None, unit: str | None) -> None:
        self._files: Sequence[JoinFile] = request.join
        self._time = time
        self._unit = unit
        self._unmatched = collections.Counter[str]()
        self._doubts: dict[str, None] = {}

    def join_all(
        self, table: Table, placed: dict[str, Any], forced: Sequence[str]
    ) -> tuple[Table, list[Joined], dict[str, str]]:
        """Gives a training table all the files' columns.

        Args:
            table: all the rows.
            placed: what `Placer.place` gave for them.
            forced: columns to use, whatever they look like.

        Returns:
            The table, the columns that can be context, and why each of the others cannot.
        """
        offered = self._offer_columns(table)
        table = self.join(table, placed, offered)
        sources = self.find_sources(offered)
        for entries in self._read_files():
            names = [column.name for column in offered if sources[column] is entries]
            if table.frame[names].isna().all(axis=None):
                raise InputError(
                    f"{entries.table.source}: has no entry for any row of {table.source}. Each row "
                    "takes the latest one of its machine, at or shortly before its time"
                )
        free = {column.name for column in offered} - set(map(table.find, forced))
        reasons = {c.name: why_not_a_feature(table, c.name) for c in offered if c.name in free}
        left_out = {name: reason for name, reason in reasons.items() if reason}
        return table, [column for column in offered if column.name not in left_out], left_out

    def find_sources(self, columns: Sequence[Joined]) -> dict[Joined, Entries]:
        """The file that has each of the `columns`, for those that one has."""
        files = self._read_files()
        sources = {}
        for column in columns:
            holders = [entries for entries in files if entries.table.find(column.name_in_file)]
            if column.rank < len(holders):
                sources[column] = holders[column.rank]
        return sources

    def join(self, table: Table, placed: dict[str, Any], columns: Sequence[Joined]) -> Table:
        """The table with those of the `columns` that the files have, in place of any of its own.

        Args:
            table: some rows.
            placed: what `Placer.place` gave for them.
            columns: the model's.
        """
        sources = self.find_sources(columns)
        if self._files and not columns:
            self._doubts["the model was fitted without --join, and so passes over it"] = None
        if not sources:
            return table
        times = _times_of(placed, table.source)
        added = {}
        units = dict(table.units)
        origins = {}
        for column, entries in sources.items():
            self._check_alike(entries, times, placed["units"], table.source)
            own_name = entries.table.require(column.name_in_file)
            rows = entries.look_up(own_name, times, placed["units"], column.patience)
            added[column.name] = entries.table.frame[own_name].reindex(rows).to_numpy()
            origins[column.name] = entries.table, own_name, rows
            if own_name in entries.table.units:
                units[column.name] = entries.table.units[own_name]
            self._unmatched[column.name] += int(np.count_nonzero(rows < 0))

        def place(row: int, column: str) -> str:
            if column not in origins:
                return table.place(row, column)
            origin, own_name, rows = origins[column]
            return origin.place(rows[row], own_name)

        own = table.frame.drop(columns=list(filter(None, map(table.find, added))))
        frame = pd.concat([own, pd.DataFrame(added, own.index)], axis=1)
        return dataclasses.replace(table, frame=frame, units=units, placer=place)

    def report(self, source: str) -> None:
        """Warns of what has been noted since the last report."""
        for doubt in self._doubts:
            warn(f"{source}: {doubt}")
        if unmatched := +self._unmatched:
            counts = some_of(f"{count} for {name}" for name, count in unmatched.items())
            warn(
                f"{source}: some rows come before the first entry that is joined to them, or long "
                f"after the latest, and get an empty cell: {counts}"
            )
        self._doubts.clear()
        self._unmatched.clear()

    def _read_files(self) -> list[Entries]:
        return [file.read(self._time, self._unit) for file in self._files]

    def _offer_columns(self, table: Table) -> list[Joined]:
        taken = set(map(name_key, table.frame))
        ranks = collections.Counter[str]()
        offered = []
        for entries in self._read_files():
            for column in entries.columns:
                rank = ranks[name_key(column)]
                ranks[name_key(column)] += 1
                name = column
                while name_key(name) in taken:
                    name = f"joined.{name}"
                taken.add(name_key(name))
                offered.append(Joined(name, column, rank, entries.measure_patience(column)))
        return offered

    def _check_alike(self, entries: Entries, times: Times, units: Any, source: str) -> None:
        name = entries.table.source
        if entries.times.is_elapsed != times.is_elapsed:
            raise InputError(f"{source}: cannot be joined to {name}, as only one of them has dates")
        if entries.units is not None and units is None:
            raise InputError(f"{source}: must name each row's machine, as {name} does")
        if entries.times.is_utc != times.is_utc:
            doubt = f"only one of it and {name} has time zones, so they are joined as written"
            self._doubts[doubt] = None


def _times_of(placed: dict[str, Any], source: str) -> Times:
    if placed.get("times") is not None:
        return Times(placed["times"], placed["is_utc"], False, placed["utc_offsets"])
    if placed.get("elapsed") is None:
        raise InputError(f"{source}: has no times, by which --join goes. If it has, give --time")
    elapsed = placed["elapsed"]
    return Times(elapsed.view("M8[ns]"), False, True, np.zeros(len(elapsed)))
