"""From samples to decisions and events, with a state that can be saved or given another model."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxad.core.errors import warn
from jaxad.core.plain import from_plain, to_plain
from jaxad.core.samples import Samples
from jaxad.events.accumulator import EventAccumulator
from jaxad.events.runs import Event
from jaxad.live.lines import Line, event_line, sample_lines
from jaxad.live.notices import Notices
from jaxad.model.model import Model
from jaxad.model.running import Past, Runner


class Monitor:
    """Decides on samples, and follows their events.

    Args:
        model: that decides.
        batch_size: the rows that are scored at once.
        notices: for warnings.
        saved: what `to_dict` gave, for this model or for another.

    Attributes:
        cut_short: the last lines of the `saved` events, if this model cannot go on with them.
        open_units: the machines that have an open event.
    """

    def __init__(
        self, model: Model, batch_size: int, notices: Notices, saved: dict[str, Any] | None = None
    ) -> None:
        self._notices = notices
        self._kind = model.preprocessing
        offsets = model.preprocessing.arrays().get("offsets", np.zeros(0))
        siblings = model.preprocessing.siblings
        self._features = len(offsets)
        self._sibling_features = list(siblings.features) if siblings else []
        fresh, self._memory_tree = jax.tree.flatten_with_path(model.stream.start(model.state))
        self._fresh = {f"{jax.tree_util.keystr(path)} {np.shape(x)}": x for path, x in fresh}
        self._shape = _shape_of(model, offsets, list(self._fresh.values()))
        self._owner = _shape_of(model, offsets, [])
        self._runner = Runner(model, "alarms", batch_size, self._read_pasts(saved))

        fits = saved is not None and self._fits_events(saved, model)
        self._events = EventAccumulator(model, saved["events"] if saved and fits else None)
        self._timing = saved["timing"] if saved else None
        self.cut_short: list[Line] = saved["ends"] if saved and not fits else []
        self.open_units = {event.unit for event in self._events.open_events()}

    def to_dict(self) -> dict[str, Any]:
        pasts = {
            unit: [[to_plain(np.asarray(leaf)) for leaf in jax.tree.leaves(past.memory)], *past[1:]]
            for unit, past in self._runner.remember().items()
        }
        ends = [event_line(event._replace(is_over=True)) for event in self._events.open_events()]
        layout = {"shape": self._shape, "owner": self._owner, "parts": list(self._fresh)}
        return {
            "streams": layout | {"units": pasts},
            "events": self._events.to_dict(),
            "ends": ends,
            "features": self._features,
            "siblings": self._sibling_features,
            "timing": self._timing,
        }

    def add(self, samples: Samples, tells_samples: bool) -> tuple[np.ndarray, Iterator[Line]]:
        """The next samples' scores; and their lines, then those of the events that they show."""
        verdicts = self._runner.judge(samples)
        for name in samples.ids[verdicts.is_extreme][:1]:
            message = f"sample {name} abstains, since its values are too extreme to be scored"
            self._notices.once("no score", message)

        # An event cannot be partly with dates and partly without.
        timing = [samples.times is None, samples.elapsed is None, samples.units is None]
        news = [] if timing == self._timing else self._events.finish()
        self._timing = timing
        news += self._events.add(samples, verdicts.scores, verdicts.is_alarm, verdicts.alarm_parts)
        lines = sample_lines(samples, verdicts.scores, verdicts.decisions) if tells_samples else ()
        return verdicts.scores, itertools.chain(lines, self._tell(news))

    def finish(self) -> list[Line]:
        """Ends the open events."""
        return self._tell(self._events.finish())

    def forget(self, unit: str) -> list[Line]:
        """Drops a machine's memory, and ends its event."""
        self._runner.forget(unit)
        return self._tell(self._events.finish(unit))

    def _tell(self, events: list[Event]) -> list[Line]:
        for event in events:
            (self.open_units.discard if event.is_over else self.open_units.add)(event.unit)
        return list(map(event_line, events))

    def _read_pasts(self, saved: dict[str, Any] | None) -> dict[str, Past]:
        if saved is None or not saved["streams"]["units"]:
            return {}
        streams = saved["streams"]
        parts = list(self._fresh)
        if streams["shape"] != self._shape:
            # An update may add parts to a log's memory, and an undo take them away.
            parts = streams.get("parts", [])
            is_nested = set(parts) <= self._fresh.keys() or set(parts) >= self._fresh.keys()
            if streams.get("owner") != self._owner or not is_nested:
                warn("the model is not like the one before it, so its memory starts afresh")
                return {}

        def read_memory(leaves: list[Any]) -> Any:
            kept = self._fresh | dict(zip(parts, map(from_plain, leaves), strict=True))
            return jax.tree.unflatten(self._memory_tree, [kept[part] for part in self._fresh])

        return {
            unit: Past(read_memory(leaves), *timing)
            for unit, (leaves, *timing) in streams["units"].items()
            if self._can_judge(unit)
        }

    def _can_judge(self, unit: str) -> bool:
        return self._kind.find_member(unit) is not None

    def _fits_events(self, saved: dict[str, Any], model: Model) -> bool:
        has_units = all(self._can_judge(end["unit"]) or not end["unit"] for end in saved["ends"])
        has_columns = saved["events"]["columns"] == model.columns
        has_columns &= saved.get("siblings", []) == self._sibling_features
        return has_units and has_columns and saved["features"] == self._features


def _shape_of(model: Model, offsets: np.ndarray, memory: list[Any]) -> str:
    """What two models share if one can go on from the other's memory, which is less the offsets."""
    leaves = [(np.asarray(leaf).dtype.str, np.shape(leaf)) for leaf in memory]
    method = model.method if isinstance(model.method, str) else None
    description = [method, model.columns, offsets.tolist(), leaves]
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()
