"""The commands' time and peak memory at the usual size and at ten times that, on simulated data.

python experiments/benchmarks/scale.py [log] [rows] [clips] [frames] [start]

`start` times a second call on 100 rows. The tables, 3.1 GB, stay under `$JAXAD_BENCHMARKS`.
"""

import functools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sensor_files
import soundfile
from measuring import measure
from PIL import Image

_RNG = np.random.default_rng(0)


def _rows(has_times: bool, folder: Path, count: int) -> dict[str, list[object]]:
    path = sensor_files.readings(count, has_times)
    return {
        "fit": ["fit", path, "--out", folder / "model"],
        "score": ["score", folder / "model", path, "--out", folder / "scores.csv"],
    }


def _clips(folder: Path, count: int) -> dict[str, list[object]]:
    (folder := folder / "clips").mkdir()
    for number in range(count):
        noise = _RNG.integers(-3000, 3000, 160_000, np.int16)
        soundfile.write(folder / f"{number}.wav", noise, 16000)
    return {"refine": ["refine", folder, "--out", folder.with_suffix(".csv")]}


def _frames(folder: Path, count: int) -> dict[str, list[object]]:
    """Training has a fixed budget of steps, cut to a tenth here so that the rest shows."""
    (folder := folder / "frames").mkdir()
    for number in range(count):
        day, minute = divmod(number, 250)
        pixels = 20_000 + 40 * minute + _RNG.integers(0, 200, (32, 64))
        Image.fromarray(pixels.astype(np.uint16)).save(
            folder / f"{1_700_030_000 + 86400 * day + 60 * minute}.tiff"
        )
    model = folder.with_name("model")
    return {
        "fit": ["fit", folder, "--out", model, "--config.steps_per_epoch=10"],
        "score": ["score", model, folder, "--out", folder.with_suffix(".csv")],
    }


def _time_the_start() -> None:
    for kind, has_times in (("log", True), ("table", False)):
        files = sensor_files.model(has_times), sensor_files.readings(100, has_times)
        _, *later = (measure("-m", "jaxad", "score", *files).seconds for _ in range(4))
        print(f"100 rows of a {kind} | score again | {np.median(later):.2f} s", flush=True)


def _time_both_sizes(kind: str) -> None:
    write, usual = _USUAL[kind]
    for count in (usual, 10 * usual):
        with tempfile.TemporaryDirectory() as scratch:
            for job, arguments in write(Path(scratch), count).items():
                found = measure("-m", "jaxad", *arguments, JAXAD_CACHE=f"{scratch}/cache")
                figures = f"{found.seconds:.0f} s | {found.megabytes:.0f} MB"
                print(f"{count:,} {kind} | {job} | {figures}", flush=True)


_USUAL: dict[str, tuple[Callable[[Path, int], dict[str, list[object]]], int]] = {
    "log": (functools.partial(_rows, True), 1_000_000),
    "rows": (functools.partial(_rows, False), 1_000_000),
    "clips": (_clips, 1400),
    "frames": (_frames, 10_000),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or [*_USUAL, "start"]:
        _time_the_start() if name == "start" else _time_both_sizes(name)
