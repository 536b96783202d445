"""The commands' time and peak memory at the usual size and at ten times that, on simulated data.

python experiments/benchmarks/scale.py [log] [rows] [clips] [frames] [wide] [scoring] [start]
    [--job fit]

`wide` fits logs of 200 and of 2,000 sensors. `scoring` sets `score` and `events` on a million rows
beside an earlier release and `pandas.read_csv`. `start` times a second call on 100 rows. The
tables, 3.2 GB, stay under `$JAXAD_BENCHMARKS`.
"""

import argparse
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import release
import sensor_files
import soundfile
from measuring import measure
from PIL import Image

_RNG = np.random.default_rng(0)
_WIDE_ROWS = 10_000
_ROUNDS = 3
_READ_CSV = """
import sys, time, pandas
began = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - began)
"""


def _rows(has_times: bool, folder: Path, count: int) -> dict[str, list[object]]:
    path = sensor_files.readings(count, has_times)
    return {
        "fit": ["fit", path, "--out", folder / "model"],
        "score": ["score", folder / "model", path, "--out", folder / "scores.csv"],
    }


def _sensors(folder: Path, count: int) -> dict[str, list[object]]:
    return {
        "fit": ["fit", sensor_files.readings(_WIDE_ROWS, True, count), "--out", folder / "model"]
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


def _time_scoring() -> None:
    """Each side scores with its own default, fitted to the same history, and has its own cache."""
    path = sensor_files.readings(1_000_000, has_times=True)
    history = sensor_files.readings(sensor_files.HISTORY, has_times=True)
    reads = [float(measure("-c", _READ_CSV, path).output) for _ in range(_ROUNDS)]
    print(f"pandas.read_csv, without its start | {np.median(reads):.2f} s", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        sides = {"today": {}, release.COMMIT: release.environment()}
        for side, environment in sides.items():
            environment["JAXAD_CACHE"] = f"{scratch}/{side} cache"
            measure("-m", "jaxad", "fit", history, "--out", f"{scratch}/{side}", **environment)

        def run(job: str, side: str) -> float:
            arguments = job, f"{scratch}/{side}", path, "--out", f"{scratch}/{side} {job}.csv"
            return measure("-m", "jaxad", *arguments, **sides[side]).seconds

        for side in sides:
            print(f"score, with compiling | {side} | {run('score', side):.1f} s", flush=True)
        for job in ("score", "events"):
            rounds = [[run(job, side) for side in sides] for _ in range(_ROUNDS)]
            for side, seconds in zip(sides, np.median(rounds, 0), strict=True):
                figures = f"{seconds:.1f} s | {seconds / np.median(reads):.1f} times read_csv"
                print(f"{job} | {side} | {figures}", flush=True)


def _time_both_sizes(kind: str, only: str | None) -> None:
    write, usual = _USUAL[kind]
    for count in (usual, 10 * usual):
        with tempfile.TemporaryDirectory() as scratch:
            for job, arguments in write(Path(scratch), count).items():
                if only and job != only:
                    continue
                found = measure("-m", "jaxad", *arguments, JAXAD_CACHE=f"{scratch}/cache")
                figures = f"{found.seconds:.0f} s | {found.megabytes:.0f} MB"
                print(f"{count:,} {kind} | {job} | {figures}", flush=True)


_USUAL: dict[str, tuple[Callable[[Path, int], dict[str, list[object]]], int]] = {
    "log": (functools.partial(_rows, True), 1_000_000),
    "rows": (functools.partial(_rows, False), 1_000_000),
    "clips": (_clips, 1400),
    "frames": (_frames, 10_000),
    "wide": (_sensors, 200),
}
_OTHERS = {"scoring": _time_scoring, "start": _time_the_start}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*_USUAL, *_OTHERS])
    parser.add_argument("--job", choices=["fit"], help="leave out the other commands")
    flags = parser.parse_args()
    for name in flags.names:
        _OTHERS[name]() if name in _OTHERS else _time_both_sizes(name, flags.job)
