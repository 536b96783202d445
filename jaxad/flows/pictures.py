"""What the bijectors of pictures have in common."""

import chex
import jax
import jax.numpy as jnp

EVENT_AXES = (-3, -2, -1)  # a picture's height, width and channels
WithLogDet = tuple[jax.Array, jax.Array]


def check_channels(x: chex.Array, channels: int) -> None:
    chex.assert_shape(x, (..., None, None, channels))


def at_every_pixel(log_det: chex.Array, x: chex.Array) -> jax.Array:
    """Returns the `[...]` log-determinant of one map of the channels, applied all over `x`."""
    return jnp.broadcast_to(log_det * x.shape[-3] * x.shape[-2], x.shape[:-3])
