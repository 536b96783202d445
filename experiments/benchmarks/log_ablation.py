"""What each part of the default for logs is worth, and which design each set left out would get.

    python experiments/benchmarks/log_ablation.py [FOLDER]

It runs on the simulated machines, and on the real sets if `FOLDER` holds `machines/`, `logs/` and
`skab/`. A machine on which a part does nothing is not fitted again without it.
"""

import contextlib
import dataclasses
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxad
from jaxad.core import progress
from jaxad.core.cache import use_compilation_cache
from jaxad.data.datasets.logs import SETS, Machine, Run, files_of, read_machine
from jaxad.data.simulated.habits import HABITS, simulate_habit
from jaxad.detectors.logs.units import rescale
from jaxad.events.evaluation import Counts
from jaxad.experiments.contenders import Contender
from jaxad.experiments.logs.measures import measure_run
from jaxad.experiments.logs.methods import DEFAULT, fit_contender, judge_run
from jaxad.thresholds.budget import DRIFT_MARGIN

LOGS = "jaxad.detectors.logs"
OTHER_MARGINS = (0, 1, 2.5)


class Variant(NamedTuple):
    """What is put in the place of what, and whether that can matter, given the default's model."""

    patches: dict[str, Any]
    matters: Callable[[Any, Machine], bool] = lambda model, machine: True
    method: str = DEFAULT


def give(value: Any) -> Callable[..., Any]:
    return lambda *arguments, **named: value


VARIANTS = {
    "no modes or cycles": Variant(
        {f"{LOGS}.history.find_states": give(None)},
        lambda model, _: model.state["normal"].states is not None,
    ),
    "one spread": Variant(
        {f"{LOGS}.baseline.fit_spread": give(None)},
        lambda model, _: model.state["normal"].baseline.spread is not None,
    ),
    "no counters or angles": Variant(
        {"jaxad.kinds.log_columns.find_meters": give(())},
        lambda model, _: bool(model.preprocessing.meters),
    ),
    "faults left in": Variant(
        {f"{LOGS}.episodes._MOST_SHARE": 0},
        lambda model, machine: model.record.history.sum() < len(machine.history),
    ),
    "no relations or shapes": Variant({}, method="multiscale"),
}


def with_margin(model: jaxad.Model, least: float) -> jaxad.Model:
    """The model that `fit` would have given with this drift margin, from one that had none."""
    rules = model.thresholds.event_rules
    rises = np.array([max(1, least / rule.margin) for rule in rules])
    raised = tuple(
        dataclasses.replace(rule, margin=rule.margin * rise, calm=rule.calm / np.sqrt(rise))
        for rule, rise in zip(rules, rises, strict=True)
    )
    state = rescale(model.state, model.state["normal"].scale * rises, sees_frozen=True)
    thresholds = dataclasses.replace(model.thresholds, event_rules=raised)
    return dataclasses.replace(model, state=state, thresholds=thresholds)


def list_machines(folder: str | None) -> Iterator[tuple[str, Machine]]:
    for name in HABITS:
        history, new = simulate_habit(name, seed=1)  # the tests have seed 0
        yield "simulated", Machine(history, [Run.of(name, new)])
    if folder is None:
        return
    for name in SETS:
        jax.clear_caches()  # all the sets' programs would take gigabytes
        for path in files_of(Path(folder), name):
            yield name, read_machine(path, name)


def fit(machine: Machine, variant: Variant) -> jaxad.Model:
    with contextlib.ExitStack() as stack:
        for target, value in variant.patches.items():
            stack.enter_context(mock.patch(target, value))
        return fit_contender(Contender(variant.method, "log", {}), machine, "", seed=0)[1]


def measure(machine: Machine, model: jaxad.Model) -> list[dict[str, Any]]:
    measured = [
        measure_run(run, judge_run(model, run), None, machine.interval) for run in machine.runs
    ]
    return [{"auroc": rows["auroc"], "counts": counts} for rows, counts in measured]


def measure_all(folder: str | None) -> pd.DataFrame:
    """Gives a row for each variant and set."""
    runs = []
    for dataset, machine in list_machines(folder):
        model = fit(machine, Variant({f"{LOGS}.forward_folds.DRIFT_MARGIN": 0}))
        default = measure(machine, with_margin(model, DRIFT_MARGIN))
        by_variant = {"the default": default}
        for name, variant in VARIANTS.items():
            matters = variant.matters(model, machine)
            by_variant[name] = measure(machine, fit(machine, variant)) if matters else default
        for margin in OTHER_MARGINS:
            by_variant[f"a drift margin of {margin}"] = measure(machine, with_margin(model, margin))
        runs += [{"variant": n, "set": dataset, **x} for n in by_variant for x in by_variant[n]]

    def summarize(of_set: pd.DataFrame) -> pd.Series:
        measures = Counts.total(of_set["counts"].tolist()).measures()
        chosen = {name: measures[name] for name in ("f1", "caught", "false_events", "in_alarm")}
        return pd.Series({**chosen, "auroc": of_set["auroc"].astype(float).mean()})

    return pd.DataFrame(runs).groupby(["variant", "set"], sort=False).apply(summarize)


def choose_without_each(f1: pd.DataFrame) -> pd.DataFrame:
    """For each real set, the variant with the best mean event F1 on the others, and its own F1."""
    chosen = {name: f1.drop(columns=name).mean(axis=1).idxmax() for name in f1}
    own = [f1.loc[variant, name] for name, variant in chosen.items()]
    return pd.DataFrame({"chosen": chosen, "f1": pd.Series(own, list(chosen))})


if __name__ == "__main__":
    use_compilation_cache()
    warnings.simplefilter("ignore")
    with progress.shown(False):
        table = measure_all(sys.argv[1] if sys.argv[1:] else None)
    for metric in table:
        by_set = table[metric].unstack(sort=False)
        print(f"\n{metric}\n{by_set.round(3).to_string()}")
    real = table["f1"].unstack(sort=False).drop(columns="simulated")
    if np.size(real):
        print(f"\n{choose_without_each(real).round(3)}")
