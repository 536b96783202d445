"""Noticing that calibration scores are not independent."""

import numpy as np

_PLAIN_CORRELATION = 0.2
_STANDARD_ERRORS = 4.0


def plain_autocorrelation(scores: np.ndarray) -> float | None:
    """The correlation of neighbouring scores' ranks, if it is both large and beyond chance.

    >>> plain_autocorrelation(np.random.default_rng(0).normal(size=500)) is None
    True
    """
    _, which, counts = np.unique(scores, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return None
    ranks = (np.cumsum(counts) - counts / 2)[which] - len(scores) / 2
    correlation = float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
    is_plain = correlation > max(_PLAIN_CORRELATION, _STANDARD_ERRORS / np.sqrt(len(scores)))
    return correlation if is_plain else None
