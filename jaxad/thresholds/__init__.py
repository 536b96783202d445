"""From scores to decisions: xLTT, which gives a guarantee, and the simple rules, which do not."""

from collections.abc import Callable

from jaxad.thresholds import p_values
from jaxad.thresholds.learn_then_test import xltt
from jaxad.thresholds.result import ABSTAIN, ANOMALY, DECISION_NAMES, NORMAL, Thresholds
from jaxad.thresholds.simple import (
    best_f1,
    gmean_precision,
    gmean_specificity,
    oracle,
    quantile,
    sigmoid_fit,
    three_sigma,
    z_score,
)

XLTT_RULES = {"xltt": "sequence", "xltt_paper": "paper"}
"""Each one's `procedure`."""

SIMPLE_RULES: dict[str, Callable[..., Thresholds]] = {
    "best_f1": best_f1,
    "gmean_specificity": gmean_specificity,
    "gmean_precision": gmean_precision,
    "z_score": z_score,
    "three_sigma": three_sigma,
    "sigmoid_fit": sigmoid_fit,
    "quantile": quantile,
}
"""Each takes `(scores, labels)`."""

__all__ = [
    "ABSTAIN",
    "ANOMALY",
    "DECISION_NAMES",
    "NORMAL",
    "SIMPLE_RULES",
    "XLTT_RULES",
    "Thresholds",
    "best_f1",
    "gmean_precision",
    "gmean_specificity",
    "oracle",
    "p_values",
    "quantile",
    "sigmoid_fit",
    "three_sigma",
    "xltt",
    "z_score",
]
