"""The public tables of the QAE-AA comparison, labelled as the papers that use them do."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import InputError, check_choices
from jaxad.data import Table, read_table
from jaxad.data.datasets.logs import SKAB_TRAINING_ROWS
from jaxad.data.formats.tables.reader import find_tables
from jaxad.data.simulated.tables import simulate_sensors
from jaxad.kinds import Request, read_samples

SIMULATED = "The table is simulated. For real data, give --config.data.path=PATH."
TEST_SHARE = 0.2  # of the normal rows, as in the QAE-AA paper
# The CNC mill's experiments: all, those that did not finish, and those that failed inspection.
_CNC_EXPERIMENTS = range(1, 19)
_UNFINISHED = (4, 5, 7, 16)
_OUT_OF_SPEC = (6, 8, 9, 10)
# The paper's width of the bottleneck for each set.
_CNC_LATENT = 23
_EOPT_LATENT = 6
_RARM_LATENT = 3
_SNSR_LATENT = 17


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


def _read_values(table: Table, *left_out: str) -> np.ndarray:
    dropped = [table.require(name) for name in left_out]
    kept = [table.numbers(name) for name in table.frame if name not in dropped]
    return np.stack(kept, axis=1, dtype=np.float32)


def _load_cnc(name: str, folder: Path, by_experiment: bool = False) -> Iterator[Task]:
    """MI-F's faults are the unfinished experiments. MI-V drops those, and has the failed ones."""
    frames = {n: read_table(folder / f"experiment_{n:02d}.csv").frame for n in _CNC_EXPERIMENTS}
    table = pd.get_dummies(pd.concat(frames))
    experiment = table.index.get_level_values(0).to_numpy()
    faulty = _UNFINISHED if name == "MI-F" else _OUT_OF_SPEC
    kept = ~np.isin(experiment, _UNFINISHED if name == "MI-V" else ())
    yield Task(
        f"{name} by experiment" if by_experiment else name,
        table.to_numpy(np.float32)[kept],
        np.isin(experiment[kept], faulty).astype(int),
        experiment[kept] if by_experiment else None,
        latent=_CNC_LATENT,
    )


def _load_eopt(folder: Path) -> Iterator[Task]:
    table = read_table(folder)
    values = _read_values(table, "Timestamp", "Labels")
    yield Task("EOPT", values, table.labels("Labels"), latent=_EOPT_LATENT)


def _load_eopt_20(folder: Path) -> Iterator[Task]:
    """A guess at the paper's 20 features: with the time in the cycle, and the way of running."""
    values = []
    labels = []
    for file in find_tables(folder):
        table = read_table(file.path)
        is_optimized = np.full(len(table.frame), "optimized" in file.name, np.float32)
        values.append(np.column_stack([_read_values(table, "Labels"), is_optimized]))
        labels.append(table.labels("Labels"))
    yield Task("EOPT, 20 features", np.vstack(values), np.concatenate(labels), latent=_EOPT_LATENT)


def _load_eopt_by_time(folder: Path) -> Iterator[Task]:
    """Trains on each file's earlier cycles, and tests the later ones alone.

    A file with faults is an edited copy of the one without, cycle for cycle. Cutting all at the
    same cycle keeps a row and its copy on one side.
    """
    parts = []
    for file in find_tables(folder):
        table = read_table(file.path)
        cycle = np.cumsum(np.diff(table.numbers("Timestamp"), prepend=-np.inf) < 0)
        is_late = cycle >= (1 - TEST_SHARE) * (cycle[-1] + 1)
        parts.append((_read_values(table, "Timestamp", "Labels"), table.labels("Labels"), is_late))
    values, labels, is_late = map(np.concatenate, zip(*parts, strict=True))
    early = np.flatnonzero(~is_late & (labels == 0))
    order = np.append(early, np.flatnonzero(is_late))
    yield Task(
        "EOPT by time", values[order], labels[order], training_rows=len(early), latent=_EOPT_LATENT
    )


def _load_rarm(folder: Path) -> Iterator[Task]:
    table = read_table(folder)
    labels = (table.numbers("-1") == -1).astype(int)  # the last column
    yield Task("RARM", _read_values(table, "-1"), labels, latent=_RARM_LATENT)


def _load_rarm_by_time(folder: Path) -> Iterator[Task]:
    """Tests the last normal rows, and the faults, which are one recording of their own."""
    (task,) = _load_rarm(folder)
    normal = np.flatnonzero(task.labels == 0)
    first_tested = normal[int((1 - TEST_SHARE) * len(normal))]
    yield task._replace(name="RARM by time", training_rows=int(first_tested))


def _load_snsr(name: str, folder: Path, target_is_normal: bool) -> Iterator[Task]:
    """Makes a task of each class, as the only normal one or as the only anomalous one."""
    if (folder / "X.npy").exists():
        values = _read_values(read_table(folder / "X.npy"))
        classes = read_table(folder / "Y.npy").numbers("0")
    else:  # UCI's text file, with the class last
        table = read_table(folder)
        values = _read_values(table, "-1")
        classes = table.numbers("-1")
    for target in np.unique(classes):
        is_anomalous = (classes == target) != target_is_normal
        yield Task(f"{name}/{target:g}", values, is_anomalous.astype(int), latent=_SNSR_LATENT)


def _load_adbench(folder: Path) -> Iterator[Task]:
    for file in find_tables(folder):
        table = read_table(file.path)
        name = file.path.stem.split("_", 1)[-1]
        yield Task(f"ADBench/{name}", _read_values(table, "y"), table.labels("y"))


def _load_skab(folder: Path) -> Iterator[Task]:
    for file in find_tables(folder):
        table = read_table(file.path)
        values = _read_values(table, "datetime", "anomaly", "changepoint")
        name = f"SKAB/{file.name.removesuffix(file.path.suffix)}"
        yield Task(name, values, table.labels("anomaly"), training_rows=SKAB_TRAINING_ROWS)


SETS: dict[str, tuple[str, Callable[[Path], Iterator[Task]]]] = {
    "mi_f": ("cnc-mill", partial(_load_cnc, "MI-F")),
    "mi_v": ("cnc-mill", partial(_load_cnc, "MI-V")),
    "mi_f_by_experiment": ("cnc-mill", partial(_load_cnc, "MI-F", by_experiment=True)),
    "mi_v_by_experiment": ("cnc-mill", partial(_load_cnc, "MI-V", by_experiment=True)),
    "eopt": ("hrss", _load_eopt),
    "eopt_20": ("hrss", _load_eopt_20),
    "eopt_by_time": ("hrss", _load_eopt_by_time),
    "rarm": ("rarm", _load_rarm),
    "rarm_by_time": ("rarm", _load_rarm_by_time),
    "snsr": ("snsr", partial(_load_snsr, "SNSR", target_is_normal=True)),
    "snsr_mm": ("snsr", partial(_load_snsr, "SNSR multimodal", target_is_normal=False)),
    "adbench": ("adbench", _load_adbench),
    "skab": ("skab", _load_skab),
}
"""Each set's folder, and what loads its tasks from there."""


def load_set(name: str, root: Path) -> list[Task]:
    """Loads a set's tasks from its folder below `root`, or from `root` if that is its folder."""
    folder_name, load = SETS[name]
    folder = root if root.name == folder_name else root / folder_name
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder, and the set {name} is read from it")
    return list(load(folder))


def load_tasks(config: ConfigDict) -> list[Task]:
    """Loads the simulated table, the user's labelled one or the public sets, by `config.data`."""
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
