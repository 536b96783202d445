"""Simple rules, and other libraries' detectors with their own default settings.

Each library is imported when it is used.
"""

import copy
import importlib.util
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxad.core.limits import ONE_SIGNAL
from jaxad.detectors.logs.cycles import find_cycle
from jaxad.detectors.logs.folds import cuts_of
from jaxad.thresholds import EventRule
from jaxad.thresholds.budget import keep_budget
from jaxad.thresholds.result import DEFAULT_RATE

Score = Callable[[np.ndarray], np.ndarray]
_SIGMAS = 3
_RIDGE = 1e-3  # on the correlations, so that two equal sensors can be inverted
_DISTANCE_LEVEL = 0.999  # of the history's squared distances; the rule alarms at twice that


class Peer(NamedTuple):
    """A detector that is not ours.

    Attributes:
        package: that it needs.
        fit: `(rows, seed) -> (rows -> scores)`, which are not negative.
        is_a_rule: it alarms above 1 as it stands, and every run of its alarms is an event.
    """

    package: str
    fit: Callable[[np.ndarray, int], Score]
    is_a_rule: bool = False

    @property
    def is_installed(self) -> bool:
        return importlib.util.find_spec(self.package) is not None

    def fit_with_threshold(
        self,
        unit: str,
        rows: np.ndarray,
        rows_per_event: float,
        seed: int,
        least_margin: float = 0.0,
    ) -> tuple[Score, EventRule | None]:
        """Fits to all the rows, and scales the scores so that the threshold is 1.

        That, and the rule for events, keep the budget on forward folds, as jaxad's own do.
        """
        score = self.fit(rows, seed)
        if self.is_a_rule:
            return score, None
        folds = itertools.pairwise(cuts_of(len(rows)))
        held_out = np.concatenate(
            [self.fit(rows[:cut], seed)(rows[cut:stop]) for cut, stop in folds]
        )
        scale = ONE_SIGNAL[0].of(held_out, DEFAULT_RATE) or 1
        allowed = len(held_out) / rows_per_event
        rule = keep_budget(unit, held_out / scale, allowed, find_cycle(rows), least_margin)
        return lambda new: score(new) / (scale * rule.margin), rule


def _fit_three_sigma(rows: np.ndarray, seed: int) -> Score:
    del seed
    scale = _make_scaler(rows, rows.mean(0), rows.std(0))
    return lambda new: np.abs(scale(new)).max(1) / _SIGMAS


def _fit_distance_rule(rows: np.ndarray, seed: int) -> Score:
    del seed
    scale = _make_scaler(rows, rows.mean(0), rows.std(0))
    correlations = scale(rows).T @ scale(rows) / len(rows)
    precision = np.linalg.inv(correlations + _RIDGE * np.eye(len(correlations)))

    def measure(new: np.ndarray) -> np.ndarray:
        return (scale(new) @ precision * scale(new)).sum(1)

    limit = 2 * np.quantile(measure(rows), _DISTANCE_LEVEL) or 1
    return lambda new: measure(new) / limit


def _fit_pyod_knn(rows: np.ndarray, seed: int) -> Score:
    from pyod.models.knn import KNN

    del seed
    scale = _make_scaler(rows, rows.mean(0), rows.std(0))
    model = KNN().fit(scale(rows))
    return lambda new: model.decision_function(scale(new))


def _fit_pyod_iforest(rows: np.ndarray, seed: int) -> Score:
    from pyod.models.iforest import IForest

    scale = _make_scaler(rows, rows.mean(0), rows.std(0))
    model = IForest(random_state=seed).fit(scale(rows))
    # Without its offset, which differs from fit to fit and so would move the threshold.
    return lambda new: model.decision_function(scale(new)) - model.offset_


def _fit_river_trees(rows: np.ndarray, seed: int) -> Score:
    """They go on learning from each row once they have scored it, as they are meant to."""
    from river.anomaly import HalfSpaceTrees

    scale = _make_scaler(rows, rows.min(0), np.ptp(rows, axis=0))  # they split the unit cube
    trained = HalfSpaceTrees(seed=seed)
    for row in scale(rows).tolist():
        trained.learn_one(dict(enumerate(row)))

    def score(new: np.ndarray) -> np.ndarray:
        trees = copy.deepcopy(trained)
        scores = []
        for row in scale(new).tolist():
            features = dict(enumerate(row))
            scores.append(trees.score_one(features))
            trees.learn_one(features)
        return np.array(scores, float)

    return score


def _make_scaler(rows: np.ndarray, origin: np.ndarray, unit: np.ndarray) -> Score:
    unit = np.where(np.ptp(rows, axis=0) > 0, unit, 1)
    return lambda new: (new - origin) / unit


PEERS = {
    "three_sigma": Peer("numpy", _fit_three_sigma, is_a_rule=True),
    "distance_rule": Peer("numpy", _fit_distance_rule, is_a_rule=True),
    "largest_z": Peer("numpy", _fit_three_sigma),
    "pyod_knn": Peer("pyod", _fit_pyod_knn),
    "pyod_iforest": Peer("pyod", _fit_pyod_iforest),
    "river_trees": Peer("river", _fit_river_trees),
}
