"""Finding the nearest reference rows by brute force, as pure functions.

Inside, the last axis runs over a block of the wanted rows, so that every step is elementwise.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices
from jaxad.core.meshes import varying_like
from jaxad.features.algebra import matmul, namespace

_BUNDLE = 4  # reference rows whose sums share their loads; only the least is written out
_GROUP = 8  # values of which only the least is ranked at first
_LEAST_GAIN = 4  # groups are worth it only if they cut the values to rank by this factor
_MOST_FEATURES_UNROLLED = 32  # the program, and the time to compile it, grows with each
_FEATURES_AT_ONCE = 16  # in the loop over wider rows
_CPU_ROWS_AT_ONCE = 64  # few, so that a block's distances stay in the cache
_BYTES_PER_DISTANCE = 4  # float32
# Beyond these a plain `top_k` serves: it compiles sooner, and needs no pass for each neighbour.
_FEW_REFERENCES = 2048
_MANY_NEIGHBOURS = 32


@functools.partial(jax.jit, static_argnums=1)
def by_manhattan(reference: jax.Array, count: int, wanted: jax.Array) -> jax.Array:
    """Finds the reference rows that are nearest in Manhattan distance, in bounded memory.

    Args:
        reference: `[references, features]`.
        count: how many to find.
        wanted: `[..., features]`.

    Returns:
        `[..., count]` positions, nearest first.

    >>> by_manhattan(jnp.array([[0.0, 0.0], [2.0, 2.0], [0.0, 3.0]]), 2, jnp.zeros(2)).tolist()
    [0, 2]
    """
    reference = jax.lax.stop_gradient(reference)
    size, features = reference.shape

    def search(block: jax.Array) -> jax.Array:
        if features > _MOST_FEATURES_UNROLLED:
            return _find_smallest(_sum_wide_gaps(reference, block), count)
        if _suits_top_k(size, count):
            distances = _reduce_in_pairs(jnp.add, _measure_gaps(reference[:, None], block))
            return _find_smallest(distances, count)
        return _search_bundles(reference, count, block)

    return _search_in_blocks(search, wanted, size)


@functools.partial(jax.jit, static_argnums=1)
def by_euclid(
    reference: jax.Array, count: int, wanted: jax.Array, is_real: jax.Array | bool = True
) -> jax.Array:
    """As `by_manhattan`, in Euclidean distance. Reference rows that are not `is_real` come last."""
    reference = jax.lax.stop_gradient(reference)
    centre = reference.mean(0)  # far from the origin, lengths and products would cancel
    reference = reference - centre
    squared_lengths = jnp.where(is_real, (reference**2).sum(-1), jnp.inf)

    def search(block: jax.Array) -> jax.Array:
        return by_products(reference, count, block.T, squared_lengths).T

    return _search_in_blocks(search, wanted - centre, len(reference))


def by_products(reference: Any, count: int, wanted: Any, squared_lengths: Any) -> Any:
    """Finds the nearest rows in Euclidean distance from one matrix product, in NumPy or in JAX.

    To compare a row on some of its features, set its others to zero, and give the references'
    lengths over the same features. All distances are held at once.

    Args:
        reference: `[references, features]`.
        count: how many to find.
        wanted: `[..., features]`.
        squared_lengths: of the references; `[references]`, or `[..., references]`.

    Returns:
        `[..., count]` positions. In JAX the nearest comes first; in NumPy they have no order.

    >>> reference, wanted = np.array([[1.0, 9.0], [3.0, 0.0]]), np.array([1.0, 0.0])
    >>> by_products(reference, 1, wanted, (reference**2).sum(1)).tolist()
    [1]
    >>> by_products(reference, 1, wanted, reference[:, 0] ** 2).tolist()  # on the first feature
    [0]
    """
    # The squared distance less the wanted row's own squared length, which changes no order.
    distances = squared_lengths - 2 * matmul(wanted, reference.T)
    if namespace(distances) is np:
        return np.argpartition(distances, count - 1)[..., :count]
    by_reference = jax.lax.stop_gradient(distances).reshape(-1, len(reference)).T
    return _find_smallest(by_reference, count).T.reshape(*distances.shape[:-1], count)


def pad_to_power_of_two(reference: np.ndarray) -> jax.Array:
    """Keeps the shape, and so the compilation of `by_manhattan`, as rows come and go."""
    rows = len(reference)
    padding = [(0, next_power_of_two(rows) - rows), (0, 0)]
    return jnp.asarray(np.pad(reference, padding, constant_values=np.inf))


def next_power_of_two(count: int) -> int:
    """Returns the least power of two that is at least `count`."""
    return 1 << (count - 1).bit_length()


def rows_at_once(references: int) -> int:
    """Says how many rows are searched for together on this device."""
    fitting = max(1, devices.working_bytes() // (_BYTES_PER_DISTANCE * references))
    return min(fitting, _CPU_ROWS_AT_ONCE) if devices.on_cpu() else fitting


def _search_in_blocks(
    search: Callable[[jax.Array], jax.Array], wanted: jax.Array, references: int
) -> jax.Array:
    """Applies a `[features, rows] -> [count, rows]` search to `[..., features]`."""
    rows = jax.lax.stop_gradient(wanted).reshape(-1, wanted.shape[-1])
    total = rows.shape[0]
    is_symbolic = not isinstance(total, int)  # in an export
    size = 1 if is_symbolic else max(1, min(total, rows_at_once(references)))
    blocks = jnp.pad(rows, [(0, -total % size), (0, 0)]).reshape(-1, size, rows.shape[1])
    nearest = jax.lax.map(search, blocks.swapaxes(1, 2)).swapaxes(1, 2)
    count = nearest.shape[-1]
    return nearest.reshape(-1, count)[:total].reshape(*wanted.shape[:-1], count)


def _search_bundles(reference: jax.Array, count: int, block: jax.Array) -> jax.Array:
    """Finds the bundles whose nearest rows are nearest, and then ranks the rows in those."""
    padded = _pad_rows(reference, _BUNDLE)
    bundles = padded.reshape(-1, _BUNDLE, reference.shape[1])
    distances = [_sum_gaps(bundles[:, None, place], block) for place in range(_BUNDLE)]
    best = _find_by_groups(_take_least(distances), count)
    candidates = jnp.concatenate([_BUNDLE * best + place for place in range(_BUNDLE)])
    return _choose(candidates, _sum_gaps(padded[candidates], block), count)


def _measure_gaps(reference: jax.Array, block: jax.Array) -> list[jax.Array]:
    """For each feature, `[size, rows]` from `[size, rows or 1, features]` and `[features, rows]`.

    A sum along a short axis would not vectorise, and is several times slower on a CPU.
    """
    return [jnp.abs(reference[..., feature] - values) for feature, values in enumerate(block)]


def _sum_gaps(reference: jax.Array, block: jax.Array) -> jax.Array:
    """Adds in a chain, since a bundle's several chains keep the processor busy between them."""
    return functools.reduce(jnp.add, _measure_gaps(reference, block))


