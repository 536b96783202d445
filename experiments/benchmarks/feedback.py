"""Whether faults that alarmed before some correct feedback still alarm after it.

    python experiments/benchmarks/feedback.py FOLDER

`FOLDER` holds `machines/`. Each model is the default, fitted with no flags but the context.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxad
from jaxad.data import Request, simulate_log
from jaxad.data.datasets.logs import read_machine

_CYCLE = 60  # rows of the hydraulic rig
_GROWN_TO = 1.5  # standard deviations of a simulated sensor, at the fault's end
_GROWING_ROWS = 1000

Example = tuple[str, jaxad.Model, jaxad.Model, pd.DataFrame, np.ndarray]
"""A name, the models before and after, some rows, and which of those are faulty."""


def _fit(folder: Path) -> tuple[jaxad.Model, pd.DataFrame, np.ndarray]:
    machine = read_machine(folder / "history.csv.gz", folder.parent.name)
    (run,) = machine.runs
    return jaxad.fit(machine.history), run.rows, run.labels == 1


def _review(model: jaxad.Model, rows: pd.DataFrame, is_fault: np.ndarray) -> jaxad.Model:
    events = model.events(rows)
    times = rows["time"][is_fault]
    events["real"] = [times.between(one.start, one.end).any() for one in events.itertuples()]
    return model.update(rows, events=events)


def _list_examples(machines: Path) -> Iterator[Example]:
    model, rows, is_fault = _fit(machines / "nab" / "machine_temperature_system_failure")
    updated = model.update(rows[rows["time"] < "2014-01-26"], healthy=True)
    yield "machine temperature, healthy to 25 January", model, updated, rows, is_fault

    model, rows, is_fault = _fit(next((machines / "hydraulic").iterdir()))
    updated = model.update(rows[: 10 * _CYCLE], healthy=True)
    yield "hydraulic rig, ten healthy cycles", model, updated, rows, is_fault

    for folder in sorted((machines / "wells").iterdir()):
        model, rows, is_fault = _fit(folder)
        yield f"well {folder.name}", model, _review(model, rows, is_fault), rows, is_fault

    history = simulate_log(0, 2880)
    model = jaxad.fit(history, request=Request(context=["set_point"]))
    for seed, sensor in enumerate(model.sensitivity["sensor"], 1):
        rows = simulate_log(seed, 2016, start="2026-01-15")
        growth = (np.arange(len(rows)) - len(rows) + _GROWING_ROWS).clip(0) / _GROWING_ROWS
        rows[sensor] += _GROWN_TO * history[sensor].std() * growth
        updated = _review(model, rows, growth > 0)
        yield f"simulated pump, growing {sensor}", model, updated, rows, growth > 0


def _measure(name: str, *example: Any) -> dict[str, Any]:
    *models, rows, is_fault = example
    before, after = ((model.predict(rows)["decision"] == "anomaly")[is_fault] for model in models)
    return {
        "example": name,
        "faulty rows": is_fault.sum(),
        "alarmed": before.sum(),
        "alarm now": after.sum(),
        "of those that alarmed, still do": after[before].mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("always", jaxad.DataWarning)
    examples = _list_examples(Path(sys.argv[1]) / "machines")
    print(pd.DataFrame([_measure(*example) for example in examples]).round(3).to_string())
