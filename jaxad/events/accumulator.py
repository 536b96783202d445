"""Finding events chunk by chunk, in a state of bounded size that can be saved."""

from typing import Any

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.plain import from_plain, to_plain
from jaxad.core.samples import Samples
from jaxad.events.evidence import Explainer
from jaxad.events.follower import Chunk, Follower, Policy
from jaxad.events.judge import Judge
from jaxad.events.runs import Event, sequences_of

_LAYOUT = 2  # of the saved state. Raise it with a migration, as users' watchers must go on
Clock = tuple[int | None, str | None]


class EventAccumulator:
    """Turns decisions into the events of `Model.events`, however they are cut into chunks.

    Args:
        model: that decided.
        saved: what `to_dict` gave, to go on from there.
        tells_starts: `add` also gives each event as it stands when it is raised.
        compares: events have `readings`, and say which way their causes moved.
    """

    def __init__(
        self,
        model: Judge,
        saved: dict[str, Any] | None = None,
        *,
        tells_starts: bool = True,
        compares: bool = True,
    ) -> None:
        self._kind = model.preprocessing
        self._names = self._kind.names
        self._thresholds = model.thresholds
        self._explainer = Explainer(model, compares)
        self._tells_starts = tells_starts
        self._count = 0
        self._open: dict[str, Follower] = {}
        self._clocks: dict[str, Clock] = {}
        if saved is not None:
            if saved["columns"] != self._names:
                raise InputError("the saved events are those of a model with other columns")
            self._count = saved["count"]
            for unit, fields in from_plain(saved["open"]).items():
                if "layout" not in saved:
                    fields = _migrate_from_layout_1(fields)
                self._open[unit] = Follower(self._policy_of(unit), fields)
                self._clocks[unit] = fields["latest_time"], fields["latest_sequence"]

    def add(
        self, samples: Samples, scores: np.ndarray, is_alarm: np.ndarray, parts: np.ndarray
    ) -> list[Event]:
        """Takes the next samples. Each unit's must come after those that it has had.

        Args:
            samples: read with the model's `preprocessing`.
            scores: `[samples]`.
            is_alarm: `[samples]`.
            parts: `[alarms, columns]`, of the alarms' scores alone, in input order.

        Returns:
            The events that started or ended, in the order of the samples that showed it.
        """
        is_alarm = np.asarray(is_alarm, bool)
        if np.shape(parts) != (is_alarm.sum(), len(self._names)):
            raise InputError(
                f"parts must be [{is_alarm.sum()} alarms, {len(self._names)} columns], "
                f"not {np.shape(parts)}"
            )
        news: list[tuple[int, Event]] = []
        if len(samples) and (self._open or is_alarm.any()):
            row_of_parts = np.cumsum(is_alarm) - 1
            arrays = np.asarray(scores), is_alarm, np.asarray(parts), row_of_parts
            chunk = Chunk(samples, *arrays, self._count)
            for unit, sequences in sequences_of(self._kind, samples).items():
                if unit in self._open or any(is_alarm[rows].any() for rows in sequences):
                    news += self._follow(chunk, unit, sequences)
        self._count += len(samples)
        return [event for _, event in sorted(news, key=lambda item: item[0])]

    def open_events(self) -> list[Event]:
        """Looks at the events that are not over, and leaves them open.

        Returns:
            Each as it stands, at most one for a unit.
        """
        events = [self._open[unit].open_event(is_over=False) for unit in sorted(self._open)]
        return list(filter(None, events))

    def finish(self, unit: str | None = None) -> list[Event]:
        """Ends the open events, as the end of the data does. More samples may follow.

        Args:
            unit: the one machine whose event to end. By default it is all.

        Returns:
            Those events.
        """
        return self._end([name for name in sorted(self._open) if unit in (None, name)])

    def to_dict(self) -> dict[str, Any]:
        """Gives the state, which holds at most 1,024 rows for each unit.

        Returns:
            Plain JSON values, for the constructor's `saved`.
        """
        units = {}
        for unit, follower in self._open.items():
            time, sequence = self._clocks[unit]
            units[unit] = follower.to_fields() | {"latest_time": time, "latest_sequence": sequence}
        head = {"layout": _LAYOUT, "columns": self._names, "count": self._count}
        return head | {"open": to_plain(units)}

    def _follow(
        self, chunk: Chunk, unit: str, sequences: list[np.ndarray]
    ) -> list[tuple[int, Event]]:
        """The news in one unit's sequences, each after the row that shows it."""
        news = []
        for number, rows in enumerate(sequences):
            if unit in self._open and (number or self._is_gap(chunk.samples, rows[0])):
                news += [(rows[0], event) for event in self._end([unit])]
            follower = self._open.pop(unit, None) or Follower(self._policy_of(unit))
            news += follower.add(chunk, rows)
            self._clocks.pop(unit, None)
            if not follower.is_idle:
                self._open[unit] = follower
                self._clocks[unit] = _clock_of(chunk.samples, rows[-1])
        return news

    def _policy_of(self, unit: str) -> Policy:
        threshold = float(self._thresholds.upper)
        rule = self._thresholds.rule_for(self._kind.find_member(unit) or unit)
        bridge = self._kind.traits.bridge
        return Policy(unit, threshold, bridge, rule, self._explainer, self._tells_starts)

    def _is_gap(self, samples: Samples, row: int) -> bool:
        """Whether a unit's first sample in a chunk begins another sequence."""
        unit = samples.unit_of(row)
        latest_time, latest_sequence = self._clocks[unit]
        time, sequence = _clock_of(samples, row)
        if sequence != latest_sequence:
            return True
        if time is None or latest_time is None:
            return False
        return (time - latest_time) / 1e9 > self._kind.find_gap(unit)

    def _end(self, units: list[str]) -> list[Event]:
        events = [self._open.pop(unit).open_event(is_over=True) for unit in units]
        for unit in units:
            del self._clocks[unit]
        return list(filter(None, events))


def _migrate_from_layout_1(event: dict[str, Any]) -> dict[str, Any]:
    """It had one run for a unit, which was an event from its first alarm, and had no severity."""
    first = {"moment": event["start"], "position": event["first"], "place": 0}
    last = {"moment": event["end"], "position": event["last"], "place": event["samples"] - 1}
    evidence = event["evidence"]
    evidence |= {"worst": np.full((len(evidence["shares"]), 2), np.nan), "signs": {}}
    if evidence["block"]:
        evidence["block"]["weights"] = np.ones(len(evidence["block"]["places"]), np.float16)
    run = {
        "first": first,
        "last": last,
        "latest": last,
        "raised": first,
        "peak_score": event["peak_score"],
        "severity": 0.0,
        "evidence": evidence,
        "fade": {"peak": 0.0, "trough": 0.0},
    }
    return {
        "run": run,
        "held": None,
        "seen": event["samples"] + event["quiet"],
        "calm": 0,
        "latest_time": event["latest_time"],
        "latest_sequence": event["latest_sequence"],
    }


def _clock_of(samples: Samples, row: int) -> Clock:
    """A sample's nanoseconds and the name of its sequence, where it has them."""
    stamps = samples.elapsed if samples.times is None else samples.times
    time = None if stamps is None else stamps[row].astype(f"{stamps.dtype.kind}8[ns]").astype(int)
    sequence = None if samples.sequence is None else str(samples.sequence[row])
    return None if time is None else int(time), sequence
