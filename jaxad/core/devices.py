"""The kind of device, how it multiplies, and the memory that it has and a program needs."""

import ctypes
import platform
from contextlib import AbstractContextManager
from typing import Any

import jax

from jaxad.core import shares

# On a CPU, what a call computes should stay in the last cache that its cores share.
_CPU_WORKING_BYTES = 2**24
# The rest is for the data, for calls that are queued, and for gaps between allocations.
_WORKING_SHARE = 1 / 4
_ASSUMED_BYTES = 2**32  # for an accelerator that does not say; few have less


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def host() -> Any:
    """This process's CPU; or None, the default device, if `JAX_PLATFORMS` leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def scoring_precision() -> AbstractContextManager[Any]:
    """Multiplies in float32, unless the user has chosen otherwise.

    An accelerator would round each factor to three digits or fewer. A score would then depend on
    its device and its batch, and a threshold that was set with one would not hold with another.
    """
    chosen = jax.config.values["jax_default_matmul_precision"]
    return jax.default_matmul_precision(chosen or "highest")


def count() -> int:
    """How many work together: all processes' devices, or this one's while it has its own share."""
    return jax.local_device_count() if shares.is_apart() else jax.device_count()


def is_one_cpu() -> bool:
    """Whether the work stays on one CPU, which has cores to use and a cache to stay in."""
    return on_cpu() and count() == 1


def free_bytes() -> int | None:
    """What the fullest of this process's accelerators has left. None on a CPU."""
    if on_cpu():
        return None
    return min(map(_free_bytes_on, jax.local_devices()))


def _free_bytes_on(device: Any) -> int:
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", _ASSUMED_BYTES) - stats.get("bytes_in_use", 0)


def working_bytes() -> int:
    """How many bytes of temporaries one call may use on a device.

    It is a power of two, so that shapes which follow from it seldom change as memory fills.
    """
    free = free_bytes()
    if free is None:
        return _CPU_WORKING_BYTES
    return round_down_to_power_of_two(int(_WORKING_SHARE * free))


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, while the next stage takes more."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def round_down_to_power_of_two(number: int) -> int:
    """The result is at least 1."""
    return 1 << (max(1, number).bit_length() - 1)


def bytes_needed(lowered: jax.stages.Lowered) -> float:
    """The compiler's estimate for one device: arguments, results and temporaries.

    A later call with the same shapes does not compile again.
    """
    try:
        memory: Any = lowered.compile().memory_analysis()
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return float("inf")  # a TPU's compiler refuses what cannot fit
    if memory is None:
        return 0
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return held + memory.temp_size_in_bytes
