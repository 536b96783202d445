import re

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import soundfile

import jaxad
from jaxad.data.simulated.bearings import simulate_bearing

pytestmark = pytest.mark.slow

RATE = 25600


def snapshots(rng, count, ringing=0.0):
    """Noise with a hum, and a fault at 10 kHz, which sound at 16 kHz would lose."""
    time = np.arange(2560) / RATE
    tones = np.sin(2 * np.pi * 150 * time) + ringing * np.sin(2 * np.pi * 10_000 * time)
    return (0.1 * (tones + rng.normal(size=(count, 2560)))).astype(np.float32)


@pytest.fixture(params=[[], ["--config.epochs=2"]], ids=["condition", "qae"])
def model(jaxad_command, tmp_path, rng, request):
    np.savez(tmp_path / "healthy.npz", signal=snapshots(rng, 400), sample_rate=RATE)
    flags = ["--out", tmp_path / "model", *request.param]
    assert "400 samples of vibration" in jaxad_command("fit", tmp_path / "healthy.npz", *flags).err
    return tmp_path / "model"


def test_a_fault_is_found_and_named_by_its_frequency(jaxad_command, model, tmp_path, rng):
    signal = np.vstack([snapshots(rng, 10), snapshots(rng, 10, ringing=3)])
    np.save(tmp_path / "new.npy", signal)
    report = ["--report", tmp_path / "report.html"]
    found = jaxad_command("score", model, tmp_path / "new.npy", "--explain", *report).table
    assert found.id.tolist() == [f"new.npy:{i}" for i in range(20)]
    is_alarm = found.decision == "anomaly"
    assert is_alarm[10:].all() and is_alarm[:10].sum() <= 1
    assert (abs(found.causes[10:].str.split().str[0].astype(int) - 10_000) < 600).all()
    loaded = jaxad.load(model)
    in_python = jax.jit(loaded.score)(loaded.preprocessing.spectrograms(signal))
    np.testing.assert_allclose(in_python, found.score, rtol=1e-3)


def test_every_format_gives_the_same_score(jaxad_command, model, tmp_path, rng):
    signal, folder = snapshots(rng, 1)[0], tmp_path / "formats"
    (folder / "femto").mkdir(parents=True)
    table = np.column_stack([np.full((2560, 4), 9), signal, 0 * signal])
    np.savetxt(folder / "femto" / "acc_00001.csv", table, delimiter=";")
    timed = np.column_stack([np.arange(2560) / RATE, signal])
    np.savetxt(folder / "a.csv", timed, delimiter=",", header="Time (s),x", comments="")
    soundfile.write(folder / "b.wav", signal, RATE, "FLOAT")
    found = jaxad_command("score", model, folder).table
    assert found.id.tolist() == ["a.csv", "b.wav", "femto/acc_00001.csv"]
    alone = [jaxad_command("score", model, folder / name).table.score[0] for name in found.id]
    np.testing.assert_allclose(alone, alone[0], rtol=1e-4)
    soundfile.write(folder / "b.wav", signal, 16000)
    assert jaxad_command("score", model, folder).refused("b.wav", "16000 Hz", "25600 Hz")
    np.savetxt(folder / "a.csv", rng.normal(size=(3000, 8)))
    assert jaxad_command("score", model, folder).refused("a.csv", "1 to 3 columns")


def test_a_long_signal_is_cut_up_and_needs_its_rate(jaxad_command, tmp_path, rng):
    signal = np.vstack([snapshots(rng, 60), snapshots(rng, 1, ringing=3), snapshots(rng, 39)])
    np.save(tmp_path / "long.npy", signal.ravel())
    command = ["refine", tmp_path / "long.npy", "--kind=vibration"]
    assert jaxad_command(*command).refused("--config.vibration.sample_rate")
    settings = [f"--config.vibration.sample_rate={RATE}", "--config.vibration.seconds=0.1"]
    found = jaxad_command(*command, *settings).table
    assert len(found) == 100 and found.score.argmax() == 60


def test_an_axis_is_found_by_name_and_times_must_fit_the_rate(jaxad_command, tmp_path, rng):
    x, data, model = snapshots(rng, 60).ravel(), tmp_path / "axes.csv", tmp_path / "m"
    frame = pd.DataFrame({"time_ms": 1000 * np.arange(len(x)) / RATE, "x": x, "y": 9 * x})
    frame.round(2).to_csv(data, index=False)
    flags = ["--kind=vibration", "--method=pca", f"--config.vibration.sample_rate={RATE}"]
    assert "warning" not in jaxad_command("fit", data, "--out", model, *flags).err
    before = jaxad_command("score", model, data).table
    frame.round(2).iloc[:, ::-1].to_csv(data, index=False)
    assert jaxad_command("score", model, data).table.equals(before)
    frame.assign(time_ms=2 * frame.time_ms).rename(columns={"x": "u"}).to_csv(data, index=False)
    said = jaxad_command("score", model, data).err
    assert "does not fit 25600 Hz" in said and "has no column 'x', so 'u' is read" in said


