"""Public sensor logs: for each machine an unlabelled history, and labelled runs that follow it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, check_choice

_MACHINES = ("hydraulic", "nab", "solar", "ucr", "wells")  # whose faults are ranges of time
SETS = ("skab", "tep", "batadal", "asd", "smd", "nasa", *_MACHINES)
HELD_OUT = ("final-nasa", "final-smd")
"""More machines of two of those, which take no part in any design or tuning."""
# The seconds between rows, in sets without times. NASA does not state its, and a minute is assumed.
_INTERVALS = {"tep": 180.0, "asd": 300.0, "smd": 60.0, "nasa": 60.0}
_SOLAR_UNIT = "SOURCE_KEY"
_SOLAR_WEATHER = ("AMBIENT_TEMPERATURE", "MODULE_TEMPERATURE", "IRRADIATION")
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
        faults: `unit`, `start`, `end` and `kind`, for the sets that have more than labels.
    """

    name: str
    rows: pd.DataFrame
    labels: np.ndarray
    blame: Sequence[Blame] = ()
    faults: pd.DataFrame | None = None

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
        unit: the column that names each row's machine, in a fleet.
        interval: the seconds between rows, if they have no times.
    """

    history: pd.DataFrame
    runs: Sequence[Run]
    context: Sequence[str] = ()
    unit: str | None = None
    interval: float | None = None


def files_of(root: Path, name: str) -> list[Path]:
    """Lists the file that holds each machine's history, and refuses a set that is not there."""
    check_choice("a set of logs", name, (*SETS, *HELD_OUT))
    pattern = "skab/**/*.csv" if name == "skab" else f"logs/{name}/**/train.csv.gz"
    if name in _MACHINES:
        pattern = f"machines/{name}/*/history.csv.gz"
    if name in HELD_OUT:
        pattern = f"final-check/{name.removeprefix('final-')}/*/train.csv.gz"
    files = sorted(root.glob(pattern))
    if not files:
        raise InputError(f"{root}: has no {pattern}, which the set {name} needs")
    if name == "skab":
        files += sorted(root.glob("logs/skab/**/train.csv.gz"))
    return files


def read_machine(path: Path, dataset: str) -> Machine:
    """Reads one of a set's `files_of`, with its runs."""
    if dataset in _MACHINES:
        return _read_with_faults(path)
    if path.name != "train.csv.gz":
        return _read_skab(path)
    history = _read(path)
    runs = []
    for test in sorted(path.parent.glob("test*.csv.gz")):
        name = path.parent.name if test.name == "test.csv.gz" else test.name.split(".")[0]
        runs.append(Run.of(name, _read(test, "label"), _read_blame(test.with_name("blame.csv"))))
    if not runs:
        raise InputError(f"{path.parent}: has no test.csv.gz")
    commands = [name for name in history if name.startswith("command")]
    return Machine(history, runs, commands, interval=_INTERVALS.get(dataset.removeprefix("final-")))


def _read_with_faults(path: Path) -> Machine:
    history = _read(path, "time")
    rows = _read(path.with_name("new.csv.gz"), "time")
    faults = _read(path.with_name("faults.csv"), "unit", "start", "end", "kind")
    is_solar = _SOLAR_UNIT in history
    labels = np.zeros(len(rows), int)
    for fault in faults[faults["kind"] == "fault"].itertuples():
        is_its_unit = rows[_SOLAR_UNIT] == fault.unit if is_solar else True
        labels[rows["time"].between(fault.start, fault.end) & is_its_unit] = 1
    run = Run(path.parent.name, rows, labels, faults=faults)
    return (
        Machine(history, [run], _SOLAR_WEATHER, _SOLAR_UNIT)
        if is_solar
        else Machine(history, [run])
    )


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
