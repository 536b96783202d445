"""From scores to decisions: xLTT, which gives a guarantee, and the simple rules, which do not."""

from jaxad.thresholds import p_values
from jaxad.thresholds.event_rule import EventRule
from jaxad.thresholds.learn_then_test import xltt
from jaxad.thresholds.result import ABSTAIN, ANOMALY, DECISION_NAMES, NORMAL, Thresholds
from jaxad.thresholds.rules import SIMPLE_RULES, XLTT_RULES, by_rule
from jaxad.thresholds.sensitivity import Sensitivity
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
from jaxad.thresholds.tracking import Tracker

__all__ = [
    "ABSTAIN",
    "ANOMALY",
    "DECISION_NAMES",
    "NORMAL",
    "SIMPLE_RULES",
    "XLTT_RULES",
    "EventRule",
    "Sensitivity",
    "Thresholds",
    "Tracker",
    "best_f1",
    "by_rule",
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
