"""A machine's own clock, by which shifts and other daily rhythms go. Its times stay in UTC."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxad.core.errors import warn
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND
from jaxad.core.times import Clock, utc_offsets_of

_LARGEST_CHANGE = 3600  # seconds by which clocks are set; a larger step is another zone's offset
_MOST_CHANGES = 64  # that are kept, the latest; they come twice a year
# Anywhere else an offset of zero is UTC, and says nothing of the local time.
_ZONE_WITH_NO_OFFSET = "Europe/London"


@dataclasses.dataclass(frozen=True)
class LocalClock:
    """What a history showed of its machine's clock. Offsets are seconds ahead of UTC.

    Attributes:
        offsets: those that it had, in turn; none if its times had no zone.
        changes: the epoch seconds from which each but the first held.
        is_british: they were all those of Britain, Ireland and Portugal.
    """

    offsets: tuple[int, ...] = ()
    changes: tuple[int, ...] = ()
    is_british: bool = False

    @classmethod
    def of(cls, seconds: np.ndarray, written: np.ndarray) -> "LocalClock":
        """From `[rows]` epoch seconds, and the offsets that they had: NaN for `Z` or an epoch."""
        if np.isnan(written).all():
            return cls((0,))
        order = np.argsort(seconds, kind="stable")
        seconds = seconds[order]
        written = written[order]
        is_british = np.array_equal(np.nan_to_num(written), _british_offsets(seconds))
        if is_british:
            written = np.nan_to_num(written)
        usual = np.nanquantile(written, 0.5, method="lower")
        is_local = np.abs(written - usual) <= _LARGEST_CHANGE
        offsets = written[is_local].astype(int)
        firsts = np.flatnonzero(np.diff(offsets, prepend=np.inf))[-1 - _MOST_CHANGES :]
        changes = seconds[is_local][firsts[1:]].astype(int)
        return cls(tuple(offsets[firsts].tolist()), tuple(changes.tolist()), is_british)

    def find_shifts(self, seconds: np.ndarray, written: np.ndarray) -> np.ndarray:
        """The seconds by which the clock is ahead of where it stood at the history's end.

        Args:
            seconds: `[...]` since the epoch.
            written: `[...]`, the offsets that the times had, or NaN.

        >>> winter = LocalClock((3600,))
        >>> winter.find_shifts(np.zeros(3), np.array([3600, 7200, np.nan])).tolist()
        [0, 3600, 0]
        """
        latest = self.offsets[-1] if self.offsets else 0
        return (self._find_offsets(seconds, np.nan_to_num(written)) - latest).astype(np.int32)

    def find_doubt(self, seconds: np.ndarray, written: np.ndarray) -> str | None:
        """What a user must be told if such times may put a rhythm out of step."""
        written = np.nan_to_num(written)
        if not self.offsets and written.any():
            return (
                "the times have an offset, and the history's had no zone. Any daily rhythm takes "
                "those for local time"
            )
        if self.offsets == (0,) and not self.is_british:  # its rhythm is in UTC
            return None
        if (self._find_offsets(seconds, written) == written).all():
            return None
        return (
            "the times are not in the history's local time, so any daily rhythm takes its clocks "
            "not to have changed since. Write the times with their local offset"
        )

    def _find_offsets(self, seconds: np.ndarray, written: np.ndarray) -> np.ndarray:
        """Those written where they can be this clock's, and else the history's."""
        if not self.offsets:
            return written
        known = np.array(self.offsets)
        assumed = known[np.searchsorted(self.changes, seconds, "right")]
        spread = np.maximum(written, known.max()) - np.minimum(written, known.min())
        is_local = (spread <= _LARGEST_CHANGE) & (written != 0) & (assumed != 0)
        if self.is_british and (written != assumed).any():
            is_local = is_local | (written == _british_offsets(seconds))
        return np.where(is_local, written, assumed)


def learn_clocks(samples: Samples, histories: list[np.ndarray]) -> tuple[LocalClock, ...]:
    """For each unit, from its positions in the `samples`. There are none without dates."""
    if samples.stamps is None or samples.utc_offsets is None:
        return ()
    if not samples.is_utc:
        return (LocalClock(),) * len(histories)
    seconds = samples.stamps // SECOND
    return tuple(LocalClock.of(seconds[rows], samples.utc_offsets[rows]) for rows in histories)


def group_by_clock(
    clocks: Sequence[LocalClock], units: np.ndarray
) -> Iterator[tuple[LocalClock, np.ndarray]]:
    """Each clock with its positions among `[rows]` units. One with no clock takes the first's."""
    distinct = {clock: number for number, clock in enumerate(dict.fromkeys(clocks))}
    owners = np.where((units < 0) | (units >= len(clocks)), 0, units)
    numbers = np.array([distinct[clock] for clock in clocks])[owners]
    for clock, number in distinct.items():
        if len(rows := np.flatnonzero(numbers == number)):
            yield clock, rows


def find_shifts(clocks: Sequence[LocalClock], samples: Samples, units: np.ndarray) -> np.ndarray:
    """`[rows]` of `LocalClock.find_shifts`, each by its own unit's clock."""
    shifts = np.zeros(len(samples), np.int32)
    if samples.stamps is not None and samples.utc_offsets is not None:
        seconds = samples.stamps // SECOND
        for clock, rows in group_by_clock(clocks, units):
            shifts[rows] = clock.find_shifts(seconds[rows], samples.utc_offsets[rows])
    return shifts


def make_clock(
    clocks: Sequence[LocalClock], times: Any, offsets: np.ndarray | None, unit: Any
) -> Clock:
    """From the arguments of `Model.score`. Without `offsets`, the `times` show their own."""
    clock = Clock.of(times, in_any_order=True)
    if not clocks or isinstance(times, jax.Array):
        return clock
    has_its_own = isinstance(unit, np.integer) and unit < len(clocks)
    local = clocks[unit if has_its_own else 0]
    offsets = utc_offsets_of(times) if offsets is None else offsets
    if doubt := local.find_doubt(clock.whole, offsets):
        warn(doubt)
    return clock._replace(shift=local.find_shifts(clock.whole, offsets))


def _british_offsets(seconds: np.ndarray) -> np.ndarray:
    utc = pd.to_datetime(np.ravel(seconds), unit="s")
    local = utc.tz_localize("UTC").tz_convert(_ZONE_WITH_NO_OFFSET).tz_localize(None)
    return (local - utc).total_seconds().to_numpy().reshape(np.shape(seconds))
