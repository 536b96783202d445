"""How good scores and alarms are. Labels are 1 for anomalous; tied scores count as one cut.

scikit-learn is slow to import, so the functions that need it import it when they are called.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxad.core.errors import InputError
from jaxad.core.stretches import runs_of

__all__ = [
    "PixelCounts",
    "alarm_counts",
    "auroc",
    "average_precision",
    "balanced_accuracy",
    "check_labels",
    "check_scores",
    "f1",
    "precision_recall",
    "uniform_ranks",
    "vus_pr",
]

DecisionMeasure = Callable[[ArrayLike, ArrayLike], float]
_VUS_CUTS = 250  # as its authors take, so that figures can be compared


def check_scores(scores: ArrayLike) -> np.ndarray:
    """Checks that scores are a non-empty vector of finite numbers.

    Args:
        scores: `[samples]`.

    Returns:
        `[samples]` in float64.

    Raises:
        InputError: if they are not. It names the first score that is NaN or infinite.
    """
    values = np.asarray(scores, float)
    if values.ndim != 1 or not len(values):
        raise InputError(f"scores must be a non-empty vector, not shape {values.shape}")
    if not np.isfinite(values).all():
        bad = np.flatnonzero(~np.isfinite(values))
        raise InputError(f"{len(bad)} scores are NaN or infinite, the first at position {bad[0]}")
    return values


def check_labels(labels: ArrayLike, samples: int) -> np.ndarray:
    """Checks that there is one label, 0 or 1, for each sample.

    Args:
        labels: `[samples]`, 1 for anomalous and 0 for normal.
        samples: how many there must be.

    Returns:
        `[samples]` booleans, true for anomalous.

    Raises:
        InputError: for another shape or value.
    """
    values = np.asarray(labels)
    if values.shape != (samples,):
        raise InputError(f"there are {samples} samples, but the labels have shape {values.shape}")
    is_invalid = ~((values == 0) | (values == 1))
    if is_invalid.any():
        raise InputError(f"labels must be 0 (normal) or 1 (anomalous), not {values[is_invalid][0]}")
    return values == 1


def _check_both_classes(scores: ArrayLike, labels: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Returns the checked scores and labels, each `[samples]`."""
    values = check_scores(scores)
    anomalous = check_labels(labels, len(values))
    if anomalous.all() or not anomalous.any():
        raise InputError("this needs both normal and anomalous samples, but there is one class")
    return values, anomalous


def uniform_ranks(scores: np.ndarray) -> np.ndarray:
    """Ranks scores evenly between 0 and 1; ties share their mean rank.

    Args:
        scores: `[samples]`.

    Returns:
        `[samples]`, the ranks.

    Examples:
        >>> uniform_ranks(np.array([7, 1, 7, 9])).tolist()
        [0.5, 0.125, 0.5, 0.875]
    """
    _, which, counts = np.unique(scores, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which] / len(scores)


def alarm_counts(scores: ArrayLike, labels: ArrayLike) -> tuple[np.ndarray, ...]:
    """Counts the true and false alarms at or above each distinct score.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        The distinct scores in descending order, the true alarms and the false ones, each `[cuts]`.

    Raises:
        InputError: if the labels hold one class only.
    """
    values, anomalous = _check_both_classes(scores, labels)
    order = np.argsort(-values)
    last_of_ties = np.flatnonzero(np.diff(values[order], append=-np.inf))
    true_alarms = np.cumsum(anomalous[order])[last_of_ties]
    return values[order][last_of_ties], true_alarms, last_of_ties + 1 - true_alarms


