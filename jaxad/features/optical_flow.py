"""Dense optical flow by iterated Lucas-Kanade, from coarse to fine."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.features.resizing import smooth

_BLURS = (2.4, 1.2, 0.6)  # in pixels: each stage finds shifts of about twice its blur
_WINDOW = 2.5  # in blurs: a window must hold slopes of more than one direction
_FLAT = 0.06  # where a picture changes less than this over one blur, its flow shrinks to nothing


def optical_flow(before: jax.Array, after: jax.Array) -> jax.Array:
    """Estimates how far each pixel of `after` has come since `before`.

    Args:
        before: `[height, width]`, scaled so that things differ from their background by about 1.
        after: the same shape.

    Returns:
        `[2, height, width]`, in pixels down and to the right.

    References:
        Lucas and Kanade, "An Iterative Image Registration Technique with an Application to Stereo
        Vision", 1981.
    """
    flow = jnp.zeros((2, *after.shape), jnp.float32)
    for stage, blur in enumerate(_BLURS):
        warped = _warp(before, flow) if stage else before
        flow = _refine(flow, warped, after, blur)
    return flow


optical_flows = jax.jit(jax.vmap(optical_flow))
"""`optical_flow` of each pair in two `[pairs, height, width]`."""


def slopes(picture: jax.Array) -> jax.Array:
    """Computes `[2, height, width]` slopes, down and to the right, by central differences."""
    edged = jnp.pad(picture, 1, "edge")
    return jnp.stack([edged[2:, 1:-1] - edged[:-2, 1:-1], edged[1:-1, 2:] - edged[1:-1, :-2]]) / 2


def _refine(flow: jax.Array, warped: jax.Array, after: jax.Array, blur: float) -> jax.Array:
    """One step of Lucas-Kanade, given the earlier picture as the `flow` so far has moved it."""
    warped, after = smooth(jnp.stack([warped, after]), blur)
    down, right = slopes((warped + after) / 2)
    # Solving for the whole flow, and not for a correction, keeps it as smooth as the window.
    change = warped - after + down * flow[0] + right * flow[1]
    products = jnp.stack([down * down, down * right, right * right, down * change, right * change])
    down_down, down_right, right_right, down_change, right_change = smooth(products, _WINDOW * blur)

    # Each pixel has a damped 2 by 2 system, which Cramer's rule solves.
    damping = (_FLAT / blur) ** 2
    down_down += damping
    right_right += damping
    determinant = jnp.maximum(down_down * right_right - down_right * down_right, damping**2)
    downward = right_right * down_change - down_right * right_change
    rightward = down_down * right_change - down_right * down_change
    return jnp.stack([downward, rightward]) / determinant


def _warp(picture: jax.Array, flow: jax.Array) -> jax.Array:
    sources = np.indices(picture.shape, np.float32) - flow
    return jax.scipy.ndimage.map_coordinates(picture, list(sources), order=1, mode="nearest")
