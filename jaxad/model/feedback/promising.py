"""Counting the false alarms or the false events, and the thresholds that follow from the count."""

import dataclasses
import math

import numpy as np

from jaxad.core.errors import InputError
from jaxad.model.feedback.triage import Triage
from jaxad.model.pure import PureModel
from jaxad.thresholds.budget import Budget, Spending, logged_seconds
from jaxad.thresholds.result import DEFAULT_RATE
from jaxad.thresholds.tracking import RULE, Tracker


def resume_tracker(model: PureModel, alpha: float | None) -> Tracker:
    """The record's, unless the target is new or the threshold has been set otherwise since."""
    assert model.record is not None
    if model.record.tracker is not None and model.thresholds.rule == RULE:
        kept = Tracker(*(np.asarray(value).item() for value in model.record.tracker))
        if alpha in (None, kept.alpha) and math.isclose(kept.threshold, model.thresholds.upper):
            return kept
    if not np.isfinite(model.thresholds.upper):
        raise InputError("the model has no finite threshold to move. Calibrate it, or fit again")
    return Tracker(alpha or model.thresholds.target_rate or DEFAULT_RATE, model.thresholds.upper)


def count_alarms(tracker: Tracker, triage: Triage, is_taken: np.ndarray) -> Tracker:
    undecided = int((triage.verdicts.is_alarm & triage.is_undecided).sum())
    tracker = tracker.after(triage.verdicts.scores[is_taken])
    return tracker._replace(undecided=tracker.undecided + undecided)


def follow_tracker(model: PureModel, tracker: Tracker) -> PureModel:
    """With its threshold. A budget keeps its rules and its promise, as it is not about rows."""
    assert model.record is not None
    thresholds = tracker.thresholds()
    if model.thresholds.event_rules:
        base = tracker.base
        thresholds = dataclasses.replace(model.thresholds, lower=base, upper=base, rule=RULE)
    record = model.record._replace(tracker=tracker)
    return dataclasses.replace(model, thresholds=thresholds, record=record)


def follow_budget(
    model: PureModel, triage: Triage, is_taken: np.ndarray, may_rise: np.ndarray
) -> PureModel:
    """Counts a log's false events. A machine that overspends needs more evidence for an event."""
    assert model.record is not None and model.thresholds.false_events is not None
    old = model.record.spending or Spending.none(len(may_rise))
    members = triage.members
    firsts = triage.false_events[is_taken[triage.false_events]]
    spending = old._replace(
        false_events=old.false_events + np.bincount(members[firsts], minlength=len(may_rise)),
        allowed=old.allowed + _count_allowed(model.thresholds.false_events, triage, is_taken),
    )
    wanted = spending.find_strictness()
    spending = spending._replace(strictness=np.where(may_rise, wanted, old.strictness))
    factors = (spending.strictness / old.strictness).tolist()
    rules = tuple(
        dataclasses.replace(rule, severity=factor * rule.severity, gross=factor * rule.gross)
        for rule, factor in zip(model.thresholds.event_rules, factors, strict=True)
    )

    promise = (
        f"No guarantee. The threshold aims at a budget of {model.thresholds.false_events} false "
        f"events. The data of its updates had {spending.false_events.sum()}, where that budget "
        f"allows {spending.allowed.sum():.1f}."
    )
    thresholds = dataclasses.replace(model.thresholds, promise=promise, event_rules=rules)
    record = model.record._replace(spending=spending)
    return dataclasses.replace(model, thresholds=thresholds, record=record)


def _count_allowed(budget: str, triage: Triage, is_taken: np.ndarray) -> np.ndarray:
    """`[units]`, the false events that the budget allows in the samples that are taken."""
    allowance = Budget.parse(budget)
    stamps = triage.verdicts.samples.stamps
    allowed = np.zeros(len(triage.identities.units))
    for unit, rows in enumerate(triage.identities.units):
        pace = None if stamps is None else logged_seconds(stamps[rows]) / max(1, len(rows))
        if pace or allowance.rows:
            allowed[unit] = is_taken[rows].sum() / allowance.count_rows(pace)
    return allowed
