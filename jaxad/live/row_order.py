"""What a row takes from those that came before it: its run, and its time if it has none."""

from typing import Any, NamedTuple

import numpy as np

from jaxad.core.samples import Samples
from jaxad.core.series import SECOND
from jaxad.data.formats.files import File
from jaxad.kinds.ordering import complete_times
from jaxad.kinds.timeline import NEVER
from jaxad.live.notices import Notices

_AUTUMN_SECONDS = 3600  # by which a local clock goes back while its machine just runs on


class _Place(NamedTuple):
    """Where a unit's latest row was."""

    time: int | None
    file: str
    run: int


class RowOrder:
    """Rows are never sorted, since a stream cannot wait for a late one.

    A clock that jumps back by more than a gap starts another run, as one that jumps ahead does.

    Args:
        notices: for warnings.
        saved: what `to_dict` gave.
    """

    def __init__(self, notices: Notices, saved: dict[str, Any] | None) -> None:
        self._notices = notices
        self._places = {u: _Place(*place) for u, place in saved["units"].items()} if saved else {}
        self._latest: int | None = saved["latest"] if saved else None

    def to_dict(self) -> dict[str, Any]:
        return {"units": self._places, "latest": self._latest}

    def forget(self, unit: str) -> None:
        self._places.pop(unit, None)

    def arrange(self, samples: Samples, file: File, clock_period: int) -> list[Samples]:
        """The rows of one file, cut so that each unit's times never go back within a chunk."""
        if samples.sequence is None:  # a table's rows have no order
            return [samples]
        if samples.stamps is not None:
            samples = self._complete_times(samples, file, clock_period)
        stamps = samples.stamps
        runs = np.zeros(len(samples), int)
        is_late = np.zeros(len(samples), bool)
        for unit, rows in samples.by_unit().items():
            if unit and samples.preprocessing.find_member(unit) is None:
                continue
            place = self._places.get(unit, _Place(None, file.name, 0))
            if stamps is None:
                runs[rows] = place.run + (file.name != place.file)
            else:
                is_late[rows[1:]] = stamps[rows[1:]] < stamps[rows[:-1]]
                gap = samples.preprocessing.find_gap(unit)
                runs[rows] = place.run + self._count_restarts(place, file, stamps[rows], gap)
            time = None if stamps is None else int(stamps[rows[-1]])
            self._places[unit] = _Place(time, file.name, int(runs[rows[-1]]))
        if stamps is not None:
            self._latest = int(stamps[-1])

        samples = samples.replace(sequence=runs)
        if not is_late.any():
            return [samples]
        stretches = np.split(np.arange(len(samples)), np.flatnonzero(is_late))
        return [samples[rows] for rows in stretches]

    def _complete_times(self, samples: Samples, file: File, clock_period: int) -> Samples:
        latest = {}
        if np.any(samples.stamps == NEVER):
            self._notices.once(
                "no time", f"{file}: a row with no time takes that of the row before"
            )
            latest = {unit: place.time for unit, place in self._places.items()}
        return complete_times(samples, latest, self._latest, clock_period)

    def _count_restarts(
        self, place: _Place, file: File, stamps: np.ndarray, gap: float
    ) -> np.ndarray:
        """`[rows]` of one unit: how many runs have started since its `place`."""
        earlier = np.append(stamps[0] if place.time is None else place.time, stamps[:-1])
        is_late = stamps < earlier
        starts_run = earlier / SECOND - stamps / SECOND > gap + _AUTUMN_SECONDS
        if file.name != place.file:  # files that overlap do not follow on
            starts_run[0] = is_late[0]
            is_late[0] = False
        if is_late.any():
            self._notices.once("late", f"{file}: its times go back; rows are taken as they come")
        return np.cumsum(starts_run)
