"""The next model, for a given degree of caution with each machine's feedback."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxad.core.series import Series
from jaxad.detectors.logs.clerk import Clerk
from jaxad.detectors.logs.levels import NewNormal
from jaxad.model.feedback.aftermath import LASTING_ROWS
from jaxad.model.feedback.limits import learn_rows, learn_with_limits
from jaxad.model.feedback.promising import count_alarms, follow_budget, follow_tracker
from jaxad.model.feedback.triage import Triage
from jaxad.model.pure import PureModel
from jaxad.model.running import score_inputs
from jaxad.thresholds.event_rule import runs_in
from jaxad.thresholds.tracking import Tracker

BOLD, CAREFUL, QUIET, NOTHING = range(4)
"""How much of a machine's feedback is taken. `BOLD` learns the false alarms too. `CAREFUL` learns
only what is quiet, and quiets a log's false events by precedents. `QUIET` does no more than learn
that, and lets no threshold rise."""

_MOST_LIFT = 0.1  # in one update after the first surprise, so that it takes many to lift it far
_LEAD_ROWS = 8  # in which an alarm was building up
_SUSPECT_ROWS = 16  # a shorter rise is one of a healthy machine's rare habits
_TAME = 4.0  # times the threshold; to learn a brief event that is stronger would widen the spreads


class Candidate(NamedTuple):
    """A model that has yet to be checked, and `[samples]` booleans for what it has taken in."""

    model: PureModel
    is_taken: np.ndarray


def learn(
    model: PureModel,
    triage: Triage,
    new_normals: list[NewNormal],
    tracker: Tracker,
    caution: np.ndarray,
) -> Candidate:
    """Takes the healthy samples in, as far as each unit's `caution` allows."""
    inputs = triage.inputs
    threshold = model.thresholds.upper
    clerk = model.scorer.adapter.clerk if threshold > 0 else None
    care = caution[triage.members]
    false_runs = [rows for rows in triage.false_runs if care[rows[0]] <= CAREFUL]

    scores = triage.verdicts.scores
    is_wild = (care > BOLD) & triage.verdicts.is_alarm
    if clerk:
        lasting = [event for event in new_normals if care[event.rows[0]] <= CAREFUL]
        model = _add_levels(model, clerk, inputs, lasting)
        scores = score_inputs(model, clerk.without_excuses(model.state), inputs)
        is_wild = _find_wild(model, scores / threshold, care == BOLD, triage)
    is_learnt = triage.is_settled & (care < NOTHING) & ~is_wild

    base = tracker.base
    lift = 0.0
    if model.thresholds.event_rules:
        model = learn_rows(model, inputs[is_learnt])
    else:
        # Without its alarms the data looks calmer than it is, and each update would alarm more.
        is_left_out = triage.is_undecided | (triage.is_settled & ~is_learnt)
        may_fall = not (is_left_out & triage.verdicts.is_alarm).any()
        may_rise = bool((caution <= CAREFUL).all())
        learnt = inputs[is_learnt], scores[is_learnt]
        model, base = learn_with_limits(model, *learnt, tracker, may_fall, may_rise)
        lift = tracker.lift + _MOST_LIFT * (may_rise and tracker.rate > tracker.alpha)
    if clerk:
        state = clerk.add_excuses(model.state, inputs, false_runs, base)
        model = dataclasses.replace(model, state=state)

    is_taken = triage.is_healthy & (care < NOTHING)
    if caution.any():
        is_taken &= (care == BOLD) | ~(score_inputs(model, model.state, inputs) > threshold)
    if model.thresholds.event_rules:
        model = follow_budget(model, triage, is_taken, caution == BOLD)
    tracker = count_alarms(tracker, triage, is_taken)._replace(base=base).hold_to(lift)
    return Candidate(follow_tracker(model, tracker), is_taken)


def _add_levels(
    model: PureModel, clerk: Clerk, inputs: Series, new_normals: list[NewNormal]
) -> PureModel:
    """Nothing could be detected at a new level before, so its steps are measured afresh."""
    assert model.record is not None and model.record.steps is not None
    state = clerk.add_levels(model.state, inputs, new_normals)
    is_new = clerk.count_levels(state) > clerk.count_levels(model.state)
    steps = model.record.steps.copy()
    steps[0, is_new] = np.nan
    return dataclasses.replace(model, state=state, record=model.record._replace(steps=steps))


def _find_wild(
    model: PureModel, ratios: np.ndarray, is_bold: np.ndarray, triage: Triage
) -> np.ndarray:
    """`[samples]`: a log's high scores that are not to be learnt, with their events and leads.

    Rows that nobody has vouched for may be a missed fault, if they go on scoring as under 1% of
    the history did.
    """
    margins = np.array([rule.margin for rule in model.thresholds.event_rules])
    suspect = 1 / margins[triage.members].clip(1) if len(margins) else 1
    is_suspect = (ratios > suspect) & ~triage.is_vouched
    is_wild = ratios > np.where(is_bold, _TAME, 1)
    for rows in triage.inputs.sequences():
        for run in runs_in(np.flatnonzero(is_suspect[rows]), model.preprocessing.traits.bridge):
            is_wild[rows[run]] |= len(run) >= _SUSPECT_ROWS
    for rows in triage.false_runs:
        if len(rows) < LASTING_ROWS:
            is_wild[rows] = is_wild[rows].any()
        elif is_bold[rows[0]]:
            is_wild[rows] = False
    for rows in triage.inputs.sequences():
        is_wild[rows] = np.convolve(is_wild[rows], np.ones(_LEAD_ROWS + 1))[_LEAD_ROWS:] > 0
    return is_wild