def test_a_run_keeps_its_memory_across_files_and_its_events_have_times(jaxad_command, tmp_path):
    run, folder = simulate_bearing(0, 1, snapshots=60), tmp_path / "run"
    np.savez(tmp_path / "start.npz", signal=run.signal[:20], sample_rate=RATE)
    folder.mkdir()
    for minute, snapshot in enumerate(run.signal[20:]):
        soundfile.write(folder / f"2026.03.01.10.{minute:02}.00.wav", snapshot, RATE, "FLOAT")
    geometry = {"shaft_rpm": 1650, "balls": 9, "ball_diameter": 8, "pitch_diameter": 40}
    flags = [f"--config.vibration.{name}={value}" for name, value in geometry.items()]
    fit = ["fit", tmp_path / "start.npz", "--out", tmp_path / "model"]
    assert jaxad_command(*fit, *flags[:2]).refused("ball_diameter, pitch_diameter")
    jaxad_command(*fit, *flags)
    model = jaxad.load(tmp_path / "model")
    in_one_go = model.preprocessing.spectrograms(run.signal[20:])
    np.testing.assert_allclose(model.predict(folder).score, model.score(in_one_go), rtol=1e-3)
    np.testing.assert_allclose(model.score_all(in_one_go), model.score(in_one_go), rtol=1e-3)
    np.testing.assert_allclose(jaxad.export(model).call(in_one_go), model.score(in_one_go), 1e-3)
    events = jaxad_command("events", tmp_path / "model", folder, "--report", tmp_path / "r.html")
    assert events.table.start[0] > "2026-03-01T10:15" and events.table.end[0].endswith("10:39:00")
    page = (tmp_path / "r.html").read_text()
    assert "outer race" in page and ">99.0<" in page  # 27.5 Hz * 9 / 2 * (1 - 8 / 40)


@pytest.mark.parametrize("part", ["outer race", "inner race", None])
def test_an_event_names_the_part_that_strikes_and_none_for_louder_noise(tmp_path, rng, part):
    kind = jaxad.data.Vibration(shaft_rpm=1650, balls=9, ball_diameter=8, pitch_diameter=40)
    hz = {"outer race": 99.0, "inner race": 148.5}
    fault = 0.3 * rng.normal(size=(20, 2560))
    if part:
        strikes = np.diff(np.floor(hz[part] * np.arange(20 * 2560 + 1) / RATE))
        ringing = scipy.signal.lfilter(*scipy.signal.iirpeak(6000, 10, fs=RATE), 20 * strikes)
        fault = ringing.reshape(20, 2560)
    np.savez(tmp_path / "old.npz", signal=snapshots(rng, 100), sample_rate=RATE)
    np.savez(tmp_path / "new.npz", signal=snapshots(rng, 20) + fault, sample_rate=RATE)
    model = jaxad.fit(tmp_path / "old.npz", preprocessing=kind)
    (causes,) = model.events(tmp_path / "new.npz").causes
    assert re.findall(r"; ([a-z ]+) \(\d+ dB\)$", causes) == ([part] if part else [])


def test_each_run_in_a_folder_starts_afresh(tmp_path):
    runs = [simulate_bearing(0, number, snapshots=30).signal for number in (0, 0)]
    for name, signal in zip("ab", runs, strict=True):
        np.savez(tmp_path / f"{name}.npz", signal=signal, sample_rate=RATE)
    model = jaxad.fit(jaxad.data.read_samples(tmp_path / "a.npz")[:10])
    np.testing.assert_allclose(*np.split(model.predict(tmp_path).score.to_numpy(), 2), 1e-6)
    assert len(model.events(tmp_path)) == 2 * len(model.events(tmp_path / "a.npz")) > 0


def test_an_update_learns_a_higher_load_and_still_finds_faults(tmp_path, rng):
    def written(name, signal):
        np.savez(tmp_path / name, signal=signal, sample_rate=RATE)
        return tmp_path / name

    model = jaxad.fit(written("old.npz", snapshots(rng, 100)))
    later = written("later.npz", 4 * np.vstack([snapshots(rng, 30), snapshots(rng, 10, 3)]))
    assert (model.predict(later).decision == "anomaly").all()
    model = model.update(written("new.npz", 4 * snapshots(rng, 60)), healthy=True)
    is_alarm = model.predict(later).decision == "anomaly"
    assert not is_alarm[:30].any() and is_alarm[31:].all()  # a fault's first sample counts half
