"""The encoder and decoder that DRAEM has two of (Zavrtanik et al., 2021)."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.nets.blocks import convolution, normalized_convolution
from jaxad.nets.conv import depth_to_space, space_to_depth

_MOST_DOUBLINGS = 3  # the paper's networks grow to eight times their first width


class Hourglass(nn.Module):
    """Maps `[frames, height, width, channels]` to `[frames, height, width]`, with no activation.

    Attributes:
        width: the channels of the first level. They double at each level, up to eight times this.
        levels: how many sizes there are, each half of the one before.
        convolutions: in each block, each with a batch norm and a ReLU.
        patch: the side of the squares of pixels that the first level takes as one place.
        skips: hand each level of the encoder to the decoder, which makes it a U-Net.
    """

    width: int
    levels: int
    convolutions: int
    patch: int
    skips: bool

    @nn.compact
    def __call__(self, pictures: jax.Array) -> jax.Array:
        height, width = pictures.shape[1:3]
        patch = (self.patch, self.patch)
        coarsest = self.patch * 2 ** (self.levels - 1)  # pixels in a place of the last level
        padding = [(0, 0), (0, -height % coarsest), (0, -width % coarsest), (0, 0)]
        x = space_to_depth(jnp.pad(pictures, padding, "edge"), patch)

        encoded = []
        for level in range(self.levels):
            if level > 0:
                x = _max_pool(x)
            x = self._run_block(x, level, "down")
            encoded.append(x)

        for level in reversed(range(self.levels - 1)):
            x = self._run_layer(x.repeat(2, 1).repeat(2, 2), level, "grow")
            if self.skips:
                x = jnp.concatenate([x, encoded[level]], -1)
            x = self._run_block(x, level, "up")

        x = convolution(x, self.patch**2, kernel=3, name="output", gain=1.0)
        return depth_to_space(x, patch)[:, :height, :width, 0]

    def _run_block(self, x: jax.Array, level: int, name: str) -> jax.Array:
        for number in range(self.convolutions):
            x = self._run_layer(x, level, f"{name}{number}")
        return x

    def _run_layer(self, x: jax.Array, level: int, name: str) -> jax.Array:
        filters = self.width * 2 ** min(level, _MOST_DOUBLINGS)
        return nn.relu(normalized_convolution(self, x, filters, f"{name}_{level}"))


def _max_pool(x: jax.Array) -> jax.Array:
    """Takes the maximum of each 2 by 2 square of `[frames, height, width, channels]`.

    It compares pairs. The gradient of `max` divides by how many values equal the result, which is
    none when the compiler computes a batch norm twice and rounds it in two ways.
    """
    for axis in (1, 2):
        pairs = x.reshape(*x.shape[:axis], -1, 2, *x.shape[axis + 1 :])
        first, second = jnp.unstack(pairs, axis=axis + 1)
        x = jnp.where(first >= second, first, second)
    return x
