"""Recognising the training data later on, without keeping it."""

import hashlib
from typing import NamedTuple

import numpy as np

from jaxad.features import Clips, Video

_MOST_HASHES = 2**14
_CLEAR_EXCESS = 0.05


class Fingerprint(NamedTuple):
    hashes: np.ndarray
    """The smallest hashes of the training samples, which are a uniform sample of them."""
    repeats: np.ndarray
    """The share of training samples that have an exact copy, as readings of an idle machine do."""

    @classmethod
    def of(cls, data: np.ndarray | Clips | Video) -> "Fingerprint":
        hashes, counts = np.unique(_hashes(data), return_counts=True)
        return cls(hashes[:_MOST_HASHES], np.asarray(counts[counts > 1].sum() / counts.sum()))

    def overlap(self, data: np.ndarray | Clips | Video) -> float:
        """The share of `data` that was trained on, or 0 if chance copies would explain it."""
        hashes = _hashes(data)
        if len(self.hashes) == _MOST_HASHES:
            hashes = hashes[hashes <= self.hashes[-1]]
        share = float(np.isin(hashes, self.hashes).mean()) if len(hashes) else 0.0
        is_clear = share > self.repeats + _CLEAR_EXCESS * (1 - self.repeats)
        return share if is_clear else 0.0


def _hashes(data: np.ndarray | Clips | Video) -> np.ndarray:
    # Rounded, since a spectrum's last digits differ from one device to another.
    rows = data.band_means().round(2) if isinstance(data, Clips) else data
    rows = rows.thumbnails(4).round(3) if isinstance(rows, Video) else rows
    rows = np.ascontiguousarray(rows + 0.0, "<f4")
    digests = b"".join(hashlib.blake2b(row, digest_size=8).digest() for row in rows)
    return np.frombuffer(digests, "<u8")
