"""Whether a log's budget of false events is kept, and whether its stated sensitivity holds.

    python experiments/benchmarks/budget.py budget [SEEDS]
    python experiments/benchmarks/budget.py sensitivity [FOLDER]

The first is on simulated machines. The second is on those, and on the real sets if `FOLDER` holds
`machines/`, `logs/` and `skab/`.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy.signal

import jaxad
from jaxad.core.cache import use_compilation_cache
from jaxad.core.samples import Samples
from jaxad.data import simulate_log
from jaxad.data.datasets.logs import SETS, Machine, Run, files_of, read_machine
from jaxad.events.evaluation import RECOVERY_ROWS
from jaxad.experiments.logs.methods import request_for
from jaxad.kinds import samples_of
from jaxad.thresholds.event_rule import first_raised

ROWS_PER_DAY = 288
HISTORY = 28 * ROWS_PER_DAY
LATER = 84 * ROWS_PER_DAY
SLOW_ROWS = 100  # over which the slow noise changes
BUDGETS = {"1/day": 1, "1/week": 7}  # and their days
PAST = 300  # rows before an added fault
STEP_ROWS = 64
RAMP_ROWS = 192
PLACES = 6  # in each machine's later data
PROBES = 8  # sensors of each machine, which keeps the wide sets quick


def steady_machine(seed: int, freedom: float) -> Machine:
    """Four sensors that share slow noise, each with Student's t noise of its own."""
    rng = np.random.default_rng(seed)
    rows = HISTORY + LATER
    shocks = rng.normal(size=(rows + 10 * SLOW_ROWS, 4)) * np.sqrt(2 / SLOW_ROWS)
    slow = scipy.signal.lfilter([1], [1, 1 / SLOW_ROWS - 1], shocks, axis=0)[-rows:]
    log = pd.DataFrame(slow @ (np.eye(4) + 0.5) + rng.standard_t(freedom, (rows, 4)))
    log = log.add_prefix("sensor_").assign(time=pd.date_range("2026", periods=rows, freq="5min"))
    return Machine(log[:HISTORY], [Run.of("later", log[HISTORY:].assign(label=0))])


def measure_budgets(seeds: int) -> pd.DataFrame:
    """Gives the false events over those that the budget allows."""
    ratios = []
    for freedom in (3, 30):
        for seed in range(seeds):
            history, (later,), *_ = steady_machine(seed, freedom)
            for budget, days in BUDGETS.items():
                model = jaxad.fit(history, false_events=budget, probes=0)
                allowed = LATER / ROWS_PER_DAY / days
                ratios.append((freedom, budget, len(model.events(later.rows)) / allowed))
    table = pd.DataFrame(ratios, columns=["degrees of freedom", "budget", "ratio"])
    by_case = table.groupby(["degrees of freedom", "budget"])["ratio"]
    return by_case.agg(["mean", "median"]).assign(
        within_2=by_case.agg(lambda ratio: ratio.between(0.5, 2).mean()),
        above_2=by_case.agg(lambda ratio: (ratio > 2).mean()),
    )


def is_raised(
    model: jaxad.Model, later: Samples, sensor: str, start: int, added: np.ndarray
) -> bool:
    """Whether an event is raised while so much is added to one unit's sensor."""
    kind: Any = model.preprocessing
    rows = later[np.arange(max(0, start - PAST), start + len(added))]
    rows.data[-len(added) :, kind.schema.positions([sensor])[0]] += added
    scores = model.score_all(rows)[-len(added) :]
    rule = model.thresholds.rule_for(later.unit_of(0))
    return first_raised(scores, 1, rule, kind.traits.bridge) is not None


def healthy_starts(labels: Any, length: int) -> np.ndarray:
    """Some places that have so many rows on each side, and no fault there or just before."""
    is_near_a_fault = np.convolve(labels, np.ones(RECOVERY_ROWS + 1))[: len(labels)] > 0
    starts = (
        np.flatnonzero(np.convolve(is_near_a_fault, np.ones(2 * length), "valid") == 0) + length
    )
    return starts[np.linspace(0, len(starts) - 1, min(PLACES, len(starts))).astype(int)]


def try_faults(machine: Machine) -> Iterator[tuple[str, float, bool]]:
    """Adds faults of the stated size, and of a quarter of it, to later rows that raise no event."""
    model = jaxad.fit(machine.history, request=request_for(machine), probes=PROBES)
    run = machine.runs[0]
    samples = samples_of(run.rows, model.preprocessing, labels=run.labels)
    for entry in model.sensitivity.dropna(subset=["step", "ramp"]).itertuples():
        later = samples[samples.by_unit()[entry.unit]]
        ramp = entry.ramp * np.arange(1, RAMP_ROWS + 1)
        for name, shape in (("step", np.full(STEP_ROWS, entry.step)), ("ramp", ramp)):
            for number, start in enumerate(healthy_starts(later.labels, len(shape))):
                if is_raised(model, later, entry.sensor, start, 0 * shape):
                    continue
                for size in (1, 0.25):
                    added = (-1) ** number * size * shape
                    yield name, size, is_raised(model, later, entry.sensor, start, added)


def measure_sensitivity(folder: Path | None) -> pd.DataFrame:
    """Gives the share of the added faults that raise an event in time."""
    pumps = [
        Machine(
            simulate_log(2 * seed, 2880),
            [Run.of("later", simulate_log(2 * seed + 1, 2880, start="2026-01-15").assign(label=0))],
            ["set_point"],
        )
        for seed in range(10)
    ]
    sets = {"steady (simulated)": [steady_machine(seed, 3) for seed in range(10)]}
    sets["pump (simulated)"] = pumps
    if folder:
        sets |= {
            name: [read_machine(path, name) for path in files_of(folder, name)] for name in SETS
        }
    trials = []
    for name, machines in sets.items():
        trials += [(name, *trial) for machine in machines for trial in try_faults(machine)]
        jax.clear_caches()
    table = pd.DataFrame(trials, columns=["set", "shape", "size", "caught"])
    table = pd.concat([table, table[table["set"].isin(SETS)].assign(set="all public sets")])
    shares = table.pivot_table("caught", "set", ["shape", "size"], sort=False)
    steps = table.query("shape == 'step' and size == 1").groupby("set").size()
    shares["trials", 1] = steps
    return shares


def main(job: str, argument: str = "") -> None:
    use_compilation_cache()
    warnings.simplefilter("ignore", jaxad.DataWarning)
    if job == "budget":
        table = measure_budgets(int(argument or 50))
    else:
        table = measure_sensitivity(Path(argument) if argument else None)
    print(table.round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
