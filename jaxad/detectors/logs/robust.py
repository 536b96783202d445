"""Means and spreads that a few wild readings do not move."""

import numpy as np

from jaxad.detectors.logs.slabs import by_slabs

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
    return by_slabs(lambda columns: _measure_columns(rows.T[columns]), rows.shape)


def find_quantile(values: np.ndarray, share: float) -> np.ndarray:
    """`np.quantile` of finite values along the last axis. To sort them is several times as quick.

    >>> find_quantile(np.array([[4.0, 0.0, 2.0]]), 0.25).tolist()
    [1.0]
    """
    ranked = np.sort(values)
    place, rest = divmod(share * (values.shape[-1] - 1), 1)
    low = ranked[..., int(place)].astype(float)
    return low + rest * (ranked[..., int(place) + (rest > 0)] - low)


def _measure_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    median = find_quantile(columns, 0.5)
    offsets = columns - median[:, None]
    distances = np.abs(offsets)
    scale = find_quantile(distances, _BULK)[:, None] / _BULK_DEVIATIONS
    is_tame = (distances <= _WILD * scale) | (scale == 0)
    count = np.count_nonzero(is_tame, axis=1)
    mean = np.where(is_tame, offsets, 0).sum(1) / count
    squares = np.where(is_tame, offsets - mean[:, None], 0) ** 2
    return median + mean, np.sqrt(squares.sum(1) / count)
