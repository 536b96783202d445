"""Events: runs of alarms, with short breaks bridged. The rule never looks ahead."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.kinds import Kind

_MOST_GROWTH = 100  # samples: how much later than its `bridge` a long event is known to be over


class Event(NamedTuple):
    """A run of alarms. Its first six attributes are the columns of `jaxad events`.

    Attributes:
        unit: its machine, or `""` if there are no units.
        start: its first alarm's time, or its id if there are no times.
        end: the same for its last alarm.
        samples: how many there are from the one to the other, with the quiet ones between.
        peak_score: its highest.
        causes: such as `temperature 70% (high); flow 20% (frozen)`.
        is_over: otherwise the other attributes tell of it so far.
        alarms: how many of its samples alarm.
        first: its first alarm's position in the input.
        last: the same for its last alarm.
        blamed: the names in `causes`.
    """

    unit: str
    start: Any
    end: Any
    samples: int
    peak_score: float
    causes: str
    is_over: bool
    alarms: int
    first: int
    last: int
    blamed: tuple[str, ...]


def longest_break(alarms: int, bridge: int) -> int:
    """Says how many quiet samples in a row an open event outlasts.

    It grows fast at first, so that a score that flickers round the threshold soon makes one event,
    and then slowly, so that a long event does not gather the stray alarms after it.

    Args:
        alarms: how many the event has had.
        bridge: the kind's, which is the answer for a new event.

    Returns:
        The number of samples.

    Examples:
        >>> [longest_break(alarms, bridge=2) for alarms in (1, 4, 100, 10**6)]
        [2, 4, 20, 102]
    """
    return bridge + min(2 * (math.isqrt(alarms) - 1), _MOST_GROWTH)


def runs_in(places: np.ndarray, bridge: int, earlier: int = 0) -> Iterator[np.ndarray]:
    """Cuts the `places` of alarms wherever an event ends. The first has had `earlier` alarms.

    >>> [run.tolist() for run in runs_in(np.array([0, 3, 7]), bridge=2)]
    [[0, 3], [7]]
    """
    breaks = np.diff(places) - 1
    first = 0
    (doubtful,) = np.nonzero(breaks > bridge)
    for after, quiet in zip((doubtful + 1).tolist(), breaks[doubtful].tolist(), strict=True):
        if quiet > longest_break(earlier + after - first, bridge):
            yield places[first:after]
            first = after
            earlier = 0
    if len(places):
        yield places[first:]


def sequences_of(kind: Kind, samples: Samples) -> dict[str, list[np.ndarray]]:
    """Each unit's stretches without a gap, as positions in time order."""
    sequences = [s for s in kind.inputs(samples).sequences() if len(s)]
    if samples.units is not None:  # those that the model does not know are not yet parted
        codes = pd.factorize(samples.units)[0]
        grouped = (s[np.argsort(codes[s], kind="stable")] for s in sequences)
        sequences = [
            part for s in grouped for part in np.split(s, np.flatnonzero(np.diff(codes[s])) + 1)
        ]
    by_unit: dict[str, list[np.ndarray]] = {}
    for sequence in sequences:
        by_unit.setdefault(samples.unit_of(sequence[0]), []).append(sequence)
    return by_unit


def moment_of(samples: Samples, row: int) -> Any:
    """A sample's time, with its zone if that is known, or else its id."""
    if samples.times is None:
        return samples.ids[row : row + 1].tolist()[0]
    return pd.Timestamp(samples.times[row], tz="UTC" if samples.is_utc else None)


def sequences_by_start(kind: Kind, samples: Samples) -> dict[str, list[np.ndarray]]:
    """As `sequences_of`, with each unit's earliest first also where its files overlap."""
    clock = np.arange(len(samples)) if samples.times is None else samples.times
    return {
        unit: sorted(sequences, key=lambda rows: clock[rows[0]])
        for unit, sequences in sequences_of(kind, samples).items()
    }
