"""Some samples, and what a user has said of each."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.samples import Samples
from jaxad.events.review import FALSE_ALARM, REAL, UNDECIDED, UNMARKED, read_review
from jaxad.kinds import Kind, Request, samples_of

_FOR_NEW_MACHINES = "To give those a normal of their own, fit again with their history"


class Feedback(NamedTuple):
    """What `update` learns from.

    Attributes:
        samples: without blank rows, or those of new machines.
        is_fault: `[samples]`, labelled so, or in an event that is marked as real.
        is_confirmed: `[samples]`, labelled healthy, or in an event that is marked as false.
        is_undecided: `[samples]`, in an event that a review lists and does not mark.
        notes: `[samples]`, the user's text on the real event that each is in, or nothing.
        is_rest_healthy: the user vouches for all that is not marked as a fault.
        is_reviewed: the user has called some event real or false.
    """

    samples: Samples
    is_fault: np.ndarray
    is_confirmed: np.ndarray
    is_undecided: np.ndarray
    notes: np.ndarray
    is_rest_healthy: bool
    is_reviewed: bool

    @classmethod
    def read(
        cls, data: Any, kind: Kind, labels: Any, events: Any, healthy: bool, request: Request
    ) -> "Feedback":
        """From the arguments of `Model.update`."""
        samples = samples_of(data, kind, dataclasses.replace(request, seeks_label=True), labels)
        marks = np.full(len(samples), UNMARKED)
        notes = np.full(len(samples), "", object)
        if events is not None:
            marks, notes = read_review(events, samples, request.dialect.date_order)
        is_fault = marks == REAL
        is_confirmed = marks == FALSE_ALARM
        if samples.labels is not None:
            is_fault |= samples.labels == 1
        # A controller's `fault` bit is 0 through every fault that it does not notice.
        if samples.labels is not None and not samples.are_labels_guessed:
            is_confirmed |= (samples.labels == 0) & (marks == UNMARKED)
        is_usable = ~samples.is_blank
        if not is_usable.any():
            raise InputError(f"{samples.source}: has no readings")
        is_usable &= ~_find_newcomers(kind, samples)
        if not is_usable.any():
            raise InputError(f"{samples.source}: has only new machines. {_FOR_NEW_MACHINES}")
        return cls(
            samples if is_usable.all() else samples[is_usable],
            is_fault[is_usable],
            (is_confirmed & ~is_fault)[is_usable],
            (marks == UNDECIDED)[is_usable],
            notes[is_usable],
            healthy,
            bool(np.isin(marks, (REAL, FALSE_ALARM)).any()),
        )

    def doubtful(self, is_alarm: np.ndarray, is_in_event: np.ndarray) -> np.ndarray:
        """`[samples]` booleans: the alarms and the events that nobody has called healthy.

        A review has no row for alarms too slight for an event, so with one they count as quiet.
        """
        if self.is_rest_healthy:
            return np.zeros(len(is_alarm), bool)
        is_unreviewed = is_alarm & (not self.is_reviewed)
        return (self.is_undecided | is_in_event | is_unreviewed) & ~self.is_confirmed


def _find_newcomers(kind: Kind, samples: Samples) -> np.ndarray:
    """`[samples]` booleans. They share the fleet's normal, which one of them must not narrow."""
    units = samples.by_unit()
    new = [unit for unit in units if kind.find_member(unit) not in (unit, None)]
    is_new = np.zeros(len(samples), bool)
    for unit in new:
        is_new[units[unit]] = True
    if new and not is_new.all():
        warn(f"nothing is learnt from the new machine(s) {some_of(new)}. {_FOR_NEW_MACHINES}")
    return is_new
