"""Finding events chunk by chunk, in a state of bounded size that can be saved."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.plain import from_plain, to_plain
from jaxad.core.samples import Samples
from jaxad.events.causes import most_blamed
from jaxad.events.evidence import Evidence, Explainer
from jaxad.events.judge import Judge
from jaxad.events.runs import Event, longest_break, moment_of, runs_in, sequences_of


class _Open(NamedTuple):
    """A unit's open event, and what tells whether the next chunk goes on from it."""

    start: Any
    end: Any
    first: int
    last: int
    samples: int
    peak_score: float
    evidence: Evidence
    quiet: int = 0
    latest_time: int | None = None
    latest_sequence: str | None = None


class _Chunk(NamedTuple):
    samples: Samples
    scores: np.ndarray
    is_alarm: np.ndarray
    parts: np.ndarray
    row_of_parts: np.ndarray


class EventAccumulator:
    """Turns decisions into the events of `Model.events`, however they are cut into chunks.

    Args:
        model: that decided.
        saved: what `to_dict` gave, to go on from there.
        tells_starts: `add` also gives each event as it stands at its first alarm.
    """

    def __init__(
        self, model: Judge, saved: dict[str, Any] | None = None, *, tells_starts: bool = True
    ) -> None:
        self._kind = model.preprocessing
        self._names = self._kind.names
        self._explainer = Explainer(model)
        self._tells_starts = tells_starts
        self._count = 0
        self._open: dict[str, _Open] = {}
        if saved is not None:
            if saved["columns"] != self._names:
                raise InputError("the saved events are those of a model with other columns")
            self._count = saved["count"]
            for unit, fields in from_plain(saved["open"]).items():
                self._open[unit] = _Open(**fields | {"evidence": Evidence(**fields["evidence"])})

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
            chunk = _Chunk(samples, np.asarray(scores), is_alarm, np.asarray(parts), row_of_parts)
            for unit, sequences in sequences_of(self._kind, samples).items():
                if unit not in self._open and not any(is_alarm[rows].any() for rows in sequences):
                    continue
                for number, sequence in enumerate(sequences):
                    if unit in self._open and (number or self._is_gap(samples, sequence[0])):
                        news.append((sequence[0], self._end(unit)))
                    news += self._follow(chunk, unit, sequence)
        self._count += len(samples)
        return [event for _, event in sorted(news, key=lambda item: item[0])]

    def open_events(self) -> list[Event]:
        """Looks at the events that are not over, and leaves them open.

        Returns:
            Each as it stands, at most one for a unit.
        """
        return [self._event(unit, self._open[unit], is_over=False) for unit in sorted(self._open)]

    def finish(self) -> list[Event]:
        """Ends the open events, as the end of the data does. More samples may follow.

        Returns:
            Those events.
        """
        return [self._end(unit) for unit in sorted(self._open)]

    def to_dict(self) -> dict[str, Any]:
        """Gives the state, which holds at most 512 rows for each open event.

        Returns:
            Plain JSON values, for the constructor's `saved`.
        """
        return {"columns": self._names, "count": self._count, "open": to_plain(self._open)}

    def _follow(self, chunk: _Chunk, unit: str, rows: np.ndarray) -> Iterator[tuple[int, Event]]:
        """The news in one sequence, each after the row that shows it."""
        places = np.flatnonzero(chunk.is_alarm[rows])
        last = 0  # the place of the open event's latest alarm
        earlier = 0  # how many alarms it has had
        if unit in self._open:
            last = -1 - self._open[unit].quiet
            earlier = self._open[unit].evidence.alarms
            if len(places) and places[0] > self._end_of(unit, last):
                earlier = 0
        for run in runs_in(places, self._kind.traits.bridge, earlier):
            if unit in self._open and run[0] > (end := self._end_of(unit, last)):
                yield rows[end], self._end(unit)
            if unit not in self._open:
                moment = moment_of(chunk.samples, rows[run[0]])
                first = self._position(rows[run[0]])
                nothing = self._explainer.nothing
                last = run[0] - 1
                self._open[unit] = _Open(moment, moment, first, first, 0, -np.inf, nothing)
                if self._tells_starts:
                    begun = self._extend(self._open[unit], chunk, rows, run[:1], last)
                    yield rows[run[0]], self._event(unit, begun, is_over=False)
            self._open[unit] = self._extend(self._open[unit], chunk, rows, run, last)
            last = run[-1]
        if unit in self._open and (end := self._end_of(unit, last)) < len(rows):
            yield rows[end], self._end(unit)
        elif unit in self._open:
            time, sequence = _clock_of(chunk.samples, rows[-1])
            self._open[unit] = self._open[unit]._replace(
                quiet=int(len(rows) - 1 - last), latest_time=time, latest_sequence=sequence
            )

    def _end_of(self, unit: str, last: int) -> int:
        """The place of the quiet sample that ends an event whose latest alarm is at `last`."""
        return last + 1 + longest_break(self._open[unit].evidence.alarms, self._kind.traits.bridge)

    def _extend(
        self, event: _Open, chunk: _Chunk, rows: np.ndarray, run: np.ndarray, last: int
    ) -> _Open:
        alarms = rows[run]
        places = event.samples + run - last - 1
        parts = chunk.parts[chunk.row_of_parts[alarms]]
        return event._replace(
            end=moment_of(chunk.samples, alarms[-1]),
            last=self._position(alarms[-1]),
            samples=int(places[-1]) + 1,
            peak_score=max(event.peak_score, float(chunk.scores[alarms].max())),
            evidence=self._explainer.extend(event.evidence, chunk.samples, alarms, places, parts),
        )

    def _position(self, row: int) -> int:
        return self._count + int(row)

    def _is_gap(self, samples: Samples, row: int) -> bool:
        """Whether a unit's first sample in a chunk begins another sequence."""
        unit = samples.unit_of(row)
        event = self._open[unit]
        time, sequence = _clock_of(samples, row)
        if sequence != event.latest_sequence:
            return True
        if time is None or event.latest_time is None:
            return False
        return (time - event.latest_time) / 1e9 > self._kind.longest_gaps.get(unit, np.inf)

    def _end(self, unit: str) -> Event:
        return self._event(unit, self._open.pop(unit), is_over=True)

    def _event(self, unit: str, event: _Open, is_over: bool) -> Event:
        evidence = event.evidence
        causes = self._explainer.causes(evidence, unit)
        columns = (unit, event.start, event.end, event.samples, event.peak_score, causes)
        blamed = tuple(self._names[column] for column in most_blamed(evidence.shares))
        return Event(*columns, is_over, evidence.alarms, event.first, event.last, blamed)


def _clock_of(samples: Samples, row: int) -> tuple[int | None, str | None]:
    """A sample's nanoseconds and the name of its sequence, where it has them."""
    stamps = samples.elapsed if samples.times is None else samples.times
    time = None if stamps is None else stamps[row].astype(f"{stamps.dtype.kind}8[ns]").astype(int)
    sequence = None if samples.sequence is None else str(samples.sequence[row])
    return None if time is None else int(time), sequence
