"""`jaxad.watch`: opening a model, a state and a source, and running the loop over them."""

import contextlib
import os
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any, BinaryIO

from jaxad.core.errors import InputError, check_positive
from jaxad.kinds import Request
from jaxad.kinds.reading import check_request
from jaxad.live import opening
from jaxad.live.metrics import parse_address, serving
from jaxad.live.reloading import ModelFolder
from jaxad.live.run import Run
from jaxad.live.state import open_state
from jaxad.model.model import Model


def watch(
    model: Model | str | os.PathLike,
    source: str | os.PathLike | BinaryIO,
    *,
    state: str | os.PathLike | None = None,
    samples: bool = False,
    once: bool = False,
    silence: float | None = None,
    metrics: int | str | None = None,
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
        metrics: a port on loopback, or `HOST:PORT`, on which to serve Prometheus.
        until: is asked many times a second whether to end.
        request: how to read the data.

    Yields:
        `event`, `unit`, `time`, `score` and `causes` when an event starts and when it ends;
            `notice`, `unit`, `time` and `message` when a sensor or a machine stops, is back or is
            new; and `id`, `time`, `score` and `decision` for a sample. All are plain JSON values.
    """
    check_positive(silence=silence)
    address = None if metrics is None else parse_address(metrics)
    state = None if state is None else Path(state).expanduser()
    folder = None
    if not isinstance(model, Model):
        folder = ModelFolder(Path(model).expanduser())
        model = folder.load()
    place = opening.locate(source)
    kind = model.preprocessing
    check_request(kind, request)
    feed = kind.feed(request)
    opening.check_source(place, feed, state is not None and state.exists())
    with contextlib.ExitStack() as stack:
        name = opening.name_of(place)
        store = stack.enter_context(open_state(state, name)) if state else None
        saved = (store and store.saved) or {}
        if saved.get("kind", kind.name) != kind.name:
            raise InputError(f"{state}: is for a model of another kind. Give another --state")
        opening.check_source(place, feed, may_be_absent=bool(saved))
        run = Run(model, request, store, opening.is_pipe(place), samples, silence)
        if address:
            stack.enter_context(serving(*address, run.measure))
        opened = opening.open_source(place, run.context, state, saved.get("source"))
        yield from run.follow(stack.enter_context(opened), folder, once, until)
        if run.context.notices.skips and not run.count and not saved and not until():
            raise InputError(f"{name}: holds nothing that the model can score")
