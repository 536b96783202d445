"""Which machine each row of a log comes from, and when."""

import dataclasses
import re

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, some_of, warn
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.time_reading import period_of_clock
from jaxad.data.formats.tables.times import TimeColumns, Times, find_times
from jaxad.kinds.local_time import LocalClock, group_by_clock
from jaxad.kinds.machines import OF_THE_FILE, distinct_names, numbers_of, unit_names
from jaxad.kinds.request import Request

_MOST_SPELLINGS = 10_000  # of new machines, which bounds the memory of a stream
_EITHER_ORDER = re.compile(r"\s*0?([1-9]|1[0-2])[-/]0?(?!\1[-/])([1-9]|1[0-2])[-/]\d\d")


class UnknownUnitWarning(DataWarning):
    """Rows come from a machine that the model was not fitted to."""


class Placer:
    """Gives the chunks of one source their units and times. A file's first shows how it has them.

    Args:
        time: the model's columns of times.
        unit: its column of machines; or `file` or `folder`.
        units: their names.
        clocks: theirs, if the model goes by local time.
        has_pool: the model judges other machines too.
        request: which may name other columns.

    Attributes:
        trained_time: the model's `time`.
        unit: the column in force.
        date_order: that the dates so far have shown.
        clock_period: in nanoseconds, if the latest times were a clock with no date; else 0.
    """

    def __init__(
        self,
        time: TimeColumns | None,
        unit: str | None,
        units: tuple[str, ...],
        clocks: tuple[LocalClock, ...],
        has_pool: bool,
        request: Request,
    ) -> None:
        self.unit = request.unit or unit
        self.date_order = time.date_order if time else None
        self.clock_period = 0
        self.trained_time = time
        self._asked_time = request.time
        self._is_joined = bool(request.join)
        self._units = units
        self._clocks = clocks
        self._has_pool = has_pool
        self._new_spellings: dict[str, str] = {}
        self._latest_offset = np.float32(np.nan)
        self._doubtful_clock: str | None = None
        self._file_time: TimeColumns | None = None
        self._latest: Times | None = None
        self._file_numbers: dict[str, int] = {}
        self._unknown_units: dict[str, None] = {}
        self._unknown_rows = 0
        self._rows = 0
        self._lacks_times = False
        self._doubtful_date: str | None = None

    @property
    def needed_columns(self) -> list[str]:
        """Those without which no row could be placed."""
        names = self._asked_time.split(",") if self._asked_time else []
        if self.unit and self.unit not in OF_THE_FILE and len(self._units) > 1:
            names.append(self.unit)
        return names

    def clear_impossible_times(self, table: Table) -> Table:
        """For a stream, in which a clock that has lost its time must not cost the rows."""
        time = self._file_time or self.trained_time
        return time.clear_impossible(table) if time else table

    def place(self, table: Table) -> dict[str, object]:
        """The attributes of the rows' `Samples`. Their `sequence` numbers their file or stretch.

        An empty time is NaT, and a unit that the model lacks keeps its first spelling.
        """
        units = self._read_units(table)
        times = self._read_times(table)
        numbers = self._file_numbers
        files = np.array([numbers.setdefault(part.name, len(numbers)) for part in table.parts])
        placed: dict[str, object] = {"units": units, "sequence": files[table.files]}
        if table.is_thinned:
            placed |= {"sequence": table.stretches, "is_thinned": True}
        if times is None:
            return placed
        stamps = times.values.astype("M8[ns]")
        if self._is_joined and self.clock_period:
            raise InputError(f"{table.source}: has a clock and no dates, which --join needs")
        if times.is_elapsed:
            return placed | {"elapsed": stamps.view("m8[ns]")}
        offsets = self._complete_offsets(times)
        if self._clocks:
            self._check_clocks(stamps, offsets, units)
        return placed | {"times": stamps, "is_utc": times.is_utc, "utc_offsets": offsets}

    def mark_unknown_units(self, samples: Samples) -> Samples:
        """Counts the rows of units that the model lacks. Without a pool they become blank."""
        self._rows += len(samples)
        if samples.units is None:
            return samples
        is_unknown = numbers_of(samples.units, self._units) < 0
        self._unknown_rows += int(is_unknown.sum())
        self._unknown_units.update(dict.fromkeys(distinct_names(samples.units[is_unknown])))
        return (
            samples if self._has_pool else samples.replace(is_blank=samples.is_blank | is_unknown)
        )

    def report(self, source: str, is_live: bool) -> None:
        """Warns of what has been noted since the last report."""
        known = some_of(self._units)
        fate = "are judged by the fleet's normal" if self._has_pool else "abstain"
        if self._unknown_units and not is_live:  # a watcher tells of each by itself
            problem = (
                f"{source}: the model has no unit {some_of(self._unknown_units)}; it has {known}"
            )
            if self._unknown_rows == self._rows and not self._has_pool:
                raise InputError(problem)
            warn(f"{problem}. Those {self._unknown_rows} rows {fate}", UnknownUnitWarning)
        if self._lacks_times:
            warn(
                f"{source}: has no times, so its rows are taken to follow the history evenly. "
                "If it has, give --time"
            )
        if self._doubtful_date:
            progress.say(f"{source}: {self._doubtful_date}. If wrong, give --date-order")
        if self._doubtful_clock:
            warn(f"{source}: {self._doubtful_clock}")
        if is_live and len(self._new_spellings) > _MOST_SPELLINGS:
            self._new_spellings.clear()
        self._doubtful_clock = None
        self._unknown_units.clear()
        self._unknown_rows = 0
        self._lacks_times = False
        self._doubtful_date = None

    def _complete_offsets(self, times: Times) -> np.ndarray:
        """A row with no time takes the offset of the row before."""
        positions = np.where(np.isnat(times.values), -1, np.arange(len(times.values)))
        offsets = np.append(times.offsets, self._latest_offset)[np.maximum.accumulate(positions)]
        self._latest_offset = offsets[-1]
        return offsets

    def _check_clocks(
        self, stamps: np.ndarray, offsets: np.ndarray, units: np.ndarray | None
    ) -> None:
        is_read = ~np.isnat(stamps)
        seconds = stamps[is_read].view(np.int64) // SECOND
        offsets = offsets[is_read]
        numbers = np.zeros(len(stamps), int) if units is None else numbers_of(units, self._units)
        for clock, rows in group_by_clock(self._clocks, numbers[is_read]):
            doubt = clock.find_doubt(seconds[rows], offsets[rows])
            self._doubtful_clock = self._doubtful_clock or doubt

    def _read_units(self, table: Table) -> np.ndarray | None:
        if not (self.unit and self._units):
            return None
        is_optional = len(self._units) == 1 and self.unit not in OF_THE_FILE
        if is_optional and table.find(self.unit) is None:
            return None
        names = unit_names(table, self.unit)
        numbers = numbers_of(names, self._units)
        units = np.array(self._units, object)[numbers]
        codes, new = pd.factorize(names[numbers < 0])
        spellings = [self._new_spellings.setdefault(name_key(name), name) for name in new]
        units[numbers < 0] = np.array(spellings, object)[codes]
        return units

    def _read_times(self, table: Table) -> Times | None:
        time = self._file_time
        is_as_before = time is not None and (table.is_sparse or all(map(table.find, time.names)))
        if time is None or self._latest is None or not (table.is_piece and is_as_before):
            return self._sniff_times(table)

        times, time = time.convert(table)
        if times is None:
            empty = np.full(len(table), np.datetime64("NaT", "ns"))
            return self._latest._replace(values=empty, offsets=np.zeros(len(table), np.float32))
        if times.is_elapsed != self._latest.is_elapsed:
            place = table.place(0, table.require(time.names[0]))
            raise InputError(f"{place}: expected a date or time like the others")
        self._remember(times, time)
        return times

    def _sniff_times(self, table: Table) -> Times | None:
        time = find_times(table, self._asked_time) if self._asked_time else self.trained_time
        if time is None:
            return None
        earlier = dataclasses.replace(time, date_order=self.date_order or time.date_order)
        times, time = earlier.sniff(table)
        if times is None or time is None:
            self._file_time = None
            self._lacks_times = True
            return None

        cells = table.frame[table.require(time.names[0])]
        first = str(cells.iloc[0])
        is_bare_clock = times.is_elapsed and len(time.names) == 1 and cells.dtype != float
        self.clock_period = int(period_of_clock(first).astype("m8[ns]")) if is_bare_clock else 0
        is_guessed = not (self._latest or times.is_elapsed or table.dialect.date_order)
        if is_guessed and _EITHER_ORDER.match(first):
            self._doubtful_date = f"read {first!r} as {times.values[0].astype('M8[D]')}"
        self._remember(times, time)
        return times

    def _remember(self, times: Times, time: TimeColumns) -> None:
        self._latest = times._replace(values=times.values[:0], offsets=times.offsets[:0])
        self._file_time = time
        self.date_order = time.date_order
