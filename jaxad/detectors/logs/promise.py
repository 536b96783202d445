"""What a log's folds showed, in words."""

from typing import NamedTuple

import numpy as np

from jaxad.core.errors import some_of, warn
from jaxad.detectors.logs.folds import CUTS
from jaxad.detectors.logs.states import States
from jaxad.thresholds.budget import WEEK, Budget
from jaxad.thresholds.event_rule import EventRule
from jaxad.thresholds.risks import percent
from jaxad.thresholds.sensitivity import Sensitivity, three_figures

_ALARMS_TO_MEASURE = 2  # a history is short if its folds would not hold this many false alarms
_DRIFT_FACTOR = 5  # times the target rate, above which the latest fold is worth a warning
_CHANCE_RUN = 16  # with a memory, one chance alarm can last this many rows


class Outcome(NamedTuple):
    """What one unit's folds showed.

    Attributes:
        unit: its name.
        threshold: on its scores, before they are divided by anything.
        rows: that the folds scored.
        latest_alarms: the last fold's decisions, at the limits that the earlier ones would set.
        rule: for its events, if there is a budget.
        allowed: the false events that the budget allows in those rows.
        alarming: the share of them above the threshold that keeps it.
        pace: the mean seconds for each row, if they have times.
        sensitivity: of the sensors that were probed.
    """

    unit: str
    threshold: float
    rows: int
    latest_alarms: np.ndarray
    rule: EventRule | None = None
    allowed: float = 0.0
    alarming: float = 0.0
    pace: float | None = None
    sensitivity: tuple[Sensitivity, ...] = ()

    @property
    def name(self) -> str:
        return self.unit or "the history"


def describe(outcomes: list[Outcome], alpha: float, budget: str | None, sensors: int) -> str:
    """Gives the promise, and warns of what makes it doubtful. Each unit has so many `sensors`."""
    _warn_of_doubts(outcomes, alpha)
    sentences = ["No guarantee, since a log's scores depend on one another and machines drift."]
    if budget:
        sentences += _describe_budget(outcomes, budget)
    else:
        latest = np.concatenate([outcome.latest_alarms for outcome in outcomes])
        sentences.append(
            f"The threshold aims at {percent(alpha)} false alarms. Fitted and set on the earlier "
            f"history alone, it alarmed on {latest.mean():.1%} of the latest {len(latest)} rows."
        )
    return " ".join([*sentences, *_describe_probes(outcomes, sensors)])


def describe_states(states: States | None, units: int) -> str:
    """Tells of the modes and cycles of the first `units` of those stacked, if they have any."""
    if states is None:
        return ""
    modes = np.asarray(states.mode)[:units].max(1) + 1
    has_cycle = np.asarray(np.any(states.is_start, 1))[:units]
    if units > 1:
        return (
            f"Of {units} machines, {(modes > 1).sum()} have several modes, and {has_cycle.sum()} "
            "repeat a cycle."
        )
    phases = np.bincount(np.asarray(states.mode)[0]).max()
    found = [f"{modes[0]} modes"] if modes[0] > 1 else []
    found += [f"a cycle of {phases} phases"] if has_cycle[0] else []
    return f"Found {' and '.join(found)}, each with its own normal."


def _describe_budget(outcomes: list[Outcome], budget: str) -> list[str]:
    aim = f"The threshold aims at a budget of {budget} false events"
    if len(outcomes) > 1:
        aim += " for each machine"
    paces = [outcome.pace for outcome in outcomes if outcome.pace]
    rows = Budget.parse(budget).rows
    if rows and paces:
        weekly = float(f"{WEEK / (rows * np.median(paces)):.2g}")
        aim += f", which is {three_figures(weekly)} a week at this log's pace"
    unseen = [outcome for outcome in outcomes if outcome.allowed < 1]
    if not unseen:
        return [f"{aim}."]
    where = f" of {some_of(outcome.name for outcome in unseen)}" if len(outcomes) > 1 else ""
    factor = 1 / min(outcome.allowed for outcome in unseen)
    return [
        f"{aim}.",
        f"The held-out history{where} is too short to have seen that rate, so the tail of its "
        f"scores is extrapolated, to {factor:,.{int(factor < 10)}f} times its length.",
    ]


def _describe_probes(outcomes: list[Outcome], sensors: int) -> list[str]:
    measured = [entry for outcome in outcomes for entry in outcome.sensitivity]
    blind = dict.fromkeys(entry.sensor for entry in measured if entry.is_blind)
    sentences = []
    if blind:
        where = " on some machines" if len(outcomes) > 1 else ""
        sentences.append(
            f"It is blind to {some_of(blind, len(blind))}{where}: a step as large as the whole "
            "range of the history may pass."
        )
    total = sensors * len(outcomes)
    if len(measured) < total:
        sentences.append(
            f"Its sensitivity was measured on {len(measured):,} of {total:,} sensors; "
            "--probes sets how many."
        )
    return sentences


def _warn_of_doubts(outcomes: list[Outcome], alpha: float) -> None:
    short = [outcome.name for outcome in outcomes if outcome.rows * alpha < _ALARMS_TO_MEASURE]
    if short:
        warn(
            f"{some_of(short)}: too short to measure {percent(alpha)} false alarms, which takes "
            f"{round(_ALARMS_TO_MEASURE / alpha / (1 - CUTS[0]))} rows or more"
        )
    drifting = [
        f"{outcome.name} ({outcome.latest_alarms.mean():.0%})"
        for outcome in outcomes
        if outcome.latest_alarms.mean() > _DRIFT_FACTOR * alpha
        and outcome.latest_alarms.sum() > _CHANCE_RUN
    ]
    if drifting:
        warn(
            f"the machine drifts, or its history holds faults: many of the latest rows alarm in "
            f"{some_of(drifting)}. Expect false alarms, or fit on a longer history or with --refine"
        )
