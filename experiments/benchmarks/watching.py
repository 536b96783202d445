"""`jaxad watch` and streaming on simulated logs: latency, a backlog, memory and many units.

python experiments/benchmarks/watching.py [latency] [backlog] [memory] [units] [--rows N]

`latency` and `backlog` need river, and `memory` reads /proc, so it needs Linux.
"""

import argparse
import contextlib
import csv
import functools
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy.signal
from measuring import measure

import jaxad

SENSORS = [f"sensor {number}" for number in range(50)]
_EPOCH, _HISTORY = 1_767_571_200, 20_000
_WARM_UP, _TIMED = 500, 5000
_BLOCK, _UNITS = 50_000, 1000
_FAULT = slice(1000, 1300)  # of each block in `memory`, so that events come and go
_BACKLOG = 7 * 86_400  # a week's rows
_FEW_SENSORS = 4  # for `memory`, whose time goes into reading text


def _header(sensors: int = len(SENSORS)) -> bytes:
    return ",".join(["time", *SENSORS[:sensors]]).encode() + b"\n"


def _readings(seed: int, rows: int) -> np.ndarray:
    """`[rows, sensors]` of a healthy machine with five slow drivers."""
    rng, mixing = np.random.default_rng([1, seed]), np.random.default_rng(0).normal(size=(5, 50))
    drivers = scipy.signal.lfilter([0.3], [1, -0.95], rng.normal(size=(rows, 5)), axis=0)
    return (drivers @ mixing + 0.2 * rng.normal(size=(rows, 50))).round(3)


def _cells(readings: np.ndarray) -> list[bytes]:
    return [",".join(map(str, row)).encode() for row in readings.tolist()]


def _lines(cells: list[bytes], first: int) -> list[bytes]:
    """Rows of CSV, a second apart, with ISO 8601 times."""
    times = (_EPOCH + first + np.arange(len(cells))).astype("M8[s]").astype("S19").tolist()
    return [b"%b,%b\n" % pair for pair in zip(times, cells, strict=True)]


@functools.cache
def _model(scratch: Path, sensors: int = len(SENSORS)) -> Path:
    (history := scratch / "history.csv").write_bytes(
        _header(sensors) + b"".join(_lines(_cells(_readings(0, _HISTORY)[:, :sensors]), 0))
    )
    jaxad.save(jaxad.fit(history), path := scratch / f"{sensors} sensors")
    return path


def _watcher(*arguments: object, **streams: Any) -> Any:
    command = [sys.executable, "-m", "jaxad", "watch", *map(str, arguments)]
    return subprocess.Popen(command, **streams)


