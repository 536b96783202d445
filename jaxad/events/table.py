"""The table of `jaxad events`, gathered from chunks."""

from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.events.accumulator import EventAccumulator
from jaxad.events.fleet import number_common_causes
from jaxad.events.judge import Judge
from jaxad.events.runs import Event, round_severity
from jaxad.thresholds import ANOMALY


class EventTable:
    """Keeps the events of a source, and none of its samples."""

    def __init__(self, model: Judge, compares: bool = True) -> None:
        self._accumulator = EventAccumulator(model, tells_starts=False, compares=compares)
        self._gaps = model.preprocessing.longest_gaps
        self._events: list[Event] = []
        self._moment_type: Any = None
        self._has_times = False

    def add(
        self, samples: Samples, scores: np.ndarray, is_alarm: np.ndarray, parts: np.ndarray
    ) -> None:
        """Takes the next chunk, as `EventAccumulator.add` does."""
        self._events += self._accumulator.add(samples, scores, is_alarm, parts)
        self._has_times = samples.times is not None
        moments = pd.Series(samples.ids[:1] if samples.times is None else samples.times[:1])
        if self._has_times and samples.is_utc:
            moments = moments.dt.tz_localize("UTC")
        self._moment_type = moments.dtype

    def finish(self) -> list[Event]:
        """Ends the open events, and gives all by their start and then by their unit."""
        self._events += self._accumulator.finish()
        self._events.sort(key=lambda e: (e.start if self._has_times else e.first, e.unit))
        return self._events

    def to_frame(self) -> pd.DataFrame:
        events = self.finish()
        return pd.DataFrame(
            {
                "unit": pd.Series([event.unit for event in events], dtype=str),
                "start": pd.Series([event.start for event in events], dtype=self._moment_type),
                "end": pd.Series([event.end for event in events], dtype=self._moment_type),
                "samples": np.array([event.samples for event in events], int),
                "peak_score": np.array([event.peak_score for event in events], np.float32),
                "causes": pd.Series([event.causes for event in events], dtype=str),
                "severity": np.array([round_severity(event) for event in events], float),
                "readings": pd.Series([event.readings for event in events], dtype=str),
                "raised": pd.Series([event.raised for event in events], dtype=self._moment_type),
                "common_cause": number_common_causes(events, self._gaps),
                "resembles": pd.Series([event.resembles for event in events], dtype=str),
            }
        )


def find_events(
    model: Judge, samples: Samples, scores: np.ndarray, parts: np.ndarray
) -> list[Event]:
    """The events of any scores, with `[samples, columns]` parts. Their `readings` are empty."""
    is_alarm = model.thresholds.decide(scores) == ANOMALY
    table = EventTable(model, compares=False)
    table.add(samples, scores, is_alarm, parts[is_alarm])
    return table.finish()
