"""Taking more normal data into a fitted state."""

import functools
import importlib
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxad
from jaxad import InputError, detectors, metrics, score_all
from jaxad.core import parallel
from jaxad.core.subsets import Subsets
from jaxad.data.simulated.tables import simulate_sensors
from jaxad.detectors.qae import accumulated_errors
from jaxad.features import Clips, Scaler
from jaxad.nets import Backbone

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
MOST_ROWS = 1000
SMALL = {"epochs": 3, "width": 32, "most_rows": MOST_ROWS, "targets": [0]}


def small(method):
    return method.factory(**{k: v for k, v in SMALL.items() if k in method.defaults()})


OF_ROWS = {
    name: small(method)
    for name, method in detectors.METHODS.items()
    if method.takes("table") and not method.is_custom
}
UPDATABLE = [name for name, detector in OF_ROWS.items() if detector.update]
FIXTURES = Path(__file__).parents[1] / "store" / "fixtures"
STORED = sorted(path for path in FIXTURES.glob("*/*") if path.name.split("-")[0] in UPDATABLE)

SENSORS = simulate_sensors(0, rows=2400, sensors=6, contamination=0)[0]
SENSORS = np.random.default_rng(0).permutation(SENSORS)
# Two constant columns and a duplicate make every covariance singular.
TABLE = np.hstack([SENSORS, np.tile([7.3, 0], (2400, 1)), SENSORS[:, 5:]]).astype(np.float32)
STEPS = np.diag(TABLE.std(0))
OLD, OLD_UNSEEN, NEW, NEW_UNSEEN = np.split(TABLE, [800, 1400, 1800])
NEW, NEW_UNSEEN = (rows + 3 * STEPS[0] - 3 * STEPS[1] for rows in (NEW, NEW_UNSEEN))


@functools.cache
def fitted(name):
    return OF_ROWS[name], OF_ROWS[name].fit(KEY, OLD)


def fault_auroc(detector, state, normal):
    scores = score_all(detector, state, np.vstack([normal, normal + 5 * STEPS[2]]))
    return metrics.auroc(scores, np.repeat([0, 1], len(normal)))


def test_the_defaults_and_the_distances_can_update():
    assert {"blend", "qae", "mahalanobis", "knn"} <= set(UPDATABLE)
    assert detectors.qae(score="r").update is None


@pytest.mark.parametrize("name", UPDATABLE)
class TestEveryUpdate:
    def test_both_normals_pass_the_old_threshold_and_faults_do_not(self, name):
        detector, state = fitted(name)
        before = score_all(detector, state, OLD_UNSEEN)
        threshold = np.quantile(before, 0.98)
        assert (score_all(detector, state, NEW_UNSEEN) > threshold).mean() > 0.9
        updated = detector.update(KEY, state, NEW, 1 / 3)
        for normal in (OLD_UNSEEN, NEW_UNSEEN):
            scores = score_all(detector, updated, normal)
            assert (scores > threshold).mean() < 0.15
            assert 0.5 < np.median(scores) / np.median(before) < 2
            assert (score_all(detector, updated, normal + 5 * STEPS[2]) > threshold).mean() > 0.9
        np.testing.assert_array_equal(score_all(detector, state, OLD_UNSEEN), before)

    def test_200_updates_stay_bounded_and_accurate(self, name, rng):
        detector, first = fitted(name)
        state = first
        for key in jax.random.split(KEY, 200):
            rows = OLD[rng.choice(len(OLD), 40)]
            rows[:, :5] += 0.03 * STEPS.sum(0)[:5] * rng.normal(size=(40, 5))
            state = detector.update(key, state, rows, 0.05)
        assert jax.tree.structure(state) == jax.tree.structure(first)
        most = MOST_ROWS // 2 if name == "blend" else MOST_ROWS  # a prototype for two rows
        for leaf, was in zip(jax.tree.leaves(state), jax.tree.leaves(first), strict=True):
            assert np.isfinite(leaf).all() and leaf.dtype == was.dtype
            assert leaf.shape in (was.shape, (most, *was.shape[1:]))
        now, then = (np.median(score_all(detector, s, OLD_UNSEEN)) for s in (state, first))
        assert 0.6 < now / then < 1.6
        assert fault_auroc(detector, state, OLD_UNSEEN) > 0.98

    def test_no_share_or_one_row_changes_little(self, name):
        detector, state = fitted(name)
        before = score_all(detector, state, OLD_UNSEEN)
        same = detector.update(KEY, state, NEW, 0.0)
        np.testing.assert_allclose(score_all(detector, same, OLD_UNSEEN), before, 1e-3)
        nudged = detector.update(KEY, state, TABLE[-1:], 1 / 801)
        assert np.median(abs(score_all(detector, nudged, OLD_UNSEEN) / before - 1)) < 0.01

    @pytest.mark.parametrize("share", [0.5, 1.0])
    @pytest.mark.parametrize(
        "rows", [NEW[:1], np.tile(NEW[0], (50, 1)), 1e7 * NEW], ids=["one", "copies", "huge"]
    )
    def test_odd_rows_leave_scores_finite(self, name, rows, share):
        detector, state = fitted(name)
        state = detector.update(KEY, detector.update(KEY, state, rows, share), OLD[:200], 0.5)
        assert np.isfinite(score_all(detector, state, TABLE)).all()

    def test_bad_arguments_are_refused(self, name):
        detector, state = fitted(name)
        for rows, share, words in [
            (NEW, 1.5, "share"),
            (NEW, np.nan, "share"),
            (NEW[:, :1], 0.5, "9 features, not 1"),
            (NEW[:0], 0.5, "non-empty"),
            (NEW * np.nan, 0.5, "row 0, column 0"),
        ]:
            with pytest.raises(InputError, match=words):
                detector.update(KEY, state, rows, share)

    def test_the_vectors_of_clips_need_not_be_written_out(self, name):
        detector, state = fitted(name)
        lazy = Clips.of(np.split(NEW[:, :3], 2), context=3).vectors
        one, other = (detector.update(KEY, state, rows, 0.3) for rows in (lazy, np.asarray(lazy)))
        np.testing.assert_allclose(*(score_all(detector, s, NEW) for s in (one, other)), 1e-2)


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_state_takes_in_what_it_found_strange(folder, rng):
    model = jaxad.load(folder)
    detector, state = model.detector, model.state
    nodes = jax.tree.leaves(state, lambda node: isinstance(node, Scaler))
    scaler = next(node for node in nodes if isinstance(node, Scaler))
    rows = scaler.mean + scaler.scale * (6 + 0.1 * rng.normal(size=(200, len(scaler.mean))))
    updated = detector.update(KEY, state, rows[:150], 0.5)
    after, before = (score_all(detector, s, rows[150:]).mean() for s in (updated, state))
    assert after < before / 2


