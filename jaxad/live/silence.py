"""Saying when the data, or one unit's, has stopped, and when it is back."""

import collections
import math
import statistics
import time
from collections.abc import Callable, Iterable

from jaxad.core import progress
from jaxad.core.errors import some_of, warn
from jaxad.kinds import Kind
from jaxad.kinds.timeline import in_words
from jaxad.live.lines import Line, notice_line

_LEAST_SECONDS = 10.0  # shorter pauses are a network's
_UNKNOWN_PACE_SECONDS = 60.0  # for a model that has no times
_USUAL_WAITS = 10  # make a silence, as ten steps make a gap in a log
_WAITS_KEPT = 9  # enough for a median that follows a change of pace
_SAME_DELIVERY_SECONDS = 1.0  # rows closer than this came together, and show no pace
_CHECK_SECONDS = 0.25  # since a check goes through every unit
_UNIT_STOPPED = "the data of unit {} has stopped, while the rest goes on"


class Silence:
    """Goes by this computer's clock, since rows that do not come bring no time.

    Args:
        kind: the model's, which may know the pace of its data.
        seconds: of silence that are worth a warning. By default it follows the pace.
        clock: gives seconds.
    """

    def __init__(
        self, kind: Kind, seconds: float | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._seconds = seconds
        self._clock = clock
        self._heard = {"": clock()}  # "" is the whole source
        self._silent = set[str]()
        self._waits = collections.defaultdict[str, collections.deque[float]](
            lambda: collections.deque(maxlen=_WAITS_KEPT)
        )
        self._next_check = 0.0
        self.expect(kind)

    def expect(self, kind: Kind) -> None:
        """Takes a model's units and pace."""
        self._kind = kind
        self._gaps = kind.longest_gaps
        self._heard = {u: then for u, then in self._heard.items() if not u or self._is_followed(u)}
        for unit in filter(self._is_followed, self._gaps):  # one may never send a row
            self._heard.setdefault(unit, self._clock())

    def is_silent(self, unit: str) -> bool:
        return unit in self._silent or "" in self._silent

    def forget(self, unit: str) -> None:
        self._heard.pop(unit, None)
        self._waits.pop(unit, None)
        self._silent.discard(unit)

    def heard(self, units: Iterable[str]) -> list[Line]:
        """Notes that samples have come, and gives a line for each silence that this ends."""
        now = self._clock()
        lines = []
        if "" in self._silent:
            pause = now - self._heard[""]
            lines.append(_tell("resumed", "", f"the data has resumed, after {in_words(pause)}"))
            self._heard = {unit: then + pause * bool(unit) for unit, then in self._heard.items()}
        for unit in ["", *filter(self._is_followed, dict.fromkeys(units))]:
            if (wait := now - self._heard.get(unit, now)) > _SAME_DELIVERY_SECONDS:
                self._waits[unit].append(wait)
            if unit and unit in self._silent:
                lines.append(_tell("resumed", unit, f"the data of unit {unit} has resumed"))
            self._heard[unit] = now
            self._silent.discard(unit)
        for line in lines:
            progress.say(line["message"])
        return lines

    def check(self) -> list[Line]:
        """Warns of each new silence, and gives its line. Call it when there is nothing to read."""
        if (now := self._clock()) < self._next_check or "" in self._silent:
            return []
        self._next_check = now + _CHECK_SECONDS
        latest = self._heard[""]
        if now - latest > self._limit(""):
            self._silent.add("")
            message = f"the data has stopped: nothing for {in_words(now - latest)}"
            warn(message)
            return [_tell("silent", "", message)]
        quiet = [unit for unit, then in self._heard.items() if latest - then > self._least]
        stopped = [
            unit
            for unit in quiet
            if unit not in self._silent and latest - self._heard[unit] > self._limit(unit)
        ]
        if stopped:
            self._silent.update(stopped)
            warn(_UNIT_STOPPED.format(some_of(stopped)))
        return [_tell("silent", unit, _UNIT_STOPPED.format(unit)) for unit in stopped]

    def _is_followed(self, unit: str) -> bool:
        """An only machine falls silent with the whole source."""
        return "" not in self._gaps and self._kind.find_member(unit) is not None

    @property
    def _least(self) -> float:
        return self._seconds or _LEAST_SECONDS

    def _limit(self, unit: str) -> float:
        if self._seconds:
            return self._seconds
        gap = self._kind.find_gap(unit) if unit else min(self._gaps.values())
        waits = self._waits.get(unit)  # files may come far less often than their rows
        usual = _USUAL_WAITS * statistics.median_low(waits) if waits else 0.0
        return max(_LEAST_SECONDS, usual, gap if math.isfinite(gap) else _UNKNOWN_PACE_SECONDS)


def _tell(notice: str, unit: str, message: str) -> Line:
    return notice_line(notice, unit, None, message)
