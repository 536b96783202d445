"""Lets a caller keep training's progress somewhere, so that a killed run can go on."""

import collections
import contextlib
import contextvars
import hashlib
import io
import time
from collections.abc import Iterator
from typing import Any, Protocol

import jax
import numpy as np

from jaxad.core.processes import check_joined
from jaxad.core.sharding import from_first_process, on_host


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
    check_joined()
    token = _current.set((store, collections.Counter()))
    try:
        yield
    finally:
        _current.reset(token)


class Checkpointer:
    """One training's place in the store, named by what it starts from, and by its turn."""

    def __init__(self, beginning: Any) -> None:
        self._store, self._name, self._saved_at = None, "", time.monotonic()
        if (current := _current.get()) is not None:
            self._store, turns = current
            digest = hashlib.sha256(b"".join(a.tobytes() for a in _arrays(beginning))).hexdigest()
            turns[digest] += 1
            self._name = f"{digest[:16]}-{turns[digest]}"

    def restored(self, fresh: Any) -> Any | None:
        """The last saved pytree like `fresh`, on the host."""
        if self._store is None:
            return None
        like = _arrays(fresh)
        found = self._store.load(self._name, like) or []
        shared = io.BytesIO(from_first_process(b"".join(array.tobytes() for array in found)))
        if not shared.getbuffer():
            return None
        leaves = [np.frombuffer(shared.read(a.nbytes), a.dtype).reshape(a.shape) for a in like]
        return jax.tree.unflatten(jax.tree.structure(fresh), leaves)

    def save_if_due(self, progress: Any, is_last: bool) -> None:
        """The end is saved sooner: many short trainings add up to a long run."""
        if self._store is None:
            return
        is_due = time.monotonic() - self._saved_at >= self._store.seconds / (10 if is_last else 1)
        if from_first_process(b"due" if is_due else b""):
            arrays = _arrays(progress)  # every process has to help in gathering them
            if jax.process_index() == 0:
                self._store.save(self._name, arrays)
            self._saved_at = time.monotonic()


def _arrays(tree: Any) -> list[np.ndarray]:
    return [on_host(leaf) for leaf in jax.tree.leaves(tree)]
