"""The conditional affine coupling."""

from collections.abc import Callable

import chex
import distrax
import jax
import jax.numpy as jnp

from jaxad.core.errors import InputError
from jaxad.flows.pictures import EVENT_AXES, WithLogDet

_SCALE_OFFSET = 2  # GLOW's, so that a network that gives zeros starts near the identity


class AffineCoupling(distrax.Bijector):
    """Leaves half the channels, and maps the rest by `x = (y + shift) * sigmoid(raw + 2)`.

    Args:
        conditioner: from the first half, with the context's channels after it, to `shift` and `raw`
            side by side.
        context: `[..., height, width, channels]`, or None.
    """

    def __init__(
        self, conditioner: Callable[[jax.Array], jax.Array], context: chex.Array | None = None
    ) -> None:
        super().__init__(event_ndims_in=3)
        self._conditioner = conditioner
        self._context = context

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        kept, moved, shift, log_scale = self._split(x)
        y = jnp.concatenate([kept, moved * jnp.exp(-log_scale) - shift], axis=-1)
        return y, -log_scale.sum(EVENT_AXES)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        kept, moved, shift, log_scale = self._split(y)
        x = jnp.concatenate([kept, (moved + shift) * jnp.exp(log_scale)], axis=-1)
        return x, log_scale.sum(EVENT_AXES)

    def _split(self, values: chex.Array) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        """Returns the half that is kept, the half that moves, and its shift and log-scale."""
        chex.assert_is_divisible(values.shape[-1], 2)
        kept, moved = jnp.split(values, 2, axis=-1)
        inputs = kept
        if self._context is not None:
            inputs = jnp.concatenate([kept, _broadcast_context(self._context, values)], axis=-1)
        shift, raw = jnp.split(self._conditioner(inputs), 2, axis=-1)
        chex.assert_equal_shape([moved, shift])
        return kept, moved, shift, jax.nn.log_sigmoid(raw + _SCALE_OFFSET)


def _broadcast_context(context: chex.Array, pictures: chex.Array) -> jax.Array:
    try:
        return jnp.broadcast_to(context, (*pictures.shape[:-1], context.shape[-1]))
    except ValueError as error:
        raise InputError(
            f"contexts of shape {context.shape} do not match pictures of shape "
            f"{pictures.shape}: give one for each picture, or one for all"
        ) from error
