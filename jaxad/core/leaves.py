"""Looking at a pytree's leaves, which during unflattening may be tracers or anything at all."""

from typing import Any

import jax
import numpy as np


def is_concrete(leaf: Any) -> bool:
    is_array = isinstance(leaf, np.ndarray | np.generic | jax.Array)
    return is_array and not isinstance(leaf, jax.core.Tracer)


def concrete_on_host(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.device_get(leaf) if is_concrete(leaf) else leaf, tree)


def are_equal(now: Any, before: Any) -> bool:
    """Whether both trees are known to hold the same numbers."""
    leaves = jax.tree.leaves(now)
    others = jax.tree.leaves(before)
    if len(leaves) != len(others) or not all(map(is_concrete, leaves + others)):
        return False
    return all(map(np.array_equal, jax.device_get(leaves), jax.device_get(others)))
