"""Walking forward: find the events in a part of a log, review them, and go on to the next."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, check_choices, check_positive
from jaxad.core.samples import Samples
from jaxad.data.datasets.logs import SETS, Run
from jaxad.events.evaluation import Counts, Truth
from jaxad.events.runs import Event
from jaxad.events.table import find_events
from jaxad.experiments.choosing import set_section
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.logs import measures, year
from jaxad.experiments.logs.comparison import SIMULATED, Sources, find_sets, make_result
from jaxad.experiments.logs.methods import DEFAULT, Verdict, request_for
from jaxad.experiments.protocol import Experiment, Result, Trial, for_each_seed, seeds_of
from jaxad.kinds import samples_of
from jaxad.model.model import Model
from jaxad.model.running import run as run_model
from jaxad.report.page import Section

FIXED = "no feedback"
RAISED = "a threshold raised over each false event"
UPDATE = "update after each part"
_WARM_UP = 256  # rows of each machine before a part, which fill the memory as in a live log
_HEADINGS = {
    "false_events": "False events",
    "caught": "Faults caught",
    "faults": "Faults",
    "in_alarm": "Healthy rows in an event",
}

Learn = Callable[[Model, Samples, pd.DataFrame], Model]
"""From a model, a part, and the review of its events, to the next model."""


class _Part(NamedTuple):
    scores: np.ndarray
    alarms: np.ndarray
    events: list[Event]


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
            arguments = (name, sources, contender, config.parts, config.probes)
            trials += for_each_seed(seeds, f"{name}/{contender.name}", _run_trial, *arguments)
    years = range(config.seed, config.seed + config.year.seeds)
    for contender in contenders:
        settings = (contender, config.year.weeks, config.alpha)
        trials += for_each_seed(years, f"{year.NAME}/{contender.name}", year.run_trial, *settings)
    notices = [] if config.data.path else [SIMULATED]
    return Experiment("Live monitoring", notices, trials, _summarize)


def _run_trial(
    name: str, sources: Sources, contender: Contender, parts: int, probes: int, seed: int
) -> Iterator[Result]:
    def update(model: Model, part: Samples, review: pd.DataFrame) -> Model:
        return model.update(part, events=review if len(review) else None, probes=probes)

    ways: dict[str, Learn] = {FIXED: lambda model, *_: model, RAISED: _raise, UPDATE: update}
    walks: dict[str, list[tuple[Run, Verdict]]] = {way: [] for way in ways}
    models = {}
    for number, load in enumerate(sources, 1):
        machine = load()
        with warnings.catch_warnings(action="ignore", category=DataWarning), progress.shown(False):
            request = request_for(machine)
            model = contender.fit_model(machine.history, seed, request=request, probes=0)
            for way, learn in ways.items():
                walks[way] += [(run, walk(model, run, parts, learn)) for run in machine.runs]
        models[f"machine-{number}"] = model
    jax.clear_caches()  # the next set has other shapes, and so other programs

    for way, judged in walks.items():
        counts = [measures.truth_of(run, one.samples).count(one.events) for run, one in judged]
        total = Counts.total(counts).measures()
        result = make_result(name, year.name_row(contender, way), seed, judged, [{}])
        metrics = {metric: float(total[metric]) for metric in _HEADINGS}
        yield result._replace(metrics=metrics, model=models if way == FIXED else None)


def walk(model: Model, run: Run, parts: int, learn: Learn) -> Verdict:
    """Judges each part before anything of it is learnt. An event ends with its part."""
    samples = samples_of(run.rows, model.preprocessing)
    truth = measures.truth_of(run, samples)
    judged = []
    for rows in np.array_split(np.arange(len(samples)), parts):
        judged.append(_judge(model, samples, rows))
        if len(judged) < parts:
            model = learn(model, samples[rows], _review(judged[-1].events, truth))
    scores, alarms, events = zip(*judged, strict=True)
    all_events = [event for part in events for event in part]
    return Verdict(np.concatenate(scores), np.concatenate(alarms), samples, all_events)


def _judge(model: Model, samples: Samples, rows: np.ndarray) -> _Part:
    start = max(0, rows[0] - _WARM_UP * len(samples.by_unit()))
    (verdicts,) = run_model(model, [samples[start : rows[-1] + 1]], "all")
    own = slice(-len(rows), None)
    events = find_events(model, samples[rows], verdicts.scores[own], verdicts.parts[own])
    placed = [one._replace(first=rows[one.first], last=rows[one.last]) for one in events]
    return _Part(verdicts.scores[own], verdicts.is_alarm[own], placed)


def _review(events: Sequence[Event], truth: Truth) -> pd.DataFrame:
    """As a user would: each event as a whole, and nothing of the faults that were missed."""
    rows = [(one.unit, one.start, one.end, one.peak_score, truth.judge(one)) for one in events]
    return pd.DataFrame(rows, columns=["unit", "start", "end", "peak_score", "real"])


def _raise(model: Model, part: Samples, review: pd.DataFrame) -> Model:
    """The simplest use of a review."""
    peaks = review["peak_score"][review["real"] == 0]
    threshold = float(max([model.thresholds.upper, *peaks]))
    thresholds = dataclasses.replace(model.thresholds, lower=threshold, upper=threshold)
    return dataclasses.replace(model, thresholds=thresholds)


def _summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    is_year = measured["dataset"] == year.NAME
    sections = [
        set_section(heading, measured[~is_year], metric, digits=3)
        for metric, heading in _HEADINGS.items()
    ]
    return [*sections, *year.summarize(measured[is_year])]
