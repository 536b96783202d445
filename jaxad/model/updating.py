"""Learning from feedback: count the false alarms, take in what is healthy, move the threshold."""

import dataclasses
from typing import TypeVar

import jax
import numpy as np

from jaxad.core import progress
from jaxad.core.detector import State, signals_of
from jaxad.core.errors import InputError, check_share, warn
from jaxad.core.inputs import Inputs
from jaxad.core.limits import ONE_SIGNAL, Limit
from jaxad.events.table import EventTable
from jaxad.model.feedback import Feedback
from jaxad.model.ledger import DOUBTED, FAULT, LEARNT, NEW, UNJUDGED, Ledger
from jaxad.model.pure import PureModel
from jaxad.model.record import Record
from jaxad.model.repeats import Identities
from jaxad.model.running import run
from jaxad.thresholds.result import DEFAULT_RATE
from jaxad.thresholds.tracking import RULE, Tracker

_FAMILIAR = 3  # times the target rate: the most that alarm in data that is like the old
_NO_MARGIN = (Limit("score", 1, 0),)
_WINDOW = 2048  # healthy samples of each unit, from which its limits are set
_SETTLING = 30  # samples after a fault, in which a machine and a memory recover
_HISTORIES_KEPT = 2  # the past weighs at most this many times the first history

AnyModel = TypeVar("AnyModel", bound=PureModel)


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
        ledger = _ledger_of(earlier)
        has_changed = self._identities.fates_in(ledger) != self._identities.fates_in(self._ledger)
        return bool(0 < self._ledger.recorded - ledger.recorded <= has_changed.sum())


def update(model: AnyModel, feedback: Feedback, alpha: float | None) -> AnyModel:
    """See `Model.update`."""
    if alpha is not None:
        check_share("alpha", alpha)
    samples = feedback.samples
    inputs = model.preprocessing.inputs(samples)
    record = model.record or _guess_record(model, inputs)
    before = _resume_tracker(model, record, alpha)
    (verdicts,) = run(model, [samples], "alarms")
    scores = verdicts.scores
    is_alarm = scores > before.threshold

    identities = Identities.of(samples, inputs)
    ledger = _ledger_of(model)
    fates = identities.fates_in(ledger)
    if count := (feedback.is_fault & (fates == LEARNT)).sum():
        raise FaultsWereLearntError(count, identities, ledger)
    # A fault stays one until it is called healthy by name, as when a grown file is given again.
    is_fault = feedback.is_fault | ((fates == FAULT) & ~feedback.is_confirmed)
    is_old = np.isin(fates, (LEARNT, UNJUDGED))
    is_old |= identities.were_trained_on(model.fingerprint, inputs)
    if is_old.any():
        warn(f"left out {is_old.sum()} of {len(samples)} samples, which the model was given before")
    events = EventTable(model, compares=False)
    events.add(samples, scores, verdicts.is_alarm, verdicts.alarm_parts)
    is_in_event, is_echo = feedback.cover(events.finish())
    # What an earlier update doubted stays out too, or each repeat would learn more of a fault.
    is_doubtful = feedback.doubtful(is_alarm, is_in_event | is_echo | (fates == DOUBTED))
    is_doubtful &= ~is_fault & ~is_old
    is_undecided = is_doubtful & ~is_echo  # a review has no row for an echo
    if is_undecided.any():
        progress.say(
            f"Left out {is_undecided.sum()} samples of alarms and events that nobody has called "
            "false. If they are healthy, give those events a 0 in the column real, or add "
            "--healthy."
        )

    is_healthy = ~is_fault & ~is_old & ~is_doubtful
    is_new_fault = is_fault & ~is_old & (fates != FAULT)
    is_new_doubt = is_doubtful & (fates == NEW)
    new_fates = np.select([is_healthy, is_new_fault, is_new_doubt], [LEARNT, FAULT, DOUBTED], NEW)
    record = record._replace(ledger=identities.record_in(ledger, new_fates))
    if not is_healthy.any():
        outcome = "only the faults are noted" if is_new_fault.any() else "the model is unchanged"
        warn(f"no sample is both new and healthy, so {outcome}")
        return dataclasses.replace(model, record=record) if is_new_fault.any() else model

    undecided_alarms = int((is_alarm & is_undecided).sum())
    tracker = before.after(scores[is_healthy])
    tracker = tracker._replace(undecided=before.undecided + undecided_alarms)
    progress.say(
        f"{tracker.false_alarms - before.false_alarms} of {is_healthy.sum()} healthy samples "
        f"alarmed, and {is_fault.sum()} are faults."
    )
    is_familiar = (scores[is_healthy] > before.base).mean() <= _FAMILIAR * tracker.alpha
    if model.scorer.looks_back:  # then a change shows in the signals long before it alarms
        is_familiar = False
        is_healthy &= ~_settling_after(is_fault | is_doubtful, inputs)
    state = model.state
    rules = model.thresholds.event_rules if alpha is None else ()
    if is_healthy.any():
        # Without its alarms the data looks calmer than it is, and each update would alarm more.
        may_fall = not undecided_alarms
        healthy = inputs[is_healthy]
        state, signals = _cross_fit(model, record, healthy, is_familiar)
        for rule, rows in zip(rules, healthy.of_each_unit(), strict=False):
            signals[rows] *= rule.margin
        aim = tracker._replace(alpha=DEFAULT_RATE) if rules else tracker  # which margins are from
        state, record, base = _set_limits(model, state, record, healthy, signals, aim, may_fall)
        tracker = tracker._replace(base=base)
    record = record._replace(tracker=tracker)
    thresholds = tracker.thresholds()
    if rules:
        budget = model.thresholds.false_events
        promise = (
            f"{thresholds.promise} An event needs as much evidence as the budget of {budget} false "
            "events took at first, but false events are not counted."
        )
        thresholds = dataclasses.replace(
            thresholds,
            promise=promise,
            target_rate=DEFAULT_RATE,
            false_events=budget,
            event_rules=rules,
        )
    return dataclasses.replace(model, state=state, thresholds=thresholds, record=record)


