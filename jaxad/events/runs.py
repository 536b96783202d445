"""An event, and the sequences of samples that events lie in."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.kinds import Kind


class Event(NamedTuple):
    """Alarms that belong together. `jaxad events` has a column for most of the attributes.

    Attributes:
        unit: its machine, or `""` if there are no units.
        start: its first alarm's time, or its id if there are no times.
        end: the same for its last alarm, less those that only a memory of the fault raised.
        samples: how many there are from the one to the other, with the quiet ones between.
        peak_score: its highest.
        causes: such as `temperature 70% (high); flow 20% (frozen)`.
        is_over: otherwise the other attributes tell of it so far.
        alarms: how many of its samples alarm.
        first: its first alarm's position in the input.
        last: the same for its `end`.
        blamed: the names in `causes`.
        severity: the sum over its alarms of how often the threshold must double to reach each.
        readings: among its causes' worst, such as `temperature 81.2 (expected 64.5)`.
        raised: the time or id of the alarm at which the evidence sufficed.
        raised_after: how many samples after its start that was.
        echo: for how many samples after its end a memory of the fault still raised alarms.
        resembles: the known fault that it is most like, with the user's note on that; or nothing.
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
    severity: float = 0.0
    readings: str = ""
    raised: Any = None
    raised_after: int = 0
    echo: int = 0
    resembles: str = ""


def round_severity(event: Event) -> float:
    """As it is shown. More digits would differ between a file and a stream by rounding."""
    return round(event.severity, 1)


def sequences_of(kind: Kind, samples: Samples) -> dict[str, list[np.ndarray]]:
    """Each unit's stretches without a gap, as positions in time order."""
    sequences = [s for s in kind.inputs(samples).sequences() if len(s)]
    if samples.units is not None:  # those that the model cannot judge are not yet parted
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


def timelines_of(kind: Kind, samples: Samples) -> dict[str, np.ndarray]:
    """Each unit's positions in time order, across its gaps."""
    sequences = sequences_by_start(kind, samples)
    return {unit: np.concatenate(stretches) for unit, stretches in sequences.items()}
