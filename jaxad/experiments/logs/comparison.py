"""Fits each method to each machine's history without labels, and scores what follows causally."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import metrics
from jaxad.core.errors import DataWarning, InputError, check_choice, check_choices, check_positive
from jaxad.data.datasets.logs import SETS, Machine, Run, files_of, read_machine
from jaxad.data.simulated.logs import history_and_sequel
from jaxad.experiments.logs import measures
from jaxad.experiments.logs.methods import DEFAULT, METHODS, Verdict, fit_judge
from jaxad.experiments.logs.peers import PEERS
from jaxad.experiments.logs.report import CANDIDATE, summarize
from jaxad.experiments.protocol import Experiment, Result
from jaxad.model.fitting import default_options

SIMULATED = "The log is simulated. For real data, give --config.data.path=PATH."
Sources = Sequence[Callable[[], Machine]]


def plan(config: ConfigDict) -> Experiment:
    check_choices("config.methods", config.methods, METHODS)
    check_choices("config.sets", config.sets, SETS)
    notices = [] if config.data.path else [SIMULATED]
    entries: dict[str, tuple[str, dict[str, Any]]] = {}  # each table row's method and options
    for method in config.methods:
        if method in PEERS and not PEERS[method].is_installed:
            notices.append(
                f"{method} is left out: it needs {PEERS[method].package}, "
                "which comes with jaxad[benchmarks]."
            )
        else:
            entries[method] = (method, config.options.to_dict().get(method, {}))
    for name, options in config.candidates.to_dict().items():
        for option in options:
            check_choice(f"an option of {DEFAULT}", option, default_options(DEFAULT, "log"))
        entries[CANDIDATE + name] = (DEFAULT, options)
    if not entries:
        raise InputError(" ".join(notices[-len(config.methods) :]))
    trials = [
        functools.partial(_run_trial, dataset, sources, name, method, options, config.seed)
        for dataset, sources in find_sets(config).items()
        for name, (method, options) in entries.items()
    ]
    return Experiment("Sensor logs", notices, trials, summarize)


def find_sets(config: ConfigDict) -> dict[str, Sources]:
    """Returns a loader for each machine of each set, so that a trial reads only its set."""
    if config.data.path:
        root = Path(config.data.path).expanduser()
        return {
            name: [functools.partial(read_machine, path) for path in files_of(root, name)]
            for name in config.sets
        }
    sizes = config.simulated
    check_positive(rows=sizes.rows, machines=sizes.machines)
    machines = range(sizes.machines)
    return {"simulated": [functools.partial(_simulate, number, sizes.rows) for number in machines]}


def _simulate(number: int, rows: int) -> Machine:
    history, following = history_and_sequel(number, rows)
    return Machine(history, [Run.of(f"pump-{number + 1}", following)], ["set_point"])


def make_result(
    dataset: str,
    method: str,
    seed: int,
    judged: Sequence[tuple[Run, Verdict]],
    measured: Sequence[dict[str, float]],
) -> Result:
    """Joins the rows of a set's runs, and averages their metrics."""
    runs, verdicts = zip(*judged, strict=True)
    samples = {
        "id": np.array([f"{run.name}/{row}" for run in runs for row in range(len(run.labels))]),
        "label": np.concatenate([run.labels for run in runs]),
        "score": np.concatenate([verdict.scores for verdict in verdicts]),
        "decision": np.concatenate([verdict.alarms for verdict in verdicts]).astype(int),
    }
    return Result(dataset, method, seed, pd.DataFrame(measured).mean().dropna().to_dict(), samples)


def _run_trial(
    dataset: str, sources: Sources, name: str, method: str, options: dict[str, Any], seed: int
) -> Iterator[Result]:
    all_judged = []
    measured = []
    for load in sources:
        machine = load()
        began = time.perf_counter()
        # What a user would be told of drift and of many alarms is what is being measured.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            judge = fit_judge(method, options, machine, seed)
            seconds = time.perf_counter() - began
            judged = [(run, judge(run)) for run in machine.runs]
        healthy = next((verdict.scores for run, verdict in judged if not run.labels.any()), None)
        measured += [_measure(run, verdict, healthy, seconds) for run, verdict in judged]
        all_judged += judged
    jax.clear_caches()  # the next trial has other programs, and all of them would take gigabytes
    yield make_result(dataset, name, seed, all_judged, measured)


def _measure(
    run: Run, verdict: Verdict, healthy: np.ndarray | None, seconds: float
) -> dict[str, float]:
    """A run with no fault counts for false alarms alone. `healthy` is the scores of such a run."""
    measured = {"false_alarms": measures.false_alarms(verdict.alarms, run.labels)}
    if not run.labels.any():
        return measured
    measured |= {
        "auroc": metrics.auroc(verdict.scores, run.labels),
        "average_precision": metrics.average_precision(verdict.scores, run.labels),
        "faults_found": measures.faults_found(verdict.alarms, run.labels),
        "fit_seconds": seconds,
    }
    if healthy is not None:
        measured["detected"] = measures.detected(verdict.scores, run.labels, healthy)
    if verdict.parts is not None:
        measured["first_cause"] = measures.first_causes_right(
            verdict.parts, verdict.sensors, verdict.alarms, run.blame
        )
    return measured
