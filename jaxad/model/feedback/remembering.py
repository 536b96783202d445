"""Keeping the faults that users confirm, in bounded space."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxad.core.subsets import evenly_spaced
from jaxad.core.time_text import as_iso
from jaxad.detectors.logs.levels import ARRIVAL_ROWS
from jaxad.events.evidence import Explainer
from jaxad.events.resemblance import KnownFault
from jaxad.events.runs import moment_of
from jaxad.model.feedback.aftermath import is_at_end, is_at_start
from jaxad.model.feedback.triage import Triage
from jaxad.model.ledger import FAULT
from jaxad.model.pure import PureModel

MOST_FAULTS = 32
_MOST_SAMPLES = 512  # that are kept of one
_MOST_NUMBERS = 2**17  # in those: half a megabyte
_BEFORE_ITS_ALARM = 0.25  # of them, if a fault was marked from before that


def remember_faults(
    model: PureModel, triage: Triage, notes: np.ndarray, accepted: set[int]
) -> PureModel:
    """Gives the model with the marked faults among those that it knows; or itself, if they are.

    One that is now called healthy is forgotten. Of one that is `accepted` as a new normal, only
    its coming is kept.
    """
    assert model.record is not None
    hashes = triage.identities.hashes
    known = {int(fault.identity): fault for fault in model.known_faults}
    faults = dict(known)
    for identity in hashes[triage.is_healthy & np.isin(hashes, _list_identities(known))].tolist():
        faults.pop(identity, None)

    faults |= _close_faults(faults, triage)

    new = []
    for rows in triage.faults:
        first = int(hashes[rows[0]])
        if (triage.fates[rows] == FAULT).any():
            new.append(rows)
        elif first in faults and notes[rows[0]] not in ("", faults[first].note):
            faults[first] = faults[first]._replace(note=notes[rows[0]])
    new = _choose_some(new, notes)
    for rows, fault in zip(new, _describe_all(model, triage, new), strict=True):
        overlapped = np.intersect1d(hashes[rows], _list_identities(faults)).tolist()
        texts = [notes[rows[0]], *(faults.pop(identity).note for identity in overlapped)]
        faults[int(fault.identity)] = fault._replace(note=next(filter(None, texts), ""))
    for identity in accepted & faults.keys():
        faults[identity] = _cut_short(faults[identity], triage)
        if not faults[identity].warm_up:  # it only went on from an earlier one
            del faults[identity]

    if faults.keys() == known.keys() and all(faults[key] is known[key] for key in known):
        return model
    if clerk := model.scorer.adapter.clerk:
        missed = [rows for rows in new if not triage.verdicts.is_alarm[rows].any()]
        state = clerk.revoke_excuses(model.state, triage.inputs, missed)
        model = dataclasses.replace(model, state=state)
    return _with_faults(model, _thin(list(faults.values())))


def _list_identities(faults: dict[int, KnownFault]) -> np.ndarray:
    return np.array(list(faults), np.uint64)


def _close_faults(faults: dict[int, KnownFault], triage: Triage) -> dict[int, KnownFault]:
    """Those that were ongoing, and do not go on through all of their machine's new data."""
    is_over = np.zeros(len(triage.identities.units), bool)
    is_over[triage.members[triage.is_healthy | (triage.fates == FAULT)]] = True
    for rows in triage.faults:
        if is_at_start(triage, rows) and is_at_end(triage, rows):
            is_over[triage.members[rows[0]]] = False
    return {
        identity: fault._replace(is_ongoing=np.asarray(False))
        for identity, fault in faults.items()
        if fault.is_ongoing and is_over[fault.member]
    }


def _cut_short(fault: KnownFault, triage: Triage) -> KnownFault:
    coming = triage.inputs.from_arrays(fault.inputs)[: fault.warm_up + ARRIVAL_ROWS]
    return fault._replace(inputs=coming.to_arrays(), alarms=np.asarray(0), watch=None)


