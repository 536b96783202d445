"""The public tables of the QAE-AA comparison, labelled as the papers that use them do."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import InputError, check_choices
from jaxad.data import Table, read_table
from jaxad.data.formats.tables.reader import find_tables
from jaxad.data.simulated.tables import simulate_sensors
from jaxad.kinds import Request, read_samples

SIMULATED = "The table is simulated. For real data, give --config.data.path=PATH."
TEST_SHARE = 0.2
_UNFINISHED, _OUT_OF_SPEC = (4, 5, 7, 16), (6, 8, 9, 10)  # the CNC mill's experiments
_SKAB_TRAINING_ROWS = 400


class Task(NamedTuple):
    """A labelled table.

    Attributes:
        name: tasks named `set/part` are averaged into `set`.
        values: `[rows, features]`.
        labels: `[rows]`, 1 for anomalous.
        groups: `[rows]`, if whole groups must go to one side of a split.
        training_rows: how many leading rows to train on, if the set fixes that.
        latent: the bottleneck's width, if the paper gives one.
    """

    name: str
    values: np.ndarray
    labels: np.ndarray
    groups: np.ndarray | None = None
    training_rows: int | None = None
    latent: int | None = None


def _values(table: Table, *left_out: str) -> np.ndarray:
    dropped = [table.require(name) for name in left_out]
    kept = [table.numbers(name) for name in table.frame if name not in dropped]
    return np.stack(kept, axis=1, dtype=np.float32)


def _cnc(name: str, by_experiment: bool) -> Callable[[Path], Iterator[Task]]:
    def load(folder: Path) -> Iterator[Task]:
        frames = {n: read_table(folder / f"experiment_{n:02d}.csv").frame for n in range(1, 19)}
        table = pd.get_dummies(pd.concat(frames))
        experiment = table.index.get_level_values(0).to_numpy()
        faulty, dropped = (_UNFINISHED, ()) if name == "MI-F" else (_OUT_OF_SPEC, _UNFINISHED)
        kept = ~np.isin(experiment, dropped)
        yield Task(
            f"{name} by experiment" if by_experiment else name,
            table.to_numpy(np.float32)[kept],
            np.isin(experiment[kept], faulty).astype(int),
            experiment[kept] if by_experiment else None,
            latent=23,
        )

    return load


def _eopt(folder: Path) -> Iterator[Task]:
    table = read_table(folder)
    yield Task("EOPT", _values(table, "Timestamp", "Labels"), table.labels("Labels"), latent=6)


def _eopt_files(folder: Path) -> Iterator[tuple[str, Table]]:
    return ((file.name, read_table(file.path)) for file in find_tables(folder))


def _eopt_20(folder: Path) -> Iterator[Task]:
    """A guess at the paper's 20 features: with the time in the cycle, and the way of running."""
    values, labels = [], []
    for name, table in _eopt_files(folder):
        is_optimized = np.full(len(table.frame), "optimized" in name, np.float32)
        values += [np.column_stack([_values(table, "Labels"), is_optimized])]
        labels += [table.labels("Labels")]
    yield Task("EOPT, 20 features", np.vstack(values), np.concatenate(labels), latent=6)


def _eopt_by_time(folder: Path) -> Iterator[Task]:
    """Trains on each file's earlier cycles, and tests the later ones alone.

    A file with faults is an edited copy of the one without, cycle for cycle. Cutting all at the
    same cycle keeps a row and its copy on one side.
    """
    parts = []
    for _, table in _eopt_files(folder):
        cycle = np.cumsum(np.diff(table.numbers("Timestamp"), prepend=-np.inf) < 0)
        is_late = cycle >= (1 - TEST_SHARE) * (cycle[-1] + 1)
        parts += [(_values(table, "Timestamp", "Labels"), table.labels("Labels"), is_late)]
    values, labels, is_late = map(np.concatenate, zip(*parts, strict=True))
    early = np.flatnonzero(~is_late & (labels == 0))
    order = np.append(early, np.flatnonzero(is_late))
    yield Task("EOPT by time", values[order], labels[order], training_rows=len(early), latent=6)


