"""Which columns of a table say when its rows were logged."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxad.data.formats.tables import time_names
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import PARTS, is_named_time, mentions_time
from jaxad.data.formats.tables.time_reading import CLOCK, WHOLE, Reading, file_rows, read_columns
from jaxad.data.formats.tables.time_text import parse_texts

_PROBED_CELLS = 50
_PROBED_ROWS = 5000
_ENOUGH_TIMES = 20
_MOST_MACHINES = 64
_ONE_WAY = 0.9

Choice = tuple[dict[str, str], Reading]


def search(table: Table, names: Sequence[str], order: str | None = None) -> Choice | None:
    """Of the times that `names` hold, the log's: a date if there is one, and the finest."""
    choices = [choice for choice in _choices(table, names, order) if _is_a_log_time(table, *choice)]

    def merit(choice: Choice) -> tuple[bool, bool, int, int, bool]:
        columns, reading = choice
        distinct = len(pd.unique(reading.values))
        is_named = _is_named(columns)
        is_orderly = is_named or _runs_one_way(table, reading.values)
        return is_orderly, bool(reading.is_dated.any()), distinct, -len(columns), is_named

    if len(choices) < 2:
        return choices[0] if choices else None
    # Elapsed time beats a bare date that many rows share.
    finest = max(merit(choice)[2] for choice in choices)
    fine = [c for c in choices if _has_clock(c[1]) or 2 * merit(c)[2] > finest]
    return max(fine, key=merit)


def roles_of(table: Table, names: Sequence[str]) -> dict[str, str]:
    """The role of each column that a user named, in any order."""
    roles = time_names.parts_named(names)
    if len(names) == 1:
        return {WHOLE: names[0]}
    if "month" not in (calendar := time_names.calendar_columns(table.frame, names)) and calendar:
        roles = calendar
    elif not {"year", "month", "day"} <= set(roles):
        roles = {part: name for part, name in roles.items() if part in PARTS[3:]}
    if "hour" in roles and mentions_time(roles["hour"]):  # `Hora` may be a whole clock
        is_hour = "hour" in time_names.part_columns(table.frame, names)
        roles = {part: name for part, name in roles.items() if is_hour or part != "hour"}
    rest = [name for name in names if name not in roles.values()]
    if "year" in roles:
        return roles | dict(zip([CLOCK], rest, strict=False))
    if len(rest) > 2 or not rest:
        return dict(zip(PARTS, names, strict=False))
    rest.sort(key=lambda name: not read_columns(table, {WHOLE: name}, {}, None).is_dated.any())
    return dict(zip([WHOLE, CLOCK], rest, strict=False)) | roles


def is_mostly_read(reading: Reading) -> bool:
    unreadable = np.any(list(reading.unreadable.values()), axis=0).sum()
    return bool((~np.isnat(reading.values)).sum() > unreadable)


def _choices(table: Table, names: Sequence[str], order: str | None) -> Iterator[Choice]:
    def read(columns: dict[str, str]) -> Choice:
        return columns, read_columns(table, columns, {}, order)

    wholes = [read({WHOLE: name}) for name in names if _may_hold_times(table, name)]
    if calendar := time_names.calendar_columns(table.frame, names):
        wholes.append(read(calendar))
    wholes = [choice for choice in wholes if is_mostly_read(choice[1])]
    yield from wholes
    parts = time_names.part_columns(table.frame, names)
    milliseconds = time_names.unbroken(parts, "millisecond")
    hours = time_names.unbroken(parts, "hour")
    for date, days in wholes:
        if not days.is_dated.any() or _has_clock(days) or "hour" in date:
            continue
        if hours and _is_named(date):
            yield read(date | hours)
        for columns, clocks in wholes:
            if not clocks.is_dated.any() and _go_together(table, date, columns[WHOLE]):
                is_numbers = columns[WHOLE] in clocks.forms
                if not is_numbers or _starts_each_day(columns[WHOLE], clocks.values, days.values):
                    yield read(date | {CLOCK: columns[WHOLE]} | milliseconds)


