"""Reading a table of `start` and `end`, as a review and a maintenance log are, against samples."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.core.samples import Samples
from jaxad.data.formats.tables import Dialect, Table, read_table, table_of
from jaxad.data.formats.tables.cells import name_key, tidy
from jaxad.data.formats.tables.times import find_times

_LONGEST_HEADER = 1024  # bytes; a larger file has rows, and is not read twice
_TICK = np.timedelta64(1, "ns")
_NEVER = np.iinfo(np.int64).max


class Ranges(NamedTuple):
    """Stretches of samples, with both ends included.

    Attributes:
        table: that they were read from.
        places: `[samples]`, their nanoseconds, or else numbers that rise with their position.
        starts: `[ranges]`, likewise.
        ends: `[ranges]`. One that names a sample which the data lacks lies before its start.
    """

    table: Table
    places: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    def words(self, column: str, meanings: dict[str, Any], expected: str) -> list[Any]:
        """What each range's cell in this column means, whatever its case."""
        words = as_keys(self.table.frame[column])
        for row in np.flatnonzero(~np.isin(words, list(meanings)))[:1]:
            place = self.table.place(row, column)
            raise InputError(f"{place}: expected {expected}, not {words[row]!r}")
        return [meanings[word] for word in words]


def read_ranges(source: Any, samples: Samples, date_order: str | None) -> Ranges | None:
    """Reads a file or a data frame, which may have no rows. An empty `end` has not come yet."""
    is_file = isinstance(source, str | os.PathLike)
    if _has_a_header_alone(Path(source).expanduser()) if is_file else not len(source):
        return None
    dialect = Dialect(date_order=date_order)
    table = read_table(source, dialect) if is_file else table_of(source, dialect)
    start = table.require("start")
    end = table.require("end")
    for row in np.flatnonzero(table.frame[start].isna())[:1]:
        raise InputError(f"{table.place(row, start)}: is empty")

    ends = np.full(len(table), _NEVER)
    has_end = table.frame[end].notna().to_numpy()
    if samples.times is None:
        places, starts, given_ends = _read_ids(table, start, end, samples)
        ends[has_end] = given_ends[has_end]
        return Ranges(table, places, starts, ends)

    starts = _read_times(table, start, samples)
    if has_end.any():
        times = _read_times(table, end, samples)
        ends[has_end] = (times + _unwritten(table.frame[end], starts, times))[has_end].view(
            np.int64
        )
    for row in np.flatnonzero(ends < starts.view(np.int64))[:1]:
        raise InputError(f"{table.place(row, end)}: is before its start")
    assert samples.stamps is not None
    return Ranges(table, samples.stamps, starts.view(np.int64), ends)


def as_keys(cells: Any) -> np.ndarray:
    """As text that survives a spreadsheet: whatever the case, and `7.0` as `7`."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    texts = [f"{cell:.15g}" if isinstance(cell, float) else tidy(cell) for cell in distinct]
    return np.array([*(name_key(text.lstrip("'")) for text in texts), ""], object)[codes]


def _has_a_header_alone(path: Path) -> bool:
    """As after a quiet week. An empty file is more likely the work of a command that failed."""
    if not path.is_file() or path.stat().st_size > _LONGEST_HEADER:
        return False
    lines = path.read_bytes().replace(b"\0", b"").strip().splitlines()
    return len(lines) == 1 and b"start" in lines[0].lower()


def _read_times(table: Table, name: str, samples: Samples) -> np.ndarray:
    columns = find_times(table, name)
    times = columns.read(table) if columns else None
    assert times is not None
    if times.is_elapsed:
        raise InputError(f"{table.source}: {name!r} must hold dates, as the data's times do")
    if times.is_utc and not samples.is_utc:
        warn(f"{table.source}: has time zones and the data has none, so the data is taken as UTC")
    if samples.is_utc and not times.is_utc:
        warn(f"{table.source}: has no time zone and the data has, so its times are taken as UTC")
    return times.values


def _unwritten(cells: pd.Series, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """`[ranges]`: an end without seconds lasts through its minute, and a date through its day."""
    is_midnight = ends == ends.astype("M8[D]")
    is_date = np.zeros(len(ends), bool)
    lacks_seconds = np.zeros(len(ends), bool)
    if cells.dtype.kind == "M":  # a workbook's dates are midnights
        is_date |= is_midnight[~np.isnat(ends)].all() and (starts == starts.astype("M8[D]")).all()
    elif cells.dtype.kind == "O":
        texts = cells.astype(str)
        has_minutes = texts.str.contains(r"\d:\d\d", na=False).to_numpy()
        is_date = is_midnight & ~has_minutes
        lacks_seconds = has_minutes & ~texts.str.contains(r"\d:\d\d:\d\d", na=False).to_numpy()
    return is_date * (np.timedelta64(1, "D") - _TICK) + lacks_seconds * (
        np.timedelta64(1, "m") - _TICK
    )


def _read_ids(
    table: Table, start: str, end: str, samples: Samples
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the samples, of the starts and of the ends."""
    if samples.ids.dtype.kind in "iu" and (np.diff(samples.ids) > 0).all():
        starts, ends = (
            np.nan_to_num(table.numbers(name, allow_empty=True)).astype(np.int64)
            for name in (start, end)
        )
        return samples.ids, starts, ends
    positions = {key: place for place, key in enumerate(as_keys(samples.ids))}
    starts = np.array([positions.get(key, _NEVER) for key in as_keys(table.frame[start])])
    ends = np.array([positions.get(key, -1) for key in as_keys(table.frame[end])])
    return np.arange(len(samples)), starts, ends
