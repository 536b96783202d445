"""When alarms make an event. Nothing here looks ahead."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_MOST_GROWTH = 100  # samples: how much later than its `bridge` a long run is known to be over
_FADING_SAMPLES = 256  # a peak is forgotten more slowly than any detector's memory forgets it


@dataclasses.dataclass(frozen=True)
class EventRule:
    """What one machine's alarms must show to be an event, and when that event is over.

    Attributes:
        unit: the machine's name, which is empty if it is the only one.
        severity: the sum of `excess` at which a run of alarms becomes an event.
        calm: a share of the threshold. Below it, a score is back to normal.
        hold: for so many calm samples after an event, a new one with its cause is its return.
        margin: the threshold, over the one at which 1% of the healthy samples alarm.
    """

    unit: str
    severity: float
    calm: float
    hold: int
    margin: float


def excess(scores: np.ndarray, threshold: float) -> np.ndarray:
    """How often the threshold must double to reach each score. It is 0 for those below.

    >>> excess(np.array([1.0, 2.0, 16.0]), 2.0).tolist()
    [0.0, 0.0, 3.0]
    """
    above = (np.asarray(scores, float) - threshold).clip(0)
    return np.log2(1 + above / (abs(threshold) or 1))


def longest_break(alarms: int, bridge: int) -> int:
    """Says how many quiet samples in a row a run of alarms outlasts.

    It grows fast at first, so that a score that flickers round the threshold soon makes one run,
    and then slowly, so that a long run does not gather the stray alarms after it.

    Args:
        alarms: how many the run has had.
        bridge: the kind's, which is the answer for a new run.

    Returns:
        The number of samples.

    Examples:
        >>> [longest_break(alarms, bridge=2) for alarms in (1, 4, 100, 10**6)]
        [2, 4, 20, 102]
    """
    return bridge + min(2 * (math.isqrt(alarms) - 1), _MOST_GROWTH)


def runs_in(places: np.ndarray, bridge: int, earlier: int = 0) -> Iterator[np.ndarray]:
    """Cuts the `places` of alarms wherever a run ends. The first has had `earlier` alarms.

    >>> [run.tolist() for run in runs_in(np.array([0, 3, 7]), bridge=2)]
    [[0, 3], [7]]
    """
    breaks = np.diff(places) - 1
    first = 0
    (doubtful,) = np.nonzero(breaks > bridge)
    for after, quiet in zip((doubtful + 1).tolist(), breaks[doubtful].tolist(), strict=True):
        if quiet > longest_break(earlier + after - first, bridge):
            yield places[first:after]
            first = after
            earlier = 0
    if len(places):
        yield places[first:]


def add_up(excesses: np.ndarray, earlier: float = 0.0) -> np.ndarray:
    """A run's severity at each alarm. It adds one by one, so that chunks change no rounding."""
    return np.cumsum(np.append(earlier, excesses))[1:]


def first_raised(scores: np.ndarray, threshold: float, severity: float, bridge: int) -> int | None:
    """The place in one sequence at which the first event is raised, if any is.

    >>> first_raised(np.array([2.0, 0, 0, 2, 2, 2]), threshold=1, severity=2, bridge=1)
    4
    """
    for run in runs_in(np.flatnonzero(scores > threshold), bridge):
        is_enough = add_up(excess(scores[run], threshold)) >= severity
        if is_enough.any():
            return int(run[is_enough.argmax()])
    return None


class Fade(NamedTuple):
    """Tells a fault's own alarms from those that a detector's memory of it raises afterwards.

    An alarm is such an echo if its score is under half of the recent peak, and has not doubled
    since it fell. A fault that ends after a long plateau shows it by a new peak.

    Attributes:
        peak: the highest excess, which sinks slowly.
        trough: the lowest since the latest alarm that was no echo.
    """

    peak: float = 0.0
    trough: float = 0.0

    def follow(self, excesses: np.ndarray, steps: np.ndarray) -> tuple["Fade", int | None]:
        """Takes alarms, each so many `steps` after the one before. Finds the last that is no echo.

        >>> Fade().follow(np.array([6.0, 6, 4, 2, 1]), np.ones(5))[1]
        1
        """
        peak, trough = self
        last = None
        decays = np.exp(-steps / _FADING_SAMPLES).tolist()
        for number, (value, decay) in enumerate(zip(excesses.tolist(), decays, strict=True)):
            peak *= decay
            if value >= peak - 1:
                peak = max(peak, value)
            elif value > trough + 1:
                peak = value
            else:
                trough = min(trough, value)
                continue
            trough = value
            last = number
        return Fade(peak, trough), last
