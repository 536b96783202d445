"""What the detectors for logs share: fitting to sequences, and running along them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices, parallel
from jaxad.core.detector import Detector, Reading, State, Stream, fit_members, from_stream
from jaxad.core.inputs import Batch, as_inputs
from jaxad.core.limits import Limit
from jaxad.core.meshes import varying_like
from jaxad.core.subsets import Subsets
from jaxad.detectors.recurrent import select

FitSequences = Callable[[jax.Array, Batch, Subsets], State]
_MOST_READINGS_IN_THREADS = 2**20  # of a member
_BYTES_PER_READING = 128  # about what the fit of `multiscale` holds at once
_PADDED_LENGTHS = (2**10, 2**13, 2**16)  # few, since each is compiled anew
_LEADING_BITS = 3  # that a rounded length keeps, so padding adds at most a quarter


def from_sequences(
    fit_sequences: FitSequences,
    start: Callable[[State], Any],
    advance: Callable[[State, Any, Batch], tuple[Any, Reading]],
    limits: tuple[Limit, ...] = (),
) -> Detector:
    """Makes a detector for logs. Its functions are given finite values, and a whole `Batch`.

    A row that holds NaN scores NaN, and the memory starts afresh after it.
    """

    def fit(key: jax.Array, data: Any) -> State:
        states = fit_members(detector, key[None], data, Subsets.everything(len(data)))
        return parallel.take(states, 0)

    def fit_many(keys: jax.Array, batch: Batch, subsets: Subsets) -> State:
        return fit_sequences(keys, _complete(batch), subsets)

    def guarded_start(state: State) -> Any:
        return start(state), jnp.asarray(True)

    def guarded_advance(state: State, memory: Any, batch: Batch) -> tuple[Any, Reading]:
        inner_memory, was_whole = memory
        is_whole = jnp.isfinite(batch.values).all(-1)
        follows_a_hole = ~jnp.append(was_whole, is_whole[:-1])
        batch = _complete(batch)._replace(
            values=jnp.where(is_whole[:, None], batch.values, 0),
            is_first=batch.is_first | follows_a_hole,
        )
        inner_memory, reading = advance(state, inner_memory, batch)
        reading = reading._replace(
            score=jnp.where(is_whole, reading.score, jnp.nan),
            parts=jnp.where(is_whole[:, None], reading.parts, jnp.nan),
        )
        return (inner_memory, is_whole[-1]), reading

    stream = Stream(
        guarded_start, jax.jit(guarded_advance), on_rows=True, fit_many=fit_many, limits=limits
    )
    detector = from_stream(fit, stream)
    return detector


def fit_together(
    fit: Callable[[jax.Array, Batch, jax.Array], Any],
    finish: Callable[[Any], State] = lambda states: states,
) -> FitSequences:
    """Fits members together, from a pure `(key, batch, is_used [time]) -> state`.

    Each is given the rows from its first to its last, padded to one length with unused ones.
    `finish` works on the host, on what `fit` gave for a chunk of members.
    """
    fit_padded = jax.jit(parallel.vmap_members(fit))

    def fit_sequences(keys: jax.Array, batch: Batch, subsets: Subsets) -> State:
        batch = jax.device_get(batch)
        spans = subsets.spans()
        key_bits = np.asarray(jax.random.key_data(keys))
        generator = jax.random.key_impl(keys)
        length = round_up(max(last + 1 - first for first, last in spans))
        room = devices.working_bytes() // _BYTES_PER_READING
        size = int(np.clip(room // (length * batch.values.shape[1]), 1, subsets.members))

        def fit_chunk(members: np.ndarray) -> State:
            wanted = np.array([spans[member][0] + np.arange(length) for member in members])
            rows = np.minimum(wanted, len(batch.values) - 1)
            is_used = subsets.includes[members[:, None], subsets.block[rows]] & (rows == wanted)
            chosen = jax.tree.map(lambda leaf: np.take(leaf, rows, axis=0), batch)
            chosen.is_first[:, 0] = True
            chunk_keys = jax.random.wrap_key_data(key_bits[members], impl=generator)
            return finish(jax.device_get(fit_padded(chunk_keys, chosen, is_used)))

        chunks = parallel.chunks(subsets.members, size)
        map_chunks = unless_large(parallel.first_alone, length * batch.values.shape[1])
        return parallel.join(list(map_chunks(fit_chunk, chunks)), subsets.members)

    return fit_sequences


def unless_large(in_threads: Callable[..., Any], readings: int) -> Callable[..., Any]:
    """Or `map`, for members with so many readings that memory holds only one's fit."""
    return map if readings > _MOST_READINGS_IN_THREADS else in_threads


