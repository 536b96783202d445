"""Risks as ratios over the six outcomes: a label (normal, anomalous) by a decision.

Tables here are `[label, decision]`, with the decisions in the order normal, anomaly, abstain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, check_choice
from jaxad.thresholds.result import ABSTAIN, ANOMALY, NORMAL

Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""`(decisions, labels) -> losses` in [0, 1], element by element."""

_TRUE_NEGATIVE = np.array([[1, 0, 0], [0, 0, 0]], float)
FALSE_ALARM = np.array([[0, 1, 0], [0, 0, 0]], float)
ABSTAINED_NORMAL = np.array([[0, 0, 1], [0, 0, 0]], float)
MISS = np.array([[0, 0, 0], [1, 0, 0]], float)
_TRUE_ALARM = np.array([[0, 0, 0], [0, 1, 0]], float)
ABSTAINED_ANOMALY = np.array([[0, 0, 0], [0, 0, 1]], float)
NORMALS = _TRUE_NEGATIVE + FALSE_ALARM + ABSTAINED_NORMAL
ANOMALIES = MISS + _TRUE_ALARM + ABSTAINED_ANOMALY
EVERYTHING = NORMALS + ANOMALIES


class Risk(NamedTuple):
    """The claim that `E[loss] / E[counted] <= level`.

    Attributes:
        name: `fpr`, `fnr`, `precision`, `f1`, or `loss` for a custom one.
        loss: of each outcome.
        counted: 1 for the outcomes in the denominator.
        level: the most that the ratio may be.
        claim: the same in words.
        unit: what the denominator counts, in words.
    """

    name: str
    loss: np.ndarray
    counted: np.ndarray
    level: float
    claim: str
    unit: str

    @property
    def population(self) -> np.ndarray:
        """The outcomes of the classes that the risk is about, whatever the thresholds."""
        return self.counted.any(axis=1, keepdims=True) * EVERYTHING

    @property
    def is_rate_of_classes(self) -> bool:
        """Whether the denominator is the same whatever is decided, unlike precision's and F1's."""
        return bool((self.counted == self.population).all())

    @property
    def is_zero_one(self) -> bool:
        return bool(np.isin(self.loss, (0, 1)).all())


def make_risk(risk: str | Loss, alpha: float) -> Risk:
    """Makes the claim that a named risk, or the mean of a loss, is at most `alpha`."""
    if callable(risk):
        return _make_custom_risk(risk, alpha)
    check_choice("risk", risk, ("fpr", "fnr", "precision", "f1"))
    if risk == "fpr":
        claim = f"at most {percent(alpha)} of normal samples raise an alarm"
        return Risk(risk, FALSE_ALARM, NORMALS, alpha, claim, "normal samples")
    if risk == "fnr":
        claim = f"at most {percent(alpha)} of anomalies pass as normal"
        return Risk(risk, MISS, ANOMALIES, alpha, claim, "anomalies")
    if risk == "precision":
        claim = f"at least {percent(1 - alpha)} of alarms are true"
        alarms = FALSE_ALARM + _TRUE_ALARM
        return Risk(risk, FALSE_ALARM, alarms, alpha, claim, "detected anomalies")
    # 1 - F1 <= alpha exactly when errors are at most this share of errors and true alarms together.
    level = 2 * alpha / (1 + alpha)
    errors = FALSE_ALARM + MISS
    claim = f"F1 is at least {1 - alpha:g} on the samples that get a decision"
    return Risk(risk, errors, errors + _TRUE_ALARM, level, claim, "detected anomalies")


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def total(outcomes: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Weighs `[..., label, decision]` counts by a table, and adds them up."""
    return np.tensordot(outcomes, table, 2)


def _make_custom_risk(loss: Loss, alpha: float) -> Risk:
    decisions, labels = np.meshgrid([NORMAL, ANOMALY, ABSTAIN], [0, 1])
    table = np.asarray(loss(decisions.ravel(), labels.ravel()), float)
    if table.shape != (labels.size,) or not ((table >= 0) & (table <= 1)).all():
        raise InputError(f"a loss must give one value in [0, 1] for each decision, not {table}")
    claim = f"the mean loss is at most {alpha:g}"
    return Risk("loss", table.reshape(labels.shape), EVERYTHING, alpha, claim, "samples")
