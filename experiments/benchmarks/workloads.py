"""What both sides of a benchmark are given. This imports neither JAX nor PyTorch.

A side's function prepares its work and returns a `Timed`: calling that does the work once, and
gives a measure of its quality, which the two sides should agree on; or, where measuring is
work of its own, a function that does so off the clock.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal
import soundfile
from measuring import measure
from sklearn.metrics import average_precision_score, roc_auc_score

Timed = Callable[[], float | Callable[[], float]]

SCRATCH = Path(os.environ.get("JAXAD_BENCHMARKS", "runs/benchmarks"))
CLIPS, MEMBERS, PER_SAMPLE, COMPONENTS = 1400, 35, 5, 5
LOG_ROWS = 1_000_000
SAMPLE_RATE = 16000
IS_FAULTY = (np.arange(CLIPS) >= 500) & (np.arange(CLIPS) < 800)
_LABELS = ("normal", "abnormal")
_SPECTROGRAMS = SCRATCH / "log_mel.npy"

# Hidden widths, members, members that see a row, steps, and rows in a step.
TURBOFAN = (50, 35, 20, 35, 50), 20, 4, 1000, 128
# A seventh of a member's work on a whole unit: ten epochs on 200 clips, and scoring 1,400.
MIMII = (188, 156, 120, 80, 120, 156, 188), 6, 2, 345, 256
FAN_CLIPS = 200
MIMII_EPOCHS = 10  # the paper's
SEEDS, EOPT_HIDDEN, EOPT_BATCH = 10, (64, 32), 32
FRAMES, SIDE, CONTEXT = 64, 256, 30
GLOW_STEPS, GLOW_BATCH = 2, 16


def _data_folder() -> Path:
    return Path(os.environ["JAXAD_DATA"])


def _clips() -> Iterator[np.ndarray]:
    """A unit of MIMII's size: real fan clips, repeated with noise. Each is `[160000]` int16."""
    real = sorted((_data_folder() / "mimii").glob("**/fan/id_00/*/*.*"))
    pools = [
        [soundfile.read(path, dtype="int16")[0] for path in real if path.parent.name == label]
        for label in _LABELS
    ]
    rng = np.random.default_rng(0)
    for number, is_faulty in enumerate(IS_FAULTY):
        pool = pools[int(is_faulty)]
        clip = np.roll(pool[number % len(pool)], rng.integers(SAMPLE_RATE))
        yield (clip + rng.integers(-8, 9, len(clip))).astype(np.int16)


def clip_files() -> list[Path]:
    """Those clips in MIMII's format, with eight channels, written once."""
    paths = [SCRATCH / "unit" / f"{number:08d}.wav" for number in range(CLIPS)]
    if not paths[-1].exists():
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path, clip in zip(paths, _clips(), strict=True):
            soundfile.write(path, np.repeat(clip[:, None], 8, axis=1), SAMPLE_RATE)
    return paths


def labelled_folder() -> Path:
    """The same files, linked into MIMII's folders."""
    folder = SCRATCH / "labelled"
    for path, is_faulty in zip(clip_files(), IS_FAULTY, strict=True):
        link = folder / "fan" / "id_00" / _LABELS[int(is_faulty)] / path.name
        link.parent.mkdir(parents=True, exist_ok=True)
        if not link.exists():
            link.hardlink_to(path)
    return folder


def log_mel_of(waveform: np.ndarray) -> np.ndarray:
    """`[313, 64]`, by librosa."""
    import librosa

    power = librosa.feature.melspectrogram(
        y=waveform, sr=SAMPLE_RATE, n_fft=1024, hop_length=512, n_mels=64, pad_mode="reflect"
    )
    return 10 * np.log10(power.T + np.float32(2.22e-16))


def spectrograms() -> np.ndarray:
    """`[clips, 313, 64]`, computed once, in another process so that librosa stays out of this."""
    if not _SPECTROGRAMS.exists():
        measure(__file__)
    return np.load(_SPECTROGRAMS)


def _write_spectrograms() -> None:
    SCRATCH.mkdir(parents=True, exist_ok=True)
    np.save(_SPECTROGRAMS, [log_mel_of(clip / np.float32(2**15)) for clip in _clips()])


