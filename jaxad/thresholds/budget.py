"""A budget of false events, and the threshold and the evidence that keep it on healthy scores."""

import math
import re
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.thresholds.event_rule import EventRule

DEFAULT_BUDGET = "1/5000rows"
"""A log's. It counts rows, as a week is 7 rows of one log and 600,000 of another."""
DRIFT_MARGIN = 1.75
"""Unless the user states a budget, the threshold is at least this times the one for 1% of the rows.

A budget can be spent only on what the history shows, and real machines drift beyond a quiet one.
"""

WEEK = 7 * 86400
_SECONDS = {"hour": 3600, "day": 86400, "week": WEEK, "month": 30 * 86400, "year": 365 * 86400}
_BUDGET = re.compile(r"\s*([\d.]+)\s*/\s*([\d.]*)\s*(row|hour|day|week|month|year)s?\s*")
_LONGEST_PAUSE = 3 * 86400  # a weekend is part of a machine's week, and a season's rest is not

_WINDOW = 64  # rows: about the longest run of alarms that healthy noise makes
_PEAKS = 8  # the highest, which give the tail; lower ones tell of the bulk
_PRIOR_PEAKS = 4  # the weight of the bulk's spread in the tail's, which a short history needs
_LASTING_ROWS = 16  # of the fault to which the threshold and the severity are made most sensitive
_GROSS_SHARE = 0.2  # of the budget, for single readings; most of those are events anyway
_MOST_DOUBLINGS = 20  # beyond the highest peak; a model is deaf long before, and `fit` says so
_MOST_ALARMING = 0.02  # of healthy rows, unless the budget needs more, since `score` shows them
_CALM = 0.5  # of the way from the median to the threshold
_LEAST_HOLD = 32  # calm rows; a fault that hovers at the threshold has few
_CYCLES_HELD = 1.25  # a fault may return a little late
# These are in units of the spread of the scores' logarithms, so they suit any detector.
_PRIOR_SCALE = 0.2
_SEVERITIES = (1, 2, 3, 4, 6, 8, 12, 16)
_LEAST_SPREAD = 0.05  # for scores that hardly vary
_LOWEST_RATIO = 1e-6  # of a score to its threshold; a logarithm needs a floor
_EVENTS_TO_DOUBLE = 4  # beyond the budget and beyond chance, for twice the evidence


class Budget(NamedTuple):
    """One false event in so many seconds, or else in so many rows."""

    seconds: float | None
    rows: float | None

    @classmethod
    def parse(cls, text: str) -> "Budget":
        """
        >>> Budget.parse("2/day"), Budget.parse("1/5000 rows")
        (Budget(seconds=43200.0, rows=None), Budget(seconds=None, rows=5000.0))
        """
        match = _BUDGET.fullmatch(str(text).lower())
        try:
            length = float(match[2] or 1) / float(match[1]) if match else 0
        except (ValueError, ZeroDivisionError):
            length = 0
        if not (match and length):
            raise InputError(
                f"false events must be a rate above 0, such as 1/day, 1/week, 2/month or "
                f"1/5000rows, not {text!r}"
            )
        return cls(None, length) if match[3] == "row" else cls(length * _SECONDS[match[3]], None)

    def count_rows(self, pace: float | None) -> float:
        """The rows for each false event, if a row takes so many seconds."""
        if self.rows is not None:
            return self.rows
        assert self.seconds is not None and pace
        return self.seconds / pace


class Spending(NamedTuple):
    """How a model's machines have kept their budget, in the data that `update` was given.

    Attributes:
        false_events: `[units]`, those that were confirmed as false.
        allowed: `[units]`, how many the budget allows in the same data.
        strictness: `[units]`, by how much the evidence that an event needs has been multiplied.
    """

    false_events: np.ndarray
    allowed: np.ndarray
    strictness: np.ndarray

    @classmethod
    def none(cls, units: int) -> "Spending":
        return cls(np.zeros(units, int), np.zeros(units), np.ones(units))

    def find_strictness(self) -> np.ndarray:
        """It is 1 for as long as chance can explain the count, so one false event moves nothing.

        >>> Spending(np.array([2, 9, 99]), np.ones(3), np.ones(3)).find_strictness().tolist()
        [1.0, 2.0, 4.0]
        """
        surplus = self.false_events - (np.sqrt(self.allowed) + 1) ** 2 - 1
        return np.exp2(surplus.clip(0, 2 * _EVENTS_TO_DOUBLE) / _EVENTS_TO_DOUBLE)


