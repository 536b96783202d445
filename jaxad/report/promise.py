"""Setting what thresholds promise against what some samples show."""

import numpy as np

from jaxad.thresholds import Thresholds
from jaxad.thresholds.excess import exceeds


def promise_beside(
    thresholds: Thresholds, is_alarm: np.ndarray, labels: np.ndarray | None, has_excess: bool
) -> str:
    """The promise, unless these samples speak against it; then what they show instead."""
    rate = thresholds.false_alarm_rate
    doubt = "What was found when the threshold was set does not hold for this data"
    if labels is not None and rate is not None:
        false = is_alarm[labels == 0]
        if exceeds(int(false.sum()), len(false), rate):
            return f"{doubt}: {false.mean():.1%} of the samples labelled normal alarm."
    if has_excess or (rate is not None and exceeds(int(is_alarm.sum()), len(is_alarm), rate)):
        return (
            f"{is_alarm.mean():.1%} alarm, which is more than the threshold allows for. Either "
            "these are faults, or the machine has a new normal, in which the threshold's "
            "false-alarm rate does not hold."
        )
    if rate is not None and is_alarm.mean() > rate:
        return f"{is_alarm.mean():.1%} alarm, which chance can explain at this threshold."
    if labels is not None and set(thresholds.risks) - {"fpr"}:
        return "The labels show how the thresholds do on this data."
    caveat = " That holds only for data like that which set the threshold."
    return thresholds.promise + caveat * thresholds.guaranteed
