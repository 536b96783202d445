"""What became of each sample that `update` was given, in a bounded size and without the samples.

An entry is the sum of the hashes of 1, 2, 4, ... consecutive samples that had the same fate. When
there are too many, neighbours are joined, the shortest and oldest first. A sum matches only the
very samples that made it, so joining never makes a new sample look known.
"""

from typing import NamedTuple

import numpy as np

NEW, LEARNT, FAULT, UNJUDGED, DOUBTED, NEAR_FAULT = range(6)
"""A sample's fate. An `UNJUDGED` one was given, but what became of it was not recorded. A
`DOUBTED` one was left out for being in an event that nobody had called false, or for the harm that
it would have done. One `NEAR_FAULT` was left out as that fault's beginning or its end."""

MOST_ENTRIES = 2**16  # 0.7 MB


class Ledger(NamedTuple):
    """The entries, oldest first. Of two that hold one sample, the later counts.

    Attributes:
        sums: `[entries]`, of each one's hashes.
        levels: `[entries]`; each holds `2**level` samples.
        fates: `[entries]`.
        follows: `[entries]`, whether its samples came straight after those of the entry before.
        recorded: how many fates have ever been recorded.
        has_forgotten: whether the oldest entries have had to go.
    """

    sums: np.ndarray
    levels: np.ndarray
    fates: np.ndarray
    follows: np.ndarray
    recorded: np.ndarray
    has_forgotten: np.ndarray

    @classmethod
    def of_unjudged(cls, hashes: np.ndarray) -> "Ledger":
        """From the latest hashes alone, of which there are at most `MOST_ENTRIES`."""
        count = len(hashes)
        return cls(
            sums=hashes,
            levels=np.zeros(count, np.uint8),
            fates=np.full(count, UNJUDGED, np.uint8),
            follows=np.zeros(count, bool),
            recorded=np.asarray(count),
            has_forgotten=np.asarray(count == MOST_ENTRIES),
        )

    @classmethod
    def empty(cls) -> "Ledger":
        return cls.of_unjudged(np.zeros(0, np.uint64))

    def look_up(self, hashes: np.ndarray) -> np.ndarray:
        """Gives `[samples]` fates for `[samples]` hashes in time order.

        >>> hashes = np.array([7, 8, 9], np.uint64)
        >>> ledger = Ledger.empty().record(hashes[:2], np.array([LEARNT, FAULT]))
        >>> ledger.look_up(hashes).tolist() == [LEARNT, FAULT, NEW]
        True
        """
        latest = np.full(len(hashes), -1)
        totals = np.cumsum(np.insert(hashes, 0, 0))
        for level in np.unique(self.levels).tolist():
            length = 2**level
            entries = np.flatnonzero(self.levels == level)
            entries = entries[np.argsort(self.sums[entries], kind="stable")]
            windows = totals[length:] - totals[:-length]
            nearest = entries[np.searchsorted(self.sums[entries], windows, "right") - 1]
            holders = np.full(len(hashes), -1)
            holders[: len(windows)] = np.where(self.sums[nearest] == windows, nearest, -1)
            for step in 2 ** np.arange(level):  # from each window's start to all of its samples
                holders[step:] = np.maximum(holders[step:], holders[:-step])
            latest = np.maximum(latest, holders)
        return np.append(self.fates, NEW)[latest]

    def record(self, hashes: np.ndarray, fates: np.ndarray) -> "Ledger":
        """Adds `[samples]` hashes in time order, but for those whose fate is `NEW`."""
        positions = np.flatnonzero(fates != NEW)
        ledger = self._replace(
            sums=np.append(self.sums, hashes[positions]),
            levels=np.append(self.levels, np.zeros(len(positions), np.uint8)),
            fates=np.append(self.fates, fates[positions].astype(np.uint8)),
            follows=np.append(self.follows, np.diff(positions, prepend=-2) == 1),
            recorded=np.asarray(self.recorded + len(positions)),
        )
        level = 0
        while len(ledger.sums) > MOST_ENTRIES and level <= ledger.levels.max():
            ledger = ledger._join_pairs(level)
            level += 1
        if len(ledger.sums) > MOST_ENTRIES:
            ledger = ledger._select(np.arange(len(ledger.sums))[-MOST_ENTRIES:])
            ledger = ledger._replace(has_forgotten=np.asarray(True))
        return ledger

    def _join_pairs(self, level: int) -> "Ledger":
        """Joins as many of the oldest pairs at this level as it takes to fit."""
        positions = np.arange(len(self.sums))
        is_at_level = self.levels == level
        continues = self.follows & is_at_level & np.roll(is_at_level, 1)
        continues &= self.fates == np.roll(self.fates, 1)
        continues[0] = False
        run_starts = np.maximum.accumulate(np.where(continues, 0, positions))
        seconds = np.flatnonzero((positions - run_starts) % 2)[: len(positions) - MOST_ENTRIES]
        sums = self.sums.copy()
        sums[seconds - 1] += sums[seconds]
        levels = self.levels.copy()
        levels[seconds - 1] += 1
        return self._replace(sums=sums, levels=levels)._select(np.delete(positions, seconds))

    def _select(self, entries: np.ndarray) -> "Ledger":
        return self._replace(
            sums=self.sums[entries],
            levels=self.levels[entries],
            fates=self.fates[entries],
            follows=self.follows[entries],
        )
