"""Reading a copy of `jaxad events`' table, in which someone has marked the real and the false."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.data.formats.tables import Dialect, Table, read_table, table_of
from jaxad.data.formats.tables.cells import name_key, tidy
from jaxad.data.formats.tables.times import find_times

_LONGEST_HEADER = 1024  # bytes; a larger file has rows, and is not read twice
_COLUMNS = ("real", "label", "fault")

UNMARKED, FALSE_ALARM, UNDECIDED, REAL = range(4)
"""What a review says of a sample. An event with an empty cell is `UNDECIDED`."""

_MEANINGS = {
    **dict.fromkeys(("1", "x", "y", "yes", "true", "real", "fault"), REAL),
    **dict.fromkeys(("0", "n", "no", "false"), FALSE_ALARM),
    "": UNDECIDED,
}


def read_review(events: Any, samples: Samples, date_order: str | None) -> np.ndarray:
    """Gives `[samples]` marks. Where events overlap, the mark that teaches the least counts."""
    marks = np.full(len(samples), UNMARKED)
    is_file = isinstance(events, str | os.PathLike)
    if _has_a_header_alone(Path(events).expanduser()) if is_file else not len(events):
        return marks
    dialect = Dialect(date_order=date_order)
    table = read_table(events, dialect) if is_file else table_of(events, dialect)
    event_marks = _marks(table)
    if samples.times is None:
        places = np.arange(len(samples))
        starts, ends = (_places(table, name, samples) for name in ("start", "end"))
    else:
        places = samples.times
        starts, ends = (_times(table, name, samples) for name in ("start", "end"))
    units = np.zeros(len(samples)) if samples.units is None else _keys(samples.units)
    event_units = np.zeros(len(event_marks))
    if samples.units is not None:
        event_units = _keys(table.frame[table.require("unit")])
    for row, mark in enumerate(event_marks):
        within = np.flatnonzero((places >= starts[row]) & (places <= ends[row]))
        within = within[units[within] == event_units[row]]
        if mark == REAL and not len(within):
            place = table.place(row, "start")
            raise InputError(f"{place}: no sample of the data is in this event, or at its ends")
        marks[within] = np.maximum(marks[within], mark)
    return marks


def _has_a_header_alone(path: Path) -> bool:
    """As after a quiet week. An empty file is more likely the work of a command that failed."""
    if not path.is_file() or path.stat().st_size > _LONGEST_HEADER:
        return False
    lines = path.read_bytes().replace(b"\0", b"").strip().splitlines()
    return len(lines) == 1 and b"start" in lines[0].lower()


def _marks(table: Table) -> np.ndarray:
    name = next(filter(None, map(table.find, _COLUMNS)), None)
    if name is None:
        raise InputError(
            f"{table.source}: has no column 'real'. Add one, with 1 for each event that was a "
            "fault and 0 for each false alarm"
        )
    words = _keys(table.frame[name])
    for row in np.flatnonzero(~np.isin(words, list(_MEANINGS)))[:1]:
        raise InputError(f"{table.place(row, name)}: expected 1, 0 or nothing, not {words[row]!r}")
    return np.array([_MEANINGS[word] for word in words])


def _times(table: Table, name: str, samples: Samples) -> np.ndarray:
    columns = find_times(table, name)
    times = columns.read(table) if columns else None
    assert times is not None and samples.times is not None
    # A spreadsheet may have dropped the seconds, and a fault's last rows must not be learnt.
    is_cut = name == "end" and _are_minutes(times.values) and not _are_minutes(samples.times)
    return times.values + is_cut * np.timedelta64(60 * 10**9 - 1, "ns")


def _are_minutes(times: np.ndarray) -> bool:
    return bool((times == times.astype("M8[m]")).all())


def _places(table: Table, name: str, samples: Samples) -> np.ndarray:
    """The positions of the ids in a column. One that the data lacks is NaN."""
    known = {key: place for place, key in enumerate(_keys(samples.ids))}
    return np.array([known.get(key, np.nan) for key in _keys(table.frame[table.require(name)])])


def _keys(cells: Any) -> np.ndarray:
    """As text that survives a spreadsheet: whatever the case, and `7.0` as `7`."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    texts = [f"{cell:.15g}" if isinstance(cell, float) else tidy(cell) for cell in distinct]
    return np.array([*(name_key(text.lstrip("'")) for text in texts), ""], object)[codes]