def _may_hold_times(table: Table, name: str) -> bool:
    cells = table.frame[name]
    if mentions_time(name) or is_named_time(name):
        return True
    if pd.api.types.is_numeric_dtype(cells):
        return not table.has_header and name == table.frame.columns[0]
    cells = cells.dropna()
    probe = [str(cell) for cell in cells.iloc[:: max(1, len(cells) // _PROBED_CELLS)]]
    return any(2 * parse_texts(probe, way).is_read.sum() > len(probe) for way in (False, True))


def _go_together(table: Table, date: dict[str, str], clock: str) -> bool:
    """`Date` goes with `Time`, and `Start date` with `Start time`, but not with `cycle time`."""
    name = date.get(WHOLE, "date")
    if time_names.qualifiers(name) == time_names.qualifiers(clock):
        return True
    if WHOLE not in date or (mentions_time(name) and mentions_time(clock)):
        return False
    names = list(table.frame)
    return names.index(clock) == names.index(name) + 1


def _starts_each_day(name: str, numbers: np.ndarray, days: np.ndarray) -> bool:
    """Whether numbers are a time of day, and not a count that runs on through midnight."""
    is_read = ~np.isnat(numbers) & ~np.isnat(days)
    steps, day_steps = (np.sign(np.diff(v[is_read]).astype(np.int64)) for v in (numbers, days))
    if not day_steps.any():
        return time_names.unit_in(name) is None and is_named_time(name)
    return bool((steps != day_steps)[day_steps != 0].mean() > 0.5)


def _is_named(columns: dict[str, str]) -> bool:
    return WHOLE not in columns or is_named_time(columns[WHOLE])


def _has_clock(reading: Reading) -> bool:
    values = reading.values[~np.isnat(reading.values)]
    return bool((values != values.astype("M8[D]")).any())


def _is_a_log_time(table: Table, columns: dict[str, str], reading: Reading) -> bool:
    values = reading.values[~np.isnat(reading.values)]
    distinct, is_named = len(pd.unique(values)), _is_named(columns)
    if distinct < 2:
        return is_named and len(table) == 1 and bool(reading.is_dated.any())
    is_fine = 2 * distinct >= len(values)
    is_varied = is_fine or distinct >= _ENOUGH_TIMES
    is_numbers = columns.get(WHOLE) in reading.forms
    if not reading.is_dated.any():
        if is_numbers and not is_named:
            return False
        if columns[WHOLE] == "T" and is_numbers and not _is_a_grid(values):  # a temperature
            return False
        is_shuffled = is_named and distinct == len(values) >= _ENOUGH_TIMES and _is_a_grid(values)
        return is_varied and (is_shuffled or _runs_one_way(table, reading.values))
    has_clock = _has_clock(reading)
    if is_named:
        return is_varied or (has_clock and distinct > 2)
    if has_clock and is_fine and not is_numbers:
        return True
    return (is_fine or (has_clock and is_varied)) and _runs_one_way(table, reading.values)


def _is_a_grid(values: np.ndarray) -> bool:
    steps = np.diff(np.unique(values)).astype(float)
    return bool(np.isclose(steps, np.median(steps), rtol=0.01).mean() > _ONE_WAY)


def _runs_one_way(table: Table, values: np.ndarray) -> bool:
    """Whether times rise or fall in each file, from one row to the next or to its machine's."""
    files = [values[rows][~np.isnat(values[rows])][:_PROBED_ROWS] for rows in file_rows(table)]
    if max(map(len, files)) == 1:
        files = [np.concatenate(files)]
    for lag in range(1, max(1, min(_MOST_MACHINES, max(map(len, files)) // 8)) + 1):
        rises = np.array([(times[lag:] > times[:-lag]).sum() for times in files])
        falls = np.array([(times[lag:] < times[:-lag]).sum() for times in files])
        if np.maximum(rises, falls).sum() >= _ONE_WAY * (rises + falls).sum() > 0:
            return True
    return False
