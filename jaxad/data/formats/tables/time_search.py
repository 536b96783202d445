"""Which columns of a table say when its rows were logged."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.data.formats.tables import time_names
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import CLOCK_PARTS, PARTS, is_named_time, mentions_time
from jaxad.data.formats.tables.time_reading import (
    CLOCK,
    WHOLE,
    ParsedTimes,
    file_rows,
    read_columns,
)
from jaxad.data.formats.tables.time_text import parse_texts

_PROBED_CELLS = 50  # of a column: enough to show whether most are times
_PROBED_ROWS = 5000  # of a file: enough to show which way its times run
_ENOUGH_TIMES = 20  # distinct ones; fewer, shared by many rows, may be a batch's or a setting
_MOST_MACHINES = 64  # whose rows may take turns; each number costs a pass over the probed rows
_FEWEST_ROWS_A_MACHINE = 8  # fewer may run one way by chance
_USUAL_STEPS = 0.9  # of a log's steps; the rest are gaps, or late rows
_JITTER = 0.01  # of a step, within which two steps count as equal


class Choice(NamedTuple):
    """Columns that may make up the time.

    Attributes:
        columns: the column for each role: `WHOLE`, `CLOCK` or one of `PARTS`.
        parsed: the times in them.
    """

    columns: dict[str, str]
    parsed: ParsedTimes

    @property
    def is_named(self) -> bool:
        """Whether the columns' names say time and no more."""
        return WHOLE not in self.columns or is_named_time(self.columns[WHOLE])

    @property
    def is_numeric(self) -> bool:
        return self.columns.get(WHOLE) in self.parsed.forms


def search(table: Table, names: Sequence[str], order: str | None = None) -> Choice | None:
    """Finds the log's time among the columns `names`: a date if there is one, and the finest."""
    choices = [
        choice for choice in _list_choices(table, names, order) if _is_a_log_time(table, choice)
    ]
    if len(choices) < 2:
        return choices[0] if choices else None

    def rank(choice: Choice) -> tuple[bool, bool, int, int, bool]:
        is_orderly = choice.is_named or _runs_one_way(table, choice.parsed.values)
        distinct = _count_times(choice)
        return is_orderly, choice.parsed.has_dates, distinct, -len(choice.columns), choice.is_named

    # Elapsed time beats a bare date that many rows share.
    most_times = max(map(_count_times, choices))
    fine = [
        choice
        for choice in choices
        if choice.parsed.has_clock or 2 * _count_times(choice) > most_times
    ]
    return max(fine, key=rank)


def assign_roles(table: Table, names: Sequence[str]) -> dict[str, str]:
    """Finds the role of each column that a user named, in any order."""
    if len(names) == 1:
        return {WHOLE: names[0]}
    roles = _assign_parts(table, names)
    rest = [name for name in names if name not in roles.values()]
    if "year" in roles:
        return (roles | {CLOCK: rest[0]}) if rest else roles
    if len(rest) > 2 or not rest:
        return dict(zip(PARTS, names, strict=False))
    rest.sort(key=lambda name: not read_columns(table, {WHOLE: name}, {}, None).has_dates)
    return dict(zip([WHOLE, CLOCK], rest, strict=False)) | roles


def _assign_parts(table: Table, names: Sequence[str]) -> dict[str, str]:
    """Finds the columns that hold one of `PARTS`. Those of a date count only all together."""
    parts = time_names.find_part_names(names)
    calendar = time_names.find_calendar_columns(table.frame, names)
    if calendar and "month" not in calendar:  # the day of the year
        parts = calendar
    elif not {"year", "month", "day"} <= set(parts):
        parts = {part: name for part, name in parts.items() if part in CLOCK_PARTS}
    may_be_a_clock = "hour" in parts and mentions_time(parts["hour"])  # as `Hora` may
    if may_be_a_clock and "hour" not in time_names.find_part_columns(table.frame, names):
        del parts["hour"]
    return parts


def _count_times(choice: Choice) -> int:
    return len(pd.unique(choice.parsed.values))


def _list_choices(table: Table, names: Sequence[str], order: str | None) -> Iterator[Choice]:
    """Yields the times that stand alone, and then each bare date with each time of day."""

    def read(columns: dict[str, str]) -> Choice:
        return Choice(columns, read_columns(table, columns, {}, order))

    singles = [read({WHOLE: name}) for name in names if _may_hold_times(table, name)]
    calendar = time_names.find_calendar_columns(table.frame, names)
    if calendar:
        singles.append(read(calendar))
    singles = [choice for choice in singles if choice.parsed.is_mostly_valid]
    yield from singles

    parts = time_names.find_part_columns(table.frame, names)
    milliseconds = time_names.take_consecutive_parts(parts, "millisecond")
    hours = time_names.take_consecutive_parts(parts, "hour")
    for date in singles:
        if not date.parsed.has_dates or date.parsed.has_clock or "hour" in date.columns:
            continue
        if hours and date.is_named:
            yield read(date.columns | hours)
        for clock in singles:
            if _is_time_of_day(table, clock, date):
                yield read(date.columns | {CLOCK: clock.columns[WHOLE]} | milliseconds)