def _time_each(name: str, step: Callable[[Any], object], inputs: Iterable[Any]) -> None:
    seconds = []
    for each in inputs:
        began = time.perf_counter()
        step(each)
        seconds.append(time.perf_counter() - began)
    middle, high = 1000 * np.percentile(seconds[len(seconds) // 11 :], [50, 99])  # once warm
    print(f"{name} | median {middle:.3f} ms | 99th percentile {high:.3f} ms", flush=True)


def _score_and_learn(trees: Any, row: dict[str, float]) -> None:
    trees.score_one(row)
    trees.learn_one(row)


def latency(scratch: Path, _: argparse.Namespace) -> None:
    from river.anomaly import HalfSpaceTrees

    path, readings = _model(scratch), _readings(1, _WARM_UP + _TIMED)
    with _watcher(path, "-", "--samples", stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:

        def through_pipes(line: bytes) -> None:
            child.stdin.write(line)
            child.stdin.flush()
            while b'"decision"' not in (answer := child.stdout.readline()):
                if not answer:
                    raise SystemExit("jaxad watch has ended")

        child.stdin.write(_header())
        lines = _lines(_cells(readings), _HISTORY)
        _time_each("jaxad watch, from a CSV row in to its JSON line out", through_pipes, lines)
        child.communicate()

    model = jaxad.load(path)
    memory, step = model.start(), jax.jit(model.step)

    def stepped(row: np.ndarray) -> bool:
        nonlocal memory
        memory, reading = step(memory, row)
        return float(reading.score) > model.thresholds.upper

    _time_each("jax.jit(model.step), from an array", stepped, readings.astype(np.float32))

    limits = zip(readings.min(0).tolist(), readings.max(0).tolist(), strict=True)
    trees = HalfSpaceTrees(limits=dict(zip(SENSORS, limits, strict=True)))
    rows = pd.DataFrame(readings, columns=SENSORS).to_dict("records")
    name = "river's half-space trees, score_one and learn_one, from a dict"
    _time_each(name, functools.partial(_score_and_learn, trees), rows)
    _time_each("river's half-space trees, score_one alone", trees.score_one, rows)


def backlog(scratch: Path, _: argparse.Namespace) -> None:
    """Both sides read the same file, which has a fault in each block, and score every row."""
    from river.anomaly import HalfSpaceTrees

    readings = _readings(1, _BLOCK)
    limits = zip(readings.min(0).tolist(), readings.max(0).tolist(), strict=True)
    readings[_FAULT, 0] += 20 * readings[:, 0].std()
    cells = _cells(readings.round(3))
    with (path := scratch / "backlog.csv").open("wb") as stream:
        stream.write(_header())
        for first in range(0, _BACKLOG, _BLOCK):
            stream.writelines(_lines(cells[: _BACKLOG - first], _HISTORY + first))

    trees = HalfSpaceTrees(limits=dict(zip(SENSORS, limits, strict=True)))
    began = time.perf_counter()
    with path.open() as text:
        for row in itertools.islice(csv.reader(text), 1, None):
            _score_and_learn(trees, dict(zip(SENSORS, map(float, row[1:]), strict=True)))
    peer = time.perf_counter() - began
    print(f"{_BACKLOG:,} rows | river's half-space trees, without their start | {peer:.1f} s")

    arguments = "-m", "jaxad", "watch", _model(scratch), path, "--once"
    for name in ("with its start and compiling", "with its start"):
        found = measure(*arguments, JAXAD_CACHE=str(scratch / "cache"))
        figures = f"{found.seconds:.1f} s | {peer / found.seconds:.1f} times as fast"
        events = found.output.count('"end"')
        print(f"{_BACKLOG:,} rows | jaxad watch, {name} | {figures} | {events} events", flush=True)


def memory(scratch: Path, flags: argparse.Namespace) -> None:
    readings = _readings(2, _BLOCK)[:, :_FEW_SENSORS]
    readings[_FAULT, 0] += 20 * readings[:, 0].std()
    cells = _cells(readings.round(3))
    blocks = flags.rows // _BLOCK
    arguments = _model(scratch, _FEW_SENSORS), "-", "--state", scratch / "state"
    with (
        (told := scratch / "events.jsonl").open("wb") as out,
        _watcher(*arguments, stdin=subprocess.PIPE, stdout=out) as child,
    ):
        child.stdin.write(_header(_FEW_SENSORS))
        began = time.perf_counter()
        largest = 0
        for done in range(1, blocks + 1):
            child.stdin.write(b"".join(_lines(cells, _HISTORY + (done - 1) * _BLOCK)))
            largest = max(largest, _measure_folder(scratch / "state"))
            if done % max(1, blocks // 10) == 0:
                pages = int(Path(f"/proc/{child.pid}/statm").read_text().split()[1])
                print(
                    f"{done * _BLOCK:,} rows | {time.perf_counter() - began:.0f} s",
                    f"{pages * os.sysconf('SC_PAGE_SIZE') / 2**20:.0f} MB resident",
                    f"state and journal at most {largest / 2**20:.1f} MB",
                    sep=" | ",
                    flush=True,
                )
                largest = 0
    events = told.read_text().count('"end"')
    judged = json.loads((scratch / "state" / "watch.json").read_text())["state"]["source"]["count"]
    print(f"{judged:,} rows judged | {events:,} events | exit status {child.returncode}")


def _measure_folder(folder: Path) -> int:
    """Its files' bytes, while they come and go."""
    size = 0
    for file in folder.glob("*"):
        with contextlib.suppress(FileNotFoundError):
            size += file.stat().st_size
    return size


def units(scratch: Path, _: argparse.Namespace) -> None:
    """The units share one model, and each has a memory of its own."""
    model, steps = jaxad.load(_model(scratch)), 110
    readings = np.stack([_readings(3 + unit, steps) for unit in range(_UNITS)], 1, dtype=np.float32)
    memories = jax.vmap(lambda _: model.start())(np.arange(_UNITS))
    step, scores = jax.jit(jax.vmap(model.step)), []

    def stepped(rows: np.ndarray) -> None:
        nonlocal memories
        memories, reading = step(memories, rows)
        scores.append(np.asarray(reading.score))

    _time_each(f"a step of {_UNITS:,} units by vmap", stepped, readings)
    np.testing.assert_allclose(np.array(scores)[:, -1], model.score(readings[:, -1]), rtol=2e-3)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (latency, backlog, memory, units)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=", ".join(jobs))
    parser.add_argument("--rows", type=int, default=10_000_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in given.jobs or jobs:
            jobs[name](Path(folder), given)
            print(f"{name} | load average {os.getloadavg()[0]:.1f}", flush=True)
