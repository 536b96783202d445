"""The papers' simple rules. Each gives one threshold, and promises nothing."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxad.core.errors import InputError
from jaxad.metrics import alarm_counts, check_labels, check_scores
from jaxad.thresholds.result import Thresholds, cuts_between

_Criterion = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""`(recall, precision, specificity) -> merit`, each `[cuts]`."""

# The rule of Meire et al.: these quantiles of the normal scores, the sigmoid's values at them, and
# its value at the threshold.
_SIGMOID_QUANTILES = (0, 0.5, 0.99)
_SIGMOID_VALUES = (0.01, 0.25, 0.5)
_SIGMOID_AT_THRESHOLD = 0.6
_RATE_DECIMALS = 12  # so that 1 - 0.99 is 0.01


def best_f1(scores: ArrayLike, labels: ArrayLike) -> Thresholds:
    """Chooses the threshold with the best F1 on these samples; of tied ones, the highest.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        One threshold, as `lower == upper`, with no guarantee.

    Examples:
        >>> best_f1([1.0, 2.0, 4.0, 5.0], [0, 0, 1, 1]).upper
        3.0
    """
    return _make_single_threshold(
        _find_best_cut(scores, labels, _f1), "best_f1", "the cut with the best F1"
    )


def gmean_specificity(scores: ArrayLike, labels: ArrayLike) -> Thresholds:
    """Chooses the threshold with the best geometric mean of recall and specificity.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        One threshold, as `lower == upper`, with no guarantee.

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024.
    """
    cut = _find_best_cut(scores, labels, lambda recall, _, specificity: recall * specificity)
    return _make_single_threshold(
        cut, "gmean_specificity", "the best G-mean of recall and specificity"
    )


def gmean_precision(scores: ArrayLike, labels: ArrayLike) -> Thresholds:
    """Chooses the threshold with the best geometric mean of recall and precision.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        One threshold, as `lower == upper`, with no guarantee.

    References:
        Estievenart et al., "Risk-Based Thresholding for Reliable Anomaly Detection in Concentrated
        Solar Power Plants", 2025.
    """
    cut = _find_best_cut(scores, labels, lambda recall, precision, _: recall * precision)
    return _make_single_threshold(cut, "gmean_precision", "the best G-mean of recall and precision")


def oracle(test_scores: ArrayLike, test_labels: ArrayLike) -> Thresholds:
    """Chooses the best F1 on the test set itself: a bound for other rules, not one to deploy.

    Args:
        test_scores: `[samples]`, higher for more anomalous.
        test_labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        One threshold, as `lower == upper`, with no guarantee.
    """
    cut = _find_best_cut(test_scores, test_labels, _f1)
    return Thresholds(cut, cut, "oracle", "Upper bound only: chosen on the test labels.")


def z_score(scores: ArrayLike, labels: ArrayLike | None = None, z: float = 3.0) -> Thresholds:
    """Sets the threshold `z` standard deviations above the normal scores' mean.

    Args:
        scores: `[samples]`; the paper uses validation data.
        labels: `[samples]`, 1 for anomalous; those are left out. By default all are normal.
        z: how many standard deviations.

    Returns:
        One threshold, as `lower == upper`, with no guarantee.

    References:
        Estievenart et al., "Risk-Based Thresholding for Reliable Anomaly Detection in Concentrated
        Solar Power Plants", 2025.

    Examples:
        >>> z_score([1.0, 3.0], z=2).upper
        4.0
    """
    values = _select_normal(scores, labels)
    return _make_single_threshold(
        values.mean() + z * values.std(), "z_score", f"a z-score of {z:g}"
    )