def _ledger_of(model: PureModel) -> Ledger:
    return (model.record and model.record.ledger) or Ledger.empty()


def _guess_record(model: PureModel, inputs: Inputs) -> Record:
    """For a model of the first format, or from a stack: the fingerprint gives the count."""
    counts = np.full(len(inputs.of_each_unit()), len(model.fingerprint.hashes) or _WINDOW)
    return Record(counts, 0 * counts)


def _resume_tracker(model: PureModel, record: Record, alpha: float | None) -> Tracker:
    """The record's, unless the target is new or the threshold has been set otherwise since."""
    if record.tracker is not None and model.thresholds.rule == RULE:
        kept = Tracker(*(np.asarray(value).item() for value in record.tracker))
        if alpha in (None, kept.alpha) and kept.threshold == model.thresholds.upper:
            return kept
    if not np.isfinite(model.thresholds.upper):
        raise InputError("the model has no finite threshold to move. Calibrate it, or fit again")
    if model.thresholds.event_rules:  # whose threshold may be meant to let more rows alarm
        alpha = alpha or model.thresholds.false_alarm_rate
    alpha = alpha or model.thresholds.target_rate or DEFAULT_RATE
    return Tracker(alpha, float(model.thresholds.upper))


def _settling_after(is_fault: np.ndarray, inputs: Inputs) -> np.ndarray:
    is_settling = np.zeros(len(is_fault), bool)
    for rows in inputs.sequences():
        is_settling[rows] = np.convolve(is_fault[rows], np.ones(_SETTLING + 1))[: len(rows)] > 0
    return is_settling


def _set_limits(
    model: PureModel,
    state: State,
    record: Record,
    healthy: Inputs,
    signals: np.ndarray,
    tracker: Tracker,
    may_fall: bool,
) -> tuple[State, Record, float]:
    """The next state, record and base threshold, from the healthy samples' signals."""
    units = healthy.of_each_unit()
    keeper = model.scorer.adapter.unit_limits
    limits = keeper.read(state) if keeper else None
    if keeper is None or limits is None:  # the threshold is the one limit of all units
        keeper = None
        limits = np.array([[tracker.base]])
        groups = [np.concatenate(units)]
    else:
        signals = keeper.unscale(state, signals, units)
        groups = units
    empty = np.full((len(groups), _WINDOW, signals.shape[1]), np.nan, np.float32)
    recent = empty if record.recent is None else record.recent.copy()
    limits = np.array(limits, float)
    for unit, rows in enumerate(groups):
        if len(rows):
            spread = rows[np.linspace(0, len(rows) - 1, min(len(rows), _WINDOW)).astype(int)]
            recent[unit] = np.concatenate([recent[unit], signals[spread]])[-_WINDOW:]
            renewed = len(spread) if may_fall else 0
            limits[unit] = _move_limits(model, limits[unit], recent[unit], renewed, tracker.alpha)
    record = record._replace(learnt=record.learnt + [len(rows) for rows in units], recent=recent)
    if keeper is None:
        return state, record, float(limits[0, 0])
    return keeper.replace(state, limits), record, 1.0


def _cross_fit(
    model: PureModel, record: Record, healthy: Inputs, is_familiar: bool
) -> tuple[State, np.ndarray]:
    """The state that has learnt the samples, and `[samples, signals]` from states that had not.

    Each half is scored by the model that has learnt the other. The old model's scores would keep
    the threshold high long after a new normal was learnt, and the new one's would flatter it.
    Where the samples are familiar the old model's will do, at a third of the cost.
    """
    detector = model.detector
    key = jax.random.key(int(record.learnt.sum()) % 2**32)
    if detector.update is None:
        progress.say("This method cannot take in more data, so only its threshold moves.")
        return model.state, signals_of(detector, model.state, healthy)
    past = np.minimum(record.history + record.learnt, _HISTORIES_KEPT * record.history)

    def learn(chosen: Inputs) -> State:
        assert detector.update is not None
        counts = np.array([len(rows) for rows in chosen.of_each_unit()])
        shares = counts / np.maximum(counts + past, 1)
        return detector.update(key, model.state, chosen.training_data, shares.squeeze()[()])

    is_early = np.zeros(len(healthy), bool)
    for rows in healthy.of_each_unit():
        is_early[rows[: len(rows) // 2]] = True
    if is_familiar or not is_early.any():
        return learn(healthy), signals_of(detector, model.state, healthy)
    signals = np.empty((len(healthy), len(model.stream.limits or ONE_SIGNAL)))
    for half in (is_early, ~is_early):
        signals[half] = signals_of(detector, learn(healthy[~half]), healthy[half])
    return learn(healthy), signals


def _move_limits(
    model: PureModel, limits: np.ndarray, recent: np.ndarray, count: int, alpha: float
) -> np.ndarray:
    """A limit rises at once, and falls only as fast as the window is renewed."""
    rules = model.stream.limits or (ONE_SIGNAL if model.scorer.looks_back else _NO_MARGIN)
    wanted = np.array([rule.of(x, alpha) for rule, x in zip(rules, recent.T, strict=True)])
    return np.maximum(wanted, limits + (wanted - limits) * count / _WINDOW)
