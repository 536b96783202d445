"""Flax's initial weights, to the bit, without compiling a generator for each layer.

On a CPU that takes longer than a first epoch. Its `rbg` stream is one sequence whatever shape is
asked of it, so one small program can draw every kernel, a block at a time.
"""

import math
from collections.abc import Callable, Collection
from typing import Any

import flax.core
import jax
import numpy as np
from flax import traverse_util

from jaxad.core import devices

_BLOCK = 2**15  # numbers: few calls for a large kernel, and little waste for a small one
_TRUNCATED_DEVIATION = np.float32(0.87962566103423978)  # of a standard normal within 2


def initialized(
    init: Callable[[jax.Array], dict[str, Any]], key: jax.Array, zeroed: Collection[str] = ()
) -> dict[str, Any]:
    """What `init(key)` gives, for a network whose layers start as Flax's do by default.

    Args:
        init: makes the variables. A layer's matrix must be its first parameter.
        key: of the `rbg` generator.
        zeroed: the outermost layers whose kernels start at zero instead.
    """
    if not devices.on_cpu():
        return jax.jit(init)(key)

    def start(path: tuple[Any, ...], leaf: jax.ShapeDtypeStruct) -> np.ndarray:
        _, *layer, name = path
        if leaf.ndim < 2 or layer[0] in zeroed:
            return np.full(leaf.shape, name in ("var", "scale"), leaf.dtype)
        return _lecun_normal(_first_key(key, layer), leaf.shape)

    return jax.device_put(traverse_util.path_aware_map(start, jax.eval_shape(init, key)))


def _first_key(key: jax.Array, layer: list[str]) -> jax.Array:
    """The key that Flax gives to the first parameter of the layer at this path."""
    scope = flax.core.Scope({}, {"params": key})
    for name in layer:
        scope = scope.push(name)
    return scope.make_rng("params")


def _lecun_normal(key: jax.Array, shape: tuple[int, ...]) -> np.ndarray:
    size, blocks = math.prod(shape), []
    for _ in range(0, size, _BLOCK):
        key, block = _next_block(key)
        blocks.append(block)
    deviation = np.sqrt(np.float32(1 / math.prod(shape[:-1]))) / _TRUNCATED_DEVIATION
    return np.concatenate(blocks)[:size].reshape(shape) * deviation


@jax.jit
def _next_block(key: jax.Array) -> tuple[jax.Array, jax.Array]:
    after, _ = jax.lax.rng_bit_generator(jax.random.key_data(key), (_BLOCK,), np.uint32)
    block = jax.random.truncated_normal(key, -2, 2, (_BLOCK,), np.float32)
    return jax.random.wrap_key_data(after, impl="rbg"), block
