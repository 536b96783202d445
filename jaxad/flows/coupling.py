"""The conditional affine coupling."""

from collections.abc import Callable

import chex
import distrax
import jax
import jax.numpy as jnp

from jaxad.core.errors import InputError
from jaxad.flows.pictures import EVENT_AXES, WithLogDet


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
        self._conditioner, self._context = conditioner, context

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        kept, moved, shift, log_scale = self._parts(x)
        y = jnp.concatenate([kept, moved * jnp.exp(-log_scale) - shift], axis=-1)
        return y, -log_scale.sum(EVENT_AXES)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        kept, moved, shift, log_scale = self._parts(y)
        x = jnp.concatenate([kept, (moved + shift) * jnp.exp(log_scale)], axis=-1)
        return x, log_scale.sum(EVENT_AXES)

    def _parts(self, values: chex.Array) -> tuple[jax.Array, ...]:
        chex.assert_is_divisible(values.shape[-1], 2)
        kept, moved = jnp.split(values, 2, axis=-1)
        given = kept
        if self._context is not None:
            try:
                context = jnp.broadcast_to(
                    self._context, (*kept.shape[:-1], self._context.shape[-1])
                )
            except ValueError as error:
                raise InputError(
                    f"contexts of shape {self._context.shape} do not match pictures of shape "
                    f"{values.shape}: give one for each picture, or one for all"
                ) from error
            given = jnp.concatenate([kept, context], axis=-1)
        shift, raw = jnp.split(self._conditioner(given), 2, axis=-1)
        chex.assert_equal_shape([moved, shift])
        return kept, moved, shift, jax.nn.log_sigmoid(raw + 2)
