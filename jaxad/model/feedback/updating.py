"""An update: sort the samples, remember the faults, learn the rest, and check what that costs."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxad.core import progress
from jaxad.core.errors import check_share, warn
from jaxad.model.feedback.aftermath import find_aftermath
from jaxad.model.feedback.guard import Check, Guard
from jaxad.model.feedback.learning import NOTHING, Candidate, learn
from jaxad.model.feedback.limits import WINDOW
from jaxad.model.feedback.promising import resume_tracker
from jaxad.model.feedback.reading import Feedback
from jaxad.model.feedback.remembering import remember_faults
from jaxad.model.feedback.triage import Triage, ledger_of, sort_samples
from jaxad.model.ledger import DOUBTED, FAULT, LEARNT
from jaxad.model.pure import PureModel
from jaxad.model.record import Record
from jaxad.thresholds.probing import check_probes


def update(
    model: PureModel, feedback: Feedback, alpha: float | None, force: bool, probes: int | None
) -> Any:
    """See `Model.update`."""
    if alpha is not None:
        check_share("alpha", alpha)
    check_probes(probes)
    triage = sort_samples(model, feedback)
    last = _complete_record(model, triage)
    aftermath = find_aftermath(last, triage)
    informed = remember_faults(last, triage, feedback.notes, aftermath.accepted)
    if not triage.is_healthy.any():
        is_unchanged = informed is last and FAULT not in triage.fates
        outcome = "the model is unchanged" if is_unchanged else "only the faults are noted"
        warn(f"no sample is both new and healthy, so {outcome}")
        return model if is_unchanged else _record_fates(informed, triage, triage.is_healthy)

    is_false = triage.is_healthy & triage.verdicts.is_alarm
    progress.say(
        f"{is_false.sum()} of {triage.is_healthy.sum()} healthy samples alarmed, and "
        f"{sum(map(len, triage.faults))} are faults."
    )
    if model.detector.update is None:
        progress.say("This method cannot take in more data.")
    if alpha is not None:  # which takes the place of any budget
        rules: dict[str, Any] = {"event_rules": (), "false_events": None}
        informed = dataclasses.replace(
            informed, thresholds=dataclasses.replace(model.thresholds, **rules)
        )
    guard = Guard(last, informed.known_faults, triage, probes)
    tracker = resume_tracker(informed, alpha)
    attempt = functools.partial(learn, informed, triage, aftermath.new_normals, tracker)
    check, is_taken = _learn_safely(attempt, triage, guard, force)
    progress.say(check.describe())
    return _record_fates(check.record_in_model(force), triage, is_taken)


def _learn_safely(
    attempt: Callable[[np.ndarray], Candidate], triage: Triage, guard: Guard, force: bool
) -> tuple[Check, np.ndarray]:
    """Grows more cautious with each machine that is harmed. Also says which samples it took."""
    caution = np.zeros(len(triage.identities.units), int)
    harm = ""
    while True:
        candidate, is_taken = attempt(caution)
        check = guard.check(candidate)
        harmed = [member for member in check.harmed if caution[member] < NOTHING]
        if force or not harmed:
            break
        harm = check.describe_harm()
        caution[harmed] += 1

    held_back = (triage.is_healthy & ~is_taken).sum()
    if held_back:
        warn(
            f"held back {held_back} samples that are called healthy, since to take them in would "
            f"{harm}. If that is what you want, give the same data again with --force (force=True)"
        )
    elif force and check.harmed:
        progress.say(f"As you asked, this is applied though it will {check.describe_harm()}.")
    return check, is_taken


def _complete_record(model: PureModel, triage: Triage) -> PureModel:
    """A model of the first format, or from a stack, has none: the fingerprint gives the count."""
    units = triage.identities.units
    counts = np.full(len(units), len(model.fingerprint.hashes) or WINDOW)
    record = model.record or Record(counts, 0 * counts)
    if record.steps is None:
        sensors = list(model.preprocessing.plain_sensors)
        steps = np.full((len(units), len(sensors)), np.nan)
        names = list(model.preprocessing.longest_gaps)
        for entry in model.thresholds.sensitivity:
            steps[names.index(entry.unit), sensors.index(entry.sensor)] = entry.step or np.nan
        record = record._replace(steps=np.stack([steps, np.ones(steps.shape)]))
    return dataclasses.replace(model, record=record)


def _record_fates(model: PureModel, triage: Triage, is_taken: np.ndarray) -> PureModel:
    assert model.record is not None
    is_held_back = triage.is_healthy & ~is_taken & triage.verdicts.is_alarm
    fates = np.select([is_taken, is_held_back], [LEARNT, DOUBTED], triage.fates)
    ledger = triage.identities.record_in(ledger_of(model), fates)
    return dataclasses.replace(model, record=model.record._replace(ledger=ledger))
