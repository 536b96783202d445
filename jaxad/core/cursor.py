"""One sequence's way through a stream, whatever the sizes in which its rows come."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jaxad.core.devices import scoring_precision


class Cursor:
    """Advances a memory in batches of one size, so that one compiled program serves them all.

    Padding would get into the memory. So the rows of an unfinished batch are read with padding,
    and are kept to be read again with the rows that follow. Every row thus has the same place in
    its batch however the data was cut, and is rounded alike.

    Args:
        advance: `(state, memory, batch) -> (memory, reading)`.
        state: the detector's.
        memory: from which to go on.
    """

    def __init__(self, advance: Callable[..., tuple[Any, Any]], state: Any, memory: Any) -> None:
        self._stream_advance = advance
        self._state = state
        self._memory = memory
        self._pending: Any = None

    def read(self, batches: Iterable[tuple[Any, int]]) -> Iterator[Any]:
        """Gives readings on the host, for padded batches that each come with their real rows."""
        started = None
        for reading in self._start_each(batches):
            # Fetching the reading before this one keeps the device busy meanwhile.
            if started is not None:
                yield _fetch(*started)
            started = reading
        if started is not None:
            yield _fetch(*started)

    def settle(self) -> Any:
        """Takes the unfinished batch into the memory, row by row, and gives that memory."""
        for row in range(_length(self._pending)):
            batch = _take(self._pending, slice(row, row + 1))
            self._memory, _ = self._advance(batch)
        self._pending = None
        return self._memory

    def _advance(self, batch: Any) -> tuple[Any, Any]:
        with scoring_precision():
            return self._stream_advance(self._state, self._memory, batch)

    def _start_each(self, batches: Iterable[tuple[Any, int]]) -> Iterator[tuple[Any, slice]]:
        """Each batch's reading on the device, and which of its rows are new."""
        already_read = _length(self._pending)
        size = 0
        for batch, count in batches:
            size = _length(batch)
            if already_read and len(jax.tree.leaves(batch)) != len(jax.tree.leaves(self._pending)):
                self.settle()  # as when rows with times follow rows without
                already_read = 0
            self._pending = _join(self._pending, _take(batch, slice(count)))
            if _length(self._pending) >= size:
                full = _take(self._pending, slice(size))
                self._pending = _take(self._pending, slice(size, None))
                self._memory, reading = self._advance(full)
                yield reading, slice(already_read, size)
                already_read = 0

        count = _length(self._pending)
        if count > already_read:
            padded = _take(self._pending, np.arange(size).clip(max=count - 1))
            yield self._advance(padded)[1], slice(already_read, count)


def _length(batch: Any) -> int:
    return 0 if batch is None else len(batch.is_first)


def _take(batch: Any, rows: slice | np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows] if leaf.ndim else leaf, batch)


def _join(earlier: Any, later: Any) -> Any:
    def join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.concatenate([first, second]) if first.ndim else first

    return jax.tree.map(join, earlier, later) if _length(earlier) else later


def _fetch(reading: Any, rows: slice) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], reading)