def _rarm(folder: Path) -> Iterator[Task]:
    table = read_table(folder)
    yield Task("RARM", _values(table, "-1"), (table.numbers("-1") == -1).astype(int), latent=3)


def _rarm_by_time(folder: Path) -> Iterator[Task]:
    """Tests the last normal rows, and the faults, which are one recording of their own."""
    (task,) = _rarm(folder)
    normal = np.flatnonzero(task.labels == 0)
    first_tested = normal[int((1 - TEST_SHARE) * len(normal))]
    yield task._replace(name="RARM by time", training_rows=int(first_tested))


def _snsr(name: str, target_is_normal: bool) -> Callable[[Path], Iterator[Task]]:
    def load(folder: Path) -> Iterator[Task]:
        if (folder / "X.npy").exists():
            values = _values(read_table(folder / "X.npy"))
            classes = read_table(folder / "Y.npy").numbers("0")
        else:  # UCI's text file, with the class last
            table = read_table(folder)
            values, classes = _values(table, "-1"), table.numbers("-1")
        for target in np.unique(classes):
            is_anomalous = (classes == target) != target_is_normal
            yield Task(f"{name}/{target:g}", values, is_anomalous.astype(int), latent=17)

    return load


def _adbench(folder: Path) -> Iterator[Task]:
    for file in find_tables(folder):
        table = read_table(file.path)
        name = file.path.stem.split("_", 1)[-1]
        yield Task(f"ADBench/{name}", _values(table, "y"), table.labels("y"))


def _skab(folder: Path) -> Iterator[Task]:
    for file in find_tables(folder):
        table = read_table(file.path)
        values = _values(table, "datetime", "anomaly", "changepoint")
        name = f"SKAB/{file.name.removesuffix(file.path.suffix)}"
        yield Task(name, values, table.labels("anomaly"), training_rows=_SKAB_TRAINING_ROWS)


SETS: dict[str, tuple[str, Callable[[Path], Iterator[Task]]]] = {
    "mi_f": ("cnc-mill", _cnc("MI-F", by_experiment=False)),
    "mi_v": ("cnc-mill", _cnc("MI-V", by_experiment=False)),
    "mi_f_by_experiment": ("cnc-mill", _cnc("MI-F", by_experiment=True)),
    "mi_v_by_experiment": ("cnc-mill", _cnc("MI-V", by_experiment=True)),
    "eopt": ("hrss", _eopt),
    "eopt_20": ("hrss", _eopt_20),
    "eopt_by_time": ("hrss", _eopt_by_time),
    "rarm": ("rarm", _rarm),
    "rarm_by_time": ("rarm", _rarm_by_time),
    "snsr": ("snsr", _snsr("SNSR", target_is_normal=True)),
    "snsr_mm": ("snsr", _snsr("SNSR multimodal", target_is_normal=False)),
    "adbench": ("adbench", _adbench),
    "skab": ("skab", _skab),
}


def load_set(name: str, root: Path) -> list[Task]:
    """The set's tasks, from its folder below `root`, or from `root` if that is its folder."""
    folder_name, load = SETS[name]
    folder = root if root.name == folder_name else root / folder_name
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder, and the set {name} is read from it")
    return list(load(folder))


def tasks_of(config: ConfigDict) -> list[Task]:
    """The simulated table, the user's labelled one, or the public sets, as `config.data` says."""
    if not config.data.path:
        return [Task("simulated", *simulate_sensors(config.seed, **config.simulated))]
    path = Path(config.data.path).expanduser()
    if config.data.label:
        request = Request(label=config.data.label, ignore=config.data.ignore, kind="table")
        samples = read_samples(path, request=request)
        assert samples.labels is not None
        rows = np.asarray(samples.preprocessing.inputs(samples).rows)
        return [Task(path.stem, rows, samples.labels)]
    check_choices("config.data.sets", config.data.sets, SETS)
    in_this_folder = [name for name in config.data.sets if SETS[name][0] == path.name]
    return [task for name in in_this_folder or config.data.sets for task in load_set(name, path)]
