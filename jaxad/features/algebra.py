"""Linear algebra that runs in NumPy for NumPy arrays, and in JAX for all others.

In NumPy a new shape compiles nothing, and float64 is kept. In JAX, matrices under `vmap` are
factorised one at a time: on a CPU a batched factorisation waits for the thread pool that it runs
on, so two at once can deadlock.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap


def namespace(*arrays: Any) -> Any:
    """Returns `numpy` if all of these are NumPy arrays, and `jax.numpy` if not."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp


def matmul(a: Any, b: Any) -> Any:
    """Multiplies matrices at full precision. By default a TPU would use bfloat16."""
    if namespace(a, b) is np:
        return a @ b
    return jnp.matmul(a, b, precision="highest")


def eigh(matrix: Any) -> tuple[Any, Any]:
    """Returns a symmetric matrix's eigenvalues in rising order, and its eigenvectors as columns."""
    if namespace(matrix) is np:
        return np.linalg.eigh(matrix)
    return _eigh_in_turn(matrix)


def solve(matrix: Any, targets: Any) -> Any:
    """Solves `matrix @ x = targets` for `x`."""
    if namespace(matrix, targets) is np:
        return np.linalg.solve(matrix, targets)
    return _solve_in_turn(matrix, targets)


@sequential_vmap
def _eigh_in_turn(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


@sequential_vmap
def _solve_in_turn(matrix: jax.Array, targets: jax.Array) -> jax.Array:
    return jnp.linalg.solve(matrix, targets)
