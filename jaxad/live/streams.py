"""Scoring samples that come in any numbers, with a memory for each unit and a few programs."""

import functools
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import State, Stream
from jaxad.core.plain import from_plain, to_plain
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND
from jaxad.kinds import Kind
from jaxad.model.model import Model


class _Past(NamedTuple):
    """A unit's memory, its sequence's name, and that one's first and latest nanoseconds."""

    memory: list[Any]
    sequence: str | None
    began: int
    latest: int


class Streams:
    """Each unit's stream through one model.

    Args:
        model: that scores.
        saved: what `to_dict` gave, perhaps for another model. Its memories are kept if they fit.

    Attributes:
        has_forgotten: they did not fit.
    """

    def __init__(self, model: Model, saved: dict[str, Any] | None = None) -> None:
        self._model, self._kind, self._has_memory = model, model.preprocessing, model.has_memory
        fresh, tree = jax.tree.flatten(model.stream.start(model.state))
        self._fresh = [np.asarray(leaf) for leaf in fresh]
        self._state, state_tree = jax.tree.flatten(model.state)
        self._advance = _compiled(model.stream, self._kind.structure(), state_tree, tree)
        self._gap = functools.cache(self._kind.longest_gap)
        self._units = set(self._kind.unit_names)
        self._shape = _shape_of(model, self._fresh)
        self._pasts: dict[str, _Past] = {}
        self.has_forgotten = bool(saved and saved["units"] and saved["shape"] != self._shape)
        for unit, (memory, *rest) in saved["units"].items() if saved else ():
            if not self.has_forgotten and (not unit or unit in self._units):
                self._pasts[unit] = _Past(list(map(from_plain, memory)), *rest)

    def to_dict(self) -> dict[str, Any]:
        units = {
            unit: [[to_plain(np.asarray(leaf)) for leaf in past.memory], *past[1:]]
            for unit, past in self._pasts.items()
        }
        return {"shape": self._shape, "units": units}

    def score(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """`[samples]` scores and `[samples, columns]` parts; NaN for a unit the model lacks."""
        by_unit = samples.by_unit()
        if len(by_unit) == 1 and (not (unit := next(iter(by_unit))) or unit in self._units):
            return self._of_unit(unit, samples)
        scores = np.full(len(samples), np.nan, np.float32)
        parts = np.full((len(samples), len(self._model.columns)), np.nan, np.float32)
        for unit, rows in by_unit.items():
            if unit in self._units:
                scores[rows], parts[rows] = self._of_unit(unit, samples[rows])
        return scores, parts

    def _of_unit(self, unit: str, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        elapsed, is_first, past = self._timing(unit, samples)
        batch = self._kind.stream_batch(samples, elapsed, is_first)
        memory, count, found = past.memory, len(batch.is_first), []
        for start, size in _chunks(count, self._kind.chunk_sizes, not self._has_memory):
            chunk = batch if size == count else _rows(batch, start, size)
            memory, reading = self._advance(self._state, memory, chunk)
            found.append(np.asarray(reading)[: count - start])
        if self._has_memory:
            self._pasts[unit] = past._replace(memory=memory)
        readings = found[0] if len(found) == 1 else np.concatenate(found)
        if self._kind.sample_axes > 1:
            readings = self._kind.inputs_of(samples).pooled(readings)
        return readings[:, 0], readings[:, 1:]

    def _timing(self, unit: str, samples: Samples) -> tuple[np.ndarray, np.ndarray, _Past]:
        """The seconds into its sequence and whether it starts one, for each; and the past then."""
        past, names, stamps = self._pasts.get(unit), samples.sequence, samples.stamps
        began, latest = past[2:] if past else (0, 0)
        if stamps is None:
            stamps = latest + SECOND * np.arange(1, len(samples) + 1)
        is_first = np.zeros(len(samples), bool)
        if samples.times is not None or samples.elapsed is not None:
            is_first = (stamps - np.concatenate([[latest], stamps[:-1]])) / SECOND > self._gap(unit)
        is_first[0] |= past is None or (names is not None and str(names[0]) != past.sequence)
        if names is not None:
            is_first[1:] |= names[1:] != names[:-1]
        firsts = np.maximum.accumulate(np.arange(1, len(stamps) + 1) * is_first)
        starts = np.concatenate([[began], stamps])[firsts]
        memory, name = past.memory if past else self._fresh, None if names is None else names[-1]
        after = _Past(memory, name if name is None else str(name), int(starts[-1]), int(stamps[-1]))
        return ((stamps - starts) / SECOND).astype(np.float32), is_first, after


@functools.lru_cache(maxsize=4)
def _compiled(stream: Stream, kind: Kind, state_tree: Any, tree: Any) -> Callable[..., Any]:
    """Shared by models of one structure, so that an updated one compiles nothing."""

    def advance(state: State, memory: list[Any], batch: Any) -> tuple[list[Any], jax.Array]:
        after, found = stream.advance(state_tree.unflatten(state), tree.unflatten(memory), batch)
        # A weak type would compile again, and each array that is fetched takes its time.
        leaves = [jnp.asarray(leaf, jnp.result_type(leaf)) for leaf in jax.tree.leaves(after)]
        return leaves, jnp.column_stack([found.score, kind.per_column(found.parts)])

    return jax.jit(advance)


def _chunks(count: int, sizes: Sequence[int], may_pad: bool) -> Iterator[tuple[int, int]]:
    """Each chunk's start and size. Padding would get into a memory.

    >>> list(_chunks(10, (8, 1), False)), list(_chunks(10, (8, 1), True))
    ([(0, 8), (8, 1), (9, 1)], [(0, 8), (8, 8)])
    """
    start = 0
    while (left := count - start) > 0:
        size = next(size for size in sizes if size <= left)
        if may_pad:
            size = min((size for size in sizes if size >= left), default=size)
        yield start, size
        start += size


def _rows(batch: Any, start: int, size: int) -> Any:
    positions = np.minimum(np.arange(start, start + size), len(batch.is_first) - 1)
    return jax.tree.map(lambda leaf: leaf[positions] if leaf.ndim else leaf, batch)


def _shape_of(model: Model, memory: list[np.ndarray]) -> str:
    """What two models share if one can go on from the other's memory."""
    kind = model.preprocessing
    offsets = kind.arrays().get("offsets", np.zeros(0)).tolist()  # readings are kept without them
    leaves = [(leaf.dtype.str, leaf.shape) for leaf in memory]
    method = model.method if isinstance(model.method, str) else None
    return hashlib.sha256(json.dumps([method, kind.names, offsets, leaves]).encode()).hexdigest()
