"""Calibration samples in time order, and whether they, or groups of them, are independent."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy

from jaxad.metrics import uniform_ranks
from jaxad.thresholds.dependence import LEVEL, TOO_FEW, dependence_across, dependence_in
from jaxad.thresholds.drift import unseen_drift
from jaxad.thresholds.risks import Risk

_LEVEL_FOR_OVERLAP = 0.25  # of a grouped check's level; the rest goes to the groups' means


@dataclasses.dataclass(frozen=True)
class Timeline:
    """What the risks assume to be independent.

    Attributes:
        order: the samples' positions in time order.
        classes: the same for each class that a risk counts, so that a fault is not taken for drift.
        anomalous: `[samples]`.
        ranks: `[samples]`, of the scores.
        features: `[samples, features]` that were scored, if they are known.
        labels: `[samples]`, if a risk depends on how often anomalies come.
    """

    order: np.ndarray
    classes: dict[str, np.ndarray]
    anomalous: np.ndarray
    ranks: np.ndarray
    features: np.ndarray | None
    labels: np.ndarray | None

    @classmethod
    def of(
        cls,
        scores: np.ndarray,
        anomalous: np.ndarray,
        risks: Sequence[Risk],
        order: np.ndarray,
        features: np.ndarray | None = None,
    ) -> "Timeline":
        """Collects what these risks need to be independent, from `[samples]` scores and labels."""
        counts_class = np.array([risk.counted.any(axis=1) for risk in risks])  # [risks, label]
        prefixes = ("normal ", "anomalous ") if anomalous.any() else ("",)
        classes = {
            prefix: order[anomalous[order] == label]
            for label, prefix in enumerate(prefixes)
            if counts_class[:, label].any()
        }
        counts_both_classes = counts_class.all(axis=1).any()
        # Labels that change once were filed by class, and their order says nothing of time.
        has_timed_labels = np.diff(anomalous[order]).sum() > 1
        labels = anomalous.astype(float) if counts_both_classes and has_timed_labels else None
        return cls(order, classes, anomalous, uniform_ranks(scores), features, labels)

    def drift(self, risk: Risk, groups: np.ndarray | None, delta: float) -> float:
        """Bounds how far the features of a class that the risk counts may drift unseen."""
        assert self.features is not None
        counted = np.flatnonzero(risk.counted.any(axis=1))
        classes = [self.order[self.anomalous[self.order] == label] for label in counted]
        return max(unseen_drift(self.features, rows, groups, delta) for rows in classes)

    def flaw(self, groups: np.ndarray | None = None) -> str | None:
        """Says why the samples, or the `[samples]` groups numbered from 0, are not independent."""
        evidence = {} if self.features is None else {"samples": self.features}
        evidence["scores"] = self.ranks
        checks = [
            (prefix + noun, values, positions)
            for prefix, positions in self.classes.items()
            for noun, values in evidence.items()
        ]
        if self.labels is not None:
            checks.append(("labels", self.labels, self.order))
        level = LEVEL * len(evidence) / len(checks)
        has_passed_a_check = False
        for name, values, positions in checks:
            if groups is None:
                subject = name
                reason = dependence_in(values, [positions], level)
            else:
                subject = f"groups of {name}"
                reason = _dependence_of_groups(values, groups, positions, level)
            if reason is None:
                has_passed_a_check = True
            elif reason != TOO_FEW:
                return f"the {subject} {reason}"
        if has_passed_a_check:
            return None
        units = "samples" if groups is None else "groups"
        return f"the {units} {TOO_FEW}"


def by_first_sample(groups: np.ndarray) -> np.ndarray:
    """Numbers groups in the order in which they begin.

    >>> by_first_sample(np.array([7, 2, 7, 4])).tolist()
    [0, 1, 0, 2]
    """
    _, first_samples, inverse = np.unique(groups, return_index=True, return_inverse=True)
    ranks = first_samples.argsort().argsort()
    return ranks[inverse]


def _dependence_of_groups(
    values: np.ndarray, groups: np.ndarray, positions: np.ndarray, level: float
) -> str | None:
    """Tests the groups' means, and then whether groups that overlap in time move together."""
    number = by_first_sample(groups[positions])
    sizes = np.bincount(number)
    weights = (1 / sizes[number]).astype(np.result_type(values, np.float32))
    averaging = scipy.sparse.csr_array((weights, (number, positions)), (len(sizes), len(values)))
    means = averaging @ values
    reason = dependence_in(means, [np.arange(len(means))], level * (1 - _LEVEL_FOR_OVERLAP))
    return reason or dependence_across(values, groups, positions, level * _LEVEL_FOR_OVERLAP)
