"""Calibration scores, sorted once, so that any pair of thresholds is evaluated by counting."""

import numpy as np

from jaxad.thresholds import p_values
from jaxad.thresholds.risks import (
    ABSTAINED_ANOMALY,
    ABSTAINED_NORMAL,
    ANOMALIES,
    EVERYTHING,
    FALSE_ALARM,
    MISS,
    NORMALS,
    Risk,
    total,
)


class Calibration:
    """Scores with their labels and, perhaps, their groups, numbered from 0."""

    def __init__(
        self, scores: np.ndarray, anomalous: np.ndarray, groups: np.ndarray | None
    ) -> None:
        order = np.argsort(scores)
        self.scores = scores[order]
        self.anomalous = anomalous[order]
        self.groups = None if groups is None else groups[order]
        self._classes = [self.scores[~self.anomalous], self.scores[self.anomalous]]
        if self.groups is not None:
            # One sorted key for label, group and rank lets a single search count every group.
            self._group_count = int(self.groups.max(initial=-1)) + 1
            cell = self.groups.astype(np.int64) * 2 + self.anomalous
            self._keys = np.sort(cell * len(scores) + np.arange(len(scores)))

    def select(self, chosen: np.ndarray) -> "Calibration":
        """Returns the part that a mask over the sorted scores picks."""
        groups = None if self.groups is None else self.groups[chosen]
        return Calibration(self.scores[chosen], self.anomalous[chosen], groups)

    def outcomes(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Counts the `[pairs, label, decision]` outcomes of `[pairs]` thresholds."""
        below = np.stack([np.searchsorted(part, lower, "left") for part in self._classes], -1)
        not_above = np.stack([np.searchsorted(part, upper, "right") for part in self._classes], -1)
        sizes = np.array([len(part) for part in self._classes])
        return np.stack([below, sizes - not_above, not_above - below], -1)

    def cost(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Adds each pair's miss, false-alarm and abstention rates: the paper's objective."""
        outcomes = self.outcomes(lower, upper)

        def rate(counted: np.ndarray, among: np.ndarray) -> np.ndarray:
            return total(outcomes, counted) / total(outcomes, among).clip(1)

        abstained = ABSTAINED_NORMAL + ABSTAINED_ANOMALY
        return rate(MISS, ANOMALIES) + rate(FALSE_ALARM, NORMALS) + rate(abstained, EVERYTHING)

    def count_units(self, risk: Risk) -> int:
        """Counts the samples, or the groups, that bear on the risk."""
        is_counted = risk.population[self.anomalous.astype(int), 0] > 0
        if self.groups is None:
            return int(is_counted.sum())
        return len(np.unique(self.groups[is_counted]))

    def p_value(self, risk: Risk, lower: float, upper: float) -> float:
        """Tests one pair, by the tightest valid test that we have."""
        if self.groups is None:
            return float(self.sample_p_values(risk, np.array([lower]), np.array([upper]))[0])
        outcomes = self._count_group_outcomes(lower, upper)
        sizes = total(outcomes, risk.population)
        excess = total(outcomes, risk.loss - risk.level * risk.counted)
        group_losses = risk.level + excess[sizes > 0] / sizes[sizes > 0]
        return float(p_values.betting(group_losses, risk.level))

    def sample_p_values(self, risk: Risk, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Returns `[pairs]` p-values, taking the samples as independent."""
        outcomes = self.outcomes(lower, upper)
        if risk.is_zero_one:
            errors = total(outcomes, risk.loss)
            return p_values.binomial(errors, total(outcomes, risk.counted), risk.level)
        return p_values.betting(risk.loss.ravel(), risk.level, outcomes.reshape(-1, risk.loss.size))

    def published_p_values(self, risk: Risk, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Returns `[pairs]` p-values by Hoeffding-Bentkus."""
        if self.groups is None:
            outcomes = self.outcomes(lower, upper)
            loss = total(outcomes, risk.loss)
            return p_values.hoeffding_bentkus(loss, total(outcomes, risk.counted), risk.level)
        label = self.anomalous.astype(int)
        group_sizes = np.bincount(self.groups, risk.population[label, 0]).clip(1)
        weights = 1 / group_sizes[self.groups]
        excess = (risk.loss - risk.level * risk.counted)[label] * weights[:, None]
        # For each decision, the excess of all the samples up to a rank if they got that decision.
        normal, anomaly, abstain = np.cumsum(np.pad(excess, [(1, 0), (0, 0)]), axis=0).T
        low = np.searchsorted(self.scores, lower, "left")
        high = np.searchsorted(self.scores, upper, "right")
        total_excess = normal[low] + abstain[high] - abstain[low] + anomaly[-1] - anomaly[high]
        groups = self.count_units(risk)
        return p_values.hoeffding_bentkus(groups * risk.level + total_excess, groups, risk.level)

    def _count_group_outcomes(self, lower: float, upper: float) -> np.ndarray:
        """Counts the `[groups, label, decision]` outcomes of one pair."""
        size = len(self.scores)
        low = np.searchsorted(self.scores, lower, "left")
        high = np.searchsorted(self.scores, upper, "right")
        cell_starts = size * np.arange(2 * self._group_count).reshape(-1, 2, 1)
        edges = np.searchsorted(self._keys, cell_starts + np.array([0, low, high, size]))
        normal, abstain, anomaly = np.moveaxis(np.diff(edges), -1, 0)
        return np.stack([normal, anomaly, abstain], -1)