def _may_hold_times(table: Table, name: str) -> bool:
    cells = table.frame[name]
    if mentions_time(name) or is_named_time(name):
        return True
    if pd.api.types.is_numeric_dtype(cells):
        return not table.has_header and name == table.frame.columns[0]
    cells = cells.dropna()
    probe = [str(cell) for cell in cells.iloc[:: max(1, len(cells) // _PROBED_CELLS)]]
    return any(
        2 * parse_texts(probe, clock_first).is_read.sum() > len(probe)
        for clock_first in (False, True)
    )


def _is_time_of_day(table: Table, clock: Choice, date: Choice) -> bool:
    """Whether `clock` gives the time of day for the bare `date`."""
    if clock.parsed.has_dates:
        return False
    name = clock.columns[WHOLE]
    if not _go_together(table, date.columns, name):
        return False
    return not clock.is_numeric or _starts_each_day(name, clock.parsed.values, date.parsed.values)


def _go_together(table: Table, date: dict[str, str], clock: str) -> bool:
    """`Date` goes with `Time`, and `Start date` with `Start time`, but not with `cycle time`."""
    name = date.get(WHOLE, "date")
    if time_names.find_qualifiers(name) == time_names.find_qualifiers(clock):
        return True
    if WHOLE not in date or (mentions_time(name) and mentions_time(clock)):
        return False
    names = list(table.frame)
    return names.index(clock) == names.index(name) + 1


def _starts_each_day(name: str, clocks: np.ndarray, days: np.ndarray) -> bool:
    """Whether numbers are a time of day, and not a count that runs on through midnight."""
    is_read = ~np.isnat(clocks) & ~np.isnat(days)
    clock_steps = np.sign(np.diff(clocks[is_read]).astype(np.int64))
    day_steps = np.sign(np.diff(days[is_read]).astype(np.int64))
    if not day_steps.any():
        return time_names.unit_in(name) is None and is_named_time(name)
    restarts = (clock_steps != day_steps)[day_steps != 0]
    return bool(restarts.mean() > 0.5)


def _is_a_log_time(table: Table, choice: Choice) -> bool:
    """Whether the times say when rows were logged, unlike a duration or a date of installation."""
    parsed = choice.parsed
    values = parsed.valid_values
    distinct = len(pd.unique(values))
    if distinct < 2:
        return choice.is_named and len(table) == 1 and parsed.has_dates
    is_fine = 2 * distinct >= len(values)
    is_varied = is_fine or distinct >= _ENOUGH_TIMES

    if not parsed.has_dates:
        if choice.is_numeric and not choice.is_named:
            return False
        if choice.is_numeric and choice.columns[WHOLE] == "T" and not _is_evenly_spaced(values):
            return False  # a temperature
        is_unique = distinct == len(values) >= _ENOUGH_TIMES
        is_shuffled = choice.is_named and is_unique and _is_evenly_spaced(values)
        return is_varied and (is_shuffled or _runs_one_way(table, parsed.values))

    has_clock = parsed.has_clock
    if choice.is_named:
        return is_varied or (has_clock and distinct > 2)
    if has_clock and is_fine and not choice.is_numeric:
        return True
    return (is_fine or (has_clock and is_varied)) and _runs_one_way(table, parsed.values)


def _is_evenly_spaced(times: np.ndarray) -> bool:
    steps = np.diff(np.unique(times)).astype(float)
    return bool(np.isclose(steps, np.median(steps), rtol=_JITTER).mean() > _USUAL_STEPS)


def _runs_one_way(table: Table, values: np.ndarray) -> bool:
    """Whether times rise or fall in each file, from one row to the next or to its machine's."""
    files = [values[rows][~np.isnat(values[rows])][:_PROBED_ROWS] for rows in file_rows(table)]
    if max(map(len, files)) == 1:
        files = [np.concatenate(files)]
    most_machines = min(_MOST_MACHINES, max(map(len, files)) // _FEWEST_ROWS_A_MACHINE)
    for lag in range(1, max(1, most_machines) + 1):
        rises = np.array([(times[lag:] > times[:-lag]).sum() for times in files])
        falls = np.array([(times[lag:] < times[:-lag]).sum() for times in files])
        changes = (rises + falls).sum()
        if changes and np.maximum(rises, falls).sum() >= _USUAL_STEPS * changes:
            return True
    return False
