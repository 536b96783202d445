"""Which samples are faults, which are healthy, and which must be left alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError, warn
from jaxad.core.inputs import Inputs
from jaxad.core.stretches import number_stretches, runs_of
from jaxad.events.evaluation import RECOVERY_ROWS
from jaxad.events.runs import Event, timelines_of
from jaxad.events.table import EventTable
from jaxad.model.feedback.onset import find_affected
from jaxad.model.feedback.reading import Feedback
from jaxad.model.feedback.repeats import Identities
from jaxad.model.ledger import DOUBTED, FAULT, LEARNT, NEAR_FAULT, NEW, UNJUDGED, Ledger
from jaxad.model.pure import PureModel
from jaxad.model.running import Verdicts, run
from jaxad.thresholds.event_rule import runs_in


class FaultsWereLearntError(InputError):
    """Samples that an earlier update learnt as healthy are now marked as faults."""

    def __init__(self, count: int, identities: Identities, ledger: Ledger) -> None:
        super().__init__(
            f"{count} samples that are marked as faults were learnt as healthy by an earlier "
            "update, and a model cannot unlearn. Give all of that update's data to the model from "
            "before it (--undo brings back the last), or fit again with the faults labelled"
        )
        self._identities = identities
        self._ledger = ledger

    def can_start_from(self, earlier: PureModel) -> bool:
        """Whether the data holds all that was recorded since that model, so nothing is lost."""
        ledger = ledger_of(earlier)
        has_changed = self._identities.fates_in(ledger) != self._identities.fates_in(self._ledger)
        return bool(0 < self._ledger.recorded - ledger.recorded <= has_changed.sum())


class Triage(NamedTuple):
    """An update's samples, sorted. A stretch is some positions of one unit, in time order.

    Attributes:
        verdicts: of the model as it was. If there are faults, every sample is explained.
        inputs: the samples, as the kind's `Inputs`.
        identities: by which they are known again.
        members: `[samples]`, the number of each one's machine.
        faults: a stretch for each that is marked.
        false_events: the position of each one's first sample.
        false_runs: a stretch for each run of alarms in those.
        is_confirmed: `[samples]`, called healthy by name.
        is_vouched: `[samples]`, called healthy by name, or with all the rest.
        is_healthy: `[samples]`, those that count as healthy, and are new.
        is_settled: `[samples]`, those of them that no fault has just gone before.
        is_undecided: `[samples]`, alarms and events that nobody has called real or false.
        fates: `[samples]`, for the ledger: those that have changed, but for the healthy ones'.
    """

    verdicts: Verdicts
    inputs: Any
    identities: Identities
    members: np.ndarray
    faults: list[np.ndarray]
    false_events: np.ndarray
    false_runs: list[np.ndarray]
    is_confirmed: np.ndarray
    is_vouched: np.ndarray
    is_healthy: np.ndarray
    is_settled: np.ndarray
    is_undecided: np.ndarray
    fates: np.ndarray


class _Span(NamedTuple):
    """The positions of an event's own samples, and of those and its echo."""

    own: np.ndarray
    whole: np.ndarray


def ledger_of(model: PureModel) -> Ledger:
    return (model.record and model.record.ledger) or Ledger.empty()