def three_sigma(scores: ArrayLike, labels: ArrayLike | None = None) -> Thresholds:
    """Sets the threshold three standard deviations above the normal scores' mean.

    Args:
        scores: `[samples]`; the paper uses training data.
        labels: `[samples]`, 1 for anomalous; those are left out. By default all are normal.

    Returns:
        One threshold, as `lower == upper`, with no guarantee.

    References:
        Meire et al., "Constraint-Guided Autoencoders to Enforce a Predefined Threshold on Anomaly
        Scores: An Application in Machine Condition Monitoring", 2023.
    """
    cut = z_score(scores, labels, z=3.0).upper
    return _make_single_threshold(
        cut, "three_sigma", "the normal scores' mean plus three standard deviations"
    )


def sigmoid_fit(scores: ArrayLike, labels: ArrayLike | None = None) -> Thresholds:
    """Sets the threshold where a sigmoid fitted to the normal scores reaches 0.6.

    The sigmoid should map their minimum, median and 99th percentile to 0.01, 0.25 and 0.5. Two
    parameters cannot meet three points, so the score is fitted to the logits by least squares.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous; those are left out. By default all are normal.

    Returns:
        One threshold, as `lower == upper`, with no guarantee.

    References:
        Meire et al., "Constraint-Guided Autoencoders to Enforce a Predefined Threshold on Anomaly
        Scores: An Application in Machine Condition Monitoring", 2023.
    """
    anchors = np.quantile(_select_normal(scores, labels), _SIGMOID_QUANTILES)
    line = np.polyfit(scipy.special.logit(_SIGMOID_VALUES), anchors, deg=1)
    cut = np.polyval(line, scipy.special.logit(_SIGMOID_AT_THRESHOLD))
    return _make_single_threshold(cut, "sigmoid_fit", f"a fitted sigmoid's {_SIGMOID_AT_THRESHOLD}")


def quantile(scores: ArrayLike, labels: ArrayLike | None = None, level: float = 0.99) -> Thresholds:
    """Sets the threshold just above a quantile of the normal scores.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous; those are left out. By default all are normal.
        level: the least share of the normal scores to leave below it, in (0, 1].

    Returns:
        One threshold, as `lower == upper`, with no guarantee.

    Examples:
        >>> quantile([1.0, 2.0, 3.0, 4.0], level=0.75).upper
        3.5
    """
    if not 0 < level <= 1:
        raise InputError(f"the quantile's level must be in (0, 1], not {level}")
    normal = _select_normal(scores, labels)
    cuts = cuts_between(normal)
    highest_kept = np.quantile(normal, level, method="inverted_cdf")
    cut = cuts[np.searchsorted(cuts, highest_kept, "right")]
    thresholds = _make_single_threshold(cut, "quantile", f"the normal scores' {level:g} quantile")
    return thresholds.aimed_at(round(1 - level, _RATE_DECIMALS))


def _make_single_threshold(cut: ArrayLike, rule: str, description: str) -> Thresholds:
    value = np.asarray(cut, float).item()
    return Thresholds(value, value, rule, f"No guarantee: the threshold is {description}.")


def _select_normal(scores: ArrayLike, labels: ArrayLike | None) -> np.ndarray:
    values = check_scores(scores)
    normal = values if labels is None else values[~check_labels(labels, len(values))]
    if not len(normal):
        raise InputError("there is one class only: this rule needs normal samples")
    return normal


def _f1(recall: np.ndarray, precision: np.ndarray, _: np.ndarray) -> np.ndarray:
    return 2 * recall * precision / np.maximum(recall + precision, np.finfo(float).tiny)


def _find_best_cut(scores: ArrayLike, labels: ArrayLike, criterion: _Criterion) -> float:
    distinct, true_alarms, false_alarms = alarm_counts(scores, labels)  # from the highest down
    recall = true_alarms / true_alarms[-1]
    precision = true_alarms / (true_alarms + false_alarms)
    specificity = 1 - false_alarms / false_alarms[-1]
    cut_below_each = cuts_between(distinct)[:-1][::-1]
    return float(cut_below_each[criterion(recall, precision, specificity).argmax()])
