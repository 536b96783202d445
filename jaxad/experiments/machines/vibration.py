"""Runs to failure: fit on each one's start, and see when it alarms, and how often too early."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import InputError, check_choices, check_share
from jaxad.core.samples import Samples
from jaxad.data.formats.vibration import Run, find_runs, read_run
from jaxad.data.simulated.bearings import simulate_bearing
from jaxad.experiments.choosing import by_set, choice_sections, with_mean
from jaxad.experiments.protocol import Experiment, Result
from jaxad.kinds import read_samples
from jaxad.model.fitting import fit
from jaxad.report import plots
from jaxad.report.page import Section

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
_MERIT = (
    "The share of the faulty end that alarms, less ten times the share of false alarms. A run that "
    "gives no warning before its end has none of the former."
)
_SIMULATED = "These bearings are simulated. Give --config.data.path=FOLDER for real ones."


def plan(config: ConfigDict) -> Experiment:
    check_choices("config.methods", config.methods, [*_RMS_RULES, "qae", DEFAULT])
    for name, share in config.shares.items():
        check_share(f"shares.{name}", share)
    if not config.shares.train < config.shares.healthy < 1 - config.shares.end:
        raise InputError("the shares must leave a healthy part after training, and before the end")
    data = config.data
    readers = [
        functools.partial(read_run, name, files, data.sample_rate, data.channel)
        for name, files in (find_runs(data.path) if data.path else {}).items()
    ] or [
        functools.partial(simulate_bearing, config.seed, number, config.simulated.snapshots)
        for number in range(config.simulated.runs)
    ]
    trials = [functools.partial(_trial, read, config) for read in readers]
    summarize = functools.partial(_summarize, 100 * (1 - config.shares.end))
    return Experiment("Vibration", [] if data.path else [_SIMULATED], trials, summarize)


def _trial(read: Callable[[], Run], config: ConfigDict) -> Iterator[Result]:
    run = read()
    samples, shares = _samples_of(run), config.shares
    count = len(samples)
    start, healthy, end = (int(s * count) for s in (shares.train, shares.healthy, 1 - shares.end))
    if not 1 < start < healthy < end:
        raise InputError(f"{run.name}: {count} samples are too few to split")
    options = {method: {"method": method} for method in config.methods if method not in _RMS_RULES}
    options |= {f"{DEFAULT}: {name}": own for name, own in config.candidates.to_dict().items()}
    rms = 10 ** (samples.data.known["indicators"][:, 0] / 20)
    found = {m: rms[start:] / _RMS_RULES[m](rms[:start]) for m in config.methods if m in _RMS_RULES}
    found |= {m: _over_threshold(samples, start, config.seed, own) for m, own in options.items()}
    ages = np.arange(start, count)
    for method, scores in found.items():
        alarms = scores > 1
        metrics = {
            "false_alarms": 100 * alarms[ages < healthy].mean(),
            "first_alarm": 100 * ages[alarms & (ages >= healthy)].min(initial=count) / count,
            "end_found": 100 * alarms[ages >= end].mean(),
        }
        columns = {"id": ages, "label": np.select([ages < healthy, ages >= end], [0, 1], -1)}
        yield Result(run.name, method, config.seed, metrics, columns | {"score": scores})


def _samples_of(run: Run) -> Samples:
    """Through a file, so that a simulated run is read just as a user's is."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "run.npz"), signal=run.signal, sample_rate=run.sample_rate)
        return read_samples(Path(folder, "run.npz"))


def _over_threshold(samples: Samples, start: int, seed: int, options: dict[str, Any]) -> np.ndarray:
    with progress.shown(False):
        model = fit(samples[:start], seed=seed, **options)
        return model.score_all(samples[start:]) / model.thresholds.upper


def _summarize(end: float, measured: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    def merits(own: pd.DataFrame) -> pd.DataFrame:
        found = by_set(own, "end_found").where(by_set(own, "first_alarm") < end, 0)
        return found - 10 * by_set(own, "false_alarms")

    shown, choices = choice_sections(measured, DEFAULT, merits, _MERIT)
    sections = [
        Section(heading, table=with_mean(by_set(shown, metric)), digits=1)
        for metric, heading in _HEADINGS.items()
    ]
    runs = scores[scores["method"] == DEFAULT].groupby("dataset", sort=False)
    if len(runs):
        with plots.canvas(-(-len(runs) // 2), 2, row_height=1.9) as canvas:
            for axes, (name, own) in zip(canvas.axes.flat, runs, strict=False):
                values = own["score"].to_numpy(float)
                plots.scores_over_time(axes, values, values > 1)
                for edge in np.flatnonzero(np.diff(own["label"])):
                    axes.axvline(edge, color=plots.NEUTRAL, linestyle="--", linewidth=1)
                axes.set(title=name, xlabel="samples after training", ylim=(0, 3))
            caption = "Scores over the threshold. Lines part the healthy from the faulty end."
            sections.append(Section("The default on each run", pictures=[canvas.picture(caption)]))
    return [*sections, *choices]
