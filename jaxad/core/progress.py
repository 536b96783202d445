"""Progress bars on standard error. The library is silent unless a caller asks for them."""

import contextlib
import contextvars
import sys
from collections.abc import Iterator

from tqdm import tqdm

_shown = contextvars.ContextVar("shown", default=False)
_depth = contextvars.ContextVar("depth", default=0)

_DELAY = 1.0  # seconds; work that ends sooner needs no bar
_TERMINAL_INTERVAL = 0.2  # seconds between redraws, which look smooth
_LOG_INTERVAL = 5.0  # a log keeps every redraw


@contextlib.contextmanager
def shown(is_shown: bool = True) -> Iterator[None]:
    """Shows progress, with the time left, for everything that runs inside; or hides it."""
    token = _shown.set(is_shown)
    try:
        yield
    finally:
        _shown.reset(token)


@contextlib.contextmanager
def bar(description: str, total: int) -> Iterator[tqdm]:
    """A bar to `update`. Logs and notebooks cannot redraw, so they get the outermost one only."""
    on_terminal = sys.stderr.isatty()
    depth = _depth.get()
    token = _depth.set(depth + 1)
    try:
        with tqdm(
            desc=description,
            total=total,
            disable=not _shown.get() or (depth > 0 and not on_terminal),
            leave=depth == 0,
            delay=_DELAY,
            mininterval=_TERMINAL_INTERVAL if on_terminal else _LOG_INTERVAL,
            smoothing=0.0,
            bar_format="{desc}: {percentage:3.0f}%|{bar:24}| {elapsed} gone, {remaining} left",
        ) as meter:
            yield meter
    finally:
        _depth.reset(token)


def say(message: str) -> None:
    """Prints a line to standard error without tearing a bar."""
    if _shown.get():
        tqdm.write(message, file=sys.stderr)
