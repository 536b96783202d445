import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile

import jaxad
from jaxad.data import simulate_log

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def pump(tmp_path_factory):
    """A model, and two later stretches of its log, of which the first holds a fault."""
    folder, log = tmp_path_factory.mktemp("pump"), simulate_log(0, 4000)
    log.loc[2500:2599, "vibration"] += 5
    log[2000:3000].to_csv(folder / "monday.csv", index=False)
    log[3000:].to_csv(folder / "tuesday.csv", index=False)
    jaxad.save(jaxad.fit(log[:2000]), folder / "model")
    return folder


@pytest.fixture
def model(pump, tmp_path):
    return shutil.copytree(pump / "model", tmp_path / "model")


def test_events_are_reviewed_in_a_spreadsheet_and_the_real_one_is_still_found(
    jaxad_command, pump, model, tmp_path
):
    events = jaxad_command("events", model, pump / "monday.csv").table
    is_real = events["samples"] >= 100
    echo = jaxad.load(model).assess(pump / "monday.csv")._log.events[is_real.argmax()].echo
    review = tmp_path / "review.csv"
    events.assign(real=np.where(is_real, "x", "no")).to_csv(review, sep=";", encoding="utf-16")
    outcome = jaxad_command("update", model, pump / "monday.csv", "--events", review)
    assert outcome.status == 0 and "budget allows" in outcome.err
    assert "Known faults, played again" in outcome.err and "smallest steps" in outcome.err
    beyond = 1000 - events["samples"][is_real].item() - echo
    assert jaxad.load(model).record.tracker.healthy == beyond - echo  # as long again, for caution
    assert jaxad_command("events", model, pump / "monday.csv").table["samples"].max() >= 100


def test_a_label_column_marks_the_faults(jaxad_command, pump, model, tmp_path):
    rows = pd.read_csv(pump / "tuesday.csv")
    rows.assign(broken=(rows.index < 250) * 1).to_csv(tmp_path / "marked.csv", index=False)
    assert jaxad_command("update", model, tmp_path / "marked.csv", "--label", "broken").status == 0
    assert jaxad.load(model).record.tracker.healthy == 750


def test_the_last_update_alone_is_undone_and_a_repeat_is_not_one(jaxad_command, pump, model):
    assert jaxad_command("update", model, "--undo").refused("no update to undo")
    jaxad_command("update", model, pump / "monday.csv")
    before = jaxad_command("score", model, pump / "tuesday.csv").out
    jaxad_command("update", model, pump / "tuesday.csv", "--healthy")
    assert jaxad_command("score", model, pump / "tuesday.csv").out != before
    assert "unchanged" in jaxad_command("update", model, pump / "tuesday.csv").err
    assert len(list(model.glob("arrays-*"))) == 2

    assert jaxad_command("update", model, "--undo").status == 0
    assert jaxad_command("score", model, pump / "tuesday.csv").out == before
    assert jaxad_command("update", model, "--undo").refused("no update to undo")


def test_bad_input_leaves_the_model_as_it_was(jaxad_command, pump, model, tmp_path):
    before = (model / "model.json").read_bytes()
    pd.read_csv(pump / "monday.csv").drop(columns="flow").to_csv(tmp_path / "a.csv", index=False)
    assert jaxad_command("update", model, tmp_path / "a.csv").refused("flow")
    assert jaxad_command("update", model).refused("DATA", "--undo")
    assert jaxad_command("update", model, pump / "monday.csv", "--undo").refused("DATA", "--undo")
    assert (model / "model.json").read_bytes() == before


def test_a_louder_fan_stops_alarming_once_it_is_confirmed(jaxad_command, write_clips, tmp_path):
    def louder(name, seed):
        for path in (folder := write_clips(tmp_path / name, [None] * 40, seed)).iterdir():
            waveform, rate = soundfile.read(path)
            soundfile.write(path, 4 * waveform, rate, "FLOAT")
        return folder

    model, later = tmp_path / "model", louder("later", 2)
    jaxad_command("fit", write_clips(tmp_path / "old", [None] * 60), "--out", model)
    before = jaxad_command("score", model, later).table
    assert jaxad_command("update", model, louder("seen", 1), "--healthy").status == 0
    after = jaxad_command("score", model, later).table
    assert (
        (before["decision"] == "anomaly").mean()
        > 0.9
        > 0.1
        > (after["decision"] == "anomaly").mean()
    )
    assert after["score"].median() < before["score"].median() / 2