def vectors_of(spectrograms: np.ndarray) -> np.ndarray:
    """`[clips, 309, 320]`."""
    return np.concatenate([spectrograms[:, i : i + 309] for i in range(5)], axis=-1)


def trained_on(samples: int, members: int, per_sample: int) -> np.ndarray:
    """`[members, samples]`: USDR's circular windows."""
    block = np.arange(samples) * members // samples
    return (block - np.arange(members)[:, None]) % members < per_sample


def precision(scores: np.ndarray) -> float:
    return float(average_precision_score(IS_FAULTY, scores))


def engine_rows() -> np.ndarray:
    """`[24000, 18]`: sensors that follow four hidden conditions, standardised."""
    rng = np.random.default_rng(0)
    rows = np.tanh(rng.normal(size=(24000, 4)) @ rng.normal(size=(4, 18)) / 2)
    return ((rows - rows.mean(0)) / rows.std(0)).astype(np.float32)


def _sensor_rows(count: int, seed: int) -> np.ndarray:
    """`[count, 20]`: noisy sensors that follow four hidden conditions."""
    rng, mixing = np.random.default_rng(seed), np.random.default_rng(0).normal(size=(4, 20))
    rows = rng.normal(size=(count, 4)) @ mixing + 0.1 * rng.normal(size=(count, 20))
    return rows.astype(np.float32)


def table() -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], float]]:
    """As many training rows as the default for tables reads, a million to score, and their AUROC.

    In one row of a hundred, one sensor is off by five times its noise.
    """
    rows = _sensor_rows(1_000_000, 2)
    is_faulty = np.arange(len(rows)) % 100 == 0
    rows[is_faulty, np.arange(is_faulty.sum()) % rows.shape[1]] += 0.5
    return _sensor_rows(16384, 1), rows, lambda scores: float(roc_auc_score(is_faulty, scores))


def fleet_log() -> pd.DataFrame:
    """1,000 units of 5,000 minutes, whose ten sensors follow four slow conditions."""
    units, minutes, rng = 1000, 5000, np.random.default_rng(0)
    conditions = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(units * minutes, 4)), axis=0)
    readings = conditions @ rng.normal(size=(4, 10)) + 0.3 * rng.normal(size=(len(conditions), 10))
    return (
        pd.DataFrame(readings.astype(np.float32))
        .add_prefix("sensor ")
        .assign(
            time=np.tile(pd.date_range("2026-01-05", periods=minutes, freq="min"), units),
            unit=np.repeat([f"pump {number:04}" for number in range(units)], minutes),
        )
    )


def fan_rows() -> np.ndarray:
    """`[309 * FAN_CLIPS, 320]`: the vectors of some clips, standardised."""
    rows = vectors_of(spectrograms()[:FAN_CLIPS]).reshape(-1, 320)
    return (rows - rows.mean(0)) / rows.std(0)


def eopt() -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], float]]:
    """60% of the normal rows, a tenth of the other rows, and the AUROC of the latter's scores."""
    table = pd.concat(map(pd.read_csv, sorted((_data_folder() / "hrss").glob("*.csv"))))
    rows = table.drop(columns=["Timestamp", "Labels"]).to_numpy(np.float32)
    labels = table["Labels"].to_numpy()
    chance = np.random.default_rng(0).uniform(size=(2, len(rows)))
    is_training = (labels == 0) & (chance[0] < 0.6)
    is_test = ~is_training & (chance[1] < 0.1)
    return (
        np.random.default_rng(1).permutation(rows[is_training]),
        rows[is_test],
        lambda scores: float(roc_auc_score(labels[is_test], scores)),
    )


def pictures(count: int, side: int) -> np.ndarray:
    """`[count, side, side]` from 0 to 1: a gradient that warms up, with noise."""
    warmth = np.linspace(0.2, 0.9, count)[:, None, None] * np.linspace(0.5, 1, side)
    return (warmth + np.random.default_rng(0).normal(0, 0.01, (count, side, side))).astype(
        np.float32
    )


if __name__ == "__main__":
    _write_spectrograms()
