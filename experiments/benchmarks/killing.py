"""`jaxad watch` under SIGKILL at random moments, beside a run that nothing interrupts.

python experiments/benchmarks/killing.py [pipe] [file] [--kills N]

Three simulated pumps send a message for each reading into a pipe, or rows of CSV into a file.
The sender writes on through every kill, and cuts its lines anywhere. It needs POSIX.
"""

import argparse
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

import jaxad
from jaxad.cli import main
from jaxad.data.simulated.logs import history_and_sequel
from jaxad.kinds import Request

_SENSORS = ["flow", "pressure", "current"]
_STEPS_PER_KILL = 100  # of each pump
_FAULT_EVERY = 150  # steps, so that many kills come within an event
_FAULT_STEPS = 40
_FAULT_BAR = 3.0  # about as much as the usual pressure
_WRITES_PER_KILL = 100
_LONGEST_LIFE = 1.5  # seconds after the first line, so before or after the first save
_EARLY_SHARE = 0.1  # of the kills, which are timed from the start of the process instead
_PATIENCE = 300  # seconds for a watcher's first line
_KEYS = {"id": ["id"], "event": ["unit", "event", "time"]}
# Each watcher is forked from a process that has only imported, which saves seconds at each start.
_PROCESSES = multiprocessing.get_context("forkserver")


def _watch(arguments: list[str], pipe: Connection | None, output: Path) -> None:
    if pipe:
        sys.stdin = os.fdopen(pipe.fileno(), closefd=False)
    with (
        output.open("a") as sys.stdout,
        output.with_suffix(".err").open("a") as sys.stderr,
    ):
        status = main(["watch", *arguments, "--samples"])
    os._exit(status)


def _start(output: Path, pipe: Connection | None, *arguments: object) -> Any:
    child = _PROCESSES.Process(target=_watch, args=(list(map(str, arguments)), pipe, output))
    child.start()
    return child


def _finish(child: Any, output: Path, status: int) -> None:
    child.join()
    if child.exitcode != status:
        errors = output.with_suffix(".err").read_text()
        raise SystemExit(f"jaxad watch ended with {child.exitcode}: {errors[-2000:]}")


def _send(sink: BinaryIO, data: bytes, kills: int, turns: threading.Semaphore) -> None:
    """Writes one share of the data for each turn, and the last at once."""
    *shares, last = np.array_split(np.frombuffer(data, np.uint8), kills + 1)
    with sink:
        for share in shares:
            turns.acquire()
            for piece in np.array_split(share, _WRITES_PER_KILL):
                sink.write(piece.tobytes())
                sink.flush()
                time.sleep(2 * _LONGEST_LIFE / _WRITES_PER_KILL)
        turns.acquire()
        sink.write(last.tobytes())


def _wait_for_a_line(output: Path, size: int) -> None:
    deadline = time.monotonic() + _PATIENCE
    while output.stat().st_size == size:
        if time.monotonic() > deadline:
            raise SystemExit("jaxad watch writes nothing")
        time.sleep(0.01)


def _write_data(log: pd.DataFrame, is_pipe: bool) -> bytes:
    if not is_pipe:
        return str(log.to_csv(index=False)).encode()
    long = log.set_index(["time", "unit"]).rename_axis(columns="sensor").stack()
    readings = long.rename("value").reset_index()
    return str(readings.to_json(orient="records", lines=True, date_format="iso")).encode()


def run(scratch: Path, model: Path, log: pd.DataFrame, is_pipe: bool, kills: int) -> None:
    rng = np.random.default_rng(0)
    data = _write_data(log, is_pipe)
    file = scratch / "log.txt"
    output = scratch / "killed.jsonl"
    output.touch()
    pipe = None
    if is_pipe:
        pipe, writing = _PROCESSES.Pipe(duplex=False)
        with writing:
            sink = os.fdopen(os.dup(writing.fileno()), "wb")
    else:
        sink = file.open("wb")
    arguments = model, "-" if is_pipe else file, "--state", scratch / "state"
    turns = threading.Semaphore(0)
    sender = threading.Thread(target=_send, args=[sink, data, kills, turns], daemon=True)
    sender.start()

    for _ in range(kills):
        size = output.stat().st_size
        child = _start(output, pipe, *arguments)
        turns.release()
        if rng.uniform() >= _EARLY_SHARE:
            _wait_for_a_line(output, size)
        time.sleep(rng.uniform(0, _LONGEST_LIFE))
        child.kill()
        _finish(child, output, -signal.SIGKILL)

    turns.release()
    if not is_pipe:
        sender.join()
    _finish(_start(output, pipe, *arguments, "--once"), output, 0)
    file.write_bytes(data)
    unbroken = scratch / "unbroken.jsonl"
    pause = [] if is_pipe else ["--state", scratch / "other"]  # a file's last events stay open
    _finish(_start(unbroken, None, model, file, "--once", *pause), unbroken, 0)
    _compare(output, unbroken, f"{'pipe' if is_pipe else 'file'} | {kills} kills", len(log))


def _compare(killed: Path, unbroken: Path, title: str, rows: int) -> None:
    """Fails unless the lines are the same, apart from repeats and from rounding."""
    for sort, key in _KEYS.items():
        found = _read_lines(killed, sort)
        expected = _read_lines(unbroken, sort)
        if sort == "id" and len(expected) != rows:
            raise SystemExit(f"{rows} rows were sent, and an unbroken run gave {len(expected)}")
        # Each line, also a repeat, must be the one that an unbroken run has under its key.
        matched = found[key].merge(expected, how="left", on=key, validate="many_to_one")
        pd.testing.assert_frame_equal(found, matched[found.columns], rtol=1e-3)
        lost = len(expected) - len(found.drop_duplicates(key))
        repeats = found.duplicated(key).sum()
        print(
            f"{title} | {len(expected):,} lines with {sort!r} | {lost} lost | {repeats:,} repeated"
        )
        if lost:
            raise SystemExit(1)


def _read_lines(path: Path, sort: str) -> pd.DataFrame:
    lines = map(json.loads, path.read_text().splitlines())
    return pd.DataFrame([line for line in lines if sort in line])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", default=["pipe", "file"])
    parser.add_argument("--kills", type=int, default=100)
    flags = parser.parse_args()
    _PROCESSES.set_forkserver_preload(["jaxad.cli.watch", "orbax.checkpoint"])
    history, sequel = history_and_sequel(0, _STEPS_PER_KILL * flags.kills, units=3)
    steps = sequel.groupby("unit").cumcount() + _FAULT_STEPS * sequel.groupby("unit").ngroup()
    sequel["pressure"] += _FAULT_BAR * (steps % _FAULT_EVERY >= _FAULT_EVERY - _FAULT_STEPS)
    columns = ["time", "unit", *_SENSORS]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model"
        jaxad.save(jaxad.fit(history[columns][:9000], request=Request(unit="unit")), path)
        for source in flags.sources:
            (home := Path(folder) / source).mkdir()
            run(home, path, sequel[columns], source == "pipe", flags.kills)
    print(f"load average {os.getloadavg()[0]:.1f}")
