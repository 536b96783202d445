"""Reading a table of `start` and `end`, as a review and a maintenance log are, against samples."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import Dialect, Table, read_table, table_of
from jaxad.data.formats.tables.cells import name_key, tidy, to_number
from jaxad.data.formats.tables.decoding import read_lines
from jaxad.data.formats.tables.delimiters import cells_in_line
from jaxad.data.formats.tables.table import NoRows
from jaxad.data.formats.tables.text import TextLayout
from jaxad.data.formats.tables.times import find_times
from jaxad.data.formats.tables.values import to_table

_LONGEST_HEADER = 1024  # bytes, in which `start` is looked for
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1f]")  # as in the first bytes of a workbook or of Parquet
_DECIMAL_BY_DELIMITER = {",": ".", ";": ",", "\t": ".", "|": "."}
_POSITIONS = ("first_sample", "last_sample")  # the columns that the report adds
_MINUTE = 60 * 10**9  # nanoseconds
_DAY = 1440 * _MINUTE
_NEVER = np.iinfo(np.int64).max


class Ranges(NamedTuple):
    """Stretches of samples, with both ends included.

    Attributes:
        table: that they were read from.
        places: `[samples]`, their nanoseconds, or else numbers that rise with their position.
        starts: `[ranges]`, likewise.
        ends: `[ranges]`. One that names a sample which the data lacks lies before its start.
        positions: `[ranges, 2]`, those of its first and last sample, where the table gives them
            and they are still at its start and end; or else -1. They are exact where times repeat.
    """

    table: Table
    places: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    positions: np.ndarray

    def words(self, column: str, meanings: dict[str, Any], expected: str) -> list[Any]:
        """What each range's cell in this column means, whatever its case."""
        words = as_keys(self.table.frame[column])
        for row in np.flatnonzero(~np.isin(words, list(meanings)))[:1]:
            place = self.table.place(row, column)
            raise InputError(f"{place}: expected {expected}, not {words[row]!r}")
        return [meanings[word] for word in words]


def read_ranges(
    source: Any, samples: Samples, date_order: str | None, keep: Sequence[str] = ()
) -> Ranges | None:
    """Reads a file or a data frame, which may have no rows. An empty `end` has not come yet.

    The columns to `keep` are also in the table's `kept`, as they were written.
    """
    dialect = Dialect(date_order=date_order)
    if isinstance(source, str | os.PathLike):
        table = _read_file(Path(source).expanduser(), dialect, keep)
    else:
        table = table_of(source, dialect, keep) if len(source) else None
    if table is None:
        return None
    start = table.require("start")
    end = table.require("end")
    for row in np.flatnonzero(table.frame[start].isna())[:1]:
        raise InputError(f"{table.place(row, start)}: is empty")

    ends = np.full(len(table), _NEVER)
    has_end = table.frame[end].notna().to_numpy()
    if samples.times is None:
        places, starts, given_ends = _read_ids(table, start, end, samples)
        ends[has_end] = given_ends[has_end]
        return Ranges(table, places, starts, ends, _find_named_samples(table, samples))

    starts = _read_times(table, start, samples)
    if has_end.any():
        times = _read_times(table, end, samples)
        ends[has_end] = (times + _unwritten(table.frame[end], starts, times))[has_end].view(
            np.int64
        )
    stamps = samples.stamps
    assert stamps is not None
    starts = starts.view(np.int64)
    positions = _read_positions(table, samples)
    positions[(stamps[positions] != np.stack([starts, ends], axis=1)).any(1)] = -1
    # An event of the report may end before it starts, when the clock was set back within it.
    for row in np.flatnonzero((ends < starts) & (positions[:, 0] < 0))[:1]:
        raise InputError(f"{table.place(row, end)}: is before its start")
    return Ranges(table, stamps, starts, ends, positions)


def as_keys(cells: Any) -> np.ndarray:
    """As text that survives a spreadsheet: whatever the case, and `7.0` or `007` as `7`."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    return np.array([*map(_as_key, distinct), ""], object)[codes]


def _as_key(cell: object) -> str:
    text = name_key(tidy(cell).lstrip("'"))
    if ":" in text:  # a row's id, of which there may be millions, is no number
        return text
    numbers = (to_number(text, decimal) for decimal in ".,")
    number = next((number for number in numbers if number is not None), None)
    if number is None:
        return text
    return "" if np.isnan(number) else f"{number:.15g}"


def _read_file(path: Path, dialect: Dialect, keep: Sequence[str]) -> Table | None:
    """Gives None for a header alone, as after a quiet week.

    Below a first line with `start` and `end`, the layout is not guessed from the rows: notes and
    names can look like numbers, titles or another header.
    """
    if not _may_start_with_header(path):
        return read_table(path, dialect, keep)
    blocks = [lines for lines, _ in read_lines(path, None)]
    lines = blocks[0]._replace(text="".join(block.text for block in blocks))
    header, rows = lines.split_at(lines.end_of_line())
    for delimiter, decimal in _DECIMAL_BY_DELIMITER.items():
        names = [tidy(cell) for cell in cells_in_line(header.text, delimiter)]
        if {"start", "end"} <= set(map(name_key, names)):
            layout = TextLayout(delimiter, decimal, names, len(names))
            try:
                return to_table(layout.read(rows), File(path.name, path), dialect, keep)
            except NoRows:
                return None
    return read_table(path, dialect, keep)


def _may_start_with_header(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        first_line = stream.readline(_LONGEST_HEADER).replace(b"\0", b"").lower()
    return b"start" in first_line and not _BINARY.search(first_line)


def _read_positions(table: Table, samples: Samples) -> np.ndarray:
    """`[ranges, 2]`, with -1 in the rows that do not give two positions within the data."""
    if not all(map(table.find, _POSITIONS)):
        return np.full((len(table), 2), -1)
    positions = np.stack([table.numbers(name, allow_empty=True) for name in _POSITIONS], axis=1)
    is_given = ((positions >= 0) & (positions < len(samples))).all(1, keepdims=True)
    return np.where(is_given, positions, -1).astype(int)


def _find_named_samples(table: Table, samples: Samples) -> np.ndarray:
    """The positions whose ids are the start and end. The report cuts folders off a path."""
    positions = _read_positions(table, samples)
    for side, column in enumerate(("start", "end")):
        names = as_keys(table.frame[table.require(column)])
        ids = as_keys(samples.ids[positions[:, side]].astype(str))
        is_named = [
            own == name or own.replace("\\", "/").endswith(f"/{name}")
            for own, name in zip(ids, names, strict=True)
        ]
        positions[~np.array(is_named)] = -1
    return positions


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
    if cells.dtype.kind != "O":  # a workbook's dates, and 20240501, are midnights
        is_date |= is_midnight[~np.isnat(ends)].all() and (starts == starts.astype("M8[D]")).all()
    else:
        texts = cells.astype(str)
        has_minutes = texts.str.contains(r"\d:\d\d", na=False).to_numpy()
        is_date = is_midnight & ~has_minutes
        lacks_seconds = has_minutes & ~texts.str.contains(r"\d:\d\d:\d\d", na=False).to_numpy()
    return (is_date * (_DAY - 1) + lacks_seconds * (_MINUTE - 1)).astype("m8[ns]")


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
