"""A fleet, an ensemble and a sweep on 1, 2 and 4 processes of this machine.

    python experiments/benchmarks/processes.py [fleet] [ensemble] [sweep] [--processes 1 2 4]

It gives the files that each process read, its peak memory, and how far the results are from those
of the first count of processes. It writes 0.6 GB of inputs under `$JAXAD_BENCHMARKS`.
"""

import argparse
import collections
import io
import json
import os
import socket
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.signal
import soundfile
from measuring import Measured, measure

_INPUTS = Path(os.environ.get("JAXAD_BENCHMARKS", "runs/benchmarks")).resolve() / "processes"
_MACHINES = 128
_MINUTES = 5000
_SENSORS = 10
_CLIPS = 2800  # of 10 s, as two of MIMII's units have
_TABLES = 4  # in the sweep, one for each run
_TABLE_ROWS = 100_000
_SEEN_MINUTES = 500  # of each machine, which the fitted model scores


def _write_fleet(folder: Path) -> None:
    """Each machine has its own levels. The first sensor follows what all the machines share."""
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(4, _SENSORS))
    times = pd.date_range("2026-01-05", periods=_MINUTES, freq="min")
    sun = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=_MINUTES))
    for number in range(_MACHINES):
        conditions = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(_MINUTES, 4)), axis=0)
        readings = conditions @ mixing
        readings[:, 0] = sun
        readings += rng.normal(size=_SENSORS) + 0.3 * rng.normal(size=readings.shape)
        table = pd.DataFrame(readings.round(3), times).add_prefix("sensor ")
        table.to_csv(folder / f"pump-{number:03}.csv", index_label="time")


def _write_ensemble(folder: Path) -> None:
    """A hum in noise, with a second tone in a fifth of the clips."""
    rng = np.random.default_rng(0)
    turns = 2 * np.pi * np.arange(160_000) / 16_000
    hum = 0.2 * np.sin(200 * turns)
    fault = 0.02 * np.sin(1300 * turns)
    for number in range(_CLIPS):
        is_faulty = 2 * _CLIPS <= 5 * number < 3 * _CLIPS
        clip = hum + is_faulty * fault + 0.1 * rng.random(len(turns))
        soundfile.write(folder / f"{number:04}.wav", clip, 16_000, "PCM_U8")


def _write_sweep(folder: Path) -> None:
    rng = np.random.default_rng(0)
    for number in range(_TABLES):
        is_faulty = np.arange(_TABLE_ROWS) % 20 == 0
        rows = rng.normal(size=(_TABLE_ROWS, 4)) @ rng.normal(size=(4, 20))
        rows += (0.3 + 0.2 * is_faulty[:, None]) * rng.normal(size=rows.shape)
        table = pd.DataFrame(rows.round(3)).add_prefix("sensor ").assign(label=1 * is_faulty)
        table.to_csv(folder / f"line-{number}.csv", index=False)


def _run_command(*words: object) -> None:
    from jaxad import cli

    if cli.main([*map(str, words)]):
        raise SystemExit(1)


def _fit_fleet(data: Path, out: Path) -> None:
    _run_command("fit", data, "--unit", "file", "--out", out / "model")


def _score_fleet(data: Path, out: Path) -> np.ndarray:
    """The start of every machine's history, and that of a machine which the model lacks."""
    import jaxad

    tables = {path.stem: pd.read_csv(path, nrows=_SEEN_MINUTES) for path in sorted(data.iterdir())}
    tables["new"] = tables["pump-000"]
    rows = pd.concat(tables, names=["file"]).reset_index(0)
    return jaxad.load(out / "model").predict(rows)["score"].to_numpy()


def _fit_ensemble(data: Path, out: Path) -> None:
    import jax

    from jaxad import detectors, usdr
    from jaxad.core import processes
    from jaxad.data import read_clips

    processes.join()
    member = detectors.autoencoder(hidden=(16, 8, 16), epochs=1, steps_per_epoch=50)
    subsets = usdr.circular_subsets(_CLIPS, members=36, members_per_sample=5)
    files = sorted(data.iterdir())
    ensemble = usdr.fit_ensemble(jax.random.key(0), member, files, subsets, read=read_clips)
    if jax.process_index() == 0:
        np.save(out / "residuals.npy", ensemble.residuals)


def _run_sweep(data: Path, out: Path) -> None:
    paths = ",".join(map(str, sorted(data.iterdir())))
    flags = ["--config.methods=pca,deep_svdd", "--config.seeds=1", "--config.data.label=label"]
    flags += ["--config.training.epochs=1", "--config.network.layers=2"]
    _run_command("run", "qae_tables", *flags, "--sweep", f"data.path={paths}", "--workdir", out)


