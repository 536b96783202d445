"""Noticing samples that a model has been given before."""

from typing import NamedTuple

import numpy as np

from jaxad.core.inputs import Inputs
from jaxad.core.samples import Samples
from jaxad.model.fingerprint import Fingerprint, hashes_of, mixed
from jaxad.model.ledger import NEW, UNJUDGED, Ledger

# An idle or coarse sensor repeats itself, so a sample without a time can look known by chance.
_MOST_COPIES = 0.01  # the share of repeated readings up to which every match is believed
_CONVINCING_RUN = 32  # known readings in a row; even at 50% each, chance gives 1 in 4 billion


class Identities(NamedTuple):
    """What some samples are known by.

    Attributes:
        readings: `[samples]` hashes of the readings alone.
        hashes: `[samples]`, of the readings, the unit and any time.
        units: each unit's positions in time order.
        is_timed: whether the hashes include times.
        is_telling: `[samples]`, whether a reading occurs only once among these.
    """

    readings: np.ndarray
    hashes: np.ndarray
    units: list[np.ndarray]
    is_timed: bool
    is_telling: np.ndarray

    @classmethod
    def of(cls, samples: Samples, inputs: Inputs) -> "Identities":
        readings = hashes_of(inputs)
        units = inputs.of_each_unit()
        hashes = readings.copy()
        for number, rows in enumerate(units):
            hashes[rows] += np.uint64(number)
        if samples.times is not None:
            hashes = mixed(hashes, samples.times.astype("M8[ns]").view(np.uint64))
        _, inverse, counts = np.unique(readings, return_inverse=True, return_counts=True)
        return cls(readings, hashes, units, samples.times is not None, counts[inverse] == 1)

    def fates_in(self, ledger: Ledger) -> np.ndarray:
        """`[samples]`, what earlier updates made of them."""
        order = np.concatenate(self.units)
        fates = np.full(len(self.hashes), NEW)
        fates[order] = ledger.look_up(self.hashes[order])
        if not self.is_timed and self.is_telling.mean() < 1 - _MOST_COPIES:
            fates[order] *= _in_convincing_runs(fates[order] != NEW, self.is_telling[order])
        if ledger.has_forgotten:  # what precedes a known sample is the start of a grown file
            for rows in self.units:
                fates[rows[: np.argmax(np.append(fates[rows] != NEW, False))]] = UNJUDGED
        return fates

    def record_in(self, ledger: Ledger, fates: np.ndarray) -> Ledger:
        """The ledger with these `[samples]` fates. No entry spans two units."""
        ends = np.cumsum([len(rows) for rows in self.units])
        order = np.concatenate(self.units)
        return ledger.record(
            np.insert(self.hashes[order], ends, 0), np.insert(fates[order], ends, NEW)
        )

    def were_trained_on(self, trained: Fingerprint, inputs: Inputs) -> np.ndarray:
        """`[samples]` booleans: those of the training data, which is known by a sample of it."""
        is_known = np.zeros(len(self.hashes), bool)
        if not self.is_telling.any() or not trained.overlap(inputs[self.is_telling]):
            return is_known
        is_hit = np.isin(self.readings, trained.hashes) & self.is_telling
        votes = np.where(is_hit, 1, -1) * (self.is_telling & trained.covers(self.readings))
        for rows in self.units:
            is_known[rows[_best_stretch(votes[rows])]] = True
        return is_known | is_hit


def _in_convincing_runs(is_known: np.ndarray, is_telling: np.ndarray) -> np.ndarray:
    """`[samples]` booleans: the runs of known samples that chance would not explain."""
    run = np.cumsum(~is_known)
    evidence = np.bincount(run, is_known & is_telling)[run]
    is_whole = is_known.all() and is_telling.any()
    return is_known & ((evidence >= _CONVINCING_RUN) | is_whole)


def _best_stretch(votes: np.ndarray) -> slice:
    """The longest of those with the highest sum, if that is positive.

    >>> _best_stretch(np.array([-1, 0, 1, -1, 1, 1, 0, -1]))
    slice(1, 7, None)
    """
    sums = np.append(0, np.cumsum(votes))
    gains = sums - np.minimum.accumulate(sums)
    stop = int(np.flatnonzero(gains == gains.max())[-1]) if gains.any() else 0
    return slice(int(sums[: stop + 1].argmin()), stop)