def as_host_batch(data: Any, rows: np.ndarray | None = None) -> Batch:
    """A batch or bare rows, complete and in NumPy; or some `rows` of it, with their breaks."""
    batch = jax.device_get(
        _complete(data if isinstance(data, Batch) else as_inputs(data).as_batch())
    )
    if rows is None:
        return batch
    batch = jax.tree.map(lambda leaf: leaf[rows], batch)
    return batch._replace(is_first=batch.is_first | (np.diff(rows, prepend=-2) > 1))


def pad_batch(data: Any) -> tuple[Batch, np.ndarray]:
    """Pads a batch, or bare rows, to a `padded_length`. Also says which of its rows are real."""
    batch = as_host_batch(data)
    count = len(batch.values)
    places = np.arange(padded_length(count))
    rows = places.clip(max=count - 1)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], batch), places < count


def on_padded_rows(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """Calls a jitted, causal function of `[time, ...]` arrays, padded to a `padded_length`."""
    count = len(arrays[0])
    padded = np.arange(padded_length(count)).clip(max=count - 1)
    results = function(*(array[padded] for array in arrays))
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)


def restarted(is_first: jax.Array, fresh: Any, memory: Any) -> Any:
    """Returns the `fresh` memory for a sequence's first row, and `memory` for any other."""
    return select(is_first, fresh, memory)


def moving_means(
    means: jax.Array, values: jax.Array, is_first: jax.Array, spans: Sequence[int], fresh: Any
) -> tuple[jax.Array, jax.Array]:
    """Follows values with exponential means.

    Args:
        means: `[spans, ...]`, those before the first row.
        values: `[time, ...]`.
        is_first: `[time]`, where a sequence starts.
        spans: in rows.
        fresh: what a sequence's means start from; a number, or `[time, 1, ...]`.

    Returns:
        The last `[spans, ...]` means, and all `[time, spans, ...]`.
    """
    rates = 1 / np.array(spans, np.float32).reshape(-1, *[1] * (values.ndim - 1))
    is_first = is_first.reshape(-1, *[1] * values.ndim)
    values = values[:, None]
    values = jnp.where(is_first, fresh + rates * (values - fresh), values)
    means = smooth(means, values, jnp.where(is_first, 1, rates))
    return means[-1], means


def smooth(last: chex.Array, values: jax.Array, rates: jax.Array) -> jax.Array:
    """Computes `[time, ...]` means, each moved from the one before towards its value by its rate.

    All else is kept out of the loop, where every operation costs a CPU more than its arithmetic.
    """

    def step(mean: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        value, rate = row
        mean = jnp.where(rate == 1, value, mean + rate * (value - mean))
        return mean, mean

    # With no columns, as in a log without context, `where` gives the type of `value` alone.
    last, values = varying_like((jnp.asarray(last), values), (last, values, rates))
    _, means = jax.lax.scan(step, last, (values, rates))
    return means


def accumulate(last: chex.Array, gains: jax.Array, is_kept: jax.Array) -> jax.Array:
    """Adds up `[time, ...]` gains from the `last` sum, and from zero where that is not kept.

    >>> accumulate(jnp.int32(5), jnp.array([1, 1, 1]), jnp.array([True, False, True])).tolist()
    [6, 1, 2]
    """

    def step(total: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        gain, keeps = row
        total = jnp.where(keeps, total, 0) + gain
        return total, total

    last = varying_like(jnp.asarray(last), (gains, is_kept))
    return jax.lax.scan(step, last, (gains, is_kept))[1]


def count_depths(depth: chex.Array, is_first: jax.Array) -> jax.Array:
    """`[time]`, how many rows each has before it in its sequence, from that of the first."""
    goes_on = ~jnp.asarray(is_first)
    return accumulate(depth - 1, goes_on.astype(depth.dtype), goes_on)


def _complete(batch: Batch) -> Batch:
    """Bare rows are evenly spaced, and have no context and one mode."""
    count = batch.values.shape[0]
    return batch._replace(
        steps=jnp.ones(count, jnp.float32) if batch.steps is None else batch.steps,
        context=jnp.zeros((count, 0), jnp.float32) if batch.context is None else batch.context,
        mode=jnp.zeros(count, jnp.int32) if batch.mode is None else batch.mode,
    )


def padded_length(length: int) -> int:
    """Rounds up coarsely, for work that takes longer to compile than to run unless it is long.

    >>> [padded_length(length) for length in (100, 3000, 70_000)]
    [1024, 8192, 81920]
    """
    return next((size for size in _PADDED_LENGTHS if length <= size), round_up(length))


def round_up(length: int) -> int:
    """Rounds to one of four lengths in each doubling, so that few need compiling.

    >>> [round_up(length) for length in (100, 1024, 1025)]
    [112, 1024, 1280]
    """
    step = 1 << max(0, int(length - 1).bit_length() - _LEADING_BITS)
    return math.ceil(length / step) * step
