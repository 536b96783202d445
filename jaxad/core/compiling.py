"""`jax.jit` with settings for the CPU's compiler. On other devices it is plain `jax.jit`.

JAX takes such settings only for an outermost call, so these functions cannot be traced.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxad.core import devices

# For a network's first weights this compiles in a quarter of the time.
_HASTY = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# A network of frames has hundreds of small kernels, and spends its time in library routines.
_LIGHT = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def hastily(
    function: Callable[..., Any], static_argnums: tuple[int, ...] = ()
) -> Callable[..., Any]:
    """For a program that takes far longer to compile than it will ever run."""
    # No device is touched until the first call.
    compiled = functools.cache(lambda: _jit(function, _HASTY, static_argnums))
    return lambda *arguments: compiled()(*arguments)


@functools.cache
def on_one_core(function: Callable[..., Any], static_argnums: tuple[int, ...]) -> Any:
    """For calls that keep every core busy between them, where splitting a loop only costs."""
    return _jit(function, _ONE_CORE, static_argnums)


@functools.lru_cache(maxsize=8)
def lightly(function: Callable[..., Any], static_argnums: tuple[int, ...] = ()) -> Any:
    """For a convolutional network: it compiles in half the time or less, and runs as fast."""
    return _jit(function, _LIGHT, static_argnums)


def _jit(function: Callable[..., Any], options: dict[str, Any], static: tuple[int, ...]) -> Any:
    applies = devices.on_cpu() and _are_known(tuple(options.items()))
    return jax.jit(function, static_argnums=static, compiler_options=options if applies else None)


@functools.cache
def _are_known(options: tuple[tuple[str, Any], ...]) -> bool:
    """XLA's settings come and go with its versions."""
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True
