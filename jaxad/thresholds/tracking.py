"""A threshold that follows feedback, with a bound on the false-alarm rate for any sequence."""

import math
from typing import NamedTuple

import numpy as np

from jaxad.thresholds.result import Thresholds
from jaxad.thresholds.risks import percent

RULE = "tracking"
"""The `rule` of the thresholds that a `Tracker` gives."""

_HEADROOM = 0.2  # a change of operation makes a whole batch alarm before any feedback can help
_LOOSEST_BOUND = 0.5  # any more says nothing that a user could rely on
_MOST_LIFT = 700  # the exponential of much more overflows a float


class Tracker(NamedTuple):
    """Counts false alarms, and raises any base threshold for as long as there have been too many.

    With an excess `E = false_alarms - forgiven - alpha * healthy`, the threshold is the base plus
    `|base| * (exp(0.2 + E / patience) - 1)`, if that is more. `patience` is the largest batch plus
    `sqrt(healthy)`, and the 0.2 is headroom, which goes as unspent false alarms add up.
    A batch can alarm only if `E < patience * reach`, where `reach` is the logarithm of its highest
    score over the base. So `E` never passes the largest `patience * reach + (1 - alpha) * batch`.
    That needs nothing of the scores' order or distribution, and nothing of how the base is chosen.

    Attributes:
        alpha: the target rate.
        base: the lowest that the threshold goes.
        healthy: how many samples have been confirmed as healthy.
        false_alarms: how many of those alarmed.
        largest_batch: the most that came at once.
        ceiling: that bound on `E`.
        undecided: how many alarms were left out, as nobody said whether they were false.
        forgiven: how many `hold_to` has taken out of `E`. They are added to the bound.

    References:
        Angelopoulos, Candes and Tibshirani, "Conformal PID Control for Time Series Prediction",
        2023: the base is their scorecaster, and the raise their integrator.

    Examples:
        >>> tracker = Tracker(alpha=0.1, base=1.0).after(np.full(100, 2.0))
        >>> round(tracker.threshold, 2), tracker.rate
        (2.77, 1.0)
    """

    alpha: float
    base: float
    healthy: int = 0
    false_alarms: int = 0
    largest_batch: int = 0
    ceiling: float = 0.0
    undecided: int = 0
    forgiven: float = 0.0

    @property
    def threshold(self) -> float:
        """Scores above this alarm."""
        return self.base + self._unit * math.expm1(self.lift)

    @property
    def lift(self) -> float:
        """The logarithm of the threshold over a positive base."""
        excess = self.false_alarms - self.forgiven - self.alpha * self.healthy
        headroom = _HEADROOM if self.healthy else 0.0
        return min(max(headroom + excess / self._patience, 0), _MOST_LIFT)

    @property
    def rate(self) -> float:
        """The share of the healthy samples that alarmed."""
        return self.false_alarms / max(1, self.healthy)

    @property
    def bound(self) -> float:
        """What `rate` cannot have passed, whatever the order of the scores."""
        return min(1.0, self.alpha + (self.ceiling + self.forgiven) / max(1, self.healthy))

    def after(self, scores: np.ndarray) -> "Tracker":
        """Takes feedback.

        Args:
            scores: of a batch of samples that were judged at `threshold`, and proved healthy.

        Returns:
            The next tracker, with the same base.
        """
        count = len(scores)
        highest = float(np.max(scores)) if count else -math.inf
        ceiling = self.ceiling
        if highest > self.base:
            reach = math.log1p((highest - self.base) / self._unit)
            ceiling = max(ceiling, self._patience * reach + (1 - self.alpha) * count)
        alarms = int((np.asarray(scores, float) > self.threshold).sum())
        return self._replace(
            healthy=self.healthy + count,
            false_alarms=self.false_alarms + alarms,
            largest_batch=max(self.largest_batch, count),
            ceiling=ceiling,
        )

    def hold_to(self, lift: float) -> "Tracker":
        """Forgives as many false alarms as it takes, so that the bound stays true.

        Args:
            lift: the most that is allowed, from 0.

        Returns:
            The same tracker, with no more than that.

        Examples:
            >>> tracker = Tracker(alpha=0.1, base=1.0).after(np.full(100, 2.0)).hold_to(0)
            >>> round(tracker.threshold, 2), round(tracker.forgiven)
            (1.0, 112)
        """
        return self._replace(forgiven=self.forgiven + max(self.lift - lift, 0) * self._patience)

    def thresholds(self) -> Thresholds:
        """Puts the record into words.

        Returns:
            `threshold`, with the measured rate as its promise, and the bound if it tells much.
        """
        promise = (
            f"The threshold aims at {percent(self.alpha)} false alarms, and follows feedback. Of "
            f"{self.healthy} samples confirmed as healthy, {self.rate:.2%} alarmed."
        )
        if self.bound < _LOOSEST_BOUND:
            promise += f" The bound on that rate, however the machine drifts, is {self.bound:.2%}."
        if self.undecided:
            promise += " That leaves out the alarms that nobody has called real or false."
        return Thresholds(self.threshold, self.threshold, RULE, promise).aimed_at(self.alpha)

    @property
    def _patience(self) -> float:
        return max(1.0, self.largest_batch + math.sqrt(self.healthy))

    @property
    def _unit(self) -> float:
        return abs(self.base) or 1.0
