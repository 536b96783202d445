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

_SIDE = 3  # a pixel, and one neighbour on either side
_TAPS = _SIDE**2


def patches(x: jax.Array) -> jax.Array:
    """Gives each pixel of `[..., height, width, channels]` its nine neighbours' channels."""
    if devices.on_cpu():
        return _convolve(x, _selection_kernel(x.shape[-1]))
    return jnp.concatenate([_shift(x, tap) for tap in range(_TAPS)], axis=-1)


def overlaid(x: jax.Array) -> jax.Array:
    """Sums part `i` of each neighbour `i`, from `[..., height, width, 9 * channels]`."""
    if devices.on_cpu():
        return _convolve(x, _selection_kernel(x.shape[-1] // _TAPS).swapaxes(2, 3))
    parts = jnp.split(x, _TAPS, axis=-1)
    return functools.reduce(jnp.add, map(_shift, parts, range(_TAPS)))


def _selection_kernel(channels: int) -> np.ndarray:
    """`[3, 3, channels, 9 * channels]`, which copies each tap to channels of its own."""
    return np.eye(_TAPS * channels, dtype=np.float32).reshape(_SIDE, _SIDE, channels, -1)


def _convolve(x: jax.Array, kernel: np.ndarray) -> jax.Array:
    pictures = jax.lax.conv_general_dilated(
        x.reshape(-1, *x.shape[-3:]),
        jnp.asarray(kernel, x.dtype),
        window_strides=(1, 1),
        padding="SAME",
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
        precision="highest",  # an exported scorer may run on a TPU
    )
    return pictures.reshape(*x.shape[:-1], -1)


def _shift(x: jax.Array, tap: int) -> jax.Array:
    """Gives each pixel the value of one neighbour. They are counted row by row."""
    row, column = divmod(tap, _SIDE)
    height, width = x.shape[-3:-1]
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 3) + [(1, 1), (1, 1), (0, 0)])
    return padded[..., row : row + height, column : column + width, :]
