"""Lets a caller keep training's progress somewhere, so that a killed run can go on."""

import collections
import contextlib
import contextvars
import hashlib
import math
import time
from collections.abc import Iterator
from typing import Any, Protocol

import jax
import numpy as np

from jaxad.sharding import on_host


class Store(Protocol):
    """Where progress goes. `seconds` is how much work may be lost."""

    seconds: float

    def save(self, name: str, arrays: list[np.ndarray]) -> None: ...

    def load(self, name: str, like: list[np.ndarray]) -> list[np.ndarray] | None: ...


_current: contextvars.ContextVar[tuple[Store, collections.Counter[str]] | None]
_current = contextvars.ContextVar("store", default=None)


@contextlib.contextmanager
def kept_in(store: Store) -> Iterator[None]:
    """Every training inside saves to `store`, and goes on from what the same block saved before."""
    token = _current.set((store, collections.Counter()))
    try:
        yield
    finally:
        _current.reset(token)


class Bookmark:
    """One training's place in the store, named by what it starts from, and by its turn."""

    def __init__(self, beginning: Any) -> None:
        self._store, self._name, self._saved_at = None, "", time.monotonic()
        if (current := _current.get()) is not None and jax.process_count() == 1:
            self._store, turns = current
            parts = (on_host(leaf).tobytes() for leaf in jax.tree.leaves(beginning))
            digest = hashlib.sha256(b"".join(parts)).hexdigest()[:16]
            turns[digest] += 1
            self._name = f"{digest}-{turns[digest]}"

    def restored(self, fresh: Any) -> Any | None:
        """The last saved pytree like `fresh`, on the host."""
        if self._store is None:
            return None
        leaves, structure = jax.tree.flatten(fresh)
        found = self._store.load(self._name, list(map(on_host, leaves)))
        return None if found is None else jax.tree.unflatten(structure, found)

    def save_if_due(self, progress: Any, is_last: bool) -> None:
        """The end is saved sooner: many short trainings add up to a long run."""
        due = math.inf if self._store is None else self._store.seconds / (10 if is_last else 1)
        if self._store is not None and time.monotonic() - self._saved_at >= due:
            self._store.save(self._name, list(map(on_host, jax.tree.leaves(progress))))
            self._saved_at = time.monotonic()
