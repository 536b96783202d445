"""Letting one stage of some work run ahead of the next."""

import contextlib
import contextvars
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def ahead(items: Generator[Item, None, None]) -> Generator[Item, None, None]:
    """Yields the items, of which none may be None. A thread makes the next while one is used.

    >>> list(ahead(number**2 for number in range(3)))
    [0, 1, 4]
    """
    context = contextvars.copy_context()

    def make_next() -> Item | None:
        return context.run(lambda: next(items, None))

    with contextlib.closing(items), ThreadPoolExecutor(1) as pool:
        pending = pool.submit(make_next)
        while (item := pending.result()) is not None:
            pending = pool.submit(make_next)
            yield item
