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

from jaxad.core import shares
from jaxad.core.processes import check_joined
from jaxad.core.sharding import from_first_process, on_host

# The end of a training is saved after this share of `Store.seconds`, since many short trainings
# add up to a long run.
_LAST_SAVE_SHARE = 0.1
_NAME_LENGTH = 16  # hexadecimal digits of a digest: short, and too many to collide by chance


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
    """Saves and restores one training's progress, if a `kept_in` block is open.

    Its name in the store is a digest of the pytree `beginning`, and a count of the trainings in
    this block that began alike.
    """

    def __init__(self, beginning: Any) -> None:
        self._store = None
        self._name = ""
        self._saved_at = time.monotonic()
        current = _current.get()
        if current is not None:
            self._store, turns = current
            digest = hashlib.sha256(_join_bytes(_gather_arrays(beginning))).hexdigest()
            turns[digest] += 1
            self._name = f"{digest[:_NAME_LENGTH]}-{turns[digest]}"

    def restore(self, fresh: Any) -> Any | None:
        """Returns the last saved pytree like `fresh`, on the host, or None if there is none."""
        if self._store is None:
            return None
        templates = _gather_arrays(fresh)
        saved = self._store.load(self._name, templates) or []
        shared = io.BytesIO(from_first_process(_join_bytes(saved)))
        if not shared.getbuffer():
            return None
        leaves = [
            np.frombuffer(shared.read(template.nbytes), template.dtype).reshape(template.shape)
            for template in templates
        ]
        return jax.tree.unflatten(jax.tree.structure(fresh), leaves)

    def save_if_due(self, progress: Any, is_last: bool) -> None:
        """Saves the pytree `progress` if enough time has passed on the first process's clock."""
        if self._store is None:
            return
        interval = self._store.seconds * (_LAST_SAVE_SHARE if is_last else 1)
        is_due = time.monotonic() - self._saved_at >= interval
        if from_first_process(b"due" if is_due else b""):
            arrays = _gather_arrays(progress)  # every process has to help in gathering them
            if shares.is_writer():
                self._store.save(self._name, arrays)
            self._saved_at = time.monotonic()


def _gather_arrays(tree: Any) -> list[np.ndarray]:
    return [on_host(leaf) for leaf in jax.tree.leaves(tree)]


def _join_bytes(arrays: list[np.ndarray]) -> bytes:
    return b"".join(array.tobytes() for array in arrays)
