"""The faults that a model has been told of, and which of them an event is like."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.detectors.logs.clerk import Watch

UNKNOWN = -1
"""In place of a movement, for a column that showed none."""
_LEAST_LIKENESS = 0.8  # one sensor of two that share the blame is 0.71
_STRENGTH_WEIGHT = 0.01  # for each doubling of the peak score, which only settles near ties


class Signature(NamedTuple):
    """What an event looked like.

    Attributes:
        shares: `[columns]`, each one's blame, of length 1.
        movements: `[columns]`, each one's place in `MOVEMENTS`, or `UNKNOWN`.
        peak_score: its highest.
    """

    shares: np.ndarray
    movements: np.ndarray
    peak_score: np.ndarray

    def measure_likeness(self, other: "Signature") -> float:
        """From 0 to 1. A column that moved another way counts for nothing."""
        agrees = self.movements == other.movements
        agrees |= (self.movements == UNKNOWN) | (other.movements == UNKNOWN)
        return float((self.shares * other.shares * agrees).sum())


class KnownFault(NamedTuple):
    """A fault that a user has confirmed.

    Attributes:
        unit: its machine, which is empty if there is only one.
        start: the time or the id of its first sample.
        note: the user's.
        signature: by which its repeats are known.
        identity: the hash of its first sample.
        member: the number of its machine.
        inputs: some of its samples, after a few that fill a memory; from `Inputs.to_arrays`.
        warm_up: how many those few are.
        alarms: the most of the others that a model has alarmed on.
        is_ongoing: its machine's latest data ended in it.
        watch: in a log, how much more a row that is like it scores.
    """

    unit: str
    start: str
    note: str
    signature: Signature
    identity: np.ndarray
    member: np.ndarray
    inputs: dict[str, np.ndarray]
    warm_up: np.ndarray
    alarms: np.ndarray
    is_ongoing: np.ndarray
    watch: Watch | None = None

    @property
    def name(self) -> str:
        """Such as `the fault of pump B at 2024-03-05T12:20:00: worn impeller`."""
        owner = f" of {self.unit}" if self.unit else ""
        return f"the fault{owner} at {self.start}{': ' if self.note else ''}{self.note}"


def name_resemblance(signature: Signature, faults: Sequence[KnownFault]) -> str:
    """The name of the fault that an event is most like, or nothing. Of equals it is the latest."""
    best = ""
    highest = -np.inf
    for fault in faults:
        likeness = signature.measure_likeness(fault.signature)
        peaks = np.clip([signature.peak_score, fault.signature.peak_score], 1e-30, None)
        merit = likeness - _STRENGTH_WEIGHT * np.ptp(np.log2(peaks))
        if likeness >= _LEAST_LIKENESS and merit >= highest:
            best = fault.name
            highest = merit
    return best
