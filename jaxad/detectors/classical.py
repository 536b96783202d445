"""scikit-learn's detectors, as baselines. They run on the host, so they are not `Detector`s."""

import numpy as np

_ROWS_AT_ONCE = 4096  # bounds the memory of their kernel with the training rows


def isolation_forest_scores(train: np.ndarray, test: np.ndarray, seed: int = 0) -> np.ndarray:
    """Scores the test rows with scikit-learn's defaults. Higher is more anomalous."""
    from sklearn.ensemble import IsolationForest

    return -IsolationForest(random_state=seed).fit(train).score_samples(test)


def one_class_svm_scores(train: np.ndarray, test: np.ndarray, nu: float = 0.5) -> np.ndarray:
    """Scores the test rows. `nu` is the share of `train` left outside."""
    from sklearn.svm import OneClassSVM

    centre = train.mean(0)  # the default kernel width would count the columns' offsets as spread
    return -OneClassSVM(nu=nu).fit(train - centre).decision_function(test - centre)


def nearest_neighbour_scores(train: np.ndarray, test: np.ndarray, count: int = 5) -> np.ndarray:
    """Scores the test rows by the Euclidean distance to the `count`-th nearest training row."""
    from sklearn.neighbors import NearestNeighbors

    distances, _ = NearestNeighbors(n_neighbors=count).fit(train).kneighbors(test)
    return distances[:, -1]


def z_scores(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Scores standardised test rows by their mean squared distance from the centre."""
    return ((test - train.mean(0)) ** 2).mean(1)


def kernel_pca_scores(train: np.ndarray, test: np.ndarray, components: int) -> np.ndarray:
    """Scores the test rows by their error in an RBF kernel's space (Hoffmann, 2007)."""
    from sklearn.decomposition import KernelPCA
    from sklearn.metrics.pairwise import rbf_kernel

    model = KernelPCA(components, kernel="precomputed", eigen_solver="arpack", random_state=0)
    among_train = rbf_kernel(train)
    model.fit(among_train)

    def errors(rows: np.ndarray) -> np.ndarray:
        kernel = rbf_kernel(rows, train)
        from_centre = 1 - 2 * kernel.mean(1) + among_train.mean()
        return from_centre - (model.transform(kernel) ** 2).sum(1)

    starts = range(0, len(test), _ROWS_AT_ONCE)
    return np.concatenate([errors(test[start : start + _ROWS_AT_ONCE]) for start in starts])
