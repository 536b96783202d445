"""Other libraries' detectors, with their own default settings. Each is imported when it is used."""

import copy
import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxad.core.subsets import latest

Score = Callable[[np.ndarray], np.ndarray]
# The peers set no threshold of their own, so they get one for 1% of alarms on the latest fifth.
_HELD_OUT_SHARE = 0.2
_LEVEL = 0.99


class Peer(NamedTuple):
    """A package's name, and its `(rows, seed) -> (rows -> scores)`."""

    package: str
    fit: Callable[[np.ndarray, int], Score]

    @property
    def is_installed(self) -> bool:
        return importlib.util.find_spec(self.package) is not None

    def fit_with_threshold(self, rows: np.ndarray, seed: int) -> tuple[Score, float]:
        """Fits to all the rows. The threshold is from a fit to the earlier ones, on the latest."""
        is_held = latest(len(rows), _HELD_OUT_SHARE)
        held_out = self.fit(rows[~is_held], seed)(rows[is_held])
        return self.fit(rows, seed), float(np.quantile(held_out, _LEVEL))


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
    "pyod_knn": Peer("pyod", _fit_pyod_knn),
    "pyod_iforest": Peer("pyod", _fit_pyod_iforest),
    "river_trees": Peer("river", _fit_river_trees),
}
