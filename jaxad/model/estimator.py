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
from jaxad.detectors import METHODS
from jaxad.metrics import check_labels
from jaxad.model.fitting import fit
from jaxad.thresholds.first import FirstThreshold


class Estimator(OutlierMixin, BaseEstimator):
    """As in scikit-learn, a lower score is more anomalous, and `predict` gives -1 for an anomaly.

    Args:
        method: a method of `jaxad.fit`, or a `Detector`.
        alpha: the false-alarm rate that the threshold aims at, on held-back rows; by default 1%.
        random_state: the seed.
        options: for a named method: the keyword arguments of `jaxad.fit`, such as `refine`.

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
        """`y` is for a method that learns from faults; the others ignore it.

        It is -1 for anomalous and 1 for normal, as `predict` gives; or 1 for anomalous and 0.
        """
        rows = validate_data(self, X)
        if y is not None and (np.asarray(y) == -1).any():
            y = np.asarray(y) == -1
        seed = self.random_state or 0
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        target = FirstThreshold(alpha=self.alpha)
        if isinstance(self.method, str):
            learns_faults = self.method in METHODS and takes_labels(METHODS[self.method].factory())
            self.model_ = fit(
                rows,
                y if learns_faults else None,
                method=self.method,
                seed=seed,
                threshold=target,
                **(self.options or {}),
            )
            self.offset_ = -self.model_.thresholds.upper
            return self
        has_labels = y is not None and takes_labels(self.method)
        is_fault = (
            check_labels(y, len(rows))
            if y is not None and has_labels
            else np.zeros(len(rows), bool)
        )
        is_held = np.zeros(len(rows), bool)
        is_held[~is_fault] = held_back((~is_fault).sum(), target.held_back, seed)
        known = [is_fault[~is_held]] if has_labels else []
        self.state_ = self.method.fit(jax.random.key(seed), rows[~is_held], *known)
        scores = score_all(self.method, self.state_, rows[is_held if is_held.any() else ~is_fault])
        self.offset_ = -thresholds.quantile(scores, level=1 - target.rate).upper
        return self

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        rows = validate_data(self, X, reset=False)
        if isinstance(self.method, str):
            return -self.model_.score_all(rows).astype(float)
        return -score_all(self.method, self.state_, rows).astype(float)

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Negative for an anomaly."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> np.ndarray:
        return np.where(self.decision_function(X) < 0, -1, 1)

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        return self.fit(X, y).predict(X)
