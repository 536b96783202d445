"""Plain faults in a history: a sensor that was far off for a while, and hardly ever again.

What is far off at the very start or end may be a machine that settles, or a new normal, and stays.
"""

import numpy as np

from jaxad.core import parallel
from jaxad.core.series import Series
from jaxad.detectors.logs.history import History, explain_history
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.robust import find_quantile

_MOST_SHARE = 0.15  # of a history; more is a way of running, or a drift
_BULK = 0.8  # of the rows give the scale, which that share then cannot move far
_BULK_DEVIATIONS = 1.28  # that hold this share of a Gaussian
_FAR = 6  # times that scale
_TAIL = 0.99  # a sensor with heavy tails gets far off by itself, so its other rows set the limit
_BEYOND_TAIL = 2  # times that quantile of them
_BREAK = 32  # rows without a far reading, which end an episode
_FEWEST_ROWS = 8  # far off, in a fault; spikes do little harm, and may be a habit
_MOST_EPISODES = 2  # of one sensor; what happens more often will happen again
_MARGIN = 8  # rows on each side, in which it came and went


def find_episodes(series: Series, layout: Layout) -> np.ndarray:
    """`[rows]` booleans for the rows of such faults, in every unit."""
    has_rhythm = layout.has_calendar and series.is_timed

    def search_unit(rows: np.ndarray) -> np.ndarray:
        history = History.of(series.view(rows), layout)
        states = history.find_states(layout, has_rhythm)
        is_faulty = np.zeros(len(rows), bool)
        for column in explain_history(history, layout, states, has_rhythm).residuals.T:
            is_faulty |= _search_sensor(column)
        return rows[is_faulty] if is_faulty.mean() <= _MOST_SHARE else rows[:0]

    is_faulty = np.zeros(len(series), bool)
    units = [rows for rows in series.of_each_unit() if len(rows) * _MOST_SHARE > _FEWEST_ROWS]
    for rows in parallel.numpy_in_threads(search_unit, units):
        is_faulty[rows] = True
    return is_faulty


def _search_sensor(residuals: np.ndarray) -> np.ndarray:
    distances = np.abs(residuals - np.float32(find_quantile(residuals, 0.5)))
    scale = find_quantile(distances, _BULK) / _BULK_DEVIATIONS
    far = np.flatnonzero(distances > _FAR * scale)
    episodes = np.split(far, np.flatnonzero(np.diff(far) > _BREAK) + 1)
    lasting = [rows for rows in episodes if len(rows) >= _FEWEST_ROWS]
    is_faulty = np.zeros(len(residuals), bool)
    if not scale or not 0 < len(lasting) <= _MOST_EPISODES:
        return is_faulty

    limit = _BEYOND_TAIL * find_quantile(np.delete(distances, np.concatenate(lasting)), _TAIL)
    for rows in lasting:
        has_come_and_gone = rows[0] >= _BREAK and rows[-1] < len(residuals) - _BREAK
        if has_come_and_gone and distances[rows].max() > limit:
            is_faulty[rows[0] - _MARGIN : rows[-1] + 1 + _MARGIN] = True
    return is_faulty
