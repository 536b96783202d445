"""Spreading work over every device, in one process or several. With one device, nothing happens.

Every process runs the same code, and cuts its own devices' parts out of what it has on the host.
While a process works on a share of its own, "every device" means its own.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxad.core import devices, shares

Tree = TypeVar("Tree")


def spread(tree: Tree, axis: int | None, is_local: bool = False) -> Tree:
    """Puts host arrays on all devices, or with `is_local`, on this process's.

    An array is cut along `axis` if that divides by their number, and is otherwise whole on each.
    """
    count = _count_devices(is_local)
    if count == 1:
        return tree

    def place(leaf: Any) -> jax.Array:
        array = np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.result_type(leaf)))
        divides = axis is not None and array.shape[axis] % count == 0
        sharding = _sharding(axis if divides else None, is_local)
        return jax.make_array_from_callback(array.shape, sharding, lambda part: array[part])

    return jax.tree.map(place, tree)


def sent(tree: Tree) -> Tree:
    """Copies host arrays to every device. They set off now, before the call that needs them."""
    return jax.device_put(tree) if _count_devices() == 1 else spread(tree, None)


def layout(shape: tuple[int, ...], axis: int | None) -> NamedSharding | None:
    """How `spread` lays such an array over all devices. None if there is only one."""
    count = _count_devices()
    if count == 1:
        return None
    divides = axis is not None and shape[axis] % count == 0
    return _sharding(axis if divides else None, False)


def assembled(
    shape: tuple[int, ...], axis: int, part: Callable[[tuple[slice, ...], Any], Tree]
) -> Tree:
    """As `spread`, for arrays that start with `shape`, and that no process makes whole.

    `part(index, place)` makes that part of them, and gives it to `jax.device_put` with the place.
    """
    sharding = layout(shape, axis)
    if sharding is None:
        return part((), None)

    def assemble(*leaves: jax.Array) -> jax.Array:
        full = (*shape, *leaves[0].shape[len(shape) :])
        return jax.make_array_from_single_device_arrays(full, sharding, list(leaves))

    indices = sharding.addressable_devices_indices_map(shape)
    if sharding.is_fully_replicated:
        once = part((), None)
        return jax.tree.map(assemble, *(jax.device_put(once, device) for device in indices))
    parts = [part(index or (), device) for device, index in indices.items()]
    return jax.tree.map(assemble, *parts)


def take(table: jax.Array, positions: jax.Array, axis: int) -> jax.Array:
    """Inside `jit`: `table[positions]` cut along `axis`, from a table that is cut by rows.

    Each device gives the rows that it has and zeros for the rest, so none needs the whole table.
    """
    sharding = layout(positions.shape, axis)
    if sharding is None:
        return table[positions]

    def gather(shard: jax.Array, positions: jax.Array) -> jax.Array:
        device, row = jnp.divmod(positions, len(shard))
        is_here = device == jax.lax.axis_index("devices")
        is_here = is_here.reshape(positions.shape + (1,) * (shard.ndim - 1))
        return jax.lax.psum(jnp.where(is_here, shard[row], 0), "devices").astype(shard.dtype)

    by_rows = PartitionSpec("devices")
    whole = PartitionSpec()
    mapped = jax.shard_map(gather, mesh=sharding.mesh, in_specs=(by_rows, whole), out_specs=whole)
    return jax.lax.with_sharding_constraint(mapped(table, positions), sharding)


def split_batch(batch: Tree) -> Tree:
    """Inside `jit`: shares out the first axis, which need not divide by the devices there."""
    if _count_devices() == 1:
        return batch
    return jax.lax.with_sharding_constraint(batch, _sharding(0, False))


def on_host(leaf: Any) -> np.ndarray:
    """The whole array, also where other processes hold parts of it."""
    if isinstance(leaf, jax.Array) and not leaf.is_fully_addressable:
        leaf = _compile_replicate()(leaf)
    return np.asarray(leaf)


def from_first_process(content: bytes) -> bytes:
    """What the first process gives. It alone keeps files and the time, and all must act alike."""
    if jax.process_count() == 1 or shares.is_apart():
        return content
    length = int(_broadcast(np.array([len(content)], np.uint32))[0])
    padded = np.frombuffer(content[:length].ljust(length + 1), np.uint8)  # never empty
    return _broadcast(padded)[:length].tobytes()


def agreed(number: int) -> int:
    """The first process's number, for a choice that all must make alike."""
    return int(from_first_process(str(number).encode()))


def _count_devices(is_local: bool = False) -> int:
    """How many devices share the work. JAX allows no mesh of ours while the caller's is set."""
    if not jax.sharding.get_abstract_mesh().empty:
        return 1
    return jax.local_device_count() if is_local else devices.count()


def _broadcast(vector: np.ndarray) -> np.ndarray:
    """Gives every process the first one's vector. All must pass one of the same length."""
    shape = (jax.device_count(), len(vector))
    stacked = jax.make_array_from_callback(shape, _sharding(0, False), lambda _: vector[None])
    return on_host(stacked)[0]


@functools.cache
def _compile_replicate() -> Any:
    return jax.jit(lambda leaf: leaf, out_shardings=_sharding(None, False))


def _sharding(axis: int | None, is_local: bool) -> NamedSharding:
    return _make_sharding(axis, is_local or shares.is_apart())


@functools.cache
def _make_sharding(axis: int | None, is_local: bool) -> NamedSharding:
    mesh = Mesh(np.array(jax.local_devices() if is_local else jax.devices()), ("devices",))
    if axis is None:
        return NamedSharding(mesh, PartitionSpec())
    uncut_axes = [None] * axis
    return NamedSharding(mesh, PartitionSpec(*uncut_axes, "devices"))
