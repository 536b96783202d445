"""The multi-scale architecture: pictures on the data's side, one flat latent on the other."""

import math
from collections.abc import Callable

import chex
import distrax
import jax
import jax.numpy as jnp

from jaxad.flows.pictures import EVENT_AXES, WithLogDet

Shape = tuple[int, int, int]


class Flatten(distrax.Bijector):
    """Reshapes a latent `[..., size]` to a picture.

    Args:
        shape: the picture's height, width and channels.
    """

    def __init__(self, shape: Shape) -> None:
        super().__init__(event_ndims_in=1, event_ndims_out=3, is_constant_jacobian=True)
        self._shape = shape

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        chex.assert_shape(x, (..., math.prod(self._shape)))
        return jnp.reshape(x, (*x.shape[:-1], *self._shape)), jnp.zeros(x.shape[:-1], x.dtype)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        chex.assert_shape(y, (..., *self._shape))
        return jnp.reshape(y, (*y.shape[:-3], -1)), jnp.zeros(y.shape[:-3], y.dtype)


class Split(distrax.Bijector):
    """Half the channels leave under a learned Gaussian, and half go on to the next level.

    Those that leave are standardised by their Gaussian, so the whole latent is standard normal.
    They come first in it.

    Args:
        shape: of the picture, before it is split.
        prior: from the half that goes on, to the other's mean and log-deviation side by side.
        rest: the next level, from a flat latent to the half that goes on.
    """

    def __init__(
        self, shape: Shape, prior: Callable[[jax.Array], jax.Array], rest: distrax.Bijector
    ) -> None:
        super().__init__(event_ndims_in=1, event_ndims_out=3)
        chex.assert_is_divisible(shape[-1], 2)
        self._shape = shape
        self._prior = prior
        self._rest = rest

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        chex.assert_shape(x, (..., math.prod(self._shape)))
        factored_out, deeper = jnp.split(x, 2, axis=-1)
        kept, log_det = map(jnp.asarray, self._rest.forward_and_log_det(deeper))
        mean, log_deviation = jnp.split(self._prior(kept), 2, axis=-1)
        leaving = mean + jnp.exp(log_deviation) * factored_out.reshape(kept.shape)
        return jnp.concatenate([kept, leaving], axis=-1), log_det + log_deviation.sum(EVENT_AXES)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        chex.assert_shape(y, (..., *self._shape))
        kept, leaving = jnp.split(y, 2, axis=-1)
        mean, log_deviation = jnp.split(self._prior(kept), 2, axis=-1)
        factored_out = ((leaving - mean) * jnp.exp(-log_deviation)).reshape(*y.shape[:-3], -1)
        deeper, log_det = self._rest.inverse_and_log_det(kept)
        latent = jnp.concatenate([factored_out, deeper], axis=-1)
        return latent, log_det - log_deviation.sum(EVENT_AXES)
