"""The losses of a training, epoch by epoch, and a way to get them out of any `fit`."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any, NamedTuple


class History(NamedTuple):
    """A training's mean losses: NumPy arrays, or JAX arrays if the training was traced.

    Attributes:
        training: `[members, epochs]`, over each epoch's steps whose loss was finite. NaN where an
            epoch was not run.
        validation: `[members, epochs]`, after each epoch. NaN where it was not validated. With a
            `Review`, it is the second metric.
    """

    training: Any
    validation: Any


_open_lists: contextvars.ContextVar[tuple[list[History], ...]]
_open_lists = contextvars.ContextVar("open_lists", default=())


@contextlib.contextmanager
def recording() -> Iterator[list[History]]:
    """Collects the `History` of every training inside, also from jaxad's own worker threads.

    A training that goes on from a checkpoint gives its whole history. Blocks may be nested.

    Yields:
        A list, to which each training adds its history as it ends.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxad.detectors import autoencoder
        >>> rows = np.random.default_rng(0).normal(size=(64, 3))
        >>> with recording() as histories:
        ...     state = autoencoder(hidden=[4], epochs=5).fit(jax.random.key(0), rows)
        >>> histories[0].training.shape
        (1, 5)
    """
    histories: list[History] = []
    token = _open_lists.set((*_open_lists.get(), histories))
    try:
        yield histories
    finally:
        _open_lists.reset(token)


def record(history: History) -> None:
    """Hands a history to every open `recording`."""
    for histories in _open_lists.get():
        histories.append(history)
