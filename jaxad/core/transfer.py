"""Getting batches of rows to the devices, with few bytes crossing.

Rows that fit go over once, and from then on a batch costs only its positions. Gathering is a small
program of its own, so the programs that take a batch are the same either way, and the data's size
is no part of their shapes.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices, parallel, sharding
from jaxad.core.rows import Compact, LazyRows, Rows, RowsWith

Batches = Callable[[np.ndarray, int], Any]
"""`(positions, axis) -> data[positions]` on the devices, cut along that axis if it divides."""

# Joining the pieces takes twice this for a moment, and the work needs the rest.
_SHARE_FOR_DATA = 1 / 3
_PIECE_BYTES = 2**26  # lazy rows may be too many for the host to hold at once


def batches_from(data: Rows, reads: int) -> Batches:
    """Keeps the data on the devices if it fits, and is smaller than the `reads` rows would be.

    A CPU reads the host's memory, where a copy would gain nothing.
    """
    if is_drawn(data):
        return lambda positions, axis: sharding.spread(data[positions], axis)
    free = devices.free_bytes()
    if free is None:
        return functools.partial(_from_host, data)
    arrays = data.parts if isinstance(data, RowsWith) else [data]
    parts = [_compact(array) for array in arrays]
    size = sum(len(part.table) * row_bytes(part.table) for part in parts)
    room = _SHARE_FOR_DATA * sharding.agreed(free) * devices.count()
    if size > room or size >= reads * row_bytes(data):
        return functools.partial(_from_host, data)
    uploaded = [_OnDevices(_upload(part.table), part.starts, part.context) for part in parts]
    if isinstance(data, RowsWith):
        return lambda positions, axis: tuple(part(positions, axis) for part in uploaded)
    return uploaded[0]


def is_drawn(data: Rows) -> bool:
    return isinstance(data, LazyRows) and data.is_drawn


def row_shapes(data: Rows) -> Any:
    """The shape and type on a device of one row, or of each of its arrays."""

    def shape_of(leaf: np.ndarray) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape[1:], jax.dtypes.canonicalize_dtype(leaf.dtype))

    return jax.tree.map(shape_of, data[np.arange(1)])


def row_bytes(data: Rows) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(row_shapes(data)))


def _compact(data: Rows) -> Compact:
    return data.compact() if isinstance(data, LazyRows) else Compact(data)


def _from_host(data: Rows, positions: np.ndarray, axis: int) -> Any:
    """Each process reads only the rows that its own devices get."""

    def part(index: tuple[slice, ...], place: Any) -> Any:
        chosen = positions[index]
        # For narrow rows, `take` is several times as fast as indexing.
        is_plain = isinstance(data, np.ndarray) and data.flags.c_contiguous
        return jax.device_put(np.take(data, chosen, 0) if is_plain else data[chosen], place)

    return sharding.assembled(positions.shape, axis, part)


def _upload(table: Rows) -> Any:
    """Puts an equal stretch of the rows on each device. The last row repeats to fill."""
    count = parallel.round_up(len(table), devices.count())
    step = max(1, _PIECE_BYTES // row_bytes(table))

    def part(index: tuple[slice, ...], place: Any) -> Any:
        rows = np.arange(count)[index].clip(max=len(table) - 1)
        starts = range(0, len(rows), step)
        pieces = [jax.device_put(table[rows[start : start + step]], place) for start in starts]
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *pieces)

    return sharding.assembled((count,), 0, part)


@dataclasses.dataclass(frozen=True)
class _OnDevices:
    """A `Compact` whose table is on the devices."""

    table: Any
    starts: np.ndarray | None
    context: int

    def __call__(self, positions: np.ndarray, axis: int) -> Any:
        firsts = positions if self.starts is None else self.starts[positions]
        return _gather(self.table, sharding.sent(firsts.astype(np.int32)), self.context, axis)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _gather(table: Any, firsts: jax.Array, context: int, axis: int) -> Any:
    def rows_of(leaf: jax.Array) -> jax.Array:
        if context == 1:
            return sharding.take(leaf, firsts, axis)
        runs = sharding.take(leaf, firsts[..., None] + jnp.arange(context), axis)
        return runs.reshape(*firsts.shape, -1)

    return jax.tree.map(rows_of, table)
