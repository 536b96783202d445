import json
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data import read_audio
from jaxad.data.simulated.tables import simulate_sensors

SENSORS = ["flow", "=heat<b>", "speed", "load"]


def export(values):
    frame = pd.DataFrame(values, columns=SENSORS)
    frame.insert(0, "Timestamp", pd.date_range("2024-01-01", periods=len(frame), freq="s"))
    frame.insert(1, "counter", np.arange(len(frame)))
    # At random, since rows that follow a rota are not independent and get no guarantee.
    return frame.assign(shift=np.random.default_rng(1).choice(["day", "night"], len(frame)))


@pytest.fixture
def plant(tmp_path, jaxad_command):
    """A saved model, and new rows of which the last 20 have a fault in the second sensor."""
    values = simulate_sensors(0, rows=1700, sensors=4, contamination=0)[0]
    values[-20:, 1] += 10 * values[:, 1].std()
    export(values[:1500]).to_csv(tmp_path / "train.csv", index=False)
    export(values[1500:]).to_csv(tmp_path / "new.csv", index=False)
    model = tmp_path / "model"
    fitted = jaxad_command("fit", tmp_path / "train.csv", "--out", model, "--method", "knn")
    assert (fitted.status, fitted.out) == (0, "")
    assert "with a row every 1 s" in fitted.err and "Left out counter" in fitted.err
    assert "shift (a category of 2)" in fitted.err and "at most 1% of normal" in fitted.err
    return model, tmp_path / "new.csv"


@pytest.mark.slow
def test_alarms_name_the_sensor_at_fault(plant, jaxad_command, tmp_path, open_in_browser):
    outcome = jaxad_command("score", *plant, "--report", tmp_path / "report.html")
    table = outcome.table
    assert list(table) == ["id", "score", "decision"] and table.id.tolist() == list(range(200))
    assert (table.decision[180:] == "anomaly").all()
    assert (table.decision[:180] == "normal").mean() > 0.95
    assert "at fault in the alarms: =heat<b> (2" in outcome.err
    assert jaxad_command("score", *plant, "--explain").table.causes[199].startswith("'=heat<b> ")
    seen = open_in_browser(tmp_path / "report.html")
    assert "=heat<b> " in seen["text"] and min(seen["imageWidths"]) > 0 and not seen["overflows"]


def test_columns_are_matched_by_name(plant, jaxad_command, tmp_path):
    model, new = plant
    frame = (
        pd.read_csv(new).iloc[:, ::-1].assign(extra=1).rename(columns=lambda c: f" {c.upper()} ")
    )
    frame.to_csv(tmp_path / "other.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    found = jaxad_command("score", model, tmp_path / "other.csv").table
    assert found.equals(jaxad_command("score", *plant).table)
    frame.drop(columns=" SPEED ").to_csv(tmp_path / "other.csv", index=False)
    assert jaxad_command("score", model, tmp_path / "other.csv").refused("other.csv", "'speed'")


def test_a_file_without_a_header_is_matched_by_position(plant, jaxad_command, tmp_path):
    frame, bare = pd.read_csv(plant[1]), tmp_path / "bare.csv"
    for columns in (list(frame), [*SENSORS, "shift"]):
        frame[columns].to_csv(bare, index=False, header=False)
        outcome = jaxad_command("score", plant[0], bare)
        assert outcome.table.equals(jaxad_command("score", *plant).table)
        assert "by position" in outcome.err
    frame[SENSORS].to_csv(bare, index=False, header=False)
    assert jaxad_command("score", plant[0], bare).refused("has 4 columns", "fitted on 7")


@pytest.mark.parametrize("kind", ["table", "log"])
def test_empty_cells_are_filled_and_counted_and_blank_rows_abstain(plant, jaxad_command, kind):
    model, new = plant
    flags = ["--out", model, "--method", "knn", "--kind", kind]
    assert jaxad_command("fit", new.with_name("train.csv"), *flags).status == 0
    frame = pd.read_csv(new)
    frame.loc[3, "flow"] = np.nan
    frame.loc[4, [*SENSORS, "shift"]] = np.nan
    frame.to_csv(new, index=False)
    outcome = jaxad_command("score", model, new)
    assert "6 empty cell(s)" in outcome.err and "2 in flow" in outcome.err
    assert outcome.table.decision[4] == "abstain"
    assert np.isfinite(outcome.table.score.drop(4)).all()
    assert np.isnan(outcome.table.score[4]) == (kind == "log")  # as `model.score` gives
    frame.loc[3, "flow"] = pd.read_csv(new.with_name("train.csv")).flow.median()
    frame.to_csv(new, index=False)
    filled = jaxad_command("score", model, new).table
    # The filled reading agrees with the other sensors, which the median does not.
    assert outcome.table.score[3] < filled.score[3] / 2


@pytest.mark.slow
def test_a_new_process_loads_the_same_scores_under_jit(plant, jaxad_command):
    code = """import sys, jax, jaxad, pandas as pd
frame = pd.read_csv(sys.argv[2])
x = frame.iloc[:, 2:6].join(pd.get_dummies(frame["shift"])).to_numpy(float)
print(jax.jit(jaxad.load(sys.argv[1]).score)(x).tolist())"""
    scores = json.loads(subprocess.check_output([sys.executable, "-c", code, *plant]))
    np.testing.assert_allclose(scores, jaxad_command("score", *plant).table.score, rtol=1e-4)


def test_outputs_never_replace_what_is_not_ours(plant, jaxad_command, tmp_path):
    before = plant[1].read_bytes()
    assert jaxad_command("fit", plant[1], "--out", tmp_path).refused("left alone")
    assert jaxad_command("score", *plant, "--out", plant[1]).refused("left alone")
    assert plant[1].read_bytes() == before


def test_labelled_rows_and_ignored_columns_are_left_out(jaxad_command, tmp_path, rng):
    frame = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"]).assign(bad=0)
    frame.loc[:99, ["a", "bad"]] = [50, 1]
    frame.to_csv(data := tmp_path / "t.csv", index=False)
    flags = ["--method", "mahalanobis", "--label", "BAD", "--ignore", "c"]
    assert jaxad_command("fit", data, "--out", tmp_path / "m", *flags).status == 0
    assert jaxad.load(tmp_path / "m").columns == ["a", "b"]
    is_alarm = jaxad_command("score", tmp_path / "m", data).table.decision == "anomaly"
    assert is_alarm[:100].all() and is_alarm[100:].mean() < 0.05


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--method", "svm"], "one of blend"),
        (["--config.epoch=3"], "Did you mean epochs"),
        (["--label", "flow"], "line 2"),
        (["--ignore", "flw"], "Did you mean 'flow'"),
        (["--method", "regression"], "--target"),
    ],
)
def test_bad_requests_leave_no_model(plant, jaxad_command, tmp_path, flags, cause):
    assert jaxad_command("fit", plant[1], "--out", tmp_path / "m", *flags).refused(cause)
    assert not (tmp_path / "m").exists()