def _sum_wide_gaps(reference: jax.Array, block: jax.Array) -> jax.Array:
    """`[references, rows]` Manhattan distances, in a loop over a few features at a time."""

    def split(by_feature: jax.Array) -> jax.Array:
        padded = _pad_rows(by_feature, _FEATURES_AT_ONCE, 0)
        return padded.reshape(-1, _FEATURES_AT_ONCE, by_feature.shape[1])

    def add(total: jax.Array, part: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        reference_part, block_part = part
        gaps = _measure_gaps(reference_part[:, None], block_part)
        return total + _reduce_in_pairs(jnp.add, gaps), None

    zeros = jnp.zeros((len(reference), block.shape[1]), jnp.result_type(reference, block))
    zeros = varying_like(zeros, (reference, block))
    distances, _ = jax.lax.scan(add, zeros, (split(reference.T).swapaxes(1, 2), split(block)))
    return distances


def _suits_top_k(references: int, count: int) -> bool:
    return references <= _FEW_REFERENCES or count > _MANY_NEIGHBOURS


def _find_smallest(values: jax.Array, count: int) -> jax.Array:
    """The `[count, rows]` positions of the smallest of `[size, rows]`, in rising order."""
    if _suits_top_k(len(values), count):
        _, positions = jax.lax.top_k(-values.T, count)
        return positions.T
    return _find_by_groups(values, count)


def _find_by_groups(values: jax.Array, count: int) -> jax.Array:
    """As `_find_smallest`. The smallest values lie in the groups that have the smallest minima."""
    if len(values) <= _LEAST_GAIN * _GROUP * count:
        return _rank(values, count)
    values = _pad_rows(values, _GROUP)
    groups = len(values) // _GROUP
    best = _find_by_groups(_take_least(jnp.split(values, _GROUP)), count)
    candidates = jnp.concatenate([best + place * groups for place in range(_GROUP)])
    return _choose(candidates, jnp.take_along_axis(values, candidates, 0), count)


def _choose(candidates: jax.Array, values: jax.Array, count: int) -> jax.Array:
    return jnp.take_along_axis(candidates, _rank(values, count), 0)


def _rank(values: jax.Array, count: int) -> jax.Array:
    """As `_find_smallest`, by a minimum for each place. `top_k` is several times slower.

    Floats from zero up sort as their bits do, and the last few bits are given over to the
    position. So two values tie if their excess over the least agrees to about four digits.
    """
    position_bits = next_power_of_two(len(values)) - 1
    excess = jnp.abs(values - values.min(0)).astype(jnp.float32)  # NaN may have a sign
    positions = jnp.arange(len(values), dtype=jnp.int32)[:, None]
    keys = (jax.lax.bitcast_convert_type(excess, jnp.int32) & ~position_bits) | positions

    def find_next(last: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        key = keys.min(0, where=keys > last, initial=jnp.iinfo(jnp.int32).max)
        return key, key

    _, smallest = jax.lax.scan(find_next, jnp.full_like(keys[0], -1), length=count)
    return smallest & position_bits


def _take_least(arrays: Sequence[jax.Array]) -> jax.Array:
    """The elementwise minimum. `jnp.minimum` would take several instructions, to pass NaN on."""
    return _reduce_in_pairs(lambda a, b: jnp.where(a < b, a, b), arrays)


def _reduce_in_pairs(join: Callable[..., jax.Array], arrays: Sequence[jax.Array]) -> jax.Array:
    """Joins them as a tree. In a chain, each step would wait for the one before."""
    if len(arrays) == 1:
        return arrays[0]
    half = len(arrays) // 2
    return join(_reduce_in_pairs(join, arrays[:half]), _reduce_in_pairs(join, arrays[half:]))


def _pad_rows(array: jax.Array, multiple: int, value: float = jnp.inf) -> jax.Array:
    return jnp.pad(array, [(0, -len(array) % multiple), (0, 0)], constant_values=value)
