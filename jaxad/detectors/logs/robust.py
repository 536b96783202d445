"""Means and spreads that a few wild readings do not move."""

import numpy as np

_BULK = 0.95  # of the readings give a first scale, so up to a twentieth may be wild
_BULK_DEVIATIONS = 1.96  # that hold this share of a Gaussian
_WILD = 5  # times that scale; a Gaussian gets so far once in 2 million readings


def measure_bulk(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each column of `[rows, columns]`, but for wild values.

    A column that hardly ever moves has no bulk to go by, so all of it counts.

    >>> mean, deviation = measure_bulk(np.array([[1.0], [3.0]] * 20 + [[900.0]]))
    >>> mean.item(), deviation.item()
    (2.0, 1.0)
    """
    columns = np.ascontiguousarray(rows.T, float)  # NumPy is slow along a short last axis
    median = np.median(columns, 1, keepdims=True)
    offsets = columns - median
    scale = np.quantile(np.abs(offsets), _BULK, 1, keepdims=True) / _BULK_DEVIATIONS
    is_tame = (np.abs(offsets) <= _WILD * scale) | (scale == 0)
    return median[:, 0] + offsets.mean(1, where=is_tame), offsets.std(1, where=is_tame)
