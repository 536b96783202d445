"""Fits each method to each machine's history without labels, and scores what follows causally."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, check_choices, check_positive
from jaxad.data.datasets.logs import HELD_OUT, SETS, Machine, Run, files_of, read_machine
from jaxad.data.simulated.logs import history_and_sequel
from jaxad.events.evaluation import Counts
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.logs import measures
from jaxad.experiments.logs.methods import DEFAULT, Verdict, budget_for, fit_contender, fit_peer
from jaxad.experiments.logs.peers import PEERS, Peer
from jaxad.experiments.logs.report import CANDIDATE, summarize
from jaxad.experiments.protocol import Experiment, Result, Trial, for_each_seed, seeds_of
from jaxad.thresholds.budget import DEFAULT_BUDGET, Budget

SIMULATED = "The log is simulated. For real data, give --config.data.path=PATH."
Sources = Sequence[Callable[[], Machine]]


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_choices("config.sets", config.sets, (*SETS, *HELD_OUT))
    notices = [] if config.data.path else [SIMULATED]
    budget = config.false_events
    contenders = find_contenders(config, "methods", "log", own=PEERS)
    entries: dict[str, tuple[Contender | Peer, str]] = {}  # each table row's method and budget
    for name in config.methods:
        if name in PEERS and not PEERS[name].is_installed:
            notices.append(
                f"{name} is left out: it needs {PEERS[name].package}, "
                "which comes with jaxad[benchmarks]."
            )
        else:
            entries[name] = (PEERS.get(name) or contenders[name], budget)
    for name, options in config.candidates.to_dict().items():
        its_budget = options.pop("false_events", budget)
        candidate = Contender(DEFAULT, "log", options)
        candidate.detector  # noqa: B018 (making it checks the options)
        entries[CANDIDATE + name] = (candidate, its_budget)
    if not entries:
        raise InputError(" ".join(notices[-len(config.methods) :]) or "config.methods is empty")

    trials: list[Trial] = []
    for dataset, sources in find_sets(config).items():
        for name, (method, its_budget) in entries.items():
            Budget.parse(its_budget or DEFAULT_BUDGET)
            arguments = (dataset, sources, name, method, its_budget)
            trials += for_each_seed(seeds, f"{dataset}/{name}", _run_trial, *arguments)
    return Experiment("Sensor logs", notices, trials, functools.partial(summarize, config.merits))


def find_sets(config: ConfigDict) -> dict[str, Sources]:
    """Returns a loader for each machine of each set, so that a trial reads only its set."""
    if config.data.path:
        root = Path(config.data.path).expanduser()
        return {
            name: [functools.partial(read_machine, path, name) for path in files_of(root, name)]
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
    means = pd.DataFrame(measured, dtype=float).mean().dropna()
    return Result(dataset, method, seed, means.to_dict(), samples)


def _run_trial(
    dataset: str, sources: Sources, name: str, method: Contender | Peer, budget: str, seed: int
) -> Iterator[Result]:
    all_judged = []
    measured = []
    counts = []
    allowed = 0.0
    models = {}
    for number, load in enumerate(sources, 1):
        machine = load()
        began = time.perf_counter()
        # What a user would be told of drift and of many alarms is what is being measured.
        with warnings.catch_warnings(action="ignore", category=DataWarning), progress.shown(False):
            if isinstance(method, Peer):
                judge = fit_peer(method, machine, budget, seed)
            else:
                judge, models[f"machine-{number}"] = fit_contender(method, machine, budget, seed)
            seconds = time.perf_counter() - began
            judged = [(run, judge(run)) for run in machine.runs]
        healthy = next((verdict.scores for run, verdict in judged if not run.labels.any()), None)
        for run, verdict in judged:
            of_rows, count = measures.measure_run(run, verdict, healthy, machine.interval)
            measured.append(of_rows | {"fit_seconds": seconds})
            counts.append(count)
            pace = count.healthy_seconds / max(1, count.healthy)
            allowance = Budget.parse(budget_for(machine, budget) or DEFAULT_BUDGET)
            allowed += count.healthy and count.healthy / allowance.count_rows(pace)
        all_judged += judged
    jax.clear_caches()  # the next trial has other programs, and all of them would take gigabytes

    result = make_result(dataset, name, seed, all_judged, measured)
    of_events = Counts.total(counts).measures() | {"allowed": allowed}
    known = {metric: float(value) for metric, value in of_events.items() if value is not None}
    is_candidate = name.startswith(CANDIDATE)
    yield result._replace(metrics=result.metrics | known, model=None if is_candidate else models)