def sort_samples(model: PureModel, feedback: Feedback) -> Triage:
    """Scores the samples, and sets the user's word against that and against earlier updates."""
    samples = feedback.samples
    inputs = model.preprocessing.inputs(samples)
    identities = Identities.of(samples, inputs)
    ledger = ledger_of(model)
    earlier = identities.fates_in(ledger)
    if count := (feedback.is_fault & (earlier == LEARNT)).sum():
        raise FaultsWereLearntError(count, identities, ledger)
    # A fault stays one until it is called healthy by name, as when a grown file is given again.
    is_fault = feedback.is_fault | ((earlier == FAULT) & ~feedback.is_confirmed)
    is_old = np.isin(earlier, (LEARNT, UNJUDGED))
    is_old |= identities.were_trained_on(model.fingerprint, inputs)
    if is_old.any():
        warn(f"left out {is_old.sum()} of {len(samples)} samples, which the model was given before")

    (verdicts,) = run(model, [samples], "all" if is_fault.any() else "alarms")
    spans = _find_spans(model, verdicts)
    is_in_event, is_echo = np.zeros((2, len(samples)), bool)
    for span in spans:
        is_in_event[span.own] = True
        is_echo[span.whole[len(span.own) :]] = not feedback.is_confirmed[span.own[-1]]
    # What an earlier update doubted stays out too, or each repeat would learn more of a fault.
    is_doubtful = feedback.doubtful(verdicts.is_alarm, is_in_event | is_echo | (earlier == DOUBTED))

    faults = _find_faults(identities.units, is_fault, feedback.notes)
    is_new_fault = is_fault & ~is_old & (earlier != FAULT)
    is_cleared = np.zeros(len(samples), bool)
    for span in spans:
        is_cleared[span.whole] = not (is_fault[span.own].any() or is_doubtful[span.own].all())
    is_near = _find_still_near(identities.units, earlier, is_fault)
    is_judged = is_fault | is_cleared
    is_vouched = feedback.is_confirmed | feedback.is_rest_healthy
    for rows in identities.units:
        if is_new_fault[rows].any():
            marks = is_new_fault[rows], is_judged[rows], is_vouched[rows]
            is_near[rows] |= find_affected(verdicts.parts[rows], *marks)

    is_open = ~is_fault & ~is_old
    is_near &= is_open
    is_doubtful &= is_open
    is_healthy = is_open & ~is_doubtful & ~is_near
    is_undecided = is_doubtful & ~is_echo & ~is_near  # a review has no row for an echo
    _tell_left_out(is_undecided, is_near)

    is_settled = is_healthy.copy()
    if model.scorer.looks_back:
        is_settled &= ~_find_settling(is_fault | is_doubtful, inputs)
    false = _find_false(spans, is_settled & verdicts.is_alarm, model.preprocessing.traits.bridge)
    changes = [is_new_fault, is_near & (earlier != NEAR_FAULT), is_doubtful & (earlier == NEW)]
    fates = np.select(changes, [FAULT, NEAR_FAULT, DOUBTED], NEW)
    members = np.zeros(len(samples), int)
    members[np.concatenate(identities.units)] = number_stretches(identities.units)
    masks = feedback.is_confirmed, is_vouched, is_healthy, is_settled, is_undecided
    return Triage(verdicts, inputs, identities, members, faults, *false, *masks, fates)


def _find_spans(model: PureModel, verdicts: Verdicts) -> list[_Span]:
    samples = verdicts.samples
    table = EventTable(model, compares=False)
    table.add(samples, verdicts.scores, verdicts.is_alarm, verdicts.alarm_parts)
    timelines = timelines_of(samples.preprocessing, samples)
    places = np.zeros(len(samples), int)
    for rows in timelines.values():
        places[rows] = np.arange(len(rows))

    def find_span(event: Event) -> _Span:
        whole = timelines[event.unit][places[event.first] :][: event.samples + event.echo]
        return _Span(whole[: event.samples], whole)

    return list(map(find_span, table.finish()))


def _find_faults(
    units: Sequence[np.ndarray], is_fault: np.ndarray, notes: np.ndarray
) -> list[np.ndarray]:
    """Each run of faulty samples is one fault, unless its parts have different notes."""
    runs = [rows[start:stop] for rows in units for start, stop in runs_of(is_fault[rows])]
    return [
        part
        for rows in runs
        for part in np.split(rows, np.flatnonzero(notes[rows[1:]] != notes[rows[:-1]]) + 1)
    ]


def _find_false(
    spans: Sequence[_Span], is_false_alarm: np.ndarray, bridge: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The `false_events` and the `false_runs`. A brief kind that recurs may make one long event."""
    events = [span.own for span in spans if is_false_alarm[span.own].any()]
    firsts = [rows[is_false_alarm[rows].argmax()] for rows in events]
    runs = [
        rows[places[0] : places[-1] + 1]
        for rows in events
        for places in runs_in(np.flatnonzero(is_false_alarm[rows]), bridge)
    ]
    return np.array(firsts, int), runs


def _find_still_near(
    units: Sequence[np.ndarray], earlier: np.ndarray, is_fault: np.ndarray
) -> np.ndarray:
    """What an earlier update took for a fault's beginning or end, if that is still a fault."""
    is_near = np.zeros(len(earlier), bool)
    for rows in units:
        for start, stop in runs_of(np.isin(earlier[rows], (FAULT, NEAR_FAULT))):
            is_near[rows[start:stop]] = is_fault[rows[start:stop]].any()
    return is_near & (earlier == NEAR_FAULT)


def _find_settling(is_fault: np.ndarray, inputs: Inputs) -> np.ndarray:
    is_settling = np.zeros(len(is_fault), bool)
    for rows in inputs.sequences():
        is_settling[rows] = np.convolve(is_fault[rows], np.ones(RECOVERY_ROWS + 1))[: len(rows)] > 0
    return is_settling


def _tell_left_out(is_undecided: np.ndarray, is_near: np.ndarray) -> None:
    if is_undecided.any():
        progress.say(
            f"Left out {is_undecided.sum()} samples of alarms and events that nobody has called "
            "false. If they are healthy, give those events a 0 in the column real, or add "
            "--healthy."
        )
    if is_near.any():
        progress.say(f"Left out {is_near.sum()} samples in which a fault had begun, or lingered.")
