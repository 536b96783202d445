"""What the other machines of a fleet read at a row's time, as context for its own sensors."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from jaxad.core.samples import Samples
from jaxad.core.series import SECOND
from jaxad.kinds.machines import numbers_of
from jaxad.kinds.ordering import Spool
from jaxad.kinds.timeline import NEVER

FEWEST_SIBLINGS = 3  # so that one faulty machine cannot move their median far
_FAR = 5  # median deviations, over three standard ones: a sibling further off is left out
_NUMBERS_AT_ONCE = 2**22  # rows times witnesses times sensors, which bounds the memory


class Reports(NamedTuple):
    """Some rows of the witnesses, in any order.

    Attributes:
        witness: `[rows]`, the position of each one's machine among them.
        stamps: `[rows]`, in nanoseconds.
        levels: `[rows, sensors]`, standardised; NaN where there is no reading.
    """

    witness: np.ndarray
    stamps: np.ndarray
    levels: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Reports"]) -> "Reports":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: np.ndarray) -> "Reports":
        return Reports(*(part[chosen] for part in self))


class _Track(NamedTuple):
    """One witness's rows in time order, after a first that has no readings.

    Attributes:
        stamps: `[rows]`.
        levels: `[rows, sensors]`, each sensor's latest by that row.
        read_at: `[rows, sensors]`, the stamps of those.
    """

    stamps: np.ndarray
    levels: np.ndarray
    read_at: np.ndarray


@dataclasses.dataclass(frozen=True)
class Siblings:
    """Which sensors the other machines explain, and how their readings are made alike.

    Attributes:
        features: those sensors'.
        witnesses: the machines whose readings count; in a large fleet only some.
        centres: for each witness and each sensor.
        scales: likewise; 0 for a sensor that never moved, and so says nothing.
        patience: the seconds for which a reading counts.
    """

    features: tuple[int, ...]
    # These shape no computation on a device, so models that differ in them share their traces.
    witnesses: tuple[str, ...] = dataclasses.field(compare=False)
    centres: tuple[tuple[float, ...], ...] = dataclasses.field(compare=False)
    scales: tuple[tuple[float, ...], ...] = dataclasses.field(compare=False)
    patience: float = dataclasses.field(compare=False)

    def take_reports(self, samples: Samples) -> Reports:
        """The witnesses' rows among these, if they have times."""
        witness = self._number_witnesses(samples)
        rows = np.flatnonzero(witness >= 0)
        witness = witness[rows]
        stamps = np.zeros(0, np.int64) if samples.stamps is None else samples.stamps[rows]
        scales = np.array(self.scales)
        deviations = (
            samples.data[rows[:, None], list(self.features)] - np.array(self.centres)[witness]
        )
        with np.errstate(over="ignore"):
            levels = (deviations / np.where(scales > 0, scales, np.nan)[witness]).astype(np.float32)
        return Reports(witness, stamps, np.where(np.isinf(levels), np.nan, levels))

    def add_to(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """Gives each of a source's chunks its `siblings`, which may stand in any other chunk."""
        parts = []
        with closing(Spool()) as spool:
            for samples in chunks:
                parts.append(self.take_reports(samples))
                spool.add(samples)
            yield from self.add_from(Reports.joined(parts), spool)

    def add_from(self, reports: Reports, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """Gives each chunk its `siblings`: a median of the other witnesses' latest levels."""
        tracks = [
            _make_track(reports.select(reports.witness == number))
            for number in range(len(self.witnesses))
        ]
        size = max(1, _NUMBERS_AT_ONCE // (len(tracks) * len(self.features)))
        for samples in chunks:
            medians = np.full((len(samples), len(self.features)), np.nan, np.float32)
            own = self._number_witnesses(samples)
            if (stamps := samples.stamps) is not None:
                for start in range(0, len(samples), size):
                    rows = slice(start, start + size)
                    medians[rows] = self._find_medians(tracks, stamps[rows], own[rows])
            yield samples.replace(siblings=medians)

    def _number_witnesses(self, samples: Samples) -> np.ndarray:
        """`[rows]`, with -1 for a row that is no report."""
        if samples.units is None or samples.stamps is None:
            return np.full(len(samples), -1)
        names = np.array([*self.witnesses, ""], object)
        numbers = numbers_of(samples.units, self.witnesses)
        return np.where(names[numbers] == samples.units, numbers, -1)  # and no like-named one

    def _find_medians(
        self, tracks: list[_Track], stamps: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        oldest = stamps[:, None] - round(self.patience * SECOND)
        levels = np.empty((len(stamps), len(self.features), len(tracks)), np.float32)
        for number, track in enumerate(tracks):
            latest = np.searchsorted(track.stamps, stamps, "right") - 1
            counts = (track.read_at[latest] >= oldest) & (own != number)[:, None]
            levels[..., number] = np.where(counts, track.levels[latest], np.nan)

        # Among few, a faulty machine would still pull the median to its side.
        is_enough = np.count_nonzero(~np.isnan(levels), axis=-1) >= FEWEST_SIBLINGS
        distances = np.abs(levels - _median_of(levels)[..., None])
        levels[distances / _FAR > _median_of(distances)[..., None]] = np.nan
        return np.where(is_enough, _median_of(levels), np.nan)


def _median_of(values: np.ndarray) -> np.ndarray:
    """Along the last axis, without NaN. `np.nanmedian` is far slower, and warns if all are."""
    rising = np.sort(values)  # with NaN last
    known = np.count_nonzero(~np.isnan(values), axis=-1)
    middles = np.stack([(known - 1) // 2, known // 2], -1)
    return (np.take_along_axis(rising, middles, -1) / 2).sum(-1)


def _make_track(reports: Reports) -> _Track:
    order = np.argsort(reports.stamps, kind="stable")
    if (np.diff(reports.stamps[order]) == 0).any():  # so that the order of rows does not matter
        order = np.lexsort((*reports.levels.T, reports.stamps))
    stamps = np.append(NEVER, reports.stamps[order])
    levels = np.pad(reports.levels[order], [(1, 0), (0, 0)], constant_values=np.nan)
    positions = np.arange(len(stamps))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(levels), 0, positions))
    return _Track(stamps, np.take_along_axis(levels, latest, 0), stamps[latest])
