"""Joining the other processes of a run on several hosts."""

import contextlib
import importlib.util
import os
from pathlib import Path

import jax

from jaxad.core.errors import InputError

_TPU_CHIPS = ("accel[0-9]*", "vfio/[0-9]*")  # under /dev


def join() -> None:
    """Starts `jax.distributed` if the environment gives its address, or if this is a TPU pod.

    It must come before anything that uses a device. Later, a lone machine goes on by itself.
    """
    if jax.distributed.is_initialized():
        return
    if "JAX_COORDINATOR_ADDRESS" in os.environ:
        try:
            count = _read_integer("JAX_NUM_PROCESSES")
            number = _read_integer("JAX_PROCESS_ID")
            jax.distributed.initialize(None, count, number)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"cannot join the processes at JAX_COORDINATOR_ADDRESS: {error}"
            ) from error
    elif _may_be_a_pod():
        # JAX found no cluster after all, or a device is in use already, as in a notebook.
        # `check_joined` stops a real pod that is left unjoined.
        with contextlib.suppress(ValueError, RuntimeError):
            jax.distributed.initialize()


def check_joined() -> None:
    """A pod's devices find each other without `jax.distributed`, but orbax then saves nothing."""
    if jax.process_count() > 1 and not jax.distributed.is_initialized():
        raise InputError(
            f"this is one of {jax.process_count()} processes, which cannot save until they are "
            "joined. In Python, call jax.distributed.initialize() first. For `jaxad run`, set "
            "JAX_COORDINATOR_ADDRESS, JAX_NUM_PROCESSES and JAX_PROCESS_ID"
        )


def _read_integer(variable: str) -> int | None:
    text = os.getenv(variable)
    return int(text) if text else None


def _may_be_a_pod() -> bool:
    """Kubernetes and Colab list the hosts. On a bare TPU machine, only JAX can find out."""
    if "tpu" not in (os.getenv("JAX_PLATFORMS") or "tpu"):
        return False
    hosts = os.getenv("TPU_PROCESS_ADDRESSES") or os.getenv("TPU_WORKER_HOSTNAMES")
    if hosts:
        return "," in hosts or os.getenv("MEGASCALE_NUM_SLICES", "1") != "1"
    is_alone = os.getenv("TPU_SKIP_MDS_QUERY") or os.getenv("TPU_VISIBLE_CHIPS")
    return not is_alone and _has_tpu_chips()


def _has_tpu_chips() -> bool:
    chips = [path for pattern in _TPU_CHIPS for path in Path("/dev").glob(pattern)]
    return bool(chips) and importlib.util.find_spec("libtpu") is not None
