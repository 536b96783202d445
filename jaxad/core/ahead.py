"""Letting one stage of some work run ahead of the next."""

import contextlib
import contextvars
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def ahead(items: Generator[Item, None, None]) -> Generator[Item, None, None]:
    """The same items, of which none is None. A thread makes the next while this one is used.

    >>> list(ahead(number**2 for number in range(3)))
    [0, 1, 4]
    """
    context = contextvars.copy_context()

    def make() -> Item | None:
        return context.run(lambda: next(items, None))

    with contextlib.closing(items), ThreadPoolExecutor(1) as pool:
        coming = pool.submit(make)
        while (item := coming.result()) is not None:
            coming = pool.submit(make)
            yield item