def _choose_some(faults: list[np.ndarray], notes: np.ndarray) -> list[np.ndarray]:
    """Labels on a table may mark thousands. Those that have a note come first."""
    has_note = np.array([bool(notes[rows[0]]) for rows in faults], bool)
    plain = evenly_spaced(np.flatnonzero(~has_note), MOST_FAULTS)
    chosen = np.append(np.flatnonzero(has_note), plain)[: 2 * MOST_FAULTS]
    return [faults[number] for number in np.sort(chosen)]


def _describe_all(model: PureModel, triage: Triage, faults: list[np.ndarray]) -> list[KnownFault]:
    explainer = Explainer(model)
    described = [_describe(model, triage, explainer, rows) for rows in faults]
    clerk = model.scorer.adapter.clerk
    threshold = model.thresholds.upper
    if not (clerk and faults and threshold > 0):
        return described
    watches = clerk.make_watches(model.state, triage.inputs, faults, triage.is_settled, threshold)
    return [fault._replace(watch=watch) for fault, watch in zip(described, watches, strict=True)]


def _describe(
    model: PureModel, triage: Triage, explainer: Explainer, rows: np.ndarray
) -> KnownFault:
    member = triage.members[rows[0]]
    verdicts = triage.verdicts
    samples = verdicts.samples
    is_alarm = verdicts.is_alarm[rows]
    places = np.flatnonzero(is_alarm | ~is_alarm.any())[:_MOST_SAMPLES]
    telling = rows[places]
    evidence = explainer.extend(
        explainer.nothing, samples, telling, places, verdicts.parts[telling]
    )
    unit = samples.unit_of(rows[0])
    start = moment_of(samples, rows[0])

    warm_up = model.preprocessing.traits.step_rows * model.has_memory
    size = np.prod(triage.inputs[rows[:1]].rows.shape)
    count = int(np.clip(_MOST_NUMBERS // size, max(1, warm_up), _MOST_SAMPLES))
    kept = rows[max(0, places[0] - int(_BEFORE_ITS_ALARM * count)) :][:count]
    timeline = triage.identities.units[member]
    before = timeline[: (timeline == kept[0]).argmax()][::-1][:warm_up][::-1]
    return KnownFault(
        unit=unit,
        start=f"sample {start}" if samples.times is None else str(as_iso(pd.Series([start]))[0]),
        note="",
        signature=explainer.sign(evidence, unit, float(verdicts.scores[rows].max())),
        identity=np.asarray(triage.identities.hashes[rows[0]]),
        member=np.asarray(member),
        inputs=triage.inputs[np.append(before, kept)].to_arrays(),
        warm_up=np.asarray(len(before)),
        alarms=np.asarray(0),
        is_ongoing=np.asarray(is_at_end(triage, rows)),
    )


def _thin(faults: list[KnownFault]) -> list[KnownFault]:
    """While there are too many, one goes of the two that are most alike: the older, or unnoted."""
    if len(faults) <= MOST_FAULTS:
        return faults
    pairs = sorted(
        itertools.combinations(range(len(faults)), 2),
        key=lambda pair: -_measure_overlap(faults[pair[0]], faults[pair[1]]),
    )
    kept = set(range(len(faults)))
    for older, newer in pairs:
        if len(kept) > MOST_FAULTS and {older, newer} <= kept:
            kept.remove(newer if faults[older].note and not faults[newer].note else older)
    return [faults[number] for number in sorted(kept)]


def _measure_overlap(one: KnownFault, other: KnownFault) -> float:
    """Half for faults of different machines, since one does not guard the other's."""
    return one.signature.measure_likeness(other.signature) / (1 + (one.unit != other.unit))


def _with_faults(model: PureModel, faults: Sequence[KnownFault]) -> PureModel:
    assert model.record is not None
    state = model.state
    if clerk := model.scorer.adapter.clerk:
        watches = [
            [fault.watch for fault in reversed(faults) if fault.watch and fault.member == member]
            for member in range(len(model.record.history))
        ]
        state = clerk.set_watches(state, watches)
    record = model.record._replace(faults=tuple(faults))
    return dataclasses.replace(model, state=state, record=record)
