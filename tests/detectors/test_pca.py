import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from jaxad import detectors, score_all, usdr
from jaxad.core.rows import batch_size_for
from jaxad.features import Clips
from jaxad.features.lags import Lagged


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


@pytest.mark.parametrize("noise", [1.0, 1e-3])
def test_an_ensemble_on_long_clips_equals_scikit_learn_on_their_stacked_frames(key, rng, noise):
    lengths = rng.integers(90, 140, 12)
    spectra = [rng.normal(-40, 9) + noise * rng.normal(size=(length, 6)) for length in lengths]
    clips, subsets = Clips.of(spectra, context=3), usdr.circular_subsets(12, 4, 2)
    found = usdr.fit_ensemble(key, detectors.pca(components=1, standardize=False), clips, subsets)
    vectors = [np.hstack([s[:-2], s[1:-1], s[2:]]) for s in spectra]
    for member, residuals in enumerate(found.residuals):
        pca = PCA(1).fit(np.vstack([vectors[i] for i in subsets.rows(member)]))
        expected = [((v - pca.inverse_transform(pca.transform(v))) ** 2).mean() for v in vectors]
        np.testing.assert_allclose(residuals, expected, rtol=1e-3 if noise == 1 else 0.05)


def test_an_accelerator_does_the_products_for_clips_and_agrees_with_the_host(
    key, rng, monkeypatch, set_free
):
    clips = Clips.of(list(rng.normal(size=(6, 90, 4)).astype(np.float32)))
    detector, subsets = (
        detectors.pca(components=3, standardize=False),
        usdr.circular_subsets(6, 3, 2),
    )
    on_the_host = usdr.fit_ensemble(key, detector, clips, subsets).residuals
    set_free(16 * 2**30)
    monkeypatch.delattr(Lagged, "of")
    assert batch_size_for(clips.rows) == 16384
    on_the_device = usdr.fit_ensemble(key, detector, clips, subsets).residuals
    np.testing.assert_allclose(on_the_device, on_the_host, rtol=1e-3)
