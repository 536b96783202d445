"""How often each sensor reports, how finely, and for how long it may keep one reading."""

from typing import NamedTuple

import numpy as np

from jaxad.core.stretches import runs_of

# A reading is frozen once it has held this many times as long as it ever did, and a little more.
_HOLD_FACTOR = 3
_HOLD_ROWS = 12
_RARELY_MOVES = 0.05  # a sensor that once held for this share of its history is never frozen
_FOR_EVER = 1e30  # rows; unlike infinity, it is less than the age of a reading that never came
_FEWEST_RESTS = 2  # long holds of one reading, which show that a sensor rests there
_FEWEST_VALUES = 10  # a sensor with fewer is a switch, which may keep any of them
# A sensor that is sent only when it changes.
_FEWEST_CHANGES = 16
_NEARLY_ALWAYS = 0.98  # of the rows; skipping so many, its last reading is all there is to go by
_LEAST_SKIPPED = 0.05  # of the rows
_MOST_SMALL_CHANGES = 0.1  # under half the usual one. Noise has 26%, and a deadband only heartbeats
_UNLIKELY_REPEATS = 5  # that chance would have made, so that none is one chance in 150
_USUAL_WAIT = 0.9  # the quantile of the waits between readings, so that an outage does not count


class Habits(NamedTuple):
    """Each is `[sensors]`. One that never moves has a resolution and a step of 1.

    Attributes:
        patience: for how many rows a reading stands in for missing ones.
        resolution: the least distance between two readings.
        hold: how many equal readings in a row are still usual.
        step: the median size of a change.
        wait: how many rows without a reading are still usual.
        rest: a reading that it keeps for any time while the machine is off, or NaN.
    """

    patience: np.ndarray
    resolution: np.ndarray
    hold: np.ndarray
    step: np.ndarray
    wait: np.ndarray
    rest: np.ndarray


def habits_of(columns: np.ndarray, filled: np.ndarray) -> Habits:
    """Measures `[sensors, time]`, given also with each missing reading as the one before it."""
    changes = np.sort(np.abs(np.diff(filled, append=filled[:, -1:])))
    still_rows = np.count_nonzero(changes == 0, axis=1)
    moves = still_rows < changes.shape[1]
    gaps = np.diff(np.sort(filled))
    resolution = np.where(gaps > 0, gaps, np.inf).min(1, initial=np.inf).astype(float)
    step = _median_after(changes, still_rows)

    patience = np.zeros(len(columns))
    hold = np.where(moves, usual_hold(0), np.inf)
    wait = np.full(len(columns), float(usual_hold(0)))
    rest = np.full(len(columns), np.nan)
    # The other sensors are read in every row, and always move.
    for sensor in np.flatnonzero(still_rows > 1):
        is_read = np.isfinite(columns[sensor])
        readings = columns[sensor]
        if not is_read.all():
            readings = readings[is_read]
            patience[sensor] = _measure_patience(is_read)
            wait[sensor] = usual_wait(is_read)
            if _is_sent_on_change(readings, 1 - is_read.mean()):
                patience[sensor] = _FOR_EVER
                wait[sensor] = np.inf
        rest[sensor] = _find_rest(readings)
        longest = longest_hold(readings, rest[sensor])
        is_rare = not moves[sensor] or longest > _RARELY_MOVES * len(readings)
        hold[sensor] = np.inf if is_rare else usual_hold(longest)
    return Habits(
        patience, np.where(moves, resolution, 1), hold, np.where(moves, step, 1), wait, rest
    )


def _median_after(rising: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    """The median of each sorted row of `[sensors, time]`, without its first `skipped` values."""
    last = rising.shape[1] - 1
    middles = np.stack([(skipped + last) // 2, (skipped + last + 1) // 2], 1).clip(max=last)
    return np.take_along_axis(rising, middles, 1).mean(1, dtype=float)


def _measure_patience(is_read: np.ndarray) -> float:
    """How many rows a sensor usually skips between two readings."""
    if is_read.sum() < 2:
        return 0
    waits = np.diff(np.flatnonzero(is_read))
    return np.ceil(np.quantile(waits, _USUAL_WAIT)) - 1


def usual_wait(is_read: np.ndarray) -> float:
    """A sensor that the machine never had is never missed."""
    return usual_hold(np.diff(runs_of(~is_read)).max(initial=0)) if is_read.any() else np.inf


def _is_sent_on_change(readings: np.ndarray, skipped: float) -> bool:
    """Whether an empty cell means no change: the readings then never repeat, or move a little."""
    changes = np.abs(np.diff(readings))
    if len(changes) and skipped > _NEARLY_ALWAYS:
        return True
    if len(changes) < _FEWEST_CHANGES or skipped < _LEAST_SKIPPED or not np.median(changes):
        return False
    has_few_values = len(np.unique(readings)) <= len(readings) / _UNLIKELY_REPEATS
    never_repeats = changes.all() and has_few_values
    return bool(never_repeats or np.mean(changes < np.median(changes) / 2) < _MOST_SMALL_CHANGES)


def _list_holds(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value of each run of two or more equal readings, and how often it was repeated."""
    starts, stops = runs_of(readings[1:] == readings[:-1]).T
    return readings[starts], stops - starts


def _find_rest(readings: np.ndarray) -> float:
    values, repeats = _list_holds(readings)
    if repeats.max(initial=0) <= _HOLD_ROWS or len(np.unique(readings)) < _FEWEST_VALUES:
        return np.nan
    longest = values[repeats.argmax()]
    return longest if (repeats[values == longest] > _HOLD_ROWS).sum() >= _FEWEST_RESTS else np.nan


def longest_hold(readings: np.ndarray, rest: float = np.nan) -> int:
    """Counts the most times in a row that a reading other than `rest` was repeated.

    >>> longest_hold(np.array([1, 2, 2, 2, 1]))
    2
    """
    values, repeats = _list_holds(readings)
    return int(repeats[values != rest].max(initial=0))


def usual_hold(longest: int) -> int:
    """Says how many equal readings in a row are still usual, given the longest run so far."""
    return _HOLD_FACTOR * longest + _HOLD_ROWS
