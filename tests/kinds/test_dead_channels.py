"""A channel that is silent or stuck is never normal, and is never learnt. All is simulated."""

import dataclasses
import json

import jax
import numpy as np
import pytest
import soundfile

import jaxad
from jaxad import DataWarning, InputError
from jaxad.data import Vibration, read_samples
from jaxad.thresholds import ABSTAIN

pytestmark = pytest.mark.slow

RATE, LENGTH = 16000, 4000
NOISE = 0.1 * np.random.default_rng(0).normal(size=(60, LENGTH))
DEAD = [np.zeros(LENGTH), np.full(LENGTH, 0.37), np.full(LENGTH, -1.0)]
TODAY = [*NOISE[40:45], *DEAD, *NOISE[45:50]]
WARNING = "3 of .* samples are silent or stuck"
METHODS = [("vibration", None), ("vibration", "pca"), ("sound", None), ("sound", "mahalanobis")]


def record(folder, signals, rate=RATE):
    folder.mkdir()
    for number, signal in enumerate(signals):
        soundfile.write(folder / f"{number:02}.wav", signal, rate)
    return folder


@pytest.mark.parametrize(("kind", "method"), METHODS)
def test_dead_samples_are_not_learnt_and_are_one_event(tmp_path, kind, method):
    clean = jaxad.fit(record(tmp_path / "clean", NOISE[:40]), kind=kind, method=method)
    dirty = record(tmp_path / "dirty", [*NOISE[:20], *DEAD, *NOISE[20:40]])
    today = record(tmp_path / "today", TODAY)
    with pytest.warns(DataWarning, match=WARNING):
        model = jaxad.fit(dirty, kind=kind, method=method)
        assessment = model.assess(today)
        expected = clean.predict(today)
    np.testing.assert_allclose(assessment.table["score"], expected["score"], rtol=1e-4)
    assert assessment.is_alarm[5:8].all()
    assert assessment.events["samples"].max() >= 3


def test_the_commands_report_a_dead_sensor(tmp_path, jaxad_command):
    model = tmp_path / "model"
    jaxad.save(jaxad.fit(record(tmp_path / "train", NOISE[:40]), kind="vibration"), model)
    today = record(tmp_path / "today", TODAY)
    decisions = jaxad_command("score", model, today).table["decision"]
    assert decisions.tolist() == ["normal"] * 5 + ["anomaly"] * 3 + ["normal"] * 5
    events = jaxad_command("events", model, today).table
    assert events[["start", "end"]].to_numpy().tolist() == [["05.wav", "07.wav"]]
    watched = jaxad_command("watch", model, today, "--samples", "--once").out
    lines = [json.loads(line) for line in watched.splitlines()]
    assert [line["decision"] for line in lines if "decision" in line] == decisions.tolist()


def test_the_scores_alone_tell_and_the_baseline_does_not_move(tmp_path):
    model = jaxad.fit(record(tmp_path / "train", NOISE[:40]), kind="vibration")
    louder = NOISE[40:] * np.linspace(1, 1.5, 20)[:, None]
    cut_off = np.r_[NOISE[0, :1000], np.full(LENGTH - 1000, 32767.3)]
    broken = np.array([*louder[:15], *DEAD, cut_off, *louder[15:]])
    scores = np.asarray(jax.jit(model.score)(model.preprocessing.spectrograms(broken)))
    assert (scores[15:19] > model.thresholds.upper).all()
    unbroken = model.score(model.preprocessing.spectrograms(louder))
    np.testing.assert_allclose(np.delete(scores, range(15, 19)), unbroken, rtol=1e-4)


@pytest.mark.parametrize("kind", ["vibration", "sound"])
def test_under_any_threshold_a_dead_sample_abstains(tmp_path, kind):
    model = jaxad.fit(record(tmp_path / "train", NOISE[:40]), kind=kind)
    lax = dataclasses.replace(model.thresholds, lower=1e30, upper=1e30)
    model = dataclasses.replace(model, thresholds=lax)
    with pytest.warns(DataWarning, match=f"{WARNING}|3 row.* abstain"):
        samples = read_samples(record(tmp_path / "today", TODAY), model.preprocessing)
        decisions = model.predict(samples)["decision"]
    assert decisions.tolist() == ["normal"] * 5 + ["abstain"] * 3 + ["normal"] * 5
    pure = jax.jit(model.decide)(np.stack(samples.data.spectrograms()))
    assert np.flatnonzero(pure == ABSTAIN).tolist() == [5, 6, 7]


@pytest.mark.parametrize("kind", ["vibration", "sound"])
def test_a_live_channel_does_not_stand_in_for_one_that_has_died(tmp_path, kind):
    stereo = np.stack([NOISE, NOISE[::-1]], -1)
    model = jaxad.fit(record(tmp_path / "train", stereo[:40]), kind=kind)
    stereo[40:43, :, 0] = 0
    with pytest.warns(DataWarning, match=WARNING):
        decisions = model.predict(record(tmp_path / "today", stereo[40:43]))["decision"]
    assert decisions.tolist() == ["anomaly"] * 3


@pytest.mark.filterwarnings("ignore:resampled")
@pytest.mark.parametrize("rate", [8000, 44100])
def test_what_is_dead_after_resampling_and_what_is_only_quiet(tmp_path, rng, rate):
    flicker = rng.integers(-1, 2, rate) / 2**15
    click = np.where(abs(np.arange(rate) - rate // 2) < 20, 0.5, 0)
    hum = 0.5 * np.sin(2 * np.pi * 50 * np.arange(rate) / rate)
    stuck = [np.full(rate, value) for value in (0.0, 2**-15, 0.9)]
    with pytest.warns(DataWarning, match=WARNING):
        samples = read_samples(record(tmp_path / "a", [*stuck, flicker, click, hum], rate))
    assert samples.is_blank.tolist() == [True] * 3 + [False] * 3


def test_a_history_that_is_all_dead_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.full((3, LENGTH), 9.81))
    with pytest.warns(DataWarning, match=WARNING), pytest.raises(InputError, match="every sample"):
        jaxad.fit(tmp_path / "a.npy", preprocessing=Vibration(RATE))
    model = jaxad.fit(record(tmp_path / "train", NOISE[:9]), kind="vibration")
    with pytest.warns(DataWarning, match=WARNING), pytest.raises(InputError, match="every sample"):
        model.calibrate(tmp_path / "a.npy")
