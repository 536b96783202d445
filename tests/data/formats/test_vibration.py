import librosa
import numpy as np
import pandas as pd
import pytest
import soundfile

from jaxad import DataWarning, InputError
from jaxad.data.formats.vibration import find_runs, read_run
from jaxad.features import MelSettings, mel_filters
from jaxad.features.vibration import VibrationSettings, standardized_on_start, vibration_frames


@pytest.mark.slow
def test_frames_equal_librosas_uncentred_spectra(rng):
    signal = rng.normal(size=2528).astype(np.float32)
    signal -= signal.mean()
    power = librosa.feature.melspectrogram(
        y=signal, sr=25600, n_fft=512, hop_length=288, n_mels=64, center=False
    )
    np.testing.assert_allclose(
        vibration_frames(signal + 9.81, 25600)[0], 10 * np.log10(power.T), atol=0.01
    )


@pytest.mark.parametrize(
    "settings", [MelSettings(1000, 20, 10, 64), MelSettings(50000, 512, 256, 512)]
)
def test_no_band_is_empty(settings):
    assert (mel_filters(settings).sum(0) > 0).all()


def test_the_papers_sizes_need_long_recordings(rng):
    paper = VibrationSettings(window=1, hop=1, bands=512)
    assert vibration_frames(rng.normal(size=17 * 5000), 5000, paper).shape == (2, 8, 512)
    with pytest.raises(InputError, match=r"needs 8 s without a break.*has 0.1 s"):
        vibration_frames(np.zeros((100, 2560)), 25600, paper)


def test_standardising_uses_the_healthy_start_alone(rng):
    frames = rng.normal(-40, 3, size=(50, 8, 4)) + 30 * (np.arange(50) >= 20)[:, None, None]
    found = standardized_on_start(frames, 20)
    np.testing.assert_allclose([found[:20].mean((0, 1)), found[:20].std((0, 1)) - 1], 0, atol=1e-5)
    assert found[20:].mean() > 8


def test_every_layout_gives_the_same_signal(tmp_path, rng):
    signal = (rng.integers(-900, 900, size=(3, 40)) / 1000).astype(np.float32)
    for number, (snapshot, mark) in enumerate(zip(signal, ",;,", strict=True), 1):
        (tmp_path / "femto").mkdir(exist_ok=True)
        table = pd.DataFrame(
            {"h": 8, "m": 1, "s": number, "us": range(40), "x": snapshot, "y": 0.5}
        )
        table.to_csv(
            tmp_path / "femto" / f"acc_{number:05d}.csv", sep=mark, header=False, index=False
        )
    (tmp_path / "femto" / "temp_00001.csv").write_text("8,1,1,0,70.1\n")
    np.savez(tmp_path / "packed.npz", snapshots=signal, time=np.arange(120))
    soundfile.write(tmp_path / "long.wav", signal.ravel(), 25600, "FLOAT")
    pd.Series(signal.ravel(), name="g").to_csv(tmp_path / "column.csv", index=False)
    runs = find_runs(tmp_path)
    assert list(runs) == ["column", "femto", "long", "packed"]
    for name, files in runs.items():
        run = read_run(name, files, 25600)
        np.testing.assert_array_equal(run.signal.ravel(), signal.ravel())
    with pytest.raises(InputError, match=r"column\.csv: does not say its sample rate"):
        read_run("column", runs["column"])


def test_femtos_original_files(real_data):
    runs = find_runs(real_data / "femto" / "raw")
    firsts = {name: read_run(name, files).signal[0, :2] for name, files in runs.items()}
    np.testing.assert_allclose(list(firsts.values()), [[0.065, 0.438], [0.613, 0.68]], 1e-6)


def test_a_missing_sample_is_not_passed_over_in_silence(tmp_path):
    def read(text):
        (tmp_path / "run.csv").write_text(text)
        return read_run("run", find_runs(tmp_path)["run"], sample_rate=100).signal.tolist()

    assert read("g\n1.5\n\n2.5\n\n3.5\n\n") == [[1.5, 2.5, 3.5]]
    with pytest.warns(DataWarning, match=r"no sample after line\(s\) 3"):
        read("g\n1.5\n2.5\n\n3.5\n")
    with pytest.raises(InputError, match="line 4"):
        read("g\n1.5\n2.5\nNaN\n3.5\n")
