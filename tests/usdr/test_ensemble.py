import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

from jaxad import Detector, InputError, detectors, metrics, score_all, usdr
from jaxad.core import ensembles
from jaxad.features import Clips, stack_frames


def test_the_score_equals_the_papers_equations_on_a_scikit_learn_loop(key, rng):
    spectrograms = [rng.normal(size=(rng.integers(5, 15), 4)) * [1, 2, 3, 4] for _ in range(31)]
    vectors = [np.asarray(stack_frames(s, 2), float) for s in spectrograms]
    subsets = usdr.circular_subsets(31, 7, 3)
    inside, outside = np.zeros(31), np.zeros(31)
    for member in range(7):
        rows = subsets.rows(member)
        model = PCA(2).fit(np.concatenate([vectors[i] for i in rows]))
        errors = np.array(
            [abs(v - model.inverse_transform(model.transform(v))).mean() for v in vectors]
        )
        for i, value in enumerate((errors - errors[rows].mean()) / errors[rows].std()):
            (inside if i in rows else outside)[i] += value
    detector = detectors.pca(components=2, norm="absolute", standardize=False)
    ensemble = usdr.fit_ensemble(key, detector, Clips.of(spectrograms, 2), subsets)
    np.testing.assert_allclose(
        usdr.refinement_score(*ensemble), outside / 4 - inside / 3, atol=1e-3
    )
    np.testing.assert_allclose(usdr.blind_score(*ensemble), (outside + inside) / 7, atol=1e-3)


@pytest.mark.slow
def test_the_vmapped_autoencoders_equal_a_plain_loop(key, rng):
    data = rng.normal(size=(103, 6))
    subsets = usdr.circular_subsets(103, 5, 2)  # 41 or 42 rows: some members take one more step
    detector = detectors.autoencoder(
        hidden=(8, 3, 8), epochs=5, batch_size=41, steps_per_epoch=None
    )
    looped = [
        score_all(detector, detector.fit(member_key, data[subsets.rows(member)]), data)
        for member, member_key in enumerate(jax.random.split(key, 5))
    ]
    np.testing.assert_allclose(
        usdr.fit_ensemble(key, detector, data, subsets).residuals, looped, 1e-4
    )


def test_a_users_own_model_plugs_in(key, rng):
    def explain(median, x):
        return jnp.abs(x - median)

    own = Detector(lambda _, x: jnp.median(x, 0), lambda m, x: explain(m, x).sum(-1), explain)
    data, labels = rng.normal(size=(900, 5)), np.arange(900) // 150 == 3
    data[labels] += 3
    assert metrics.average_precision(usdr.usdr_scores(key, own, data), labels) > 0.95


def test_identical_samples_score_zero(key):
    np.testing.assert_array_equal(usdr.usdr_scores(key, detectors.pca(), np.ones((600, 8))), 0)


@pytest.mark.parametrize("width", [1, 3, 10, 50])
def test_the_moving_mean_equals_pandas(rng, width):
    scores = rng.normal(size=20)
    expected = pd.Series(scores).rolling(width, center=True, min_periods=1).mean()
    np.testing.assert_allclose(usdr.moving_mean(scores, width), expected, atol=1e-6)


@pytest.mark.slow
def test_the_published_score_never_holds_every_members_residuals(key, rng, monkeypatch):
    rows, detector = rng.normal(size=(16_000, 3)), detectors.pca(components=1)
    whole = usdr.fit_ensemble(key, detector, rows, usdr.subsets_for_window(16_000, 400))
    monkeypatch.setattr(ensembles, "_MOST_SCORES_AT_ONCE", 3 * 16_000)
    usdr.usdr_scores(key, detector, rows, window=400)  # compiling has memory of its own
    tracemalloc.start()
    try:
        found = usdr.usdr_scores(key, detector, rows, window=400)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(found, usdr.refinement_score(*whole), atol=1e-4)
    assert peak < whole.residuals.nbytes / 3


def test_each_members_state_is_that_of_its_own_rows(key, rng):
    rows = rng.normal(size=(600, 3)).cumsum(0)
    new = rng.normal(size=(7, 3))
    detector = detectors.pca(components=1, norm="absolute", standardize=False)
    ensemble = usdr.fit_ensemble(key, detector, rows)
    by_all = jax.jit(jax.vmap(detector.score, (0, None)))(ensemble.states, new)
    assert len(by_all) == ensemble.subsets.members == 15
    for member in (0, 14):
        pca = PCA(1).fit(rows[ensemble.subsets.rows(member)])
        expected = abs(new - pca.inverse_transform(pca.transform(new))).mean(1)
        np.testing.assert_allclose(by_all[member], expected, 1e-3)
        found = jax.jit(detector.score)(ensemble.state_of(member), new)
        np.testing.assert_allclose(found, expected, 1e-3)
    with pytest.raises(InputError, match="members 0 to 14, and no 15"):
        ensemble.state_of(15)


@pytest.mark.parametrize(
    ("subsets", "cause"),
    [
        (usdr.circular_subsets(9, 3, 1), "of 9 samples, not of 4"),
        (np.ones((2, 4), bool), "Subsets.from_masks"),
        (usdr.Subsets.from_masks([[1, 1, 1, 0], [0, 0, 0, 0]]), "member 1 has no sample"),
    ],
)
def test_subsets_that_do_not_suit_the_data_are_refused(subsets, cause, key):
    with pytest.raises(InputError, match=cause):
        usdr.fit_ensemble(key, detectors.pca(), np.eye(4), subsets)


def test_an_ensemble_reads_its_own_files(key, rng):
    rows = rng.normal(size=(60, 4))
    subsets = usdr.circular_subsets(60, 4, 2)
    member = detectors.pca(components=2)
    expected = usdr.fit_ensemble(key, member, rows, subsets)
    found = usdr.fit_ensemble(key, member, range(60), subsets, read=lambda files: rows[files])
    np.testing.assert_array_equal(found.residuals, expected.residuals)
    with pytest.raises(InputError, match="a list of files, not str"):
        usdr.fit_ensemble(key, member, "folder", read=lambda files: rows)
    with pytest.raises(InputError, match="a sample for each file, not 59 for 60"):
        usdr.fit_ensemble(key, member, range(60), subsets, read=lambda files: rows[1:])
