"""Finding the nearest reference rows by brute force, as pure functions in bounded memory.

Inside, the last axis runs over a block of the wanted rows, so that every step is elementwise.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices

_BUNDLE = 4  # reference rows whose sums share their loads; only the least is written out
_GROUP = 8
_MOST_FEATURES_UNROLLED, _FEATURES_AT_ONCE = 32, 16
_CPU_ROWS_AT_ONCE = 64
# Beyond these a plain `top_k` serves: it compiles sooner, and needs no pass for each neighbour.
_FEW_REFERENCES, _MANY_NEIGHBOURS = 2048, 32


@functools.partial(jax.jit, static_argnums=1)
def by_manhattan(reference: jax.Array, count: int, wanted: jax.Array) -> jax.Array:
    """For `[..., features]`, the `[..., count]` positions of reference rows, nearest first.

    >>> by_manhattan(jnp.array([[0.0, 0.0], [2.0, 2.0], [0.0, 3.0]]), 2, jnp.zeros(2)).tolist()
    [0, 2]
    """
    reference = jax.lax.stop_gradient(reference)
    size, features = reference.shape

    def search(block: jax.Array) -> jax.Array:
        if features > _MOST_FEATURES_UNROLLED:
            return _smallest(_wide_manhattan(reference, block), count)
        if _is_plain(size, count):
            return _smallest(_in_pairs(jnp.add, _gaps(reference[:, None], block)), count)
        padded = _padded(reference, _BUNDLE)
        bundles = padded.reshape(-1, _BUNDLE, features)
        each = [_manhattan(bundles[:, None, place], block) for place in range(_BUNDLE)]
        best = _by_groups(_least(each), count)
        candidates = jnp.concatenate([_BUNDLE * best + place for place in range(_BUNDLE)])
        return _chosen(candidates, _manhattan(padded[candidates], block), count)

    return _in_blocks(search, wanted, size)


@functools.partial(jax.jit, static_argnums=1)
def by_euclid(reference: jax.Array, count: int, wanted: jax.Array, is_real: jax.Array) -> jax.Array:
    """As `by_manhattan`. Reference rows that are not `is_real` come last."""
    reference = jax.lax.stop_gradient(reference)
    centre = reference.mean(0)  # far from the origin, the terms below would cancel
    reference = reference - centre
    half_squares = jnp.where(is_real, (reference**2).sum(-1) / 2, jnp.inf)[:, None]

    def search(block: jax.Array) -> jax.Array:
        return _smallest(half_squares - jnp.matmul(reference, block, precision="highest"), count)

    return _in_blocks(search, wanted - centre, len(reference))


def pad_to_power_of_two(reference: np.ndarray) -> jax.Array:
    """Keeps the shape, and so the compilation of `by_manhattan`, as rows come and go."""
    rows = len(reference)
    padding = [(0, (1 << (rows - 1).bit_length()) - rows), (0, 0)]
    return jnp.asarray(np.pad(reference, padding, constant_values=np.inf))


def rows_at_once(references: int) -> int:
    """How many rows are searched for together on this device."""
    fitting = max(1, devices.working_bytes() // (4 * references))
    return min(fitting, _CPU_ROWS_AT_ONCE) if devices.on_cpu() else fitting


def _in_blocks(
    search: Callable[[jax.Array], jax.Array], wanted: jax.Array, references: int
) -> jax.Array:
    """Applies a `[features, rows] -> [count, rows]` search to `[..., features]`."""
    rows = jax.lax.stop_gradient(wanted).reshape(-1, wanted.shape[-1])
    total = rows.shape[0]
    is_symbolic = not isinstance(total, int)  # in an export
    size = 1 if is_symbolic else max(1, min(total, rows_at_once(references)))
    blocks = jnp.pad(rows, [(0, -total % size), (0, 0)]).reshape(-1, size, rows.shape[1])
    found = jax.lax.map(search, blocks.swapaxes(1, 2)).swapaxes(1, 2)
    count = found.shape[-1]
    return found.reshape(-1, count)[:total].reshape(*wanted.shape[:-1], count)


def _gaps(reference: jax.Array, block: jax.Array) -> list[jax.Array]:
    """Between `[size, rows or 1, features]` and `[features, rows]`: `[size, rows]` for each.

    A sum along a short axis would not vectorise, and is several times slower on a CPU.
    """
    return [jnp.abs(reference[..., feature] - values) for feature, values in enumerate(block)]


def _manhattan(reference: jax.Array, block: jax.Array) -> jax.Array:
    """For a bundle, whose several chains of sums keep the processor busy between them."""
    return functools.reduce(jnp.add, _gaps(reference, block))


def _wide_manhattan(reference: jax.Array, block: jax.Array) -> jax.Array:
    def in_parts(by_feature: jax.Array) -> jax.Array:
        padded = _padded(by_feature, _FEATURES_AT_ONCE, 0)
        return padded.reshape(-1, _FEATURES_AT_ONCE, by_feature.shape[1])

    def add(total: jax.Array, part: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        return total + _in_pairs(jnp.add, _gaps(part[0][:, None], part[1])), None

    parts = in_parts(reference.T).swapaxes(1, 2), in_parts(block)
    zeros = jnp.zeros((len(reference), block.shape[1]), jnp.result_type(*parts))
    return jax.lax.scan(add, zeros, parts)[0]


def _is_plain(references: int, count: int) -> bool:
    return references <= _FEW_REFERENCES or count > _MANY_NEIGHBOURS


def _smallest(values: jax.Array, count: int) -> jax.Array:
    """The `[count, rows]` positions of the smallest of `[size, rows]`, in rising order."""
    if _is_plain(len(values), count):
        return jax.lax.top_k(-values.T, count)[1].T
    return _by_groups(values, count)


def _by_groups(values: jax.Array, count: int) -> jax.Array:
    """The smallest values lie in the groups that have the smallest minima."""
    if len(values) <= 4 * _GROUP * count:
        return _ranked(values, count)
    values = _padded(values, _GROUP)
    best = _by_groups(_least(jnp.split(values, _GROUP)), count)
    candidates = jnp.concatenate([best + place * len(values) // _GROUP for place in range(_GROUP)])
    return _chosen(candidates, jnp.take_along_axis(values, candidates, 0), count)


def _chosen(candidates: jax.Array, values: jax.Array, count: int) -> jax.Array:
    return jnp.take_along_axis(candidates, _ranked(values, count), 0)


def _ranked(values: jax.Array, count: int) -> jax.Array:
    """`top_k` works row by row, and is several times slower than a minimum for each place.

    Floats from zero up sort as their bits do, and the last few bits are given over to the
    position. So two values tie if their excess over the least agrees to about four digits.
    """
    mask = (1 << (len(values) - 1).bit_length()) - 1
    excess = jnp.abs(values - values.min(0)).astype(jnp.float32)  # NaN may have a sign
    positions = jnp.arange(len(values), dtype=jnp.int32)[:, None]
    keys = jax.lax.bitcast_convert_type(excess, jnp.int32) & ~mask | positions

    def following(last: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return (keys.min(0, where=keys > last, initial=jnp.iinfo(jnp.int32).max),) * 2

    return jax.lax.scan(following, jnp.full_like(keys[0], -1), length=count)[1] & mask


def _least(arrays: Sequence[jax.Array]) -> jax.Array:
    """`minimum` would take several instructions, to pass NaN on."""
    return _in_pairs(lambda a, b: jnp.where(a < b, a, b), arrays)


def _in_pairs(join: Callable[..., jax.Array], arrays: Sequence[jax.Array]) -> jax.Array:
    """In a chain, each step would wait for the one before."""
    if len(arrays) == 1:
        return arrays[0]
    half = len(arrays) // 2
    return join(_in_pairs(join, arrays[:half]), _in_pairs(join, arrays[half:]))


def _padded(array: jax.Array, multiple: int, value: float = jnp.inf) -> jax.Array:
    return jnp.pad(array, [(0, -len(array) % multiple), (0, 0)], constant_values=value)
