import base64
import io
import re

import numpy as np
import pytest
import soundfile
import soxr

import jaxad
from jaxad.data.simulated.sound import simulate_waveforms

FULL_RATE = 48000
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxad.DataWarning")]


@pytest.fixture(scope="module")
def waveforms():
    """80 to train on, 20 normal ones and 10 with a fault in low bands."""
    faults = [None] * 100 + ["unbalance"] * 10
    return list(simulate_waveforms(0, "fan", faults, 1.0, 12.0, FULL_RATE))


def written(folder, waveforms, rate, suffix="wav"):
    folder.mkdir(exist_ok=True)
    for number, waveform in enumerate(waveforms):
        soundfile.write(
            folder / f"{number}.{suffix}", soxr.resample(waveform, FULL_RATE, rate), rate
        )
    return folder


@pytest.mark.parametrize(
    ("before", "after"), [(16000, 8000), (8000, 16000), (16000, 44100), (48000, 11025)]
)
def test_another_sample_rate_alarms_on_faults_alone(tmp_path, waveforms, before, after):
    model = jaxad.fit(written(tmp_path / "train", waveforms[:80], before))
    with pytest.warns(jaxad.DataWarning, match=f"history, {before} Hz"):
        found = model.predict(written(tmp_path / "new", waveforms[80:], after))
    is_alarm = found.decision == "anomaly"
    assert is_alarm[:20].sum() <= 3 and is_alarm[20:].sum() >= 8


@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
def test_lossy_files_alarm_on_faults_alone(tmp_path, waveforms, suffix):
    model = jaxad.fit(written(tmp_path / "train", waveforms[:80], 16000))
    found = model.predict(written(tmp_path / "new", waveforms[80:], 16000, suffix))
    is_alarm = found.decision == "anomaly"
    assert is_alarm[:20].sum() <= 3 and is_alarm[20:].sum() >= 8


def test_the_quiet_above_a_loud_tone_is_no_encoders_cut(tmp_path, rng):
    tone = np.sin(np.arange(16000) * np.pi / 2) / 2 + rng.normal(0, 1e-3, 16000)
    soundfile.write(tmp_path / "tone.ogg", tone, 16000)
    assert jaxad.data.read_clips(tmp_path).known["usable_rates"].tolist() == [16000]


def test_one_narrow_file_in_the_history_blinds_no_band(tmp_path, waveforms):
    written(tmp_path / "train", waveforms[:80], 16000)
    written(tmp_path / "train", waveforms[:1], 8000)
    whistle = 0.3 * waveforms[90].std() * np.sin(np.arange(FULL_RATE) * np.pi / 4)
    new = written(tmp_path / "new", [waveforms[90], waveforms[90] + whistle], 16000)
    found = jaxad.fit(tmp_path / "train").assess(new).table
    assert found.decision.tolist() == ["normal", "anomaly"]
    assert abs(int(found.causes[1].split()[0]) - 6000) < 400


def test_the_report_plays_an_alarm_beside_a_normal_clip(tmp_path, waveforms):
    model = jaxad.fit(written(tmp_path / "train", waveforms[:80], 16000))
    new = written(tmp_path / "new", [waveforms[85], 4 * waveforms[-1]], 16000)
    model.report(new, tmp_path / "report.html")
    sounds = re.findall(r'audio/mpeg;base64,([^"]+)', (tmp_path / "report.html").read_text())
    alarm, normal = (soundfile.read(io.BytesIO(base64.b64decode(mp3)))[0] for mp3 in sounds)
    for heard, name in [(alarm, "1.wav"), (normal, "0.wav")]:
        assert np.corrcoef(heard[:16000], soundfile.read(new / name)[0])[0, 1] > 0.9
    assert alarm.std() > 2 * normal.std()
    model.report(new / "1.wav", tmp_path / "report.html")
    assert "Every clip here alarms" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("bands", [1, 40, 513])
def test_spectrograms_of_any_bands_and_lengths_fit(rng, bands):
    clips = [rng.normal(-50, 3, (rng.integers(40, 60), bands)) for _ in range(31)]
    model = jaxad.fit(clips[:30], kind="sound")
    assert len(model.columns) == bands
    assert model.predict([clips[30], clips[30] + 20]).decision[1] == "anomaly"


def test_a_voice_note_among_tables_is_not_the_data(tmp_path, waveforms):
    written(tmp_path, waveforms[:1], 16000, "mp3")
    (tmp_path / "log.csv").write_text("a,b\n1,2\n3,4\n")
    assert jaxad.kinds.kind_of_data(tmp_path) == "table"


def test_an_update_learns_a_new_normal_and_still_finds_faults(rng):
    def clips(count, band=0, decibels=0):
        found = rng.normal(-50, 3, (count, 40, 8))
        found[..., band] += decibels
        return found

    model, faulty = jaxad.fit(clips(100), kind="sound"), clips(20, 5, 10)
    assert np.mean(model.decide(clips(50, 2, 6))) == 1
    model = model.update(clips(100, 2, 6), healthy=True)
    assert np.mean(model.decide(np.vstack([clips(50), clips(50, 2, 6)]))) < 0.05
    assert np.mean(model.decide(faulty)) == 1
    with pytest.raises(jaxad.InputError, match="cannot be a member"):
        jaxad.refine(clips(50), kind="sound", method="clip")
