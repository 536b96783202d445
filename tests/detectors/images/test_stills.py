"""The default for stills, and CG-AE on it. All pictures are simulated."""

import jax
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors

import jaxad
from jaxad.core.detector import score_all
from jaxad.data.simulated.stills import simulate_stills
from jaxad.detectors import stills
from jaxad.detectors.images.stills import inspect
from jaxad.features import Video

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
SHAPE = (12, 16)
DETECTOR = stills()


def plates(rng, count, spread=0.0):
    """Even plates at about 30 °C, whose levels differ by `spread`."""
    return rng.normal(30, spread, (count, 1, 1)) + rng.normal(0, 0.3, (count, *SHAPE))


def scores_of(state, pictures, detector=DETECTOR):
    return score_all(detector, state, Video.of(pictures))


def test_departures_are_from_the_nearest_other_pictures(rng):
    history = plates(rng, 128, 5).astype("f4")
    state = DETECTOR.fit(KEY, Video.of(history))
    patterns = np.asarray(state.album.patterns)
    _, nearest = NearestNeighbors(n_neighbors=32).fit(patterns.reshape(128, -1)).kneighbors()
    alike = patterns[nearest]
    expected = (patterns - alike.mean(1)) / np.hypot(alike.std(1), state.least_spread)
    np.testing.assert_allclose(inspect(state, history, 32, True).departures, expected, atol=2e-3)


@pytest.mark.parametrize(("spread", "is_fault"), [(0.5, True), (10, False)])
def test_the_history_decides_whether_a_warm_picture_is_a_fault(rng, spread, is_fault):
    state = DETECTOR.fit(KEY, Video.of(plates(rng, 128, spread)))
    assert (np.median(scores_of(state, plates(rng, 20) + 10)) > 1) == is_fault
    spotted = plates(rng, 20, spread)
    spotted[:, 4:6, 9:11] += 4
    assert (
        scores_of(state, spotted).min() > 1 > np.median(scores_of(state, plates(rng, 20, spread)))
    )


def test_the_unit_of_the_pixels_changes_no_score(rng):
    history = plates(rng, 128, 5)
    new = plates(rng, 20, 5)
    in_celsius = scores_of(DETECTOR.fit(KEY, Video.of(history)), new)
    state = DETECTOR.fit(KEY, Video.of(100 * history + 27315))
    np.testing.assert_allclose(scores_of(state, 100 * new + 27315), in_celsius, atol=0.01)


@pytest.mark.parametrize("count", [1, 128])
def test_a_blank_history_gives_finite_scores(rng, count):
    state = DETECTOR.fit(KEY, Video.of(np.zeros((count, *SHAPE))))
    blank, other = scores_of(state, np.concatenate([np.zeros((1, *SHAPE)), plates(rng, 1)]))
    assert blank < 1 < other


def test_a_small_spot_is_found_in_large_pictures_however_they_are_aimed():
    pictures = simulate_stills(0, [""] * 60, (480, 640), wander=0.1)
    pictures[-1, 100:105, 500:505] += 25
    model = jaxad.fit(pictures[:50], kind="frames")
    assert model.thresholds.upper >= 1
    assert np.flatnonzero(model.score_all(pictures[50:]) > 2).tolist() == [9]


def test_an_update_learns_a_new_sort_and_stays_bounded(rng):
    detector = stills(most_pictures=128)
    state = detector.fit(KEY, Video.of(plates(rng, 128, 1)))
    striped = plates(rng, 84, 1) + 6 * (np.arange(16) < 4)
    updated = detector.update(KEY, state, Video.of(striped[:64]), 0.5)
    assert jax.tree.map(np.shape, updated) == jax.tree.map(np.shape, state)
    assert scores_of(state, striped[64:], detector).min() > 1
    for healthy in (striped[64:], plates(rng, 20, 1)):
        assert np.median(scores_of(updated, healthy, detector)) < 0.5


def test_known_faults_show_cgae_what_the_default_ranks_low(rng):
    def draw(count, faults):
        pictures = plates(rng, count + faults, 3)
        pictures[:faults, 4:8, 4:8] -= 0.6
        return pictures, np.arange(count + faults) < faults

    history, labels = draw(160, 16)
    new, is_fault = draw(100, 50)
    unlabelled = jaxad.fit(history, labels, kind="frames")
    labelled = jaxad.fit(history, labels, kind="frames", method="cgae", epochs=2)
    before, after = (roc_auc_score(is_fault, m.score_all(new)) for m in (unlabelled, labelled))
    assert after > max(before, 0.95)
