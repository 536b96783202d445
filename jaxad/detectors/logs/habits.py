"""How often each sensor reports, how finely, and for how long it may keep one reading."""

from typing import NamedTuple

import numpy as np

# A reading is frozen once it has held this many times as long as it ever did, and a little more.
_HOLD_FACTOR, _HOLD_ROWS, _RARELY_MOVES = 3, 12, 0.05


class Habits(NamedTuple):
    """Each is `[sensors]`. One that never moves has a resolution and a step of 1.

    Attributes:
        patience: for how many rows a reading stands in for missing ones.
        resolution: the least distance between two readings.
        hold: how many equal readings in a row are still usual.
        step: the median size of a change.
    """

    patience: np.ndarray
    resolution: np.ndarray
    hold: np.ndarray
    step: np.ndarray


def habits_of(columns: np.ndarray, filled: np.ndarray) -> Habits:
    """From `[sensors, time]`, and the same with each missing reading as the one before it."""
    changes = np.sort(np.abs(np.diff(filled, append=filled[:, -1:])))
    still = np.count_nonzero(changes == 0, axis=1)
    moves, last = still < changes.shape[1], changes.shape[1] - 1
    middles = np.stack([(still + last) // 2, (still + last + 1) // 2], 1).clip(max=last)
    step = np.take_along_axis(changes, middles, 1).mean(1, dtype=float)
    gaps = np.diff(np.sort(filled))
    resolution = np.where(gaps > 0, gaps, np.inf).min(1, initial=np.inf).astype(float)

    patience, hold = np.zeros(len(columns)), np.where(moves, usual_hold(0), np.inf)
    for sensor in np.flatnonzero(still > 1):  # the others are read in every row, and always move
        is_read = np.isfinite(columns[sensor])
        if not is_read.all() and len(waits := np.diff(np.flatnonzero(is_read))):
            patience[sensor] = np.ceil(np.quantile(waits, 0.9)) - 1
        longest = longest_hold(columns[sensor, is_read])
        is_rare = not moves[sensor] or longest > _RARELY_MOVES * is_read.sum()
        hold[sensor] = np.inf if is_rare else usual_hold(longest)
    return Habits(patience, np.where(moves, resolution, 1), hold, np.where(moves, step, 1))


def longest_hold(readings: np.ndarray) -> int:
    """How often a reading was repeated.

    >>> longest_hold(np.array([1, 2, 2, 2, 1]))
    2
    """
    is_new = np.ones(len(readings) + 1, bool)
    is_new[1:-1] = readings[1:] != readings[:-1]
    return int(np.diff(np.flatnonzero(is_new)).max(initial=0)) - 1


def usual_hold(longest: int) -> int:
    return _HOLD_FACTOR * longest + _HOLD_ROWS
