"""`jaxad watch`: JSON lines for data as it arrives."""

import argparse
import contextlib
import json
import select
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from ml_collections import ConfigDict

from jaxad.cli.common import request_of
from jaxad.cli.terminal import show_warning
from jaxad.core.config import apply_overrides
from jaxad.core.errors import DataWarning
from jaxad.live.watching import watch


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    # A warning may be due again, as after a second silence, and none is kept for a report.
    warnings.simplefilter("always", DataWarning)
    warnings.showwarning = show_warning  # type: ignore[assignment]
    with _noted_signals() as signals:
        lines = watch(
            flags.model,
            flags.source,
            state=flags.state,
            samples=flags.samples,
            once=flags.once,
            silence=flags.silence,
            metrics=flags.metrics,
            until=lambda: bool(signals) or _has_no_reader(),
            request=request_of(flags),
        )
        with contextlib.closing(lines):
            for line in lines:
                sys.stdout.write(json.dumps(line) + "\n")
                sys.stdout.flush()
    if signal.SIGINT in signals:
        raise KeyboardInterrupt


@contextlib.contextmanager
def _noted_signals() -> Iterator[list[int]]:
    """Lets the work in hand finish, so that the state is saved whole. A second signal does not."""
    noted: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    before = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM) if is_main}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def note(number: int, _: Any) -> None:
        noted.append(number)
        restore()

    for number in before:
        signal.signal(number, note)
    try:
        yield noted
    finally:
        restore()


def _has_no_reader() -> bool:
    """A write would show it too, but the next event may be weeks away."""
    try:
        poller = select.poll()
        poller.register(sys.stdout, 0)
    except (AttributeError, OSError):  # on Windows, or if the output is no file
        return False
    return any(flags & (select.POLLERR | select.POLLHUP) for _, flags in poller.poll(0))
