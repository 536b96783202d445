"""Which readings of a stream in long form share a row, and when a row has all that it will get.

The rows depend on the order of the readings alone, and not on how those were cut into pieces.
"""

import bisect
import dataclasses
import time
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from jaxad.core.series import SECOND
from jaxad.data.formats.tables.long_rows import LONGEST_PASS

WAIT_SECONDS = 2.0  # longer than a round of messages takes, and no delay worth noting for an alarm
_BUSY_SECONDS = 30.0  # longer than it takes to read a backlog of `_MOST_HELD`
_MOST_AT_ONE_TIME = 64  # rows that are searched, so that a clock that stands still costs no time
_MOST_HELD = 2**18  # cells, which bounds the memory while a backlog lacks some sensor


class Reading(NamedTuple):
    """One line of a table in long form.

    Attributes:
        machine: the key of its name.
        stamp: its time, in nanoseconds.
        sensor: its name.
        value: a number or text.
        carried: the cells that a row takes from its first reading, such as its time as written.
        line: where it stands in its file.
    """

    machine: str
    stamp: int
    sensor: str
    value: Any
    carried: Mapping[str, Any]
    line: int


@dataclasses.dataclass
class Row:
    """The readings of one machine from `first` to `last`, and the `cells` that they fill."""

    machine: str
    first: int
    last: int
    number: int
    line: int
    cells: dict[str, Any]
    changed_at: float = dataclasses.field(default_factory=time.monotonic)


class _Machine(NamedTuple):
    """A machine's open rows in time order, and the `first` of each sensor's latest row."""

    rows: list[Row]
    reached: dict[str, int]


class Assembler:
    """A row is whole once each sensor has sent a reading for it, or for a later one.

    Args:
        scan: the seconds within which readings belong to one row.
        saved: what `to_dict` gave.
    """

    def __init__(self, scan: float, saved: dict[str, Any] | None) -> None:
        self._scan = round(scan * SECOND)
        self._count = saved["count"] if saved else 0
        self._rows: list[Row] = []
        self._machines: dict[str, _Machine] = {}
        self._cells = 0
        if saved:
            for fields in saved["rows"]:
                self._open(Row(*fields))
            for name, reached in saved["reached"].items():
                self._machines[name].reached.update(reached)

    def __len__(self) -> int:
        return len(self._rows)

    def to_dict(self) -> dict[str, Any]:
        return {
            "count": self._count,
            "rows": [[x.machine, x.first, x.last, x.number, x.line, x.cells] for x in self._rows],
            "reached": {name: machine.reached for name, machine in self._machines.items()},
        }

    def add(self, reading: Reading, sensors: Collection[str]) -> list[Row]:
        """Takes a reading of one of the `sensors`, and gives the rows that need wait no longer."""
        ready = []
        row = self._find_row(reading)
        if row is None:
            if self._goes_back(reading):  # the open rows would wait for the clock to catch up
                ready = list(map(self._close, self._machines[reading.machine].rows.copy()))
            self._count += 1
            cells = dict(reading.carried)
            stamp = reading.stamp
            row = Row(reading.machine, stamp, stamp, self._count, reading.line, cells)
            self._open(row)
        row.cells[reading.sensor] = reading.value
        row.last = max(row.last, reading.stamp)
        row.changed_at = time.monotonic()
        self._cells += 1
        self._machines[row.machine].reached[reading.sensor] = row.first

        while self._rows and (self._cells > _MOST_HELD or self._is_whole(self._rows[0], sensors)):
            ready.append(self._close(self._rows[0]))
        return ready

    def note(self, reading: Reading) -> bool:
        """Adds a reading that nothing waits for to its machine's latest row, if one is open."""
        machine = self._machines.get(reading.machine)
        if machine:
            cells = machine.rows[-1].cells
            self._cells += reading.sensor not in cells
            cells[reading.sensor] = reading.value
        return machine is not None

    def take_overdue(self, is_idle: bool) -> Iterator[Row]:
        """Gives up on the readings that rows have long waited for."""
        while self._rows:
            row = self._rows[0]
            patience = WAIT_SECONDS if is_idle else _BUSY_SECONDS
            if self._is_latest(row):  # the pass over the sensors may still be under way
                patience = max(patience, self._scan / SECOND)
            if time.monotonic() - row.changed_at < patience:
                return
            yield self._close(row)

    def take_all(self, is_final: bool) -> list[Row]:
        """Gives the open rows. Unless no more can come, each machine's latest stays open."""
        chosen = [row for row in self._rows if is_final or not self._is_latest(row)]
        return list(map(self._close, chosen))

    def _find_row(self, reading: Reading) -> Row | None:
        """The open row at this time that lacks the sensor. A time that comes again is another."""
        machine = self._machines.get(reading.machine)
        rows = machine.rows if machine else []
        earliest = reading.stamp - LONGEST_PASS * self._scan
        start = bisect.bisect_left(rows, (earliest, 0), key=_order_of)
        stop = bisect.bisect_left(rows, (reading.stamp + self._scan + 1, 0), key=_order_of)
        for row in rows[max(start, stop - _MOST_AT_ONE_TIME) : stop]:
            if reading.stamp <= row.last + self._scan and reading.sensor not in row.cells:
                return row
        return None

    def _goes_back(self, reading: Reading) -> bool:
        machine = self._machines.get(reading.machine)
        reached = machine.reached.get(reading.sensor) if machine else None
        return reached is not None and reading.stamp < reached

    def _is_whole(self, row: Row, sensors: Collection[str]) -> bool:
        reached = self._machines[row.machine].reached
        if len(reached) < len(sensors):
            return False
        return all(name in row.cells or reached.get(name, 0) > row.first for name in sensors)

    def _is_latest(self, row: Row) -> bool:
        return self._machines[row.machine].rows[-1] is row

    def _open(self, row: Row) -> None:
        machine = self._machines.setdefault(row.machine, _Machine([], {}))
        for rows in (self._rows, machine.rows):
            bisect.insort(rows, row, key=_order_of)
        self._cells += len(row.cells)

    def _close(self, row: Row) -> Row:
        machine = self._machines[row.machine]
        for rows in (self._rows, machine.rows):
            del rows[bisect.bisect_left(rows, _order_of(row), key=_order_of)]
        if not machine.rows:
            del self._machines[row.machine]
        self._cells -= len(row.cells)
        return row


def _order_of(row: Row) -> tuple[int, int]:
    return row.first, row.number
