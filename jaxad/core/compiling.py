"""`jax.jit` with the compiler's settings for each kind of work.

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
# XLA would build and time dozens of kernels for each product, at a second or two for each shape.
_LIBRARY_PRODUCTS = {"xla_gpu_enable_triton_gemm": False}
_LIGHT_FUNCTIONS_KEPT = 8  # every detector brings its own function, so the cache needs a bound


def hastily(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles without optimising, for a program that takes longer to compile than to run."""

    @functools.cache
    def compile_once() -> Callable[..., Any]:
        return _jit(function, _UNOPTIMISED, ())

    def call(*arguments: Any) -> Any:
        return compile_once()(*arguments)  # so no device is touched until the first call

    return call


def on_host(jitted: Callable[..., Any]) -> Callable[..., Any]:
    """Runs a short program on the CPU, whose compiler is several times as quick as a GPU's.

    The results go to the default device.
    """

    def call(*arguments: Any) -> Any:
        if devices.on_cpu():
            return jitted(*arguments)
        with jax.default_device(devices.host()):
            results = jitted(*jax.device_get(arguments))
        return jax.device_put(jax.device_get(results))

    return call


def split_key(key: jax.Array, count: int) -> jax.Array:
    """`jax.random.split`, which for each new count would take a fifth of a second to compile."""
    return _split_like(key, np.empty((count, 0)))


@hastily
def _split_like(key: jax.Array, template: jax.Array) -> jax.Array:
    return jax.random.split(key, len(template))


@functools.cache
def untuned(function: Callable[..., Any], static_argnums: tuple[int, ...]) -> Any:
    """On a GPU, leaves matrix products to its library, for work too short to repay tuning them."""
    return _jit(function, {} if devices.on_cpu() else _LIBRARY_PRODUCTS, static_argnums)


@functools.cache
def on_one_core(function: Callable[..., Any], static_argnums: tuple[int, ...]) -> Any:
    """Compiles for one core, for calls that keep every core busy. On an accelerator, `untuned`."""
    return _jit(function, _ONE_CORE if devices.on_cpu() else _LIBRARY_PRODUCTS, static_argnums)


@functools.lru_cache(maxsize=_LIGHT_FUNCTIONS_KEPT)
def lightly(function: Callable[..., Any], static_argnums: tuple[int, ...] = ()) -> Any:
    """On a CPU, compiles a convolutional network in half the time or less. It runs as fast."""
    return _jit(function, _LIGHT if devices.on_cpu() else {}, static_argnums)


def _jit(
    function: Callable[..., Any], options: dict[str, Any], static_argnums: tuple[int, ...]
) -> Any:
    known = {name: value for name, value in options.items() if _is_known(name, value)}
    return jax.jit(function, static_argnums=static_argnums, compiler_options=known or None)


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """Tries a setting on an empty program, since they come and go with XLA's versions."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
