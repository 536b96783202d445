"""Every compared method behind one interface: fit to a machine's history, then judge its runs."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.data.datasets.logs import Machine, Run
from jaxad.detectors.logs.history import convert_meters
from jaxad.events.runs import Event
from jaxad.events.table import find_events
from jaxad.experiments.contenders import Contender
from jaxad.experiments.logs.peers import Peer
from jaxad.kinds import Kind, Request, samples_of
from jaxad.model.model import Model
from jaxad.model.running import run as run_model
from jaxad.thresholds import Thresholds
from jaxad.thresholds.budget import DEFAULT_BUDGET, DRIFT_MARGIN, Budget, logged_seconds

DEFAULT = "multiview"


class Verdict(NamedTuple):
    """On one run.

    Attributes:
        scores: `[rows]`.
        alarms: `[rows]` booleans, at the first threshold.
        samples: the rows as they were read.
        events: those that the alarms make.
        parts: `[rows, sensors]`, if the method names any causes.
    """

    scores: np.ndarray
    alarms: np.ndarray
    samples: Samples | None = None
    events: Sequence[Event] = ()
    parts: np.ndarray | None = None


class _Outsider(NamedTuple):
    """What finding events needs of a peer."""

    preprocessing: Kind
    thresholds: Thresholds
    state: None = None
    stream: None = None
    known_faults: tuple[()] = ()


Judge = Callable[[Run], Verdict]


def request_for(machine: Machine) -> Request:
    return Request(kind="log", context=machine.context, unit=machine.unit)


def budget_for(machine: Machine, budget: str) -> str | None:
    """Turns a budget in time into one in rows, for a set without times. Empty is the default."""
    if not budget or machine.interval is None:
        return budget or None
    return f"1/{Budget.parse(budget).count_rows(machine.interval):f}rows"


def fit_contender(
    contender: Contender, machine: Machine, budget: str, seed: int
) -> tuple[Judge, Model]:
    request = request_for(machine)
    false_events = budget_for(machine, budget)
    model = contender.fit_model(
        machine.history, seed, request=request, false_events=false_events, probes=0
    )
    jax.block_until_ready(model.state)
    return functools.partial(judge_run, model), model


def fit_peer(peer: Peer, machine: Machine, budget: str, seed: int) -> Judge:
    """A peer gets the same budget, and jaxad's columns: counters as rates, context as sensors."""
    history = samples_of(machine.history, request=request_for(machine))
    kind = history.preprocessing
    allowance = Budget.parse(budget_for(machine, budget) or DEFAULT_BUDGET)
    least_margin = 0 if budget else DRIFT_MARGIN
    medians = pd.DataFrame(history.data).median().fillna(0)
    medians[[meter.feature for meter in kind.meters]] = 0

    def rows_of(samples: Samples, positions: np.ndarray) -> np.ndarray:
        rows = samples.data[positions].astype(float)
        if kind.meters:
            series = kind.inputs(samples[positions])
            converted = series.pooled(convert_meters(kind.meters, series[series.order]))
            rows[:, series.metered] = converted[:, series.metered]
        return pd.DataFrame(rows).ffill().fillna(medians).to_numpy()

    scorers = {}
    rules = []
    for unit, positions in history.by_unit().items():
        stamps = history.stamps
        pace = None if stamps is None else logged_seconds(stamps[positions]) / len(positions)
        rows = rows_of(history, positions)
        rows_per_event = allowance.count_rows(pace)
        scorers[unit], rule = peer.fit_with_threshold(
            unit, rows, rows_per_event, seed, least_margin
        )
        rules += [rule] if rule else []
    thresholds = Thresholds(1.0, 1.0, event_rules=tuple(rules))

    def judge(run: Run) -> Verdict:
        samples = samples_of(run.rows, kind)
        scores = np.full(len(samples), np.nan)
        for unit, positions in samples.by_unit().items():
            scores[positions] = scorers[unit](rows_of(samples, positions))
        no_causes = np.zeros((len(samples), len(kind.names)))
        return Verdict(
            scores,
            scores > 1,
            samples,
            find_events(_Outsider(kind, thresholds), samples, scores, no_causes),
        )

    return judge


def judge_run(model: Model, run: Run) -> Verdict:
    samples = samples_of(run.rows, model.preprocessing)
    (verdicts,) = run_model(model, [samples], "all")
    events = find_events(model, samples, verdicts.scores, verdicts.parts)
    return Verdict(
        verdicts.scores.astype(float), verdicts.is_alarm, samples, events, verdicts.parts
    )
