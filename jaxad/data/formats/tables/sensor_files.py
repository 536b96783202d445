"""A folder with a file for each sensor, where no header says so."""

import dataclasses
import re
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables.listing import stem_of
from jaxad.data.formats.tables.table import Part, Table
from jaxad.data.formats.tables.time_reading import file_rows
from jaxad.data.formats.tables.time_search import Choice, search

_CALENDAR_WORD = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)
_NUMBERED_SENSOR = re.compile(r"(sensor|channel|ch|probe|signal)[-_ ]?\d{1,3}")  # more are a date


def join_sensor_files(table: Table) -> Table:
    """Puts a folder's files side by side, if each is plainly one sensor's. Others stay stacked.

    Raises:
        InputError: if the files may be sensors, or may follow one another.
    """
    if table.has_header or len(table.parts) < 2:
        return table
    names = [stem_of(part.name) for part in table.parts]
    is_series = _is_a_series(names)
    choice = search(table, list(table.frame))
    times = []
    reading_count = table.frame.shape[1]
    if choice:
        times = [choice.parsed.values[rows] for rows in file_rows(table)]
        reading_count -= len(choice.columns)
    has_same_times = all(np.array_equal(other, times[0], equal_nan=True) for other in times)
    if choice and has_same_times and reading_count == 1 and not is_series:
        return _join(table, names, choice)
    if choice and choice.parsed.is_dated.any():
        may_be_sensors = has_same_times or (not is_series and _overlap(times))
    else:
        has_same_length = len({len(part.lines) for part in table.parts}) == 1
        may_be_sensors = not is_series and (reading_count == 1 or has_same_length)
    if may_be_sensors:
        raise InputError(
            f"{table.source}: its files have no header, and may each hold another sensor "
            f"({some_of(part.name for part in table.parts)}). If so, put them side by side in one "
            "table. If each is a machine, give --unit file; if they follow one another, --no-long"
        )
    return table


def _is_a_series(names: list[str]) -> bool:
    """Whether the names differ only in a number or a date.

    >>> _is_a_series(["log", "log_2", "log_3-Mar"]), _is_a_series(["ch1", "ch2"])
    (True, False)
    """
    wordings = set()
    for name in names:
        words = re.findall(r"[^\W\d_]+", name.casefold())
        wordings.add(tuple(word for word in words if not _CALENDAR_WORD.fullmatch(word)))
    stems = {PurePosixPath(name).name.casefold() for name in names}
    are_numbered_sensors = len(stems) > 1 and all(map(_NUMBERED_SENSOR.fullmatch, stems))
    return len(wordings) == 1 and not are_numbered_sensors


def _overlap(times: list[np.ndarray]) -> bool:
    """Whether most of a file lies within the time of another. Exports may share their edges."""
    known = [file_times[~np.isnat(file_times)] for file_times in times]
    spans = [(file_times.min(), file_times.max()) for file_times in known if len(file_times)]
    starts, ends = np.array(sorted(spans)).T
    middles = starts + (ends - starts) / 2
    return bool((middles[1:] < ends[:-1]).any() or (starts[1:] < middles[:-1]).any())


def _join(table: Table, names: list[str], choice: Choice) -> Table:
    files = list(file_rows(table))
    time_columns = list(choice.columns.values())
    (reading,) = (name for name in table.frame if name not in time_columns)
    time_names = ["date", "time"][-len(time_columns) :]
    columns = [table.frame[name].iloc[files[0]] for name in time_columns]
    columns += [table.frame[reading].iloc[rows] for rows in files]
    frame = pd.concat([column.reset_index(drop=True).infer_objects() for column in columns], axis=1)
    frame.columns = [*time_names, *names]
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{table.source}: more than one column would be named {repeated!r}")

    def place(row: int, column: str) -> str:
        if column in time_names:
            return table.place(row, time_columns[time_names.index(column)])
        return table.place(files[names.index(column)].start + row, reading)

    warn(
        f"{table.source}: its files have no header and the same times, so each becomes a column: "
        f"{some_of(names)}. If each is a machine, give --unit file"
    )
    part = Part("", table.source, table.parts[0].lines)
    return dataclasses.replace(
        table, frame=frame, parts=(part,), has_header=True, placer=place, kept=None
    )
