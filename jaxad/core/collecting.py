"""Handing by-products up to a caller, past functions that return something else."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

from jaxad.core.tracing import current_trace

_open_lists: contextvars.ContextVar[tuple[tuple[object, list[Any]], ...]]
_open_lists = contextvars.ContextVar("open_lists", default=())


@contextlib.contextmanager
def collecting(is_exclusive: bool = False) -> Iterator[list[Any]]:
    """Lists all that `collect` is given inside. If exclusive, the blocks round it get none."""
    items: list[Any] = []
    outer = () if is_exclusive else _open_lists.get()
    token = _open_lists.set((*outer, (current_trace(), items)))
    try:
        yield items
    finally:
        _open_lists.reset(token)


def collect(*new_items: Any) -> None:
    """Adds to every open list, but not to those outside this trace, where tracers would leak."""
    for trace, items in _open_lists.get():
        if trace == current_trace():
            items.extend(new_items)
