"""One unit's events, from its alarms as they come.

A run of alarms becomes an event once its severity suffices. When the run is over, the event is
held for a while, and a new run with the same cause then goes on with it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.samples import Samples
from jaxad.events.causes import most_blamed
from jaxad.events.episode import Episode, Mark
from jaxad.events.evidence import Explainer
from jaxad.events.runs import Event, moment_of
from jaxad.thresholds.event_rule import (
    EventRule,
    Fade,
    add_up,
    excess,
    find_raising,
    longest_break,
    runs_in,
)

News = Iterator[tuple[int, Event]]
"""Events that start or end, each after the row of its chunk that shows it."""


class Chunk(NamedTuple):
    """The arguments of `EventAccumulator.add`.

    `row_of_parts` is `[samples]`, and `position` is the first sample's in the input.
    """

    samples: Samples
    scores: np.ndarray
    is_alarm: np.ndarray
    parts: np.ndarray
    row_of_parts: np.ndarray
    position: int


class Policy(NamedTuple):
    """What is fixed for a unit. Without a `rule`, each run of alarms is an event."""

    unit: str
    threshold: float
    bridge: int
    rule: EventRule | None
    explainer: Explainer
    tells_starts: bool


class _Stretch(NamedTuple):
    """One sequence's `rows` in a chunk, the first one's place, and the calm samples up to each."""

    chunk: Chunk
    rows: np.ndarray
    place: int
    calm: np.ndarray

    def mark(self, index: int) -> Mark:
        row = int(self.rows[index])
        moment = moment_of(self.chunk.samples, row)
        return Mark(moment, self.chunk.position + row, self.place + int(index))


class Follower:
    """Follows one sequence.

    Args:
        policy: the unit's.
        saved: what `to_fields` gave, after `to_plain` and `from_plain`.
    """

    def __init__(self, policy: Policy, saved: dict[str, Any] | None = None) -> None:
        self._policy = policy
        saved = saved or {"run": None, "held": None, "seen": 0, "calm": 0}
        self._run: Episode | None = saved["run"] and Episode.from_fields(saved["run"])
        self._held: Episode | None = saved["held"] and Episode.from_fields(saved["held"])
        self._seen: int = saved["seen"]
        self._calm: int = saved["calm"]

    @property
    def is_idle(self) -> bool:
        return self._run is None and self._held is None

    def to_fields(self) -> dict[str, Any]:
        return {"run": self._run, "held": self._held, "seen": self._seen, "calm": self._calm}

    def add(self, chunk: Chunk, rows: np.ndarray) -> News:
        """Takes the next `rows` of its sequence."""
        stretch = _Stretch(
            chunk, rows, self._seen, self._calm + self._is_calm(chunk, rows).cumsum()
        )
        alarms = np.flatnonzero(chunk.is_alarm[rows])
        goes_on = self._run and len(alarms) and alarms[0] <= self._end_of_run(stretch)
        earlier = self._run.evidence.alarms if self._run and goes_on else 0
        for run in runs_in(alarms, self._policy.bridge, earlier):
            yield from self._end_before(stretch, run[0])
            yield from self._extend(stretch, run)
        yield from self._end_before(stretch, len(rows))
        self._seen += len(rows)
        self._calm = int(stretch.calm[-1])

    def open_event(self, is_over: bool) -> Event | None:
        """The event as it stands, if there is one."""
        episode = self._held
        if self._run and self._run.raised:
            has_calmed = self._seen - self._run.latest.place > self._policy.bridge
            episode = self._joined(self._run if has_calmed else self._run.cut_short())
        return episode and self._describe(episode, is_over)

    def _is_calm(self, chunk: Chunk, rows: np.ndarray) -> np.ndarray:
        rule = self._policy.rule
        if rule is None:
            return ~chunk.is_alarm[rows]
        return ~(chunk.scores[rows] > rule.calm * self._policy.threshold)

    def _end_of_run(self, stretch: _Stretch) -> int:
        """The index of the quiet sample that ends the run."""
        assert self._run is not None
        quiet = longest_break(self._run.evidence.alarms, self._policy.bridge)
        return self._run.latest.place - stretch.place + 1 + quiet

    def _end_before(self, stretch: _Stretch, stop: int) -> News:
        """Ends what is over before this index, up to which no more samples alarm."""
        earliest = 0
        if self._run:
            earliest = self._end_of_run(stretch)
            if earliest >= stop:
                return
            if self._run.raised:
                self._held = self._joined(self._run)
            self._run = None
        if self._held:
            hold = self._policy.rule.hold if self._policy.rule else 0
            end = max(earliest, int(np.searchsorted(stretch.calm, self._held.calm + hold)))
            if end < stop:
                yield stretch.rows[end], self._describe(self._held, is_over=True)
                self._held = None

    def _extend(self, stretch: _Stretch, run: np.ndarray) -> News:
        """Takes the indices of some alarms with no long break between them."""
        policy = self._policy
        if self._run is None:
            first = stretch.mark(run[0])
            self._run = Episode(first, first, first, None, -np.inf, 0.0, policy.explainer.nothing)
            if self._held:  # whose echo this may be
                held = self._held
                self._run = self._run._replace(last=held.last, latest=held.latest, fade=held.fade)
        if self._run.raised is None:
            excesses = excess(stretch.chunk.scores[stretch.rows[run]], policy.threshold)
            number = find_raising(excesses, policy.rule, self._run.severity)
            if number is not None:
                raising, run = np.split(run, [number + 1])
                self._run = self._with_alarms(self._run, stretch, raising)
                yield from self._raise(self._run, stretch.rows[raising[-1]])
        if len(run):
            self._run = self._with_alarms(self._run, stretch, run)

    def _raise(self, run: Episode, row: int) -> News:
        """Makes an event of the run, or else the return of the one that is held."""
        cause = most_blamed(run.evidence.shares)[:1]
        is_return = bool(self._held and set(cause) <= set(most_blamed(self._held.evidence.shares)))
        self._run = run._replace(raised=run.latest, is_return=is_return)
        if is_return:
            return
        if self._held:
            self._run = self._run.cut_short()._replace(fade=Fade())
            yield row, self._describe(self._held, is_over=True)
            self._held = None
        if self._policy.tells_starts:
            yield row, self._describe(self._run.cut_short(), is_over=False)

    def _with_alarms(self, episode: Episode, stretch: _Stretch, run: np.ndarray) -> Episode:
        chunk = stretch.chunk
        rows = stretch.rows[run]
        places = stretch.place + run
        excesses = excess(chunk.scores[rows], self._policy.threshold)
        latest = stretch.mark(run[-1])
        last = latest
        fade = episode.fade
        if self._policy.rule and self._policy.rule.has_echo:
            steps = np.diff(places, prepend=episode.latest.place)
            is_unusual = self._policy.explainer.find_unusual(chunk.samples, rows)
            fade, number = fade.follow(excesses, steps, is_unusual)
            last = episode.last if number is None else stretch.mark(run[number])
        evidence = self._policy.explainer.extend(
            episode.evidence,
            chunk.samples,
            rows,
            places - episode.first.place,
            chunk.parts[chunk.row_of_parts[rows]],
        )
        return episode._replace(
            last=last,
            latest=latest,
            peak_score=max(episode.peak_score, float(chunk.scores[rows].max())),
            severity=float(add_up(excesses, episode.severity)[-1]),
            evidence=evidence,
            fade=fade,
            calm=int(stretch.calm[run[-1]]),
        )

    def _joined(self, run: Episode) -> Episode:
        """The whole event that a raised run belongs to."""
        held = self._held
        if held is None or not run.is_return:
            return run
        return run._replace(
            first=held.first,
            raised=held.raised,
            peak_score=max(held.peak_score, run.peak_score),
            severity=held.severity + run.severity,
            evidence=self._policy.explainer.join(held.evidence, run.evidence, self._policy.unit),
        )

    def _describe(self, episode: Episode, is_over: bool) -> Event:
        assert episode.raised is not None
        unit = self._policy.unit
        words = self._policy.explainer.explain(episode.evidence, unit, episode.peak_score)
        return Event(
            unit=unit,
            start=episode.first.moment,
            end=episode.last.moment,
            samples=episode.last.place - episode.first.place + 1,
            peak_score=episode.peak_score,
            causes=words.causes,
            is_over=is_over,
            alarms=episode.evidence.alarms,
            first=episode.first.position,
            last=episode.last.position,
            blamed=words.blamed,
            severity=episode.severity,
            readings=words.readings,
            raised=episode.raised.moment,
            raised_after=episode.raised.place - episode.first.place,
            echo=episode.latest.place - episode.last.place,
            resembles=words.resembles,
        )
