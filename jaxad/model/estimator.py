"""Any detector of tables, with scikit-learn's interface for outlier detection."""

from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from jaxad import thresholds
from jaxad.core.detector import Detector, score_all, takes_labels
from jaxad.core.subsets import held_back
from jaxad.detectors import METHODS, Method
from jaxad.metrics import check_labels
from jaxad.model.fitting import fit
from jaxad.thresholds.first import FirstThreshold

_SEED_LIMIT = 2**31  # a seed that is drawn fits a 32-bit integer


class Estimator(OutlierMixin, BaseEstimator):
    """As in scikit-learn, a lower score is more anomalous, and `predict` gives -1 for an anomaly.

    Args:
        method: a method of `jaxad.fit`, or a `Detector`.
        alpha: the false-alarm rate that the threshold aims at, on held-back rows; by default 1%.
        random_state: the seed.
        options: for a named method: the keyword arguments of `jaxad.fit`, such as `refine`.

    With a named method, its pickle holds the saved format of a model, which later releases open.
    A `Detector` holds closures, and takes `cloudpickle`.

    >>> from sklearn.impute import SimpleImputer
    >>> from sklearn.pipeline import make_pipeline
    >>> rows = np.random.default_rng(0).normal(size=(2000, 3))
    >>> steps = make_pipeline(SimpleImputer(), Estimator("mahalanobis")).fit(rows)
    >>> steps.predict([[0, np.nan, 0], [0, 9, 0]]).tolist()
    [1, -1]
    """

    def __init__(
        self,
        method: str | Detector = "blend",
        alpha: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.method = method
        self.alpha = alpha
        self.random_state = random_state
        self.options = options

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> "Estimator":
        """Fits to `[samples, features]`. Only a method that learns from faults uses `y`.

        That is -1 for anomalous and 1 for normal, as `predict` gives; or 1 for anomalous and 0.
        """
        rows = validate_data(self, X)
        labels = y
        if y is not None and (np.asarray(y) == -1).any():
            labels = np.asarray(y) == -1
        seed = self.random_state or 0
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(_SEED_LIMIT)
        target = FirstThreshold(alpha=self.alpha)
        if isinstance(self.method, str):
            self._fit_model(self.method, rows, labels, seed, target)
        else:
            self._fit_detector(self.method, rows, labels, seed, target)
        return self

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Gives `[samples]` scores, which are lower for more anomalous rows."""
        check_is_fitted(self)
        rows = validate_data(self, X, reset=False)
        if isinstance(self.method, str):
            return -self.model_.score_all(rows).astype(float)
        return -score_all(self.method, self.state_, rows).astype(float)

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Gives `[samples]` scores less the threshold, which are negative for an anomaly."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Gives `[samples]` decisions: -1 for an anomaly, and 1 for a normal row."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """Fits, and decides the same rows. Unlike scikit-learn's own, it passes `y` on."""
        return self.fit(X, y).predict(X)

    def _fit_model(
        self, name: str, rows: np.ndarray, labels: Any, seed: int, target: FirstThreshold
    ) -> None:
        options = self.options or {}
        if name not in METHODS or not _learns_faults(METHODS[name], options):
            labels = None
        self.model_ = fit(rows, labels, method=name, seed=seed, threshold=target, **options)
        self.offset_ = -self.model_.thresholds.upper

    def _fit_detector(
        self, detector: Detector, rows: np.ndarray, labels: Any, seed: int, target: FirstThreshold
    ) -> None:
        """Holds some normal rows back, and puts the threshold at a quantile of their scores."""
        uses_labels = labels is not None and takes_labels(detector)
        is_fault = check_labels(labels, len(rows)) if uses_labels else np.zeros(len(rows), bool)
        is_held = np.zeros(len(rows), bool)
        is_held[~is_fault] = held_back((~is_fault).sum(), target.held_back, seed)
        training = [rows[~is_held]]
        if uses_labels:
            training.append(is_fault[~is_held])
        self.state_ = detector.fit(jax.random.key(seed), *training)
        sets_threshold = is_held if is_held.any() else ~is_fault
        scores = score_all(detector, self.state_, rows[sets_threshold])
        self.offset_ = -thresholds.quantile(scores, level=1 - target.rate).upper


Estimator.__module__ = "jaxad"  # so that a pickle names no module that may move
__test__ = {"Estimator": Estimator}  # doctest would now take the class for another module's


def _learns_faults(method: Method, options: dict[str, Any]) -> bool:
    settings = {name: options[name] for name in method.defaults() if name in options}
    return takes_labels(method.factory(**settings))