@pytest.mark.slow
def test_recordings(jaxad_command, tmp_path, write_clips, plant):
    train = write_clips(tmp_path / "train", [None] * 40)
    new = write_clips(tmp_path / "new", [None] * 5 + ["leak"] * 5, seed=1)
    assert jaxad_command("fit", train, "--out", tmp_path / "m", "--config.epochs=2").status == 0
    table = jaxad_command("score", tmp_path / "m", new, "--explain").table
    assert table.score[5:].min() > table.score[:5].max()
    assert 5000 < int(table.causes[9].split()[0]) < 8000  # the leak hisses at 6.5 kHz
    log_mel = jaxad.features.log_mel(read_audio(new / table.id[0]).waveform)
    assert jax.jit(jaxad.load(tmp_path / "m").score)(log_mel) == pytest.approx(table.score[0], 1e-3)
    assert jaxad_command("score", plant[0], new).refused("holds recordings", "a log")


def test_calibrate_changes_the_thresholds_alone(plant, jaxad_command, tmp_path):
    model, new = plant
    pd.read_csv(new)[:180].to_csv(normal := tmp_path / "normal.csv", index=False)
    before = jaxad_command("score", model, normal).table
    vouched = ["--alpha", 0.2, "--delta", 0.05, "--independent"]
    outcome = jaxad_command("calibrate", model, normal, *vouched)
    promise = "With 95% confidence, at most 20% of normal samples raise an alarm."
    assert promise in outcome.err and "training data" not in outcome.err
    assert jaxad.load(model).thresholds.promise == promise
    after = jaxad_command("score", model, normal).table
    assert after.score.equals(before.score) and 0.1 < (after.decision == "anomaly").mean() < 0.2

    assert jaxad_command("calibrate", model, normal, "--alpha", 0.001).refused("2302 normal")
    assert jaxad.load(model).thresholds.promise == promise
    assert "is training data" in jaxad_command("calibrate", model, tmp_path / "train.csv").err


def test_calibrate_takes_a_column_that_is_named_like_a_label(plant, jaxad_command):
    model, new = plant
    frame = pd.read_csv(new).assign(label=[0] * 180 + [1] * 20)
    frame.to_csv(new, index=False)
    told = jaxad_command("calibrate", model, new, "--label", "label", "--alpha", 0.05)
    assert jaxad_command("calibrate", model, new, "--alpha", 0.05).out == told.out
    frame.rename(columns={"label": "Fault"}).to_csv(new, index=False)
    untold = jaxad_command("calibrate", model, new, "--alpha", 0.05)
    assert "'Fault' is taken for the label" in untold.err and untold.out == told.out
    ignored = jaxad_command("calibrate", model, new, "--ignore", "fault", "--alpha", 0.05)
    assert json.loads(ignored.out)["upper"] > json.loads(told.out)["upper"]
