"""What surrounds every entry point: progress, warnings, and errors without tracebacks."""

import contextlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError


def run_in_terminal(work: Callable[[], None]) -> int:
    """Returns the exit status: 0, or 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # results are UTF-8 whatever the locale
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    if sys.unraisablehook is sys.__unraisablehook__:
        sys.unraisablehook = _unless_from_a_failed_read
    with _unwinding_when_terminated(), progress.shown(), warnings.catch_warnings():
        warnings.simplefilter("default", DataWarning)
        warnings.showwarning = show_warning  # type: ignore[assignment]
        try:
            work()
            sys.stdout.flush()
        except BrokenPipeError:  # as under `| head`: the reader has all that it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (InputError, OSError) as error:
            progress.say(f"error: {error}")
            return 2
        except MemoryError as error:
            progress.say(f"error: out of memory ({error}). Try part of the data")
            return 2
        except KeyboardInterrupt:
            progress.say("interrupted")
            return 130
    return 0


class _Terminated(BaseException):
    """Like `KeyboardInterrupt`, no `except Exception` stops it."""


@contextlib.contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """SIGTERM lets half-written files be removed before it ends the process. A second does not."""
    if threading.current_thread() is not threading.main_thread():  # only that may set a handler
        yield
        return

    def unwind(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise _Terminated

    before = signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)
        raise SystemExit(128 + signal.SIGTERM) from None  # a container's first process survives it
    finally:
        signal.signal(signal.SIGTERM, before)


def _unless_from_a_failed_read(unraisable: Any) -> None:
    """When orbax gives up on one damaged array, each read that is under way prints a traceback."""
    if str(unraisable.exc_value) != "Event loop is closed":
        sys.__unraisablehook__(unraisable)


def show_warning(message: Warning | str, *_: Any) -> None:
    progress.say(f"warning: {message}")
