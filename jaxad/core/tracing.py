"""Telling a call under `jit`, `vmap` or `grad` from a plain one, so that one `fit` serves both.

A plain call works on the host: in NumPy, a batch at a time, with errors for bad values. A traced
call keeps to JAX and to shapes that do not depend on values.
"""

import functools
import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.errors import InputError

Result = TypeVar("Result")

# JAX 0.10 moved it.
_CORE = "jax.extend.core" if jax.__version_info__ >= (0, 10) else "jax.core"


def current_trace() -> object:
    """Returns a token that equals those of other calls under the very same transformation."""
    return importlib.import_module(_CORE).get_opaque_trace_state("flax")


def outside_any_trace(function: Callable[[], Result]) -> Result:
    """Calls a function of concrete values now. Each thread has its own traces."""
    if not is_tracing():
        return function()
    return _in_new_thread(function)


def is_tracing() -> bool:
    """Says whether a transformation is running, whose tracers may also be hidden in closures.

    >>> is_tracing(), bool(jax.jit(is_tracing)())
    (False, True)
    """
    return current_trace() != _get_no_trace()


def current_numpy() -> Any:
    """Returns `jax.numpy` under a transformation, and `numpy` otherwise."""
    return jnp if is_tracing() else np


def check_not_tracing(what: str) -> None:
    """Refuses to run under a transformation what only the host can do."""
    if is_tracing():
        raise InputError(
            f"{what} runs on the host, so it cannot be under jit, vmap or grad. The fits that can "
            'are those of pca, mahalanobis, the autoencoders, qae and cgae(unlabelled="none")'
        )


def compress(values: Any, is_kept: Any) -> tuple[Any, Any]:
    """Returns `values[is_kept]` and their count. If the mask is JAX's, padding keeps the length.

    >>> [part.tolist() for part in compress(np.array([5, 6, 7]), jnp.array([False, True, True]))]
    [[6, 7, 5], 2]
    """
    if isinstance(is_kept, np.ndarray):
        kept = values[is_kept]
        return kept, len(kept)
    return jnp.asarray(values)[jnp.flatnonzero(is_kept, size=len(values))], is_kept.sum()


def nan_if(is_spoilt: Any, tree: Result) -> Result:
    """Fills a pytree's floats with NaN where the host would have raised an error."""

    def spoil(leaf: jax.Array) -> jax.Array:
        is_float = jnp.issubdtype(leaf.dtype, jnp.floating)
        return jnp.where(is_spoilt, jnp.nan, leaf) if is_float else leaf

    return jax.tree.map(spoil, tree)


@functools.cache
def _get_no_trace() -> object:
    return _in_new_thread(current_trace)


def _in_new_thread(function: Callable[[], Result]) -> Result:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()