@pytest.mark.parametrize("batch", [2, 400])
def test_mahalanobis_equals_a_fit_on_the_joined_rows(batch):
    detector, state = fitted("mahalanobis")
    new = NEW.copy()
    new[300:, 7] = 2  # a constant column that starts to move
    for seen in range(0, len(new), batch):
        state = detector.update(KEY, state, new[seen:][:batch], batch / (len(OLD) + seen + batch))
    joined = detector.fit(KEY, np.vstack([OLD, new]))
    np.testing.assert_allclose(state.scaler.scale, joined.scaler.scale, 1e-4)
    rows = np.vstack([OLD_UNSEEN, NEW_UNSEEN, OLD_UNSEEN + 0.5])
    np.testing.assert_allclose(*(score_all(detector, s, rows) for s in (state, joined)), 1e-3)


def test_qae_measures_distance_among_the_errors_of_the_joined_rows():
    detector, state = fitted("qae")
    network = Backbone(None, 3, SMALL["width"], False, heads=3)
    joined, unseen = (
        np.asarray(accumulated_errors(network, 3, state.network, rows), float)
        for rows in (np.vstack([OLD, NEW]), NEW_UNSEEN)
    )
    precision = np.linalg.inv(np.cov(joined.T, bias=True) + 1e-3 * np.eye(joined.shape[1]))
    expected = cdist(unseen, joined.mean(0)[None], "mahalanobis", VI=precision)[:, 0] ** 2
    for seen in range(0, len(NEW), 2):
        state = detector.update(KEY, state, NEW[seen:][:2], 2 / (len(OLD) + seen + 2))
    np.testing.assert_allclose(score_all(detector, state, NEW_UNSEEN), expected, 5e-3)


@pytest.mark.parametrize(("share", "added"), [(0.01, 200), (0.3, 300), (0.9, 400)])
def test_knn_fills_its_room_and_then_replaces_a_share(share, added):
    detector, state = fitted("knn")
    updated = detector.update(KEY, state, NEW, share)
    is_old = cdist(updated.reference, state.reference).min(1) == 0
    assert (len(is_old), (~is_old).sum()) == (MOST_ROWS, added)
    nearest = np.sort(cdist(updated.reference, updated.reference, "cityblock"))[:, 1:6]
    spacing = (nearest**2).mean(1)
    np.testing.assert_allclose(updated.spacing, spacing + 0.01 * np.median(spacing), 1e-4)


def test_the_first_row_of_an_operating_point_loses_its_wide_spacing(monkeypatch):
    module = importlib.import_module("jaxad.detectors.neighbours")  # the factory hides its name
    monkeypatch.setattr(module, "_MOST_ROWS_REVISITED", 8)
    detector, state = fitted("knn")
    for row in NEW[0] + 0.01 * np.arange(6)[:, None] * STEPS[0]:
        state = detector.update(KEY, state, row[None], 0.001)
    assert state.spacing[len(OLD) :].max() < np.median(state.spacing)


def test_a_member_of_an_ensemble_drops_its_padding():
    detector = OF_ROWS["knn"]
    subsets = Subsets.from_masks(np.arange(len(OLD)) < np.array([[100], [800]]))
    member = parallel.take(detector.fit_many(jax.random.split(KEY), OLD, subsets), 0)
    assert len(detector.update(KEY, member, NEW, 0.5).spacing) == 100 + len(NEW)
