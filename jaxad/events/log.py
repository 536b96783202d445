"""The events of samples that are all at hand, as a report needs them."""

import numpy as np

from jaxad.core.samples import Samples
from jaxad.events.judge import Judge
from jaxad.events.runs import Event, sequences_by_start
from jaxad.events.table import EventTable
from jaxad.kinds.views import Comparison, Overlay, Track


class EventLog:
    """Takes the arguments of `EventAccumulator.add`, for all the samples.

    Attributes:
        events: by their start, and then by their unit.
        table: a row for each, with the columns of `jaxad events`.
        ends: `[events, 2]`, the positions of each one's first and last alarm.
        sequences: each unit's stretches without a gap, the earliest first.
    """

    def __init__(
        self,
        model: Judge,
        samples: Samples,
        scores: np.ndarray,
        is_alarm: np.ndarray,
        parts: np.ndarray,
    ) -> None:
        self.scores = scores
        self.is_alarm = is_alarm
        self._model = model
        self._samples = samples

        table = EventTable(model)
        table.add(samples, scores, is_alarm, parts)
        self.events = table.finish()
        self.table = table.to_frame()
        self.ends = np.array([(e.first, e.last) for e in self.events], int).reshape(-1, 2)
        self.sequences = sequences_by_start(model.preprocessing, samples)

    def comparisons(self, event: Event, rows: np.ndarray) -> dict[str, Comparison]:
        """The readings of an event's causes at some rows of its sequence, the most blamed first."""
        kind = self._model.preprocessing
        by_name = kind.compare(self._model.state, self._samples, rows, event.blamed)
        return {name: by_name[name] for name in event.blamed if name in by_name}

    def overlay(self, track: Track, event: slice, sensor: str) -> Overlay | None:
        """A sensor's worst cycle in an `event` of a unit's whole track, over its usual ones."""
        kind = self._model.preprocessing
        return kind.overlay(self._model.state, self._samples, track, event, self.scores, sensor)
