"""Walking forward: score a part of a log, give the feedback on it, and score the next."""

import functools
import warnings
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import thresholds
from jaxad.core import progress
from jaxad.core.errors import DataWarning, check_choices, check_positive
from jaxad.core.samples import Samples
from jaxad.data.datasets.logs import SETS, Run
from jaxad.experiments.choosing import by_set, with_mean
from jaxad.experiments.logs import measures, year
from jaxad.experiments.logs.comparison import SIMULATED, Sources, sets_of
from jaxad.experiments.logs.methods import request_for
from jaxad.experiments.protocol import Experiment, Result, Trial
from jaxad.kinds import samples_of
from jaxad.model.fitting import fit
from jaxad.model.model import Model
from jaxad.report.page import Section
from jaxad.report.plots import canvas
from jaxad.thresholds.first import FirstThreshold

FIXED, XLTT, UPDATE = "the first threshold", "xLTT after each part", "update after each part"
_WARM_UP = 1024  # rows before a part, which fill the memory as they would in a live log
_RUNNING = "false_alarms_after_"


def plan(config: ConfigDict) -> Experiment:
    check_choices("config.sets", config.sets, SETS)
    check_positive(parts=config.parts)
    trials: list[Trial] = [
        functools.partial(_trial, name, sources, config.parts, config.alpha, config.seed)
        for name, sources in sets_of(config).items()
    ]
    seeds = range(config.seed, config.seed + config.year.seeds)
    trials += [functools.partial(year.trial, s, config.year.weeks, config.alpha) for s in seeds]
    notices = [] if config.data.path else [SIMULATED]
    return Experiment("Live monitoring", notices, trials, _summarize)


def _trial(name: str, sources: Sources, parts: int, alpha: float, seed: int) -> Iterator[Result]:
    walks = []
    for source in sources:
        machine = source()
        with warnings.catch_warnings(action="ignore", category=DataWarning), progress.shown(False):
            target, request = FirstThreshold(alpha=alpha), request_for(machine)
            model = fit(machine.history, request=request, threshold=target, seed=seed)
            walks += [(run, _walk(model, run, parts, alpha)) for run in machine.runs]
    jax.clear_caches()
    for method in (FIXED, XLTT, UPDATE):
        each = [_measured(run, found[method][1], parts) for run, found in walks]
        columns: dict[str, list] = {
            "id": [[f"{run.name}/{row}" for row in range(len(run.labels))] for run, _ in walks],
            "label": [run.labels for run, _ in walks],
            "score": [found[method][0] for _, found in walks],
            "decision": [found[method][1].astype(int) for _, found in walks],
        }
        samples = {key: np.concatenate(values) for key, values in columns.items()}
        yield Result(name, method, seed, pd.DataFrame(each).mean().dropna().to_dict(), samples)


def _walk(model: Model, run: Run, parts: int, alpha: float) -> dict[str, tuple[np.ndarray, ...]]:
    """Each way's scores and alarms. A part is judged before any of its labels is seen."""
    samples: Samples = samples_of(run.rows, model.preprocessing, labels=run.labels)
    fixed = model.score_all(samples)
    first = latest = model.thresholds.upper
    scores, by_xltt, by_update = (np.empty(len(fixed), kind) for kind in (float, bool, bool))
    for rows in np.array_split(np.arange(len(fixed)), parts):
        stop = rows[-1] + 1
        scores[rows] = model.score_all(samples[max(0, rows[0] - _WARM_UP) : stop])[-len(rows) :]
        by_update[rows], by_xltt[rows] = scores[rows] > model.thresholds.upper, fixed[rows] > latest
        model = model.update(samples[rows])
        healthy = fixed[:stop][run.labels[:stop] == 0]
        if len(healthy) and np.isfinite(found := thresholds.xltt(healthy, alpha=alpha).upper):
            latest = found
    return {FIXED: (fixed, fixed > first), XLTT: (fixed, by_xltt), UPDATE: (scores, by_update)}


def _measured(run: Run, alarms: np.ndarray, parts: int) -> dict[str, float]:
    stops = np.cumsum([len(rows) for rows in np.array_split(alarms, parts)])
    found = {
        f"{_RUNNING}{number}": measures.false_alarms(alarms[:stop], run.labels[:stop])
        for number, stop in enumerate(stops, 1)
    }
    found["false_alarms"] = measures.false_alarms(alarms, run.labels)
    if run.labels.any():
        found["faults_found"] = measures.faults_found(alarms, run.labels)
    return found


def _summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    is_year = measured["dataset"] == year.NAME
    walked = measured[~is_year]
    running = walked[walked["metric"].str.startswith(_RUNNING)]
    running = running.assign(part=running["metric"].str.removeprefix(_RUNNING).astype(int))
    sets = running.groupby("dataset", sort=False)
    with canvas(-(-len(sets) // 3), min(3, len(sets))) as drawn:
        for axes, (name, rows) in zip(drawn.figure.axes, sets, strict=False):
            for method, line in rows.groupby("method", sort=False):
                line = line.sort_values("part")
                axes.plot(line["part"], 100 * line["value"], label=method)
            axes.set(title=name, xlabel="part", ylabel="false alarms so far (%)", ylim=(0, None))
        drawn.figure.axes[0].legend()
        picture = drawn.picture("The running rate of false alarms, averaged over a set's units.")
    rates, found = (with_mean(by_set(walked, name)) for name in ("false_alarms", "faults_found"))
    return [
        Section("False alarms", table=rates, pictures=[picture], digits=3),
        Section("Faults found", table=found, digits=3),
        *year.summarize(measured[is_year]),
    ]