def precision_recall(scores: ArrayLike, labels: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Computes the precision-recall curve.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        Precision and recall, each `[cuts]`, from the highest score down.
    """
    from sklearn.metrics import precision_recall_curve

    values, anomalous = _check_both_classes(scores, labels)
    precision, recall, _ = precision_recall_curve(anomalous, values)
    # scikit-learn starts at the lowest score, and ends with a point that belongs to no cut.
    return precision[:-1][::-1], recall[:-1][::-1]


def average_precision(scores: ArrayLike, labels: ArrayLike) -> float:
    """Computes the mean precision, weighting each cut by the recall that it adds.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        At most 1. Random scores get about the share of anomalies.

    Examples:
        >>> round(average_precision([0.9, 0.8, 0.1], [1, 0, 1]), 3)
        0.833
    """
    from sklearn.metrics import average_precision_score

    values, anomalous = _check_both_classes(scores, labels)
    return float(average_precision_score(anomalous, values))


def auroc(scores: ArrayLike, labels: ArrayLike) -> float:
    """Computes the area under the ROC curve.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        The chance that an anomaly outscores a normal sample, with ties counting half.

    Examples:
        >>> auroc([0.9, 0.8, 0.1], [1, 0, 1])
        0.5
    """
    from sklearn.metrics import roc_auc_score

    values, anomalous = _check_both_classes(scores, labels)
    return float(roc_auc_score(anomalous, values))


def vus_pr(scores: ArrayLike, labels: ArrayLike, buffer: int = 100) -> float:
    """Computes the volume under the surface of precision and recall, for samples in time order.

    It is an average precision that gives part credit for alarms just before and after a fault, and
    whose recall is weighted by the share of the faults that have any alarm. It is averaged over
    every width of that margin, so none has to be chosen.

    Args:
        scores: `[samples]`, higher for more anomalous.
        labels: `[samples]`, 1 for anomalous and 0 for normal.
        buffer: the widest margin, with both sides together.

    Returns:
        At most 1.

    Examples:
        >>> round(vus_pr([0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 0], buffer=4), 2)
        0.47

    References:
        Paparrizos et al., 2022. Volume Under the Surface: A New Accuracy Evaluation Measure for
        Time-Series Anomaly Detection.
    """
    values, anomalous = _check_both_classes(scores, labels)
    cuts = np.sort(-values)[np.linspace(0, len(values) - 1, _VUS_CUTS).astype(int)]
    first_cut = np.searchsorted(cuts, -values)  # from which on each sample alarms

    def add_up(first_cuts: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(first_cuts, weights, _VUS_CUTS).cumsum()

    alarms = add_up(first_cut)
    true_alarms = add_up(first_cut[anomalous])
    starts, stops = runs_of(anomalous).T
    areas = []
    for width in range(buffer + 1):
        distances = np.arange(1, width // 2 + 1)
        near = np.concatenate([starts[:, None] - distances, stops[:, None] - 1 + distances]).ravel()
        credits = np.tile(np.sqrt(1 - distances / max(width, 1)), 2 * len(starts))
        is_inside = (near >= 0) & (near < len(values))
        near, which = np.unique(near[is_inside], return_inverse=True)
        credits = np.bincount(which, credits[is_inside]).clip(max=1) * ~anomalous[near]
        near_alarms = add_up(first_cut[near], credits)

        # Faults whose margins overlap count as one.
        is_apart = starts[1:] - stops[:-1] >= 2 * len(distances)
        lows = (starts[np.append(True, is_apart)] - len(distances)).clip(0)
        highs = stops[np.append(is_apart, True)] + len(distances)
        first_hits = np.array([first_cut[a:b].min() for a, b in zip(lows, highs, strict=True)])

        hits = true_alarms + near_alarms
        recall = (hits / (anomalous.sum() + near_alarms / 2)).clip(max=1)
        recall *= add_up(first_hits) / len(first_hits)
        areas.append(np.diff(recall, prepend=0) @ (hits / alarms))
    return float(np.mean(areas))


def f1(alarms: ArrayLike, labels: ArrayLike) -> float:
    """Computes the F1 score of alarms.

    Args:
        alarms: `[samples]`, true where an alarm was raised.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        The harmonic mean of precision and recall; 0 with no true alarm.

    Examples:
        >>> f1([True, True, False, False], [1, 0, 1, 0])
        0.5
    """
    # Searches call this for every cut, and scikit-learn's checks cost far more than the formula.
    raised = np.asarray(alarms, bool)
    anomalous = check_labels(labels, np.size(alarms))
    return float(2 * (raised & anomalous).sum() / max(raised.sum() + anomalous.sum(), 1))


def balanced_accuracy(alarms: ArrayLike, labels: ArrayLike) -> float:
    """Computes the balanced accuracy of alarms.

    Args:
        alarms: `[samples]`, true where an alarm was raised.
        labels: `[samples]`, 1 for anomalous and 0 for normal.

    Returns:
        The mean of the two classes' recalls, which is the AUROC of the alarms as scores.
    """
    raised, anomalous = _check_both_classes(alarms, labels)
    return float(raised[anomalous].mean() + 1 - raised[~anomalous].mean()) / 2


class PixelCounts:
    """Accumulates the pixel AUROC of maps against masks, without keeping the pixels.

    Values must not be negative, and count as tied when they agree to one part in a thousand.

    Examples:
        >>> counts = PixelCounts()
        >>> counts.add(np.array([[0.1, 0.9]]), np.array([[0, 1]]))
        >>> counts.auroc()
        1.0
    """

    _DROPPED_BITS = 13  # of a float32's 23 bits of mantissa; the other 10 resolve a thousandth

    def __init__(self) -> None:
        self._counts = np.zeros((2, 2 ** (31 - self._DROPPED_BITS)))

    def add(self, maps: np.ndarray, masks: np.ndarray) -> None:
        """Counts a batch of pixels.

        Args:
            maps: `[..., height, width]`, higher for more anomalous.
            masks: the same shape, above 0 where a pixel is anomalous.
        """
        # A positive float's bits rise with its value.
        bins = np.abs(maps).astype(np.float32).view(np.int32) >> self._DROPPED_BITS
        for label, counts in enumerate(self._counts):
            counts += np.bincount(bins[(masks > 0) == label], minlength=len(counts))

    @property
    def has_both(self) -> bool:
        """Whether normal and anomalous pixels have both been counted, as `auroc` needs."""
        return bool(self._counts.any(1).all())

    def auroc(self) -> float:
        """The area under the ROC curve of all the pixels so far."""
        normal, faulty = self._counts / self._counts.sum(1, keepdims=True)
        return float(faulty @ (np.cumsum(normal) - normal / 2))
