"""Trading a picture's size for channels (Dinh et al., 2017)."""

import chex
import distrax
import jax.numpy as jnp

from jaxad.flows.pictures import WithLogDet
from jaxad.nets.conv import depth_to_space, space_to_depth


class Squeeze(distrax.Bijector):
    """Trades size for channels: the inverse turns each 2 by 2 block of the data into one pixel.

    Examples:
        >>> Squeeze().inverse(jnp.zeros((8, 6, 1))).shape
        (4, 3, 4)
    """

    def __init__(self) -> None:
        super().__init__(event_ndims_in=3, is_constant_jacobian=True)

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        chex.assert_is_divisible(x.shape[-1], 4)
        return depth_to_space(jnp.asarray(x), (2, 2)), jnp.zeros(x.shape[:-3], x.dtype)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        chex.assert_is_divisible(y.shape[-3], 2)
        chex.assert_is_divisible(y.shape[-2], 2)
        return space_to_depth(jnp.asarray(y), (2, 2)), jnp.zeros(y.shape[:-3], y.dtype)
