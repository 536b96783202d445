"""What can be read back from a saved or exported model of a table."""

import re
from pathlib import Path

import jax
import jax.export
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxad
from jaxad import detectors, score_all
from jaxad.detectors.neighbours import Neighbourhood, measure_isolation

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
FEATURES = 7
QUICK = {"epochs": 1, "width": 16}
ROWS, LATER = np.split(np.random.default_rng(0).normal(50, 3, (800, FEATURES)), [600])
ROWS[::100] += 30 * np.eye(FEATURES)[:6]  # lone rows, far from all others


def arrays_in_saved(model, folder):
    jaxad.save(model, folder / "model")
    return [np.asarray(leaf) for leaf in jax.tree.leaves(jaxad.load(folder / "model").state)]


def arrays_in_export(model, folder):
    """The constants of the program, which its text gives as a list or in hexadecimal."""
    jaxad.export(model, folder / "scorer", ["cpu"])
    text = jax.export.deserialize(bytearray((folder / "scorer").read_bytes())).mlir_module()
    pattern = r'dense<(?:"0x(\w+)"|(\[[^>]*\]))> : tensor<([\dx]+)xf32>'
    return [
        np.reshape(
            np.frombuffer(bytes.fromhex(digits), "f4")
            if digits
            else [float(number) for number in re.findall(r"[^][, ]+", listed)],
            [int(size) for size in shape.split("x")],
        )
        for digits, listed, shape in re.findall(pattern, text)
    ]


def count_recovered(model, arrays, rows):
    """Undoes the scaling of each table of points, with each pair of vectors as mean and scale."""
    centred = np.asarray(model.preprocessing.inputs(read(model, rows)).training_data)
    points = np.vstack([a for a in arrays if a.ndim == 2 and a.shape[1] == FEATURES])
    vectors = np.unique([a for a in arrays if a.shape == (FEATURES,)], axis=0)
    gaps = [
        cdist(centred, points * scale + mean, "chebyshev").min(1)
        for mean in vectors
        for scale in vectors
    ]
    return (np.min(gaps, axis=0) < 0.1).sum()  # a thirtieth of a deviation


def read(model, rows):
    return jaxad.kinds.samples_of(rows, model.preprocessing, jaxad.kinds.Request())


def kept_points(nearby):
    return np.asarray(nearby.reference * nearby.scaler.scale + nearby.scaler.mean)


@pytest.mark.parametrize("arrays_in", [arrays_in_saved, arrays_in_export])
@pytest.mark.parametrize(
    ("options", "fitted", "added"), [({"method": "knn"}, 480, 1), (QUICK, 0, 0)]
)
def test_rows_are_recovered_from_knn_and_not_from_the_default(
    options, fitted, added, arrays_in, tmp_path
):
    model = jaxad.fit(ROWS, **options)
    assert count_recovered(model, arrays_in(model, tmp_path), ROWS) == fitted
    for batch in np.split(LATER, [1, 3]):
        model = model.update(batch, np.zeros(len(batch)))
    arrays = arrays_in(model, tmp_path)
    assert count_recovered(model, arrays, ROWS) == fitted
    assert count_recovered(model, arrays, LATER) == added * len(LATER)


@pytest.mark.parametrize(("unlabelled", "normals", "faults"), [("knn", 480, 2), ("blend", 0, 0)])
def test_cgae_keeps_rows_only_for_a_named_knn(unlabelled, normals, faults, tmp_path):
    labels = np.arange(602) >= 600
    rows = np.vstack([ROWS, LATER[:2] + 20])
    model = jaxad.fit(rows, labels, method="cgae", unlabelled=unlabelled, epochs=1)
    arrays = arrays_in_saved(model, tmp_path)
    assert count_recovered(model, arrays, rows[~labels]) == normals
    assert count_recovered(model, arrays, rows[labels]) == faults


@pytest.mark.parametrize(
    "rows",
    [ROWS, ROWS.repeat(6, axis=0), np.tile(ROWS, (4, 1)), ROWS[:5]],
    ids=["plain", "held", "given four times", "five"],
)
def test_no_prototype_is_much_nearer_to_a_row_than_its_neighbours_are(rows):
    nearby = detectors.neighbours(prototypes=True).fit(KEY, rows)
    distinct = np.unique(rows, axis=0)
    to_neighbour = np.sort(cdist(distinct, distinct))[:, 1]
    assert len(nearby.reference) == np.ceil(len(rows) / 2)
    assert len(np.unique(nearby.reference, axis=0)) <= np.ceil(len(distinct) / 2)
    assert (cdist(distinct, kept_points(nearby)).min(1) > 0.2 * to_neighbour).all()


def test_a_lone_new_row_cannot_be_solved_for():
    """Its prototype's other members are in the state, and the key is no secret."""
    detector = detectors.neighbours(prototypes=True)
    state = detector.fit(KEY, ROWS)
    weights = []
    for row in LATER[:20] + 1000:
        *old, new = kept_points(detector.update(KEY, state, row[None], 0.001))
        scale = np.asarray(state.scaler.scale)
        others = np.array(old)[cdist([row / scale], old / scale, "cityblock")[0].argsort()[:3]]
        weights.append((new - others.mean(0)) / (row - others.mean(0)))
    assert np.mean(weights) == pytest.approx(1 / 4, abs=0.03)
    assert np.std(weights, axis=0).min() > 0.04 and np.std(weights, axis=1).min() > 0.02


def test_the_ratio_grows_with_a_small_step_from_the_prototypes():
    """A mean over many prototypes would hardly tell a point among them from one beside them."""
    state = detectors.neighbours(prototypes=True).fit(KEY, ROWS)
    on_prototypes = measure_isolation(state, kept_points(state), 5, 20)
    between = measure_isolation(state, LATER, 5, 20)
    assert np.median(on_prototypes.ratio) < 0.01 * np.median(between.ratio)


def test_a_machine_at_rest_stays_normal():
    rest = np.zeros((30, FEATURES))
    detector = detectors.neighbours(prototypes=True)
    state = detector.fit(KEY, np.vstack([ROWS, rest]))
    assert score_all(detector, state, rest).max() < score_all(detector, state, LATER).min()


def test_updates_by_single_rows_learn_a_new_operating_point():
    detector = detectors.neighbours(prototypes=True)
    state = detector.fit(KEY, ROWS)
    threshold = np.quantile(score_all(detector, state, LATER), 0.99)
    assert score_all(detector, state, LATER[100:] + 20).min() > threshold
    for row in LATER[:60] + 20:
        state = detector.update(KEY, state, row[None], 0.001)
    assert np.median(score_all(detector, state, LATER[100:] + 20)) < threshold


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_an_update_replaces_the_rows_of_a_stored_model(version):
    model = jaxad.load(Path(__file__).parents[1] / "store" / "fixtures" / version / "blend")
    nearby: Neighbourhood = model.state.neighbourhood
    rows = kept_points(nearby)
    updated = model.detector.update(KEY, model.state, rows[:1], 0.001)
    assert cdist(rows, kept_points(updated.neighbourhood)).min() > 1e-3 * nearby.scaler.scale.min()
    before, after = (score_all(model.detector, state, rows + 1) for state in (model.state, updated))
    assert np.median(after / before) == pytest.approx(1, abs=0.25)