def logged_seconds(nanoseconds: np.ndarray) -> float:
    """The time that one machine's rows cover, each with the wait until the next.

    >>> logged_seconds(np.array([0, 60, 120]) * 10**9)
    180.0
    """
    waits = np.diff(np.sort(nanoseconds)) / 1e9
    if not len(waits):
        return 0.0
    usual = float(np.median(waits))
    return float(waits.clip(max=max(_LONGEST_PAUSE, 2 * usual)).sum() + usual)


def keep_budget(
    unit: str, ratios: np.ndarray, allowed: float, cycle: int, least_margin: float = 0.0
) -> EventRule:
    """Finds the threshold and the severity at which healthy scores raise so many events.

    Each severity has a threshold that keeps the budget. Spiky scores are best served by a high
    severity, and wandering ones by a high threshold.

    Args:
        unit: the machine's name.
        ratios: `[rows]` in time order, of held-out scores to some positive threshold.
        allowed: the false events in that many rows. Below 1, the tail is extrapolated.
        cycle: the rows in which the machine repeats itself, or 0.
        least_margin: the lowest threshold, on the `ratios`, even if that spends less.
    """
    levels = np.log2(np.nan_to_num(ratios).astype(float).clip(_LOWEST_RATIO))
    median, high = np.quantile(levels, [0.5, 0.9])
    spread = max(high - median, _LEAST_SPREAD)

    severities = spread * np.array(_SEVERITIES)
    thresholds = np.array(
        [_find_level(_find_peaks(levels, severity), allowed, spread) for severity in severities]
    )
    thresholds = thresholds.clip(high)  # or a generous budget would be met by one endless event
    is_quiet = thresholds >= min(thresholds[0], np.quantile(levels, 1 - _MOST_ALARMING))
    best = np.where(is_quiet, thresholds + severities / _LASTING_ROWS, np.inf).argmin()
    gross = _find_level(_find_peaks(levels, 0), _GROSS_SHARE * allowed, spread) - thresholds[best]
    margin = max(float(2 ** thresholds[best]), least_margin)
    return EventRule(
        unit,
        severity=float(severities[best]),
        gross=float(np.clip(gross, severities[0], severities[best])),
        calm=float((2**median / margin) ** (1 - _CALM)),
        hold=max(_LEAST_HOLD, round(_CYCLES_HELD * cycle)),
        margin=margin,
    )


def _find_peaks(levels: np.ndarray, severity: float) -> np.ndarray:
    """For each disturbance, the highest threshold at which it is an event; the highest first."""
    size = min(_WINDOW, len(levels) // 2)
    windows = np.lib.stride_tricks.sliding_window_view(levels, size)[:: max(1, size // 2)]
    # The k highest levels exceed a threshold by the severity if it is (their sum - severity) / k.
    sums = -np.sort(-windows, axis=1).cumsum(1)
    strengths = ((sums - severity) / np.arange(1, size + 1)).max(1)

    # Overlapping windows share a disturbance, so only the strongest among its neighbours counts.
    before = np.append(-np.inf, strengths[:-1])
    after = np.append(strengths[1:], -np.inf)
    return -np.sort(-strengths[(strengths > before) & (strengths >= after)])


def _find_level(peaks: np.ndarray, allowed: float, spread: float) -> float:
    """The level that `allowed` of as many new peaks are expected to pass.

    Above the highest few, the tail is exponential. Its scale is uncertain, and the predictive
    distribution allows for that, so the level rises faster the further it is extrapolated.
    """
    count = min(max(_PEAKS, int(2 * allowed)), len(peaks) - 1)
    # In such a tail these are independent, and their mean is its scale (Renyi, 1953).
    spacings = np.arange(1, count + 1) * -np.diff(peaks[: count + 1])
    spacings = np.append(spacings, np.full(_PRIOR_PEAKS, _PRIOR_SCALE * spread))
    rarity = math.log((count + 1) / allowed)
    level = peaks[count] + spacings.sum() * math.expm1(rarity / len(spacings))
    return float(min(level, peaks[0] + _MOST_DOUBLINGS))
