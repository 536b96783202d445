"""What every threshold rule returns, and the decision that follows from it."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np

from jaxad.core.errors import InputError
from jaxad.thresholds.event_rule import EventRule
from jaxad.thresholds.sensitivity import Sensitivity

# The first two equal the labels. The last indexes `DECISION_NAMES` from its end.
NORMAL = 0
ANOMALY = 1
ABSTAIN = -1
DECISION_NAMES = np.array(["normal", "anomaly", "abstain"])
"""Indexed by a decision."""

DEFAULT_RATE = 0.01
"""The share of normal samples that a model may alarm on, unless its user asks for another."""

_RELATIVE_MARGIN = 1e-6  # beyond the extreme scores, by enough that float32 tells them apart


@dataclasses.dataclass(frozen=True)
class Thresholds:
    """A score below `lower` is normal, one above `upper` is an anomaly, and any other abstains.

    Attributes:
        lower: minus infinity when everything abstains.
        upper: infinity then.
        rule: the name of the rule that chose them.
        promise: one plain sentence on what can be relied on.
        guaranteed: whether that sentence is a statistical guarantee.
        false_alarm_rate: the share of normal samples that they let alarm, if they were set for one.
        target_rate: the share that was aimed at, which `calibrate` and `update` keep. With little
            data it is less than `false_alarm_rate`.
        risks: the names of those that a guarantee is about.
        horizon: for how many more samples a guarantee allows for drift, if it does.
        false_events: the budget that they were set for, such as `1/week`, if any.
        event_rules: what each machine's alarms must then show to be an event. Without them, every
            run of alarms is one.
        sensitivity: the smallest faults that they were measured to catch.
    """

    lower: float
    upper: float
    rule: str = "given"
    promise: str = "No guarantee: these thresholds were given, not calibrated."
    guaranteed: bool = False
    false_alarm_rate: float | None = None
    target_rate: float | None = None
    risks: tuple[str, ...] = ()
    horizon: int | None = None
    false_events: str | None = None
    event_rules: tuple[EventRule, ...] = dataclasses.field(default=(), repr=False)
    sensitivity: tuple[Sensitivity, ...] = dataclasses.field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in ("risks", "event_rules", "sensitivity"):
            object.__setattr__(self, name, tuple(getattr(self, name)))  # JSON gives a list
        are_numbers = not isinstance(self.lower, str) and not isinstance(self.upper, str)
        if not (are_numbers and self.lower <= self.upper):
            raise InputError(
                f"thresholds must be numbers with lower <= upper, not {self.lower!r} and "
                f"{self.upper!r}"
            )

    @property
    def abstains_on_everything(self) -> bool:
        """Whether no score is normal or an anomaly, as when no promise could be kept."""
        return self.lower == -math.inf and self.upper == math.inf

    def rule_for(self, unit: str) -> EventRule | None:
        """Finds a machine's rule for events.

        Args:
            unit: its name.

        Returns:
            The rule, or None if every run of alarms is an event.
        """
        if len(self.event_rules) == 1:  # whose rows need not name it
            return self.event_rules[0]
        return self._rules_by_unit.get(unit)

    @functools.cached_property
    def _rules_by_unit(self) -> dict[str, EventRule]:
        return {rule.unit: rule for rule in self.event_rules}

    def aimed_at(self, rate: float | None) -> "Thresholds":
        """Notes the false-alarm rate that they were set for.

        Args:
            rate: a share of the normal samples.

        Returns:
            The same thresholds, with that as their rate and their target.
        """
        return dataclasses.replace(self, false_alarm_rate=rate, target_rate=rate or None)

    def decide(self, scores: Any) -> Any:
        """Compares scores with the thresholds. It works under `jit`.

        Args:
            scores: of any shape.

        Returns:
            `NORMAL` (0), `ANOMALY` (1) or `ABSTAIN` (-1) for each. NaN abstains.

        Examples:
            >>> Thresholds(1.0, 2.0).decide([0.5, 1.5, 2.5]).tolist()
            [0, -1, 1]
        """
        if not hasattr(scores, "__array_namespace__"):
            scores = np.asarray(scores)
        values = 1.0 * scores  # integers become floats, and floats keep their type
        is_normal = values < _round(self.lower, values.dtype, upward=True)
        is_anomaly = values > _round(self.upper, values.dtype, upward=False)
        # Arithmetic in place of `where`, so that NumPy's arrays and JAX's each stay their own kind.
        return 2 * is_anomaly.astype(np.int8) + is_normal.astype(np.int8) - 1

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Rounds the thresholds so that they decide float32 scores alike.

        Returns:
            `lower` and `upper` in float32.
        """
        dtype = np.dtype(np.float32)
        return _round(self.lower, dtype, upward=True), _round(self.upper, dtype, upward=False)


def _round(threshold: Any, dtype: np.dtype, upward: bool) -> Any:
    """Rounds up or down to the scores' type, so that comparing there equals comparing exactly."""
    if isinstance(threshold, jax.Array) or np.ndim(threshold):  # a traced or stacked model's
        return threshold
    with np.errstate(over="ignore"):
        nearest = np.asarray(threshold).astype(dtype)
    if upward and float(nearest) < threshold:
        return np.nextafter(nearest, np.asarray(np.inf, dtype))
    if not upward and float(nearest) > threshold:
        return np.nextafter(nearest, np.asarray(-np.inf, dtype))
    return nearest


def cuts_between(scores: np.ndarray) -> np.ndarray:
    """Lists every way to split the scores: just below all, between neighbours, and just above.

    >>> cuts_between(np.array([1.0, 3.0, 3.0])).round(3).tolist()
    [1.0, 2.0, 3.0]
    """
    distinct = np.unique(scores)
    margins = np.maximum(_RELATIVE_MARGIN * np.abs(distinct[[0, -1]]), np.finfo(np.float32).tiny)
    middles = distinct[:-1] / 2 + distinct[1:] / 2
    return np.concatenate([[distinct[0] - margins[0]], middles, [distinct[-1] + margins[1]]])
