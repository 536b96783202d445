"""All the events of some scored samples."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.events.accumulator import EventAccumulator
from jaxad.events.runs import Event, moments_of, sequences_of
from jaxad.kinds.views import Comparison

if TYPE_CHECKING:
    from jaxad.model.model import Model


class EventLog:
    """Works out each thing when it is first asked for.

    Args:
        model: that scored.
        samples: that were scored.
        scores: `[samples]`.
        is_alarm: `[samples]`.
        parts: `[alarms, columns]` of the alarms' scores, in input order.
    """

    def __init__(
        self,
        model: "Model",
        samples: Samples,
        scores: np.ndarray,
        is_alarm: np.ndarray,
        parts: np.ndarray,
    ) -> None:
        self.samples, self.scores, self.is_alarm = samples, scores, is_alarm
        self._model, self._kind, self._parts = model, model.preprocessing, parts
        self._clock = np.arange(len(samples)) if samples.times is None else samples.times

    @functools.cached_property
    def sequences(self) -> dict[str, list[np.ndarray]]:
        """Each unit's stretches without a gap, the earliest first. With no units, it is `""`."""
        return {
            unit: sorted(sequences, key=lambda sequence: self._clock[sequence[0]])
            for unit, sequences in sequences_of(self._kind, self.samples).items()
        }

    @functools.cached_property
    def events(self) -> list[Event]:
        """By their start, and then by their unit."""
        accumulator = EventAccumulator(self._model, tells_starts=False)
        events = accumulator.add(self.samples, self.scores, self.is_alarm, self._parts)
        events += accumulator.finish()
        return sorted(events, key=lambda event: (self._clock[event.first], event.unit))

    @functools.cached_property
    def ends(self) -> np.ndarray:
        """`[events, 2]`: the positions of each one's first and last alarm."""
        return np.array([(event.first, event.last) for event in self.events], int).reshape(-1, 2)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each event, with the columns of `jaxad events`."""
        events, (firsts, lasts) = self.events, self.ends.T
        return pd.DataFrame(
            {
                "unit": pd.Series([event.unit for event in events], dtype=str),
                "start": moments_of(self.samples, firsts),
                "end": moments_of(self.samples, lasts),
                "samples": np.array([event.samples for event in events], int),
                "peak_score": np.array([event.peak_score for event in events], self.scores.dtype),
                "causes": pd.Series([event.causes for event in events], dtype=str),
            }
        )

    def decisions(self) -> dict[str, np.ndarray]:
        """For each unit, whether its samples alarm, in time order."""
        return {unit: self.is_alarm[np.concatenate(own)] for unit, own in self.sequences.items()}

    def alarms(self, unit: str, numbers: np.ndarray) -> tuple[Samples, np.ndarray]:
        """Some of a unit's alarms, which are numbered in time order, and their parts."""
        rows = np.concatenate(self.sequences[unit])
        chosen = rows[self.is_alarm[rows]][numbers]
        return self.samples[chosen], self._parts[np.cumsum(self.is_alarm)[chosen] - 1]

    def comparisons(self, event: Event, rows: np.ndarray) -> dict[str, Comparison]:
        """The readings of an event's causes at some rows of its sequence, the most blamed first."""
        found = self._kind.compare(self._model.state, self.samples, rows, event.blamed)
        return {name: found[name] for name in event.blamed if name in found}
