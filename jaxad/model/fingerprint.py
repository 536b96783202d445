"""Recognising the training data later on, without keeping it."""

from typing import NamedTuple

import numpy as np

from jaxad.core.inputs import Inputs

_MOST_HASHES = 2**14  # 130 kB in a model
_CLEAR_EXCESS = 0.05  # of the samples; fewer training rows than this hardly move a threshold
_STANDARD_ERRORS = 3.0  # by which the share must pass that of chance copies
_ROWS_AT_ONCE = 2**14  # which stay in the processor's cache
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which mixes well


class Fingerprint(NamedTuple):
    hashes: np.ndarray
    """The smallest hashes of the training samples, which are a uniform sample of them."""
    repeats: np.ndarray
    """The share of training samples that have an exact copy, as readings of an idle machine do."""

    @classmethod
    def of(cls, data: Inputs) -> "Fingerprint":
        hashes, counts = np.unique(hashes_of(data), return_counts=True)
        return cls(hashes[:_MOST_HASHES], np.asarray(counts[counts > 1].sum() / counts.sum()))

    @classmethod
    def joined(cls, parts: list[tuple["Fingerprint", int]]) -> "Fingerprint":
        """From those of a history's shares, each with its count of samples."""
        fingerprints, counts = zip(*parts, strict=True)
        hashes = np.unique(np.concatenate([part.hashes for part in fingerprints]))
        repeats = np.average([part.repeats for part in fingerprints], weights=counts)
        return cls(hashes[:_MOST_HASHES], np.asarray(repeats))

    @classmethod
    def unknown(cls) -> "Fingerprint":
        return cls(np.zeros(0, np.uint64), np.asarray(0.0))

    def covers(self, hashes: np.ndarray) -> np.ndarray:
        """Which of these would have been kept, had their samples been trained on."""
        is_full = len(self.hashes) == _MOST_HASHES
        return hashes <= self.hashes[-1] if is_full else np.ones(len(hashes), bool)

    def overlap(self, data: Inputs) -> float:
        """The share of `data` that was trained on, or 0 if chance copies would explain it."""
        hashes = hashes_of(data)
        hashes = hashes[self.covers(hashes)]
        share = float(np.isin(hashes, self.hashes).mean()) if len(hashes) else 0.0
        # Both shares are estimates, and a chance excess must not cost new data its guarantee.
        # As arcsines they have one standard error, even near 1, where an idle machine's shares lie.
        excess = np.arcsin(np.sqrt(share)) - np.arcsin(np.sqrt(self.repeats))
        is_beyond_chance = excess * np.sqrt(2 * len(hashes)) > _STANDARD_ERRORS or not self.repeats
        is_clear = share > self.repeats + _CLEAR_EXCESS * (1 - self.repeats)
        return share if is_clear and is_beyond_chance else 0.0


def hashes_of(data: Inputs) -> np.ndarray:
    rows = data.signature()
    hashes = np.zeros(len(rows), np.uint64)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = hashes[start : start + _ROWS_AT_ONCE]
        for column in (np.asarray(rows[start : start + _ROWS_AT_ONCE], np.float32) + 0.0).T:
            part[:] = mixed(part, column.view(np.uint32))
    return hashes


def mixed(hashes: np.ndarray, values: np.ndarray) -> np.ndarray:
    hashes = (hashes + values) * _ODD_MULTIPLIER
    return hashes ^ (hashes >> np.uint64(29))
