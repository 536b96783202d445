"""The loop of `jaxad watch`: read, decide, tell, and only then save."""

import contextlib
import os
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jaxad.core import progress
from jaxad.core.errors import InputError, check_positive, warn
from jaxad.core.samples import Samples
from jaxad.kinds import Request
from jaxad.kinds.reading import check_request
from jaxad.live import opening
from jaxad.live.gathering import Gathering
from jaxad.live.lines import Line
from jaxad.live.monitor import Monitor
from jaxad.live.notices import Notices
from jaxad.live.reloading import ModelFolder
from jaxad.live.row_order import RowOrder
from jaxad.live.silence import Silence
from jaxad.live.source import Context, Source
from jaxad.live.state import StateFolder, open_state
from jaxad.model.model import Model


def watch(
    model: Model | str | os.PathLike,
    source: str | os.PathLike | BinaryIO,
    *,
    state: str | os.PathLike | None = None,
    samples: bool = False,
    once: bool = False,
    silence: float | None = None,
    until: Callable[[], bool] = lambda: False,
    request: Request = Request(),
) -> Generator[dict[str, Any], None, None]:
    """Scores data as it arrives, as `jaxad watch` does.

    A line counts as delivered when the next one is asked for, and the state never runs ahead of
    that. So after a kill, or a loop that is left early, some lines come again and none is lost.

    Args:
        model: a model; or its folder, and then a model that replaces it is picked up.
        source: a file that grows, a folder that fills, `-` for standard input, or a binary stream.
        state: a folder, from which a later call goes on, with the same memories and open events.
        samples: also give a line for each sample.
        once: end when all that is there has been read.
        silence: the seconds without data after which to warn. By default it follows the pace.
        until: is asked many times a second whether to end.
        request: how to read the data.

    Yields:
        `event`, `unit`, `time`, `score` and `causes` when an event starts and when it ends; and
            `id`, `time`, `score` and `decision` for a sample. All are plain JSON values.
    """
    check_positive(silence=silence)
    folder = None
    if not isinstance(model, Model):
        folder = ModelFolder(Path(model).expanduser())
        model = folder.load()
    place = opening.locate(source)
    kind = model.preprocessing
    check_request(kind, request)
    feed = kind.feed(request)
    opening.check_source(place, feed, state is not None and Path(state).expanduser().exists())
    with contextlib.ExitStack() as stack:
        store = None
        if state is not None:
            store = stack.enter_context(
                open_state(Path(state).expanduser(), opening.name_of(place))
            )
        saved = (store and store.saved) or {}
        notices = Notices()
        if saved.get("kind", kind.name) != kind.name:
            raise InputError(f"{state}: is for a model of another kind. Give another --state")
        opening.check_source(place, feed, may_be_absent=bool(saved))
        order = RowOrder(notices, saved.get("order"), skips_replay=opening.is_pipe(place))
        context = Context(feed, request, notices, order)
        opened = stack.enter_context(opening.open_source(place, context, saved.get("source")))
        monitor = Monitor(model, feed.batch_size, notices, saved.get("monitor"))
        gathering = Gathering(kind, saved.get("gathering"))
        quiet = Silence(kind, silence)
        run = _Run(kind.name, context, opened, gathering, monitor, store, samples, quiet)
        yield from run.lines(folder, once, until)
        if notices.skips and not run.count and not saved and not until():
            raise InputError(f"{opening.name_of(place)}: holds nothing that the model can score")


class _Run:
    def __init__(
        self,
        kind: str,
        context: Context,
        source: Source,
        gathering: Gathering,
        monitor: Monitor,
        store: StateFolder | None,
        tells_samples: bool,
        silence: Silence,
    ) -> None:
        self._kind = kind
        self._context = context
        self._source = source
        self._gathering = gathering
        self._monitor = monitor
        self._store = store
        self._tells_samples = tells_samples
        self._silence = silence
        self._is_unsaved = False
        self._has_unsaved_event = False
        self.count = 0

    def lines(
        self, folder: ModelFolder | None, once: bool, until: Callable[[], bool]
    ) -> Iterator[Line]:
        source = self._source
        yield from self._monitor.cut_short
        while not (is_stopped := until()):
            if folder and (model := folder.replacement()):
                yield from self._switch_to(model, folder.path)
            if (chunks := source.read()) is not None:
                self._receive(chunks)
            elif source.has_ended or (once and not source.is_waiting and not source.can_end):
                break
            else:
                self._silence.check()
                source.wait()
            yield from self._decide(self._gathering.take_ready(is_idle=chunks is None))
            if self._store and self._is_unsaved and self._store.is_due(self._has_unsaved_event):
                self._save(self._store)
        # With a state, a stop is only a pause: what is open or half written stays so.
        is_over = source.has_ended and not (is_stopped or until())
        if is_over or (self._store is None and not is_stopped):
            self._receive(source.rest())
        if self._store is None or not is_stopped:
            yield from self._decide(self._gathering.take_all())
        if is_over or self._store is None:
            yield from self._monitor.finish()
        if self._store:
            self._save(self._store)
        self._context.notices.flush()

    def _receive(self, chunks: list[Samples]) -> None:
        self._is_unsaved = True
        self._gathering.add(chunks)
        for chunk in chunks:
            self._silence.heard(() if chunk.units is None else chunk.units.tolist())

    def _decide(self, chunks: list[Samples]) -> Iterator[Line]:
        for chunk in chunks:
            self._is_unsaved = True
            for line in self._monitor.add(chunk, self._tells_samples):
                self._has_unsaved_event |= "event" in line
                yield line
            self.count += len(chunk)

    def _switch_to(self, model: Model, path: Path) -> Iterator[Line]:
        kind = model.preprocessing
        if kind.name != self._kind:
            other = kind.traits.in_words
            warn(f"{path}: is now a model of {other}. Going on with the model before it")
            return
        if not self._gathering.suits(kind):
            yield from self._decide(self._gathering.take_all())
        self._gathering = Gathering(kind, self._gathering.to_dict())
        context = self._context
        context.feed = kind.feed(context.request)
        before = self._monitor.to_dict()
        self._monitor = Monitor(model, context.feed.batch_size, context.notices, before)
        self._is_unsaved = True
        self._silence.expect(kind)
        progress.say(f"Picked up the new model in {path}.")
        yield from self._monitor.cut_short

    def _save(self, store: StateFolder) -> None:
        store.save(
            lambda: {
                "kind": self._kind,
                "source": self._source.to_dict(),
                "order": self._context.order.to_dict(),
                "gathering": self._gathering.to_dict(),
                "monitor": self._monitor.to_dict(),
            }
        )
        self._is_unsaved = self._has_unsaved_event = False
