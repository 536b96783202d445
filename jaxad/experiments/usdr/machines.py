"""What faults in a log's history cost in events, and how much of that refining wins back."""

import collections
import functools
import warnings
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, check_choices
from jaxad.core.samples import Samples
from jaxad.data.datasets.logs import SETS, Machine
from jaxad.events.evaluation import Counts
from jaxad.experiments.logs.comparison import SIMULATED, Sources, find_sets
from jaxad.experiments.logs.measures import measure_run
from jaxad.experiments.logs.methods import judge_run, request_for
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.spread import section_with_spread
from jaxad.experiments.usdr.ablation import parse_recipes
from jaxad.experiments.usdr.added_faults import LAYOUTS, NONE, add_faults
from jaxad.experiments.usdr.units import random_for
from jaxad.kinds import samples_of
from jaxad.model.fitting import fit
from jaxad.model.suspects import find_suspects
from jaxad.report.page import Section
from jaxad.usdr.recipe import DEFAULT, Recipe
from jaxad.usdr.refinement import TooManySuspectsError

_UNREFINED = "unrefined"
_RULE = "three sigma"
_KNOWN = "faults known"
_ABOUT = (
    "The default detector, trained without the rows that each method removes. The rule removes "
    "those in which any sensor is three deviations from its mean. Where refining stops, nothing "
    "is removed. Figures are means over the sets and the layouts of faults."
)


def plan(config: ConfigDict) -> Experiment:
    check_choices("config.sets", config.sets, SETS)
    check_choices("config.faults", config.faults, LAYOUTS)
    if NONE not in config.faults:
        raise InputError(f"config.faults needs {NONE}, from which the others' cost is taken")
    recipes = {"refined": DEFAULT} | parse_recipes(config.ablation)
    trials = [
        trial
        for name, sources in find_sets(config).items()
        for trial in for_each_seed(seeds_of(config), name, _run, config, recipes, name, sources)
    ]
    notices = ["The added faults are simulated.", *([] if config.data.path else [SIMULATED])]
    return Experiment("Refining the histories of machines", notices, trials, _summarize)


def _run(
    config: ConfigDict, recipes: dict[str, Recipe], name: str, sources: Sources, seed: int
) -> Iterator[Result]:
    shares = collections.defaultdict(list)
    counts = collections.defaultdict[tuple[str, str], list[Counts]](list)
    for number, load in enumerate(sources):
        machine = load()
        read = functools.partial(samples_of, request=request_for(machine))
        with warnings.catch_warnings(action="ignore", category=DataWarning), progress.shown(False):
            for layout in config.faults:
                rng = random_for(seed, f"{name}/{number}/{layout}")
                history, is_fault = add_faults(machine.history, read(machine.history), layout, rng)
                samples = read(history)
                by_choice: dict[bytes, list[Counts]] = {}  # methods often remove the same rows
                for method, is_removed, has_stopped in _choose(samples, is_fault, recipes, seed):
                    measured = _measure_shares(is_removed, is_fault) | {"stopped": has_stopped}
                    shares[layout, method].append(measured)
                    choice = is_removed.tobytes()
                    if config.fits and choice not in by_choice:
                        by_choice[choice] = _count_events(machine, samples, is_removed, seed)
                    counts[layout, method] += by_choice.get(choice, [])
        jax.clear_caches()  # or the programs for every length would exhaust the process

    for (layout, method), of_machines in shares.items():
        measured = pd.DataFrame(of_machines, dtype=float).mean().to_dict()
        if config.fits:
            events = Counts.total(counts[layout, method]).measures()
            measured |= {metric: events[metric] for metric in ("f1", "caught", "false_events")}
        yield Result(f"{name}/{layout}", method, seed, measured, {})


def _choose(
    samples: Samples, is_fault: np.ndarray, recipes: dict[str, Recipe], seed: int
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Each method, `[rows]` booleans for what it removes, and whether it stopped instead."""
    nothing = np.zeros(len(samples), bool)
    yield _UNREFINED, nothing, False
    for method, recipe in recipes.items():
        try:
            yield method, ~find_suspects(jax.random.key(seed), samples, recipe=recipe).keep, False
        except TooManySuspectsError:
            yield method, nothing, True
    sensors = pd.DataFrame(samples.data[:, list(samples.preprocessing.plain_sensors.values())])
    by_machine = sensors.groupby(nothing if samples.units is None else samples.units)
    is_far = (sensors - by_machine.transform("mean")).abs() > 3 * by_machine.transform("std")
    yield _RULE, is_far.any(axis=1).to_numpy(), False
    yield _KNOWN, is_fault, False


def _measure_shares(is_removed: np.ndarray, is_fault: np.ndarray) -> dict[str, float]:
    of_faults = {"faults_removed": is_removed[is_fault].mean()} if is_fault.any() else {}
    return of_faults | {"others_kept": 1 - is_removed[~is_fault].mean()}


def _count_events(
    machine: Machine, history: Samples, is_removed: np.ndarray, seed: int
) -> list[Counts]:
    model = fit(history, is_removed.astype(int), seed=seed, probes=0)
    return [
        measure_run(run, judge_run(model, run), None, machine.interval)[1] for run in machine.runs
    ]


def _summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    split = measured["dataset"].str.rsplit("/", n=1, expand=True)
    measured = measured.assign(data=split[0], faults=split[1])
    sections = [section_with_spread("In all", measured, _tabulate_all, text=_ABOUT, digits=3)]
    for metric in ("f1", "faults_removed", "others_kept"):
        rows = measured[measured["metric"] == metric]
        if len(rows):
            title = f"By set: {metric.replace('_', ' ')}"
            sections.append(section_with_spread(title, rows, _tabulate_sets, digits=2))
    return sections


def _tabulate_all(measured: pd.DataFrame) -> pd.DataFrame:
    history = np.where(measured["faults"] == NONE, "as it is", "with faults")
    rows = measured.assign(history=history)
    table = rows.pivot_table("value", ["history", "method"], "metric", sort=False)
    if "f1" in table and "with faults" in table.index:
        clean, spoiled = table["f1"].xs(_UNREFINED, level="method")[["as it is", "with faults"]]
        won = (table.loc[["with faults"], "f1"] - spoiled) / (clean - spoiled or np.nan)
        table["won_back"] = won
    return table.rename(columns=lambda name: name.replace("_", " ")).rename_axis(columns=None)


def _tabulate_sets(measured: pd.DataFrame) -> pd.DataFrame:
    table = measured.pivot_table("value", ["faults", "method"], "data", sort=False)
    return table.assign(mean=table.mean(axis=1)).rename_axis(columns=None)
