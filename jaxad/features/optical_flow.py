"""Dense optical flow by iterated Lucas-Kanade, from coarse to fine."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.features.resizing import smooth

_BLURS = (2.4, 1.2, 0.6)  # in pixels: each stage finds shifts of about twice its blur
_WINDOW = 2.5  # in blurs
_FLAT = 0.06  # where a picture changes less than this over one blur, its flow shrinks to nothing


def optical_flow(before: jax.Array, after: jax.Array) -> jax.Array:
    """How far each pixel of `after` has come since `before`.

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
        moved, target = smooth(jnp.stack([_moved(before, flow) if stage else before, after]), blur)
        down, right = slopes((moved + target) / 2)
        # Solving for the whole flow, and not for a correction, keeps it as smooth as the window.
        change = moved - target + down * flow[0] + right * flow[1]
        products = [down * down, down * right, right * right, down * change, right * change]
        dd, dr, rr, dc, rc = smooth(jnp.stack(products), _WINDOW * blur)
        dd, rr = (square + (_FLAT / blur) ** 2 for square in (dd, rr))
        flow = jnp.stack([rr * dc - dr * rc, dd * rc - dr * dc]) / jnp.maximum(
            dd * rr - dr * dr, (_FLAT / blur) ** 4
        )
    return flow


optical_flows = jax.jit(jax.vmap(optical_flow))
"""`optical_flow` of each pair in two `[pairs, height, width]`."""


def slopes(picture: jax.Array) -> jax.Array:
    """`[2, height, width]`, down and to the right, by central differences."""
    edged = jnp.pad(picture, 1, "edge")
    return jnp.stack([edged[2:, 1:-1] - edged[:-2, 1:-1], edged[1:-1, 2:] - edged[1:-1, :-2]]) / 2


def _moved(picture: jax.Array, flow: jax.Array) -> jax.Array:
    sources = np.indices(picture.shape, np.float32) - flow
    return jax.scipy.ndimage.map_coordinates(picture, list(sources), order=1, mode="nearest")
