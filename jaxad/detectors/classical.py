"""scikit-learn's detectors, as baselines. They run on the host, so they are not `Detector`s."""

import numpy as np


def isolation_forest_scores(train: np.ndarray, test: np.ndarray, seed: int = 0) -> np.ndarray:
    """`[test rows]`, higher for more anomalous, with scikit-learn's defaults."""
    from sklearn.ensemble import IsolationForest

    return -IsolationForest(random_state=seed).fit(train).score_samples(test)


def one_class_svm_scores(train: np.ndarray, test: np.ndarray, nu: float = 0.5) -> np.ndarray:
    """`[test rows]`, higher for more anomalous. `nu` is the share of `train` left outside."""
    from sklearn.svm import OneClassSVM

    centre = train.mean(0)  # the default kernel width would count the columns' offsets as spread
    return -OneClassSVM(nu=nu).fit(train - centre).decision_function(test - centre)