def _read_sweep(data: Path, out: Path) -> np.ndarray:
    return np.concatenate([pd.read_csv(x)["score"] for x in sorted(out.glob("*/scores.csv"))])


class _Job(NamedTuple):
    """What writes the inputs, what every process does, and what gives the results afterwards."""

    write: Callable[[Path], None]
    work: Callable[[Path, Path], None]
    collect: Callable[[Path, Path], np.ndarray]


_JOBS = {
    "fleet": _Job(_write_fleet, _fit_fleet, _score_fleet),
    "ensemble": _Job(_write_ensemble, _fit_ensemble, lambda _, out: np.load(out / "residuals.npy")),
    "sweep": _Job(_write_sweep, _run_sweep, _read_sweep),
}


def _count_reading(data: Path) -> collections.Counter[Path]:
    """From now on, counts the bytes that are read from each file below `data`."""
    counts = collections.Counter[Path]()
    open_plainly: Any = Path.open

    class Counted(io.FileIO):
        def readinto(self, buffer: Any) -> int:
            count = super().readinto(buffer) or 0
            counts[Path(self.name)] += count
            return count

        readall = io.RawIOBase.readall  # these two then go through `readinto`
        read: Any = io.RawIOBase.read

    def open_counted(path: Path, mode: str = "r", *others: Any, **named: Any) -> Any:
        if mode == "rb" and path.is_relative_to(data):
            return io.BufferedReader(Counted(path))
        return open_plainly(path, mode, *others, **named)

    Path.open = open_counted  # type: ignore[method-assign, assignment]
    return counts


def _work(name: str, out: Path) -> None:
    """One process's part. A file counts as read if as many bytes were as it has."""
    counts = _count_reading(_INPUTS / name)
    _JOBS[name].work(_INPUTS / name, out)
    files = sum(count >= path.stat().st_size for path, count in counts.items())
    print(json.dumps({"files": files, "megabytes": counts.total() / 2**20}))


def _write_inputs(name: str) -> None:
    if not (_INPUTS / name).exists():
        partial = _INPUTS / f"{name}.partial"
        partial.mkdir(parents=True, exist_ok=True)
        _JOBS[name].write(partial)
        partial.rename(_INPUTS / name)


def _start_together(name: str, processes: int, out: Path) -> list[Measured]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    shared = {"JAX_PLATFORMS": "cpu", "JAXAD_CACHE": str(out / "cache"), "TPU_SKIP_MDS_QUERY": "1"}
    if processes > 1:
        shared |= {"JAX_COORDINATOR_ADDRESS": address, "JAX_COORDINATOR_BIND_ADDRESS": address}
        shared |= {"JAX_NUM_PROCESSES": str(processes)}

    def start(number: int) -> Measured:
        return measure(__file__, name, "--work", out, **shared, JAX_PROCESS_ID=str(number))

    with ThreadPoolExecutor(processes) as pool:
        return list(pool.map(start, range(processes)))


def _compare(name: str, counts: list[int]) -> Iterator[str]:
    """Rows of a table. Children count their parent's memory in their peak, so this holds little."""
    measure(__file__, name, "--write")
    expected = None
    for processes in counts:
        with tempfile.TemporaryDirectory() as out:
            measured = _start_together(name, processes, Path(out))
            measure(__file__, name, "--collect", out, JAX_PLATFORMS="cpu")
            results = np.load(Path(out, "results.npy"))
        expected = results if expected is None else expected
        read = [json.loads(one.output.splitlines()[-1]) for one in measured]
        cells = [
            name,
            str(processes),
            ", ".join(str(one["files"]) for one in read),
            ", ".join(f"{one['megabytes']:.0f}" for one in read),
            ", ".join(f"{one.megabytes:.0f}" for one in measured),
            f"{np.abs(results / expected - 1).max():.1g} in {results.size:,}",
            f"{max(one.seconds for one in measured):.0f}",
        ]
        yield " | ".join(cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=list(_JOBS), metavar="NAME")
    parser.add_argument("--processes", nargs="+", type=int, default=[1, 2, 4])
    parser.add_argument("--write", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--work", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--collect", type=Path, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    first = flags.names[0]
    if flags.write:
        _write_inputs(first)
    elif flags.work:
        _work(first, flags.work)
    elif flags.collect:
        np.save(flags.collect / "results.npy", _JOBS[first].collect(_INPUTS / first, flags.collect))
    else:
        print("work | processes | files read | MB read | peak MB | largest relative difference | s")
        for name in flags.names:
            for row in _compare(name, flags.processes):
                print(row, flush=True)
