"""Walking forward: score a part of a log, give the feedback on it, and score the next."""

import math
import warnings
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import thresholds
from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, check_choices, check_positive
from jaxad.core.samples import Samples
from jaxad.data.datasets.logs import SETS, Run
from jaxad.experiments.choosing import set_section
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.logs import measures, year
from jaxad.experiments.logs.comparison import SIMULATED, Sources, find_sets, make_result
from jaxad.experiments.logs.methods import DEFAULT, Verdict, request_for
from jaxad.experiments.protocol import Experiment, Result, Trial, for_each_seed, seeds_of
from jaxad.kinds import samples_of
from jaxad.model.model import Model
from jaxad.report.page import Picture, Section
from jaxad.report.plots import canvas
from jaxad.thresholds.first import FirstThreshold

FIXED = "the first threshold"
XLTT = "xLTT after each part"
UPDATE = "update after each part"
_WARM_UP = 1024  # rows before a part, which fill the memory as they would in a live log
_RUNNING = "false_alarms_after_"  # and a part's number, as a metric's name
_PLOTS_PER_ROW = 3


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_choices("config.sets", config.sets, SETS)
    check_positive(parts=config.parts)
    if not config.methods:
        raise InputError(f"config.methods must name at least one method, such as {DEFAULT}")
    contenders = find_contenders(config, "methods", "log").values()
    trials: list[Trial] = []
    for name, sources in find_sets(config).items():
        for contender in contenders:
            arguments = (name, sources, contender, config.parts, config.alpha)
            trials += for_each_seed(seeds, f"{name}/{contender.name}", _run_trial, *arguments)
    years = range(config.seed, config.seed + config.year.seeds)
    for contender in contenders:
        settings = (contender, config.year.weeks, config.alpha)
        trials += for_each_seed(years, f"{year.NAME}/{contender.name}", year.run_trial, *settings)
    notices = [] if config.data.path else [SIMULATED]
    return Experiment("Live monitoring", notices, trials, _summarize)


def _run_trial(
    name: str, sources: Sources, contender: Contender, parts: int, alpha: float, seed: int
) -> Iterator[Result]:
    walks = []
    models = {}
    for number, load in enumerate(sources, 1):
        machine = load()
        with warnings.catch_warnings(action="ignore", category=DataWarning), progress.shown(False):
            model = contender.fit_model(
                machine.history,
                seed,
                request=request_for(machine),
                threshold=FirstThreshold(alpha),
                probes=0,
            )
            walks += [(run, _walk(model, run, parts, alpha)) for run in machine.runs]
        models[f"machine-{number}"] = model
    jax.clear_caches()  # the next set has other shapes, and so other programs
    for way in (FIXED, XLTT, UPDATE):
        judged = [(run, verdicts[way]) for run, verdicts in walks]
        measured = [_measure(run, verdict.alarms, parts) for run, verdict in judged]
        result = make_result(name, year.name_row(contender, way), seed, judged, measured)
        yield result._replace(model=models) if way == FIXED else result


def _walk(model: Model, run: Run, parts: int, alpha: float) -> dict[str, Verdict]:
    """Returns each way's verdict. A part is judged before any of its labels is seen."""
    samples: Samples = samples_of(run.rows, model.preprocessing, labels=run.labels)
    fixed_scores = model.score_all(samples)
    fixed_alarms = fixed_scores > model.thresholds.upper
    xltt_threshold = model.thresholds.upper
    xltt_alarms = np.empty(len(fixed_scores), bool)
    updated_scores = np.empty(len(fixed_scores))
    updated_alarms = np.empty(len(fixed_scores), bool)
    for rows in np.array_split(np.arange(len(fixed_scores)), parts):
        start = max(0, rows[0] - _WARM_UP)
        stop = rows[-1] + 1
        updated_scores[rows] = model.score_all(samples[start:stop])[-len(rows) :]
        updated_alarms[rows] = updated_scores[rows] > model.thresholds.upper
        xltt_alarms[rows] = fixed_scores[rows] > xltt_threshold

        model = model.update(samples[rows])
        healthy = fixed_scores[:stop][run.labels[:stop] == 0]
        if len(healthy):
            calibrated = thresholds.xltt(healthy, alpha=alpha).upper
            if np.isfinite(calibrated):
                xltt_threshold = calibrated
    return {
        FIXED: Verdict(fixed_scores, fixed_alarms),
        XLTT: Verdict(fixed_scores, xltt_alarms),
        UPDATE: Verdict(updated_scores, updated_alarms),
    }


def _measure(run: Run, alarms: np.ndarray, parts: int) -> dict[str, float]:
    stops = np.cumsum([len(rows) for rows in np.array_split(alarms, parts)])
    measured = {
        f"{_RUNNING}{number}": measures.false_alarms(alarms[:stop], run.labels[:stop])
        for number, stop in enumerate(stops, 1)
    }
    measured["false_alarms"] = measures.false_alarms(alarms, run.labels)
    if run.labels.any():
        measured["faults_found"] = measures.faults_found(alarms, run.labels)
    return measured


def _summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    is_year = measured["dataset"] == year.NAME
    walked = measured[~is_year]
    pictures = [_plot_running_rate(walked)]
    return [
        set_section("False alarms", walked, "false_alarms", pictures=pictures, digits=3),
        set_section("Faults found", walked, "faults_found", digits=3),
        *year.summarize(measured[is_year]),
    ]


def _plot_running_rate(walked: pd.DataFrame) -> Picture:
    running = walked[walked["metric"].str.startswith(_RUNNING)]
    running = running.assign(part=running["metric"].str.removeprefix(_RUNNING).astype(int))
    sets = running.groupby("dataset", sort=False)
    with canvas(math.ceil(len(sets) / _PLOTS_PER_ROW), min(_PLOTS_PER_ROW, len(sets))) as drawing:
        for axes, (name, rows) in zip(drawing.figure.axes, sets, strict=False):
            for method, line in rows.groupby("method", sort=False):
                axes.plot(100 * line.groupby("part")["value"].mean(), label=method)
            axes.set(title=name, xlabel="part", ylabel="false alarms so far (%)", ylim=(0, None))
        drawing.figure.axes[0].legend()
        return drawing.picture("The running rate of false alarms, averaged over units and seeds.")
