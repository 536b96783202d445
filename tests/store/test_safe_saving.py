"""No command loses a model: any path will do, and the last model can be brought back."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxad
from jaxad.store import directory
from jaxad.store.checkpoints import Checkpoints

FIXTURES = Path(__file__).with_name("fixtures")
ROWS = np.random.default_rng(0).normal(size=(5000, 3))
NAMES = ["Plant [2024]", "a**b?", "50% #1 {x}|y", "gs:", "Größe 温度", "x.__lock", "back\\slash"]


@pytest.fixture(scope="module")
def model():
    return jaxad.fit(ROWS[:2000], method="mahalanobis")


@pytest.fixture
def saved(model, tmp_path):
    jaxad.save(model, tmp_path / "model")
    np.save(tmp_path / "new.npy", ROWS[2000:])
    return tmp_path / "model"


@pytest.mark.parametrize("name", NAMES)
def test_any_legal_path_holds_models_and_checkpoints(model, tmp_path, name):
    path = tmp_path / name / name
    jaxad.save(model, path)
    updated = jaxad.revise(path, lambda old: old.update(ROWS[2000:2500] + 1, healthy=True))
    np.testing.assert_array_equal(jaxad.load(path).score(ROWS[:5]), updated.score(ROWS[:5]))
    np.testing.assert_array_equal(jaxad.undo(path).score(ROWS[:5]), model.score(ROWS[:5]))

    checkpoints = Checkpoints(tmp_path / name / "progress")
    for step in range(2):
        checkpoints.save("training", [ROWS + step])
    np.testing.assert_array_equal(checkpoints.load("training", [ROWS]), [ROWS + 1])


def test_what_format_2_left_under_brackets_opens(tmp_path):
    """There orbax wrote its one process's store, and did not merge it into the folder's own."""
    folder = shutil.copytree(FIXTURES / "v2" / "pca", tmp_path / "Plant [2024]")
    (arrays,) = folder.glob("arrays-*")
    (arrays / "manifest.ocdbt").unlink()
    shutil.rmtree(arrays / "d")
    expected = np.load(folder / "expected.npz")
    scores = jaxad.load(folder).score(expected["arr_0"])
    np.testing.assert_allclose(scores, expected["scores"], 2e-3, 1e-4)


def test_a_save_that_does_not_read_back_replaces_nothing(saved, monkeypatch):
    save_arrays = directory.save_arrays

    def lose_a_bit(folder, arrays):
        save_arrays(folder, arrays | {"0": arrays["0"] + 1})

    before = sorted(saved.rglob("*"))
    monkeypatch.setattr(directory, "save_arrays", lose_a_bit)
    with pytest.raises(jaxad.InputError, match="nothing was saved"):
        jaxad.save(jaxad.fit(ROWS[:100], method="pca"), saved)
    assert jaxad.load(saved).method == "mahalanobis"
    assert [path for path in sorted(saved.rglob("*")) if path.name != ".lock"] == before


@pytest.mark.parametrize("job", ["calibrate", "fit"])
def test_a_replaced_model_comes_back_with_its_updates(jaxad_command, saved, job):
    jaxad.revise(saved, lambda model: model.update(ROWS[:500] + 1, healthy=True))
    before = jaxad.load(saved)
    data = saved.with_name("new.npy")
    flags = [saved, data] if job == "calibrate" else [data, "--out", saved, "--method", "pca"]
    assert jaxad_command(job, *flags).status == 0
    assert jaxad.load(saved).thresholds != before.thresholds
    assert len(list(saved.glob("arrays-*"))) == 2

    assert (
        jaxad_command("calibrate" if job == "calibrate" else "update", saved, "--undo").status == 0
    )
    assert jaxad.load(saved).thresholds == before.thresholds
    np.testing.assert_array_equal(jaxad.load(saved).score(ROWS[:5]), before.score(ROWS[:5]))


@pytest.mark.parametrize("job", ["calibrate", "fit"])
def test_no_update_can_end_while_a_job_works_on_the_model(jaxad_command, saved, monkeypatch, job):
    refusals = []
    decide = jaxad.thresholds.learn_then_test.Problem.solve

    def update_meanwhile(problem):
        with pytest.raises(jaxad.InputError, match="in use") as refusal:
            jaxad.revise(saved, lambda model: model.update(ROWS[:500] + 1, healthy=True))
        refusals.append(refusal)
        return decide(problem)

    monkeypatch.setattr(jaxad.thresholds.learn_then_test.Problem, "solve", update_meanwhile)
    data = saved.with_name("new.npy")
    flags = [saved, data] if job == "calibrate" else [data, "--out", saved, "--method", "pca"]
    assert jaxad_command(job, *flags).status == 0 and refusals


@pytest.mark.parametrize(
    ("fixture", "rate", "risks"),
    [
        ("v1/forecast", 0.01, ()),
        ("v2/multiscale", 0.01, ()),
        ("v2/clip", 0.077, ()),
        ("v2/pca", 0.135, ("fpr",)),
        ("v2/cgae", None, ()),
    ],
)
def test_an_earlier_formats_rate_is_taken_from_its_sentence(fixture, rate, risks):
    thresholds = jaxad.load(FIXTURES / fixture).thresholds
    stored = json.loads((FIXTURES / fixture / "model.json").read_text())["thresholds"]
    assert (thresholds.false_alarm_rate, thresholds.target_rate) == (rate, rate)
    assert thresholds.risks == risks and thresholds.promise == stored["promise"]


def test_an_updated_model_of_format_2_knows_what_it_was_given_and_can_be_undone(tmp_path):
    folder = shutil.copytree(FIXTURES / "v2" / "mahalanobis-updated", tmp_path / "model")
    given = np.load(folder / "expected.npz")["arr_0"]
    model = jaxad.load(folder)
    assert model.thresholds.target_rate == 0.02 and model.record.tracker.healthy == len(given)
    with pytest.warns(jaxad.DataWarning) as said:
        assert model.update(given, healthy=True) is model
    assert f"left out {len(given)} of" in str(said[0].message)
    assert jaxad.undo(folder).record.tracker is None
