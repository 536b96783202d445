"""Random orders that NumPy and JAX compute alike, to the bit.

`jax.random.permutation` sorts all the rows, and compiles for each count of them. Here a place's new
place is a function of the seed and the count alone. So an epoch costs only the rows that it reads,
the host compiles nothing, and under `jit` the count may be traced.
"""

from typing import Any

import numpy as np

from jaxad.core.tracing import current_numpy

_ROUNDS = 8  # each mixes over half of the places, so under 0.4% are never mixed
# The shifts and factors with which MurmurHash3 lets each bit of a word change all the others.
_AVALANCHE = ((16, np.uint32(0x85EBCA6B)), (13, np.uint32(0xC2B2AE35)), (16, np.uint32(1)))


def shuffle(places: Any, count: Any, *seed: Any) -> Any:
    """Maps places to new ones, by a random permutation of `range(count)`.

    A round multiplies and folds the places below the largest power of two that fits, which permutes
    those, and then rotates them all.

    Args:
        places: integers of any shape. From `count` on, the order starts again.
        count: how many places there are; below 2**31.
        *seed: 32-bit words that choose the permutation.

    Returns:
        The new places, in the same shape.

    Examples:
        >>> sorted(shuffle(np.arange(5), 5, 42).tolist())
        [0, 1, 2, 3, 4]
    """
    xp = current_numpy()
    count = xp.maximum(count, 1).astype(np.uint32)
    bits = (count >> xp.arange(1, 32, dtype=np.uint32) > 0).sum(dtype=np.uint32)
    mask = (np.uint32(1) << bits) - 1
    fold = (bits + 1) // 2
    words = _hash(xp.arange(1, 2 * _ROUNDS + 1, dtype=np.uint32))
    for word in seed:
        words = _hash(words ^ xp.asarray(word).astype(np.uint32))

    places = xp.asarray(places).astype(np.uint32) % count
    for factor, offset in zip(words[:_ROUNDS] | 1, words[_ROUNDS:] % count, strict=True):
        mixed = (places * factor) & mask
        mixed ^= mixed >> fold
        rotated = offset + (places ^ ((places ^ mixed) * (places <= mask)))
        places = xp.minimum(rotated, rotated - count)  # a quick remainder: below zero wraps round
    return places.astype(np.int32)


def _hash(words: Any) -> Any:
    for shift, factor in _AVALANCHE:
        words = (words ^ (words >> shift)) * factor
    return words
