"""A weather or schedule file, whose entries are looked up by time."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.core.series import SECOND
from jaxad.data.formats.tables import Dialect, Table, read_table, table_of
from jaxad.data.formats.tables.cells import name_key, plain_name
from jaxad.data.formats.tables.listing import find_tables
from jaxad.data.formats.tables.pivoting import Roles
from jaxad.data.formats.tables.roles import why_not_a_feature
from jaxad.data.formats.tables.times import TimeColumns, Times, find_times, with_its_index
from jaxad.data.formats.tables.widening import widen
from jaxad.kinds.machines import OF_THE_FILE, unit_names

_STARTS = ("start", "start_time", "from", "valid_from", "begin", "since")
_FEWEST_STEPS = 10  # between entries, from which a pace is believed
_UNEVEN = 3  # the long steps over the short ones, above which entries come when something changes
_STEPS_TO_STALE = 3  # so that a report or two may be missed
_MOST_LEVELS = 10  # of a schedule's column; a measurement has more


class Entries(NamedTuple):
    """What a file held when it was read.

    Attributes:
        table: a row for each entry.
        times: theirs.
        units: `[rows]`, the `name_key` of each one's machine, if the file has that column.
        columns: the others.
    """

    table: Table
    times: Times
    units: np.ndarray | None
    columns: list[str]

    def measure_patience(self, column: str) -> float | None:
        """The seconds after which a column's entry is stale, or None if it lasts until the next."""
        times = pd.Series(self.times.values)[self.table.frame[column].notna()]
        times = times.dropna().sort_values(kind="stable")
        units = np.zeros(len(times)) if self.units is None else self.units[times.index]
        steps = times.groupby(units).diff().dt.total_seconds()
        if (steps > 0).sum() < _FEWEST_STEPS:
            return None
        short, long = steps[steps > 0].quantile([0.1, 0.9])
        usable = [x for x in self.columns if x == column or not why_not_a_feature(self.table, x)]
        cells = self.table.frame.loc[times.index, usable]
        has_repeats = (cells == cells.groupby(units).shift()).all(axis=1).any()
        lists_changes = cells.nunique().max() <= _MOST_LEVELS and not has_repeats
        return None if lists_changes or long > _UNEVEN * short else float(_STEPS_TO_STALE * long)

    def look_up(
        self, column: str, rows: Times, units: np.ndarray | None, patience: float | None
    ) -> np.ndarray:
        """`[rows]`: the latest entry with a value at or before each time, or -1 if none is fresh.

        Where only one side has zones, both are compared as they were written.
        """
        as_written = rows.is_utc != self.times.is_utc
        wanted = _to_frame(rows, as_written, None if self.units is None else units)
        entries = _to_frame(self.times, as_written, self.units)
        entries = entries[self.table.frame[column].notna().to_numpy()[entries["position"]]]
        tolerance = None if patience is None else round(patience * SECOND)
        pairs = pd.merge_asof(wanted, entries, on="stamp", by="unit", tolerance=tolerance)
        positions = np.full(len(rows.values), -1)
        positions[pairs["position_x"]] = pairs["position_y"].fillna(-1)
        return positions


class JoinFile:
    """A path that is read again whenever it has changed, or a data frame.

    Args:
        source: either.
        dialect: the data's. Only what a file cannot show of itself is taken from it.
    """

    def __init__(self, source: str | os.PathLike | pd.DataFrame, dialect: Dialect) -> None:
        if not isinstance(source, str | os.PathLike | pd.DataFrame):
            raise InputError(f"join takes paths or data frames, not {type(source).__name__}")
        self._source = source if isinstance(source, pd.DataFrame) else Path(source).expanduser()
        self._dialect = Dialect(
            encoding=dialect.encoding, decimal=dialect.decimal, date_order=dialect.date_order
        )
        self._entries: Entries | None = None
        self._version: list[tuple[int, int]] = []

    def read(self, time: TimeColumns | None, unit: str | None) -> Entries:
        """Its entries as they are now, given the data's columns of times and of machines."""
        version = self._find_version()
        if self._entries is None:
            self._entries = _to_entries(self._read_table(), time, unit)
        elif version != self._version:
            try:
                self._entries = _to_entries(self._read_table(), time, unit)
            except (InputError, OSError) as error:  # as while it is being replaced
                warn(f"{error}. Going on with what it held before")
        self._version = version
        return self._entries

    def _read_table(self) -> Table:
        if isinstance(self._source, Path):
            return read_table(self._source, self._dialect)
        table = table_of(with_its_index(self._source), self._dialect)
        return dataclasses.replace(table, source="the joined data frame")

    def _find_version(self) -> list[tuple[int, int]]:
        if isinstance(self._source, Path):
            with contextlib.suppress(InputError, OSError):  # which reading it then tells
                stats = [file.path.stat() for file in find_tables(self._source, logs=True)]
                return [(stat.st_size, stat.st_mtime_ns) for stat in stats]
        return []


def _to_entries(table: Table, time: TimeColumns | None, unit: str | None) -> Entries:
    unit_column = unit and table.find("unit" if unit in OF_THE_FILE else unit)
    table = widen(table, Roles(unit=unit_column)).table
    starts = [name for name in table.frame if plain_name(name) in _STARTS]
    found = find_times(table, starts[0] if starts else None, list(filter(None, [unit_column])))
    if found is None and time is not None and all(map(table.find, time.names)):
        found = time  # a lone entry does not show that its column holds times
    if found is not None and time is not None:
        found = dataclasses.replace(found, date_order=found.date_order or time.date_order)
    times = found.read(table) if found else None
    if found is None or times is None:
        raise InputError(f"{table.source}: has no column of times, by which to join it")

    placing = {unit_column, *map(table.find, found.names)}
    columns = [name for name in table.frame if name not in placing]
    if not columns:
        raise InputError(f"{table.source}: has no column to join but its times")
    units = _to_keys(unit_names(table, unit_column)) if unit_column else None
    return Entries(table, times, units, columns)


def _to_keys(names: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(names)
    return np.array(list(map(name_key, distinct)), object)[codes]


def _to_frame(times: Times, as_written: bool, units: np.ndarray | None) -> pd.DataFrame:
    """The `stamp`, `unit` and `position` of the rows that have a time, in its order."""
    stamps = times.values.astype("M8[ns]").view(np.int64)
    if as_written:
        stamps = stamps + SECOND * np.nan_to_num(times.offsets).astype(np.int64)
    keys = np.full(len(stamps), "", object) if units is None else _to_keys(units)
    rows = pd.DataFrame({"stamp": stamps, "unit": keys, "position": np.arange(len(stamps))})
    return rows[~np.isnat(times.values)].sort_values("stamp", kind="stable")
