"""False events that last, and the faults that they go on from.

A step can be a fault when it comes, and the machine's new normal afterwards. A user says so by
calling the rest of the same event false. To stay there is then healthy, and to come there is not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.detectors.logs.levels import NewNormal
from jaxad.events.resemblance import KnownFault
from jaxad.model.feedback.triage import Triage
from jaxad.model.pure import PureModel

LASTING_ROWS = 64
"""A run of false alarms that is so long is a new normal."""
_BREAK = 48  # rows between two stretches that still go together: a fault's settling, and a lull


class Aftermath(NamedTuple):
    """The `new_normals`, and the identities of the known faults that some go on from."""

    new_normals: list[NewNormal]
    accepted: set[int]


def is_at_end(triage: Triage, rows: np.ndarray) -> bool:
    """Whether a machine's data ends in this stretch, or so soon after that it may not be over."""
    return rows[-1] in _timeline_of(triage, rows)[-_BREAK:]


def is_at_start(triage: Triage, rows: np.ndarray) -> bool:
    return rows[0] in _timeline_of(triage, rows)[:_BREAK]


def find_aftermath(model: PureModel, triage: Triage) -> Aftermath:
    """Only a model that keeps precedents has any."""
    if not model.scorer.adapter.clerk:
        return Aftermath([], set())
    ongoing = [fault for fault in model.known_faults if fault.is_ongoing]
    new_normals = []
    accepted = set()
    for rows in triage.false_runs:
        if len(rows) >= LASTING_ROWS:
            causes = _find_causes(triage, rows, ongoing) if triage.is_confirmed[rows[0]] else []
            new_normals.append(NewNormal(rows, is_at_end(triage, rows), bool(causes)))
            accepted.update(causes)
    return Aftermath(new_normals, accepted)


def _find_causes(triage: Triage, rows: np.ndarray, ongoing: Sequence[KnownFault]) -> list[int]:
    """The identities of the faults from which a stretch goes on."""
    timeline = _timeline_of(triage, rows)
    before = timeline[: (timeline == rows[0]).argmax()][-_BREAK:]
    causes = []
    for fault in triage.faults:
        if fault[-1] in before:
            causes.append(int(triage.identities.hashes[fault[0]]))
            rows = fault
    if is_at_start(triage, rows):
        member = triage.members[rows[0]]
        causes += [int(fault.identity) for fault in ongoing if fault.member == member]
    return causes


def _timeline_of(triage: Triage, rows: np.ndarray) -> np.ndarray:
    return triage.identities.units[triage.members[rows[0]]]
