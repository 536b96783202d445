import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import jaxad
from jaxad import DataWarning, InputError, detectors, score_all
from jaxad.data.simulated.sound import FAULTS
from jaxad.detectors.cgae import trespass
from jaxad.training import LabelledFeed, Schedule, constraint_guided, guided

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("make", [optax.sgd, optax.adam, optax.rmsprop])
def test_guided_descent_finds_the_nearest_point_of_a_disc(make):
    def loss(x):
        away = x / jnp.linalg.norm(x) * (jnp.linalg.norm(x) > 1)
        return ((guided(x, away) - jnp.array([3.0, 4.0])) ** 2).sum()

    optimizer = make(optax.cosine_decay_schedule(0.02, 3000))

    def step(carry, _):
        update, state = optimizer.update(jax.grad(loss)(carry[0]), carry[1])
        return (carry[0] + update, state), None

    start = jnp.array([-2.0, 1.0])
    (x, _), _ = jax.lax.scan(step, (start, optimizer.init(start)), length=3000)
    np.testing.assert_allclose(x, [0.6, 0.8], atol=0.02)


def test_an_anomaly_at_the_origin_is_pushed_as_hard_as_the_normal_rows_pull():
    code, is_anomalous = jnp.array([[1.0, 0], [4.0, 0], [0, 0]]), jnp.array([False, False, True])

    def loss(code):
        moved = constraint_guided(code, lambda code: trespass(code, is_anomalous, 3, 5))
        return 2 * moved[0, 1] + 4 * moved[1, 1]

    push = 1.5 * 3 / np.sqrt(2)
    np.testing.assert_allclose(jax.grad(loss)(code), [[0, 2], [6, 4], [push, push]], rtol=1e-5)


def test_every_batch_holds_the_rare_anomalies(key):
    is_anomalous = np.arange(5000) < 2
    feed = LabelledFeed(key, np.arange(5000), Schedule(1, 64, validation_share=0.25), is_anomalous)
    assert (is_anomalous[feed.batches(0)].sum(1) == 8).all()
    assert set(feed.batches(0).ravel()) & set(feed.validation) == {0, 1}


@pytest.fixture(scope="module")
def table():
    rows, labels = np.random.default_rng(0).normal(size=(1200, 6)), np.arange(1200) % 50 == 0
    rows[labels, 2] += 7
    return rows * [1, 1, 1e-3, 1e3, 1, 1], labels


@pytest.mark.parametrize("unlabelled", ["none", "knn"])
def test_the_scores_end_on_their_own_sides_of_the_formulas_threshold(table, key, unlabelled):
    rows, labels = table
    detector = detectors.cgae(epochs=6, unlabelled=unlabelled)
    state = detector.fit(key, rows[:600], labels[:600])
    assert state.threshold == pytest.approx(3 + 2 * 12 / 600)
    norms = score_all(detector, state, rows)
    holds = np.where(labels, norms > 5, norms <= 3)
    assert state.satisfaction == pytest.approx(holds[:600].mean()) and holds[:600].mean() > 0.95
    assert jaxad.metrics.f1(norms[600:] > state.threshold, labels[600:]) > 0.9
    assert detector.explain(state, rows[labels]).mean(0).argmax() == 2


@pytest.mark.parametrize("unlabelled", ["none", "knn"])
def test_constraints_that_cannot_hold_are_a_warning(key, unlabelled):
    detector = detectors.cgae(epochs=1, unlabelled=unlabelled)
    with pytest.warns(DataWarning, match="constraints hold for"):
        state = detector.fit(key, np.ones((100, 6)), np.arange(100) < 10)
    assert np.isfinite(jax.grad(lambda x: detector.score(state, x))(jnp.ones(6))).all()


@pytest.mark.parametrize("known", [1, 5])
def test_labels_help_with_their_kind_of_fault_and_do_not_hide_another(known, rng):
    normal, new, shown, other = (rng.normal(size=(n, 12)) for n in (1500, 1500, 300, 300))
    shown[:, :4] += 1.8
    other[:, 4:] *= 2.2
    rows, labels = np.vstack([normal, shown[:known]]), np.arange(1500 + known) >= 1500
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        models = [jaxad.fit(rows, labels, method=m, epochs=4, seed=3) for m in ("blend", "cgae")]

    def areas(faults):
        tested = np.vstack([new, faults])
        return [roc_auc_score(np.arange(len(tested)) >= 1500, m.score(tested)) for m in models]

    jax.tree.map(np.testing.assert_array_equal, models[0].state, models[1].state.sources.blend)
    assert np.diff(areas(shown[known:])) > 0.005
    assert np.diff(areas(other)) > -0.01
    assert models[1].decide(new).mean() < 0.04


@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
def test_holding_out_machines_sets_a_threshold_for_the_next_machine(key, rng):
    machines = np.repeat(np.arange(25), 60)
    rows = rng.normal(size=(1500, 6)) + 4 * rng.normal(size=(25, 6))[machines]
    labels = np.arange(1500) % 60 == 0
    rows[labels] += 30
    detector, old = detectors.cgae(epochs=1, unlabelled="knn"), machines < 10

    def false_alarms(*groups):
        state = detector.fit(key, rows[old], labels[old], *groups)
        return (score_all(detector, state, rows[~old & ~labels]) > state.threshold).mean()

    assert false_alarms(machines[old]) < 0.2 and false_alarms() > 0.5
    with pytest.raises(InputError, match="a group for each of 600 rows"):
        false_alarms(machines)


@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
@pytest.mark.parametrize("labels", [[0, 1], [0, 0, 1, 1, 1]])
def test_a_handful_of_rows_is_enough_to_fit(key, labels):
    rows, detector = np.outer(labels, [9.0, 9.0]), detectors.cgae(epochs=1, unlabelled="knn")
    state = detector.fit(key, rows, labels)
    assert list(score_all(detector, state, rows) > state.threshold) == labels


def test_without_anomalies_it_names_another_method(table):
    with pytest.raises(InputError, match="use blend"):
        jaxad.fit(table[0], method="cgae")


def test_the_command_fits_a_labelled_table_and_recalibrates(table, jaxad_command, tmp_path):
    frame = pd.DataFrame(table[0], columns=list("abcdef")).assign(broken=1 * table[1])
    frame[:600].to_csv(old := tmp_path / "old.csv", index=False)
    frame[600:].to_csv(new := tmp_path / "new.csv", index=False)
    flags = ["--method", "cgae", "--label", "broken", "--config.epochs=6"]
    assert "12 that are anomalous" in jaxad_command("fit", old, "--out", tmp_path / "m", *flags).err
    alarms = jaxad_command("score", tmp_path / "m", new).table.decision == "anomaly"
    assert jaxad.metrics.f1(alarms, table[1][600:]) > 0.9
    assert jaxad_command("calibrate", tmp_path / "m", new, "--label", "broken").status == 0
    assert jaxad.load(tmp_path / "m").thresholds.guaranteed


def test_the_command_fits_recordings_in_labelled_folders(jaxad_command, write_clips, tmp_path):
    write_clips(tmp_path / "clips" / "normal", [None] * 30)
    write_clips(tmp_path / "clips" / "abnormal", [FAULTS[0]] * 6)
    flags = ["--method", "cgae", "--config.epochs=6"]
    assert jaxad_command("fit", tmp_path / "clips", "--out", tmp_path / "m", *flags).status == 0
    scored = jaxad_command("score", tmp_path / "m", tmp_path / "clips").table
    assert list(scored.decision == "anomaly") == list(scored.id.str.startswith("abnormal"))
