"""Runs to failure: fit on each one's start, and see when it alarms, and how often too early."""

import functools
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import InputError, check_share
from jaxad.core.samples import Samples
from jaxad.data.formats.vibration import Run, find_runs, read_run
from jaxad.data.simulated.bearings import simulate_bearing
from jaxad.experiments.choosing import by_set, choice_sections, set_section
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.kinds import read_samples
from jaxad.model.fitting import fit
from jaxad.model.model import Model
from jaxad.report import plots
from jaxad.report.page import Picture, Section

DEFAULT = "condition"
_RMS_RULES: dict[str, Callable[[np.ndarray], float]] = {
    "RMS, 3 sigma": lambda start: start.mean() + 3 * start.std(),
    "RMS, doubled": lambda start: 2 * float(np.median(start)),
}
_HEADINGS = {
    "false_alarms": "False alarms after the training samples, in the healthy part (%)",
    "first_alarm": "The first alarm after the healthy part (% of the life; 100 if there is none)",
    "end_found": "Alarms in the faulty end (%)",
}
_FALSE_ALARM_COST = 10  # in a candidate's merit, so that it gains nothing by alarming throughout
_MERIT = (
    "The share of the faulty end that alarms, less ten times the share of false alarms. A run that "
    "gives no warning before its end has none of the former."
)
_SIMULATED = "These bearings are simulated. Give --config.data.path=FOLDER for real ones."


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    if not config.methods:
        raise InputError(f"config.methods must name at least one method, such as {DEFAULT}")
    contenders = find_contenders(config, "methods", "vibration", _RMS_RULES)
    for name, share in config.shares.items():
        check_share(f"shares.{name}", share)
    if not config.shares.train < config.shares.healthy < 1 - config.shares.end:
        raise InputError("the shares must leave a healthy part after training, and before the end")
    data = config.data
    if data.path:
        loaders = [
            functools.partial(read_run, name, files, data.sample_rate, data.channel)
            for name, files in find_runs(data.path).items()
        ]
    else:
        loaders = [
            functools.partial(simulate_bearing, config.seed, number, config.simulated.snapshots)
            for number in range(config.simulated.runs)
        ]
    trials = [
        trial
        for number, load in enumerate(loaders)
        for trial in for_each_seed(seeds, f"run {number}", _run_trial, load, config, contenders)
    ]
    summarize = functools.partial(_summarize, 100 * (1 - config.shares.end))
    return Experiment("Vibration", [] if data.path else [_SIMULATED], trials, summarize)


def _run_trial(
    load: Callable[[], Run], config: ConfigDict, contenders: dict[str, Contender], seed: int
) -> Iterator[Result]:
    run = load()
    samples = _read_as_samples(run)
    count = len(samples)
    start = int(config.shares.train * count)
    healthy = int(config.shares.healthy * count)
    end = int((1 - config.shares.end) * count)
    if not 1 < start < healthy < end:
        raise InputError(f"{run.name}: {count} samples are too few to split")
    ages = np.arange(start, count)
    labels = np.select([ages < healthy, ages >= end], [0, 1], -1)
    for method, scores, model in _score_by_every_method(samples, start, config, contenders, seed):
        alarms = scores > 1
        metrics = {
            "false_alarms": 100 * alarms[ages < healthy].mean(),
            "first_alarm": 100 * ages[alarms & (ages >= healthy)].min(initial=count) / count,
            "end_found": 100 * alarms[ages >= end].mean(),
        }
        columns = {"id": ages, "label": labels, "score": scores}
        yield Result(run.name, method, seed, metrics, columns, model=model)


def _read_as_samples(run: Run) -> Samples:
    """Goes through a file, so that a simulated run is read just as a user's is."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "run.npz"), signal=run.signal, sample_rate=run.sample_rate)
        return read_samples(Path(folder, "run.npz"))


def _score_by_every_method(
    samples: Samples, start: int, config: ConfigDict, contenders: dict[str, Contender], seed: int
) -> Iterator[tuple[str, np.ndarray, Model | None]]:
    """Fits to the first `start` samples, and scores the rest so that the threshold is 1."""
    rms = 10 ** (samples.data.known["indicators"][:, 0] / 20)
    fit_options = {}
    for method in config.methods:
        if method in _RMS_RULES:
            yield method, rms[start:] / _RMS_RULES[method](rms[:start]), None
        else:
            fit_options[method] = {"method": method, **contenders[method].options}
    for candidate, options in config.candidates.to_dict().items():
        fit_options[f"{DEFAULT}: {candidate}"] = options
    for method, options in fit_options.items():
        with progress.shown(False):
            model = fit(samples[:start], seed=seed, **options)
            scores = model.score_all(samples[start:])
        threshold = model.thresholds.upper
        # A likelihood's threshold may be negative, and dividing by it would turn the scores over.
        scaled = scores / threshold if threshold > 0 else scores - threshold + 1
        yield method, scaled, model if method in contenders else None


def _summarize(end: float, measured: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    """`end` is where the faulty end begins, in percent of a life."""

    def compute_merits(rows: pd.DataFrame) -> pd.DataFrame:
        caught = by_set(rows, "end_found").where(by_set(rows, "first_alarm") < end, 0)
        return caught - _FALSE_ALARM_COST * by_set(rows, "false_alarms")

    shown, choices = choice_sections(measured, DEFAULT, compute_merits, _MERIT)
    sections = [
        set_section(heading, shown, metric, digits=1) for metric, heading in _HEADINGS.items()
    ]
    default_scores = scores[scores["method"] == DEFAULT]
    if len(default_scores):
        sections.append(Section("The default on each run", pictures=[_plot_runs(default_scores)]))
    return [*sections, *choices]


def _plot_runs(scores: pd.DataFrame) -> Picture:
    runs = scores.groupby("dataset", sort=False)
    with plots.canvas(math.ceil(len(runs) / 2), 2, row_height=1.9) as canvas:
        for axes, (name, rows) in zip(canvas.axes.flat, runs, strict=False):
            values = rows["score"].to_numpy(float)
            plots.scores_over_time(axes, values, values > 1)
            for edge in np.flatnonzero(np.diff(rows["label"])):
                axes.axvline(edge, color=plots.NEUTRAL, linestyle="--", linewidth=1)
            axes.set(title=name, xlabel="samples after training", ylim=(0, 3))
        return canvas.picture(
            "Scores over the threshold. Lines part the healthy from the faulty end."
        )
