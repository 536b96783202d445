import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from jaxad import detectors, score_all


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("norm", "size"), [("squared", np.square), ("absolute", np.abs)])
def test_scores_equal_scikit_learns(key, rng, standardize, norm, size):
    data = rng.normal(size=(3000, 12)) @ rng.normal(size=(12, 12)) + 50
    detector = detectors.pca(components=4, norm=norm, standardize=standardize)
    scaled = StandardScaler(with_std=standardize).fit_transform(data)
    reference = PCA(4).fit(scaled)
    expected = size(scaled - reference.inverse_transform(reference.transform(scaled))).mean(1)
    np.testing.assert_allclose(score_all(detector, detector.fit(key, data), data), expected, 1e-3)


@pytest.mark.parametrize("features", [1, 2])
def test_a_narrow_table_keeps_a_residual(key, rng, features):
    detector = detectors.pca(components=5)
    state = detector.fit(key, rng.normal(size=(100, 1)) * np.ones(features))
    assert detector.score(state, np.array([9.0, -9.0][:features])) > 10
