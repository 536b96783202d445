"""From samples to decisions and events, with a state that can be saved or given another model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxad.core.errors import warn
from jaxad.core.samples import Samples
from jaxad.events.accumulator import EventAccumulator
from jaxad.events.runs import Event
from jaxad.live.lines import Line, event_line, sample_lines
from jaxad.live.notices import Notices
from jaxad.live.streams import Streams
from jaxad.model.model import Model
from jaxad.thresholds import ABSTAIN, ANOMALY


class Monitor:
    """Decides on samples, and follows their events.

    Args:
        model: that decides.
        notices: for warnings.
        saved: what `to_dict` gave, for this model or for another.

    Attributes:
        cut_short: the last lines of the `saved` events, if this model cannot go on with them.
    """

    def __init__(self, model: Model, notices: Notices, saved: dict[str, Any] | None = None) -> None:
        self._model, self._notices = model, notices
        self._streams = Streams(model, saved and saved["streams"])
        if self._streams.has_forgotten:
            warn("the model is not like the one before it, so its memory starts afresh")
        self._units = model.preprocessing.unit_names
        self._features = np.size(model.preprocessing.arrays().get("offsets", ()))
        ends: list[Line] = saved["ends"] if saved else []
        fits = saved is not None and saved["features"] == self._features
        fits = fits and saved is not None and saved["events"]["columns"] == model.columns
        fits = fits and all(end["unit"] in (self._units or [""]) or not end["unit"] for end in ends)
        self._events = EventAccumulator(model, saved["events"] if saved and fits else None)
        self._open = {end["unit"] for end in ends if fits}
        self._timing = saved["timing"] if saved else None
        self.cut_short = [] if fits else ends

    def to_dict(self) -> dict[str, Any]:
        ends = [event_line(event._replace(is_over=True)) for event in self._events.open_events()]
        return {
            "streams": self._streams.to_dict(),
            "events": self._events.to_dict(),
            "ends": ends,
            "features": self._features,
            "timing": self._timing,
        }

    def add(self, samples: Samples, tells_samples: bool) -> Iterator[Line]:
        """The lines of the next samples, and then of the events that they start or end."""
        scores, parts = self._streams.score(samples)
        decisions = self._model.thresholds.decide(scores)
        if samples.is_blank.any() or not np.isfinite(scores).all():
            scores = np.where(samples.is_blank & np.isnan(scores), np.float32(0), scores)
            blank_decisions = self._model.preprocessing.decide_blanks(decisions)
            decisions = np.where(samples.is_blank, blank_decisions, decisions)
            decisions = np.where(np.isfinite(scores), decisions, ABSTAIN)
            for name in samples.ids[~np.isfinite(scores)][:1]:
                message = f"sample {name} abstains, since its values are too extreme to be scored"
                self._notices.once("no score", message)
        if tells_samples:
            yield from sample_lines(samples, scores, decisions)
        # An event cannot be partly with dates and partly without.
        timing = [samples.times is None, samples.elapsed is None, samples.units is None]
        if timing != self._timing:
            yield from self.finish()
            self._timing = timing
        is_alarm = decisions == ANOMALY
        if self._open or is_alarm.any():
            yield from self._told(self._news(samples, scores, is_alarm, parts))

    def finish(self) -> Iterator[Line]:
        """Ends the open events."""
        return self._told(self._events.finish())

    def _news(
        self, samples: Samples, scores: np.ndarray, is_alarm: np.ndarray, parts: np.ndarray
    ) -> list[Event]:
        if samples.units is not None:  # a unit that is quiet and has no event needs no work
            busy = self._open.union(samples.units[is_alarm])
            is_busy = np.array([unit in busy for unit in samples.units])
            if not is_busy.any():
                return []
            samples, scores, is_alarm, parts = (
                each[is_busy] for each in (samples, scores, is_alarm, parts)
            )
        return self._events.add(samples, scores, is_alarm, parts[is_alarm])

    def _told(self, events: list[Event]) -> Iterator[Line]:
        for event in events:
            (self._open.discard if event.is_over else self._open.add)(event.unit)
            yield event_line(event)
