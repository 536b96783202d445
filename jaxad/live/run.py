"""The loop of `jaxad watch`: read, decide, tell, and only then save."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxad.core import progress
from jaxad.core.errors import warn
from jaxad.core.samples import Samples
from jaxad.kinds import Request
from jaxad.live.gathering import Gathering
from jaxad.live.lines import Line
from jaxad.live.metrics import Figures
from jaxad.live.monitor import Monitor
from jaxad.live.notices import Notices
from jaxad.live.reloading import ModelFolder
from jaxad.live.repeats import Repeats
from jaxad.live.roster import Roster
from jaxad.live.row_order import RowOrder
from jaxad.live.sensors import Sensors
from jaxad.live.silence import Silence
from jaxad.live.source import Context, Source
from jaxad.live.state import StateFolder
from jaxad.model.model import Model


class Run:
    """All that a watcher knows, apart from its place in the source.

    Args:
        model: that decides, until another replaces it.
        request: how to read the data.
        store: where to save, and what an earlier run saved.
        is_pipe: the source is one.
        tells_samples: give a line for each sample.
        silence: the seconds without data after which to tell.

    Attributes:
        context: for the source.
        count: of the samples that it has judged.
    """

    def __init__(
        self,
        model: Model,
        request: Request,
        store: StateFolder | None,
        is_pipe: bool,
        tells_samples: bool,
        silence: float | None,
    ) -> None:
        saved = (store and store.saved) or {}
        kind = model.preprocessing
        self._model = model
        self._store = store
        self._tells_samples = tells_samples
        self._roster = Roster(kind, saved.get("unknown"))
        notices = Notices(self._roster.count_bad)
        feed = kind.feed(request)
        self.context = Context(
            feed,
            request,
            notices,
            RowOrder(notices, saved.get("order")),
            Repeats(notices, saved.get("repeats"), is_needed=is_pipe and store is not None),
            Sensors(notices, feed.columns, saved.get("sensors")),
        )
        self.count = 0
        self._gathering = Gathering(kind, saved.get("gathering"))
        self._monitor = Monitor(model, feed.batch_size, notices, saved.get("monitor"))
        self._silence = Silence(kind, silence)
        self._is_unsaved = False
        self._has_unsaved_event = False

    def follow(
        self, source: Source, folder: ModelFolder | None, once: bool, until: Callable[[], bool]
    ) -> Iterator[Line]:
        """Gives the lines of what the source has, and then of what it gets."""
        store = self._store
        yield from self._monitor.cut_short
        while not (is_stopped := until()):
            if folder and (model := folder.replacement()):
                yield from self._switch_to(model, folder.path)
            if (chunks := source.read()) is not None:
                yield from self._receive(chunks)
            elif source.has_ended or (once and not source.is_waiting and not source.can_end):
                break
            else:
                yield from self._silence.check()
                source.wait()
            if store is None or store.is_due(is_urgent=True):
                yield from self._commit(source, source.take_overdue(is_idle=chunks is None))
            yield from self._decide(self._gathering.take_ready(is_idle=chunks is None))
            is_due = store and self._is_unsaved and store.is_due(self._has_unsaved_event)
            if is_due or source.needs_save:
                self._save(source)
        yield from self._end(source, is_stopped, source.has_ended and not (is_stopped or until()))

    def measure(self) -> dict[str, Figures]:
        """Gives each machine's figures. It only reads, so another thread may call it."""
        threshold = float(self._model.thresholds.upper)
        now = time.monotonic()
        tallies = self._roster.tallies.copy()
        latest = max(tally.heard_at for tally in tallies.values())
        return {
            unit: Figures(
                tally.score,
                threshold,
                int(unit in self._monitor.open_units),
                tally.rows,
                tally.bad_rows,
                now - (tally.heard_at if unit else latest),
                int(self._silence.is_silent(unit)),
                self.context.sensors.count_stopped(unit),
            )
            for unit, tally in tallies.items()
        }

    def _end(self, source: Source, is_stopped: bool, is_over: bool) -> Iterator[Line]:
        """With a state, a stop is only a pause: what is open or half written stays so."""
        is_final = is_over or self._store is None
        if is_final and not is_stopped:
            yield from self._commit(source, source.rest())
        if is_final or not is_stopped:
            yield from self._commit(source, source.take_all(is_final))
            yield from self._decide(self._gathering.take_all())
        if is_final:
            yield from self._monitor.finish()
        self._save(source)
        self.context.notices.flush()

    def _receive(self, chunks: list[Samples]) -> Iterator[Line]:
        self._is_unsaved = True
        self._gathering.add(chunks)
        for chunk in chunks:
            yield from self._silence.heard(() if chunk.units is None else chunk.units.tolist())
        yield from self.context.notices.take_lines()

    def _commit(self, source: Source, chunks: list[Samples]) -> Iterator[Line]:
        """Takes rows that were cut off by time or by the end, and not by the data itself.

        A later run would cut them otherwise, so they are saved before a line gives their ids.
        """
        if chunks:
            yield from self._receive(chunks)
            self._save(source)

    def _decide(self, chunks: list[Samples]) -> Iterator[Line]:
        for chunk in chunks:
            self._is_unsaved = True
            yield from self._roster.admit(chunk)
            scores, lines = self._monitor.add(chunk, self._tells_samples)
            self._roster.count(chunk, scores)
            self.count += len(chunk)
            for line in lines:
                self._has_unsaved_event |= "event" in line
                yield line
        for unit in self._roster.drop_surplus():
            self.context.order.forget(unit)
            self.context.sensors.forget(unit)
            self._silence.forget(unit)
            yield from self._monitor.forget(unit)

    def _switch_to(self, model: Model, path: Path) -> Iterator[Line]:
        kind = model.preprocessing
        if kind.name != self._model.preprocessing.name:
            other = kind.traits.in_words
            warn(f"{path}: is now a model of {other}. Going on with the model before it")
            return
        if not self._gathering.suits(kind):
            yield from self._decide(self._gathering.take_all())
        context = self.context
        context.feed = kind.feed(context.request)
        before = self._monitor.to_dict()
        self._model = model
        self._gathering = Gathering(kind, self._gathering.to_dict())
        self._monitor = Monitor(model, context.feed.batch_size, context.notices, before)
        self._roster.expect(kind)
        self._silence.expect(kind)
        context.sensors.expect(context.feed.columns)
        self._is_unsaved = True
        progress.say(f"Picked up the new model in {path}.")
        yield from self._monitor.cut_short

    def _save(self, source: Source) -> None:
        if self._store is None:
            return
        self._store.save(lambda: self._to_dict(source))
        source.note_save()
        self._is_unsaved = False
        self._has_unsaved_event = False

    def _to_dict(self, source: Source) -> dict[str, Any]:
        return {
            "kind": self._model.preprocessing.name,
            "source": source.to_dict(),
            "repeats": self.context.repeats.to_dict(),
            "sensors": self.context.sensors.to_dict(),
            "order": self.context.order.to_dict(),
            "gathering": self._gathering.to_dict(),
            "unknown": self._roster.unknown,
            "monitor": self._monitor.to_dict(),
        }
