"""Finding the cycle that a machine repeats."""

import math

import numpy as np

_MOST_ROWS = 2**14  # the latest; they hold three cycles of up to 5,000 rows
_MOST_SENSORS = 32  # spread over a wide log; a machine's cycle shows in many
_LEAST_CORRELATION = 0.5  # with the readings one cycle before
_LEAST_RISE = 0.6  # of that correlation, from its lowest at a shorter lag; a drift has none
_NEARLY_HIGHEST = 0.9  # a multiple of the cycle may correlate a little better by chance
_LEAST_SHARE = 1 / 3  # of the sensors; one that follows the weather does not make a cycle


def find_cycle(rows: np.ndarray) -> int:
    """Gives the rows in a cycle of `[rows, sensors]` readings in time order, or 0 if there is none.

    >>> find_cycle(np.sin(2 * np.pi * np.arange(500) / 40)[:, None])
    40
    """
    every = max(1, math.ceil(rows.shape[1] / _MOST_SENSORS))
    varying = [column for column in rows[-_MOST_ROWS:, ::every].T if np.ptp(column) > 0]
    cycles = list(filter(None, map(find_period, varying)))
    if not cycles or len(cycles) < _LEAST_SHARE * len(varying):
        return 0
    return int(np.median(cycles))


def find_period(readings: np.ndarray) -> int:
    """Gives the rows in which one sensor repeats itself, or 0."""
    readings = readings[-_MOST_ROWS:].astype(float)
    if not np.ptp(readings):
        return 0
    count = len(readings)
    power = np.abs(np.fft.rfft(readings - readings.mean(), 2 * count)) ** 2
    products = np.fft.irfft(power)[: max(1, count // 3)]
    correlations = products / products[0]
    rises = correlations - np.minimum.accumulate(correlations)
    slopes = np.diff(correlations)
    is_peak = np.append(False, slopes > 0) & np.append(slopes <= 0, False)
    lags = np.flatnonzero(is_peak & (correlations >= _LEAST_CORRELATION) & (rises >= _LEAST_RISE))
    if not len(lags):
        return 0
    return int(lags[(correlations[lags] >= _NEARLY_HIGHEST * correlations[lags].max()).argmax()])
