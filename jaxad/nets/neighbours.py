"""Moving values between each pixel and the 3 by 3 round it, with zeros past the picture's edges.

On a CPU each of nine shifts, and each one's gradient, would be a kernel to compile. A convolution
with a fixed kernel of ones and zeros does the same with none. An accelerator would pad its few
channels to the width of the matrix unit, so it keeps the shifts.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices

_TAPS = 9


def patches(x: jax.Array) -> jax.Array:
    """`[..., height, width, channels]` to `9 * channels`: the neighbours, row by row."""
    if devices.on_cpu():
        return _convolved(x, _selection(x.shape[-1]))
    return jnp.concatenate([_shifted(x, tap) for tap in range(_TAPS)], axis=-1)


def overlaid(x: jax.Array) -> jax.Array:
    """`[..., height, width, 9 * channels]` to `channels`: the sum of part i of each neighbour i."""
    if devices.on_cpu():
        return _convolved(x, _selection(x.shape[-1] // _TAPS).swapaxes(2, 3))
    parts = jnp.split(x, _TAPS, axis=-1)
    return functools.reduce(jnp.add, map(_shifted, parts, range(_TAPS)))


def _selection(channels: int) -> np.ndarray:
    return np.eye(_TAPS * channels, dtype=np.float32).reshape(3, 3, channels, -1)


def _convolved(x: jax.Array, kernel: np.ndarray) -> jax.Array:
    found = jax.lax.conv_general_dilated(
        x.reshape(-1, *x.shape[-3:]),
        jnp.asarray(kernel, x.dtype),
        (1, 1),
        "SAME",
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
        precision="highest",  # an exported scorer may run on a TPU
    )
    return found.reshape(*x.shape[:-1], -1)


def _shifted(x: jax.Array, tap: int) -> jax.Array:
    (row, column), (height, width) = divmod(tap, 3), x.shape[-3:-1]
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 3) + [(1, 1), (1, 1), (0, 0)])
    return padded[..., row : row + height, column : column + width, :]
