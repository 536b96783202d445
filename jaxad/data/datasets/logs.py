"""Public sensor logs: for each machine an unlabelled history, and labelled runs that follow it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, check_choice

SETS = ("skab", "tep", "batadal", "asd", "smd", "nasa")
SKAB_TRAINING_ROWS = 400  # at the start of each file, as in the benchmark's own protocol


class Blame(NamedTuple):
    """A fault's rows, and the sensors that the set's authors hold responsible."""

    rows: slice
    sensors: Sequence[str]


class Run(NamedTuple):
    """Consecutive rows to score.

    Attributes:
        name: within its set.
        rows: the sensors, any context, and `time` if the set has it.
        labels: `[rows]`, 1 during a fault.
        blame: for the sets that have it.
    """

    name: str
    rows: pd.DataFrame
    labels: np.ndarray
    blame: Sequence[Blame] = ()

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame, blame: Sequence[Blame] = ()) -> "Run":
        """From a frame with a `label` column."""
        rows = frame.drop(columns="label").reset_index(drop=True)
        return cls(name, rows, frame["label"].to_numpy(int), blame)


class Machine(NamedTuple):
    """What one model is fitted to and judged on.

    Attributes:
        history: the training rows.
        runs: each scored from a fresh memory.
        context: the columns that are set points or commands.
    """

    history: pd.DataFrame
    runs: Sequence[Run]
    context: Sequence[str] = ()


def files_of(root: Path, name: str) -> list[Path]:
    """Lists the file that holds each machine's history, and refuses a set that is not there."""
    check_choice("a set of logs", name, SETS)
    pattern = "skab/**/*.csv" if name == "skab" else f"logs/{name}/**/train.csv.gz"
    files = sorted(root.glob(pattern))
    if not files:
        raise InputError(f"{root}: has no {pattern}, which the set {name} needs")
    if name == "skab":
        files += sorted(root.glob("logs/skab/**/train.csv.gz"))
    return files


def read_machine(path: Path) -> Machine:
    """Reads one of `files_of`, with its runs."""
    if path.name != "train.csv.gz":
        return _read_skab(path)
    history = _read(path)
    runs = []
    for test in sorted(path.parent.glob("test*.csv.gz")):
        name = path.parent.name if test.name == "test.csv.gz" else test.name.split(".")[0]
        runs.append(Run.of(name, _read(test, "label"), _read_blame(test.with_name("blame.csv"))))
    if not runs:
        raise InputError(f"{path.parent}: has no test.csv.gz")
    return Machine(history, runs, [name for name in history if name.startswith("command")])


def _read_skab(path: Path) -> Machine:
    frame = _read(path, "datetime", "anomaly", "changepoint", separator=";")
    frame = frame.drop(columns="changepoint").rename(
        columns={"datetime": "time", "anomaly": "label"}
    )
    run = Run.of(f"{path.parent.name}/{path.stem}", frame[SKAB_TRAINING_ROWS:])
    return Machine(frame[:SKAB_TRAINING_ROWS].drop(columns="label"), [run])


def _read_blame(path: Path) -> list[Blame]:
    if not path.exists():
        return []
    columns = ["first_row", "last_row", "sensors"]
    faults = _read(path, *columns)[columns].to_numpy()
    return [Blame(slice(first, last + 1), names.split()) for first, last, names in faults]


def _read(path: Path, *needed: str, separator: str = ",") -> pd.DataFrame:
    try:
        frame = pd.read_csv(path, sep=separator)
        times = {
            name: pd.to_datetime(frame[name]) for name in ("time", "datetime") if name in frame
        }
    except (OSError, EOFError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from error
    if missing := [name for name in needed if name not in frame]:
        raise InputError(f"{path}: has no column {missing[0]}")
    return frame.assign(**times)
