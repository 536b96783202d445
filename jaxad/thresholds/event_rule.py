"""When alarms make an event. Nothing here looks ahead."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_MOST_GROWTH = 100  # samples: how much later than its `bridge` a long run is known to be over
_FADING_SAMPLES = 1024  # a peak is forgotten more slowly than any detector's memory forgets it
_RIPPLE = 1.5  # doublings by which an echo may rise with the noise
_LOUD_RIPPLE = 0.3  # or this share of the peak's excess, since a loud fault's echo swings more


@dataclasses.dataclass(frozen=True)
class EventRule:
    """What one machine's alarms must show to be an event, and when that event is over.

    Attributes:
        unit: the machine's name, which is empty if it is the only one.
        severity: the sum of `excess` at which a run of alarms becomes an event.
        gross: the `excess` at which a single alarm does.
        calm: a share of the threshold. Below it, a score is back to normal.
        hold: for so many calm samples after an event, a new one with its cause is its return.
        margin: the threshold, over the one at which 1% of the healthy samples alarm.
        has_echo: the detector has a memory, and so goes on alarming after a fault.
    """

    unit: str
    severity: float
    gross: float
    calm: float
    hold: int
    margin: float
    has_echo: bool = False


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


def find_raising(excesses: np.ndarray, rule: EventRule | None, earlier: float = 0.0) -> int | None:
    """Which alarm makes an event of a run that had the `earlier` severity, if any does.

    >>> find_raising(np.array([1.0, 1, 1, 1]), EventRule("", 3, 9, 0.5, 32, 1))
    2
    """
    if rule is None:
        return 0
    is_enough = (add_up(excesses, earlier) >= rule.severity) | (excesses >= rule.gross)
    return int(is_enough.argmax()) if is_enough.any() else None


def first_raised(
    scores: np.ndarray, threshold: float, rule: EventRule | None, bridge: int
) -> int | None:
    """The place in one sequence at which the first event is raised, if any is."""
    for run in runs_in(np.flatnonzero(scores > threshold), bridge):
        number = find_raising(excess(scores[run], threshold), rule)
        if number is not None:
            return int(run[number])
    return None


class Fade(NamedTuple):
    """Tells a fault's own alarms from those that a detector's memory of it raises afterwards.

    An alarm is such an echo if its score is under half of the recent peak and has not clearly
    risen since it fell, unless its readings and those of the alarm before are plainly unusual. A
    fault within the usual range shows its end by a new peak, as the readings jump back.

    Attributes:
        peak: the highest excess, which sinks slowly.
        trough: the lowest since the latest alarm that was no echo.
        was_unusual: the readings of the latest alarm.
    """

    peak: float = 0.0
    trough: float = 0.0
    was_unusual: bool = False

    def follow(
        self, excesses: np.ndarray, steps: np.ndarray, is_unusual: np.ndarray
    ) -> tuple["Fade", int | None]:
        """Takes alarms, each so many `steps` after the one before. Finds the last that is no echo.

        >>> Fade().follow(np.array([6.0, 6, 4, 2, 1]), np.ones(5), np.zeros(5, bool))[1]
        1
        """
        peak = self.peak
        trough = self.trough
        last = None
        decays = np.exp(-steps / _FADING_SAMPLES).tolist()
        is_plain = is_unusual & np.append(self.was_unusual, is_unusual[:-1]) & (steps == 1)
        alarms = zip(excesses.tolist(), decays, is_plain.tolist(), strict=True)
        for number, (value, decay, is_plainly_off) in enumerate(alarms):
            peak *= decay
            if value >= peak - 1 or is_plainly_off:
                peak = max(peak, value)
            elif value > trough + max(_RIPPLE, _LOUD_RIPPLE * peak):
                peak = value
            else:
                trough = min(trough, value)
                continue
            trough = value
            last = number
        return Fade(peak, trough, bool(is_unusual[-1])), last
