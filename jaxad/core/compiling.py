"""`jax.jit` with settings for the CPU's compiler. On other devices it is plain `jax.jit`.

JAX takes such settings only for an outermost call, so these functions cannot be traced.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxad.core import devices

# A network's `init` runs once, and with these it compiles in less than half the time.
_UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# A network of frames has hundreds of small kernels, and spends its time in library routines.
_LIGHT = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
# XLA would split a large loop among the cores.
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_LIGHT_FUNCTIONS_KEPT = 8  # every detector brings its own function, so the cache needs a bound


def hastily(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles without optimising, for a program that takes longer to compile than to run."""

    @functools.cache
    def compile_once() -> Callable[..., Any]:
        return _jit(function, _UNOPTIMISED, ())

    def call(*arguments: Any) -> Any:
        return compile_once()(*arguments)  # so no device is touched until the first call

    return call


def split_key(key: jax.Array, count: int) -> jax.Array:
    """`jax.random.split`, which for each new count would take a fifth of a second to compile."""
    return _split_like(key, np.empty((count, 0)))


@hastily
def _split_like(key: jax.Array, template: jax.Array) -> jax.Array:
    return jax.random.split(key, len(template))


@functools.cache
def on_one_core(function: Callable[..., Any], static_argnums: tuple[int, ...]) -> Any:
    """Compiles for one core, for calls that keep every core busy between them."""
    return _jit(function, _ONE_CORE, static_argnums)


@functools.lru_cache(maxsize=_LIGHT_FUNCTIONS_KEPT)
def lightly(function: Callable[..., Any], static_argnums: tuple[int, ...] = ()) -> Any:
    """Compiles a convolutional network in half the time or less. It runs as fast."""
    return _jit(function, _LIGHT, static_argnums)


def _jit(
    function: Callable[..., Any], options: dict[str, Any], static_argnums: tuple[int, ...]
) -> Any:
    if devices.on_cpu() and _are_known(tuple(options.items())):
        return jax.jit(function, static_argnums=static_argnums, compiler_options=options)
    return jax.jit(function, static_argnums=static_argnums)


@functools.cache
def _are_known(options: tuple[tuple[str, Any], ...]) -> bool:
    """Tries the settings on an empty program, since they come and go with XLA's versions."""
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True
