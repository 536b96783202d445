"""What a row takes from those that came before it: its run, and its time if it has none."""

from typing import Any, NamedTuple

import numpy as np

from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.kinds.ordering import complete_times
from jaxad.kinds.timeline import NEVER
from jaxad.live.notices import Notices


class _Place(NamedTuple):
    """Where a unit's latest row was."""

    time: int | None
    file: str
    run: int


class RowOrder:
    """Rows are never sorted, since a stream cannot wait for a late one.

    Args:
        notices: for warnings.
        saved: what `to_dict` gave.
        skips_replay: drop each unit's rows until one is later than the last that was `saved`.
    """

    def __init__(self, notices: Notices, saved: dict[str, Any] | None, skips_replay: bool) -> None:
        self._notices = notices
        self._places = {u: _Place(*place) for u, place in saved["units"].items()} if saved else {}
        self._latest: int | None = saved["latest"] if saved else None
        self._replayed = set(self._places if skips_replay else ())

    def to_dict(self) -> dict[str, Any]:
        return {"units": self._places, "latest": self._latest}

    def arrange(self, samples: Samples, file: File, clock_period: int) -> list[Samples]:
        """The rows of one file, cut so that each unit's times never go back within a chunk."""
        if samples.sequence is None:  # a table's rows have no order
            return [samples]
        if samples.stamps is not None:
            samples = self._complete_times(samples, file, clock_period)
        stamps = samples.stamps
        runs = np.zeros(len(samples), int)
        is_new = np.ones(len(samples), bool)
        is_late = np.zeros(len(samples), bool)
        for unit, rows in samples.by_unit().items():
            if unit and samples.preprocessing.find_member(unit) is None:
                continue
            place = self._places.get(unit, _Place(None, file.name, 0))
            if stamps is None:
                place = _Place(None, file.name, place.run + (file.name != place.file))
            else:
                is_new[rows] = self._mark_new(unit, stamps[rows], place.time)
                rows = rows[is_new[rows]]
                if not len(rows):
                    continue
                is_late[rows[1:]] = stamps[rows[1:]] < stamps[rows[:-1]]
                place = self._advance(place, file, stamps[rows])
            runs[rows] = place.run
            self._places[unit] = place

        samples = samples.replace(sequence=runs)
        if is_new.all() and not is_late.any():
            return [samples]
        stretches = np.split(np.arange(len(samples)), np.flatnonzero(is_late))
        return [samples[rows[is_new[rows]]] for rows in stretches if is_new[rows].any()]

    def _complete_times(self, samples: Samples, file: File, clock_period: int) -> Samples:
        latest = {}
        if np.any(samples.stamps == NEVER):
            self._notices.once(
                "no time", f"{file}: a row with no time takes that of the row before"
            )
            latest = {unit: place.time for unit, place in self._places.items()}
        return complete_times(samples, latest, self._latest, clock_period)

    def _mark_new(self, unit: str, stamps: np.ndarray, saved: int | None) -> np.ndarray | bool:
        """A unit's rows from the first that an earlier run has not had."""
        if unit not in self._replayed or saved is None:
            return True
        is_new = np.logical_or.accumulate(stamps > saved)
        if not is_new.all():
            self._notices.once("replay", "rows no later than the saved state's are passed over")
        if is_new.any():
            self._replayed.discard(unit)
        return is_new

    def _advance(self, place: _Place, file: File, stamps: np.ndarray) -> _Place:
        starts_early = place.time is not None and stamps[0] < place.time
        overlaps = starts_early and file.name != place.file  # such files do not follow on
        if (starts_early and not overlaps) or (stamps[1:] < stamps[:-1]).any():
            self._notices.once("late", f"{file}: its times go back; rows are taken as they come")
        self._latest = int(stamps[-1])
        return _Place(self._latest, file.name, place.run + int(overlaps))
