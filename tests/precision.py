"""Switching `jax_enable_x64` for a test."""

import contextlib

import jax


@contextlib.contextmanager
def x64(is_on=True):
    """For all threads, as JAX_ENABLE_X64 does. JAX's own context manager holds for one."""
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", is_on)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", before)
