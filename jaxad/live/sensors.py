"""Saying when one sensor has stopped while its machine's rows go on, and when it is back."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxad.core.errors import some_of
from jaxad.kinds.column import Column
from jaxad.kinds.live_reader import Piece
from jaxad.live.lines import format_time, notice_line
from jaxad.live.notices import Notices

_USUAL_WAITS = 20  # a sensor that misses rows at random misses so many once in 10^9 times
_MOST_KEYS = 64  # that the model lacks, for each machine, which bounds the memory


@dataclasses.dataclass
class _Machine:
    """Its rows so far, and the numbers of some of them.

    Attributes:
        rows: how many it has had.
        latest: each sensor's last row with a reading, or -1.
        keys: the first row of each key that the model lacks.
        stopped: the sensors that have been told of.
    """

    rows: int = 0
    latest: dict[str, int] = dataclasses.field(default_factory=dict)
    keys: dict[str, int] = dataclasses.field(default_factory=dict)
    stopped: list[str] = dataclasses.field(default_factory=list)


class Sensors:
    """Counts in rows, so that a backlog gives the same lines as live data.

    Args:
        notices: which take the lines.
        columns: the model's.
        saved: what `to_dict` gave.
    """

    def __init__(
        self, notices: Notices, columns: Sequence[Column], saved: dict[str, Any] | None
    ) -> None:
        self._notices = notices
        self._machines = {unit: _Machine(**fields) for unit, fields in (saved or {}).items()}
        self.expect(columns)

    def expect(self, columns: Sequence[Column]) -> None:
        """Takes a model's columns."""
        self._limits = {column.name: _count_rows_to_a_stop(column) for column in columns}
        for machine in self._machines.values():
            machine.latest = {x: machine.latest.get(x, machine.rows - 1) for x in self._limits}
            machine.stopped = [name for name in machine.stopped if name in self._limits]

    def to_dict(self) -> dict[str, Any]:
        return {unit: vars(machine) for unit, machine in self._machines.items()}

    def count_stopped(self, unit: str) -> int:
        machine = self._machines.get(unit)
        return len(machine.stopped) if machine else 0

    def forget(self, unit: str) -> None:
        self._machines.pop(unit, None)

    def note(self, piece: Piece) -> None:
        """Tells of what the next rows show."""
        for unit, rows in piece.samples.by_unit().items():
            machine = self._machines.setdefault(unit, _Machine())
            for key, is_filled in piece.other_keys.items():
                has_room = key not in machine.keys and len(machine.keys) < _MOST_KEYS
                if has_room and is_filled[rows].any():
                    machine.keys[key] = machine.rows + int(is_filled[rows].argmax())

            has_reading = piece.has_reading[rows]
            is_complete = has_reading.all(0).tolist()
            for column, name in enumerate(self._limits):
                if is_complete[column] and name not in machine.stopped:
                    machine.latest[name] = machine.rows + len(rows) - 1
                    continue
                for notice, row, keys in self._follow(machine, name, has_reading[:, column]):
                    self._tell(notice, unit, format_time(piece.samples, rows[row]), name, keys)
            machine.rows += len(rows)

    def _follow(
        self, machine: _Machine, name: str, has_reading: np.ndarray
    ) -> list[tuple[str, int, list[str]]]:
        """Each notice that these `[rows]` call for, with its row and any keys that it names."""
        limit = self._limits[name]
        first = machine.rows
        end = first + len(has_reading)
        readings = np.append(machine.latest.get(name, -1), first + np.flatnonzero(has_reading))
        following = np.append(readings[1:], end)
        notices = []
        for pause in np.flatnonzero(following - readings > limit).tolist():
            due = int(readings[pause]) + limit
            back = int(following[pause])
            new = {key: row for key, row in machine.keys.items() if due - 2 * limit < row < back}
            if name not in machine.stopped:
                machine.stopped.append(name)
                keys = [key for key, row in new.items() if row <= due]
                notices.append(("renamed" if keys else "stopped", max(0, due - first), keys))
            late = [key for key, row in new.items() if row > due and row >= first]
            notices += [("renamed", new[key] - first, [key]) for key in late]
            if back < end:
                machine.stopped.remove(name)
                notices.append(("resumed", back - first, []))
        machine.latest[name] = int(readings[-1])
        return notices

    def _tell(self, notice: str, unit: str, time: str | None, name: str, keys: list[str]) -> None:
        message = f"{name} has stopped: it has had no reading for {self._limits[name]} rows or more"
        facts: dict[str, Any] = {"sensor": name}
        if notice == "renamed":
            message = f"{name} has stopped, and may now be called {some_of(keys)}"
            facts["keys"] = keys
        elif notice == "resumed":
            message = f"{name} has a reading again"
        self._notices.tell(notice_line(notice, unit, time, message, **facts))


def _count_rows_to_a_stop(column: Column) -> int:
    if not column.filled:  # all that is known is that no pause was longer than its empty cells
        return _USUAL_WAITS + column.empty
    return round(_USUAL_WAITS * (column.filled + column.empty) / column.filled)
