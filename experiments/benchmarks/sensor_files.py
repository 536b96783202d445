"""Simulated CSV files of sensors, and their default models, each written once."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv
import scipy.signal
from measuring import measure
from workloads import SCRATCH

_SENSORS, _CONDITIONS, HISTORY = 20, 4, 20_000
_BLOCK = 2_000_000  # readings that are made at once
_PERSISTENCE = 0.95  # of a log's hidden conditions, from one second to the next


def readings(rows: int, has_times: bool, sensors: int = _SENSORS) -> Path:
    """Sensors that follow four hidden conditions: a log's rows drift, and a table's are apart."""
    path = SCRATCH / f"{'log' if has_times else 'table'}_{rows}_of_{sensors}.csv"
    if path.exists():
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    mixing = np.random.default_rng(0).normal(size=(_CONDITIONS, sensors))
    rng, kept = np.random.default_rng(rows), _PERSISTENCE * has_times
    past = np.zeros((1, _CONDITIONS))
    with (partial := path.with_suffix(".partial")).open("wb") as stream:
        for start in range(0, rows, _BLOCK // sensors):
            count = min(_BLOCK // sensors, rows - start)
            shocks = np.sqrt(1 - kept**2) * rng.normal(size=(count, _CONDITIONS))
            hidden, past = scipy.signal.lfilter([1], [1, -kept], shocks, axis=0, zi=past)
            values = (hidden @ mixing + 0.1 * rng.normal(size=(count, sensors))).round(3)
            times = np.datetime64("2024-01-01T00:00:00") + start + np.arange(count)
            columns = {"time": times} if has_times else {}
            columns |= {f"sensor {number}": column for number, column in enumerate(values.T)}
            options = pyarrow.csv.WriteOptions(include_header=start == 0)
            pyarrow.csv.write_csv(pyarrow.table(columns), stream, options)
    return partial.rename(path)


def model(has_times: bool) -> Path:
    """Fitted on other rows of the same machine."""
    history = readings(HISTORY, has_times)
    if not (path := history.with_suffix(".model")).exists():
        with tempfile.TemporaryDirectory() as cache:  # so that a first scoring still compiles
            measure("-m", "jaxad", "fit", history, "--out", path, JAXAD_CACHE=cache)
    return path
