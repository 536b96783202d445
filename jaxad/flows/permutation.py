"""A fixed reordering of the channels, so that each coupling splits them in another way."""

import chex
import distrax
import jax.numpy as jnp

from jaxad.flows.pictures import WithLogDet, check_channels


class Permutation(distrax.Bijector):
    """Reorders each pixel's channels: `x = y[..., order]`.

    Args:
        order: `[channels]`, each channel's number once.
    """

    def __init__(self, order: chex.Array) -> None:
        super().__init__(event_ndims_in=3, is_constant_jacobian=True)
        self._order = jnp.asarray(order)

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        return _reorder(x, jnp.argsort(self._order))

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        return _reorder(y, self._order)


def _reorder(values: chex.Array, order: chex.Array) -> WithLogDet:
    check_channels(values, len(order))
    # As a product: on a CPU, the gradient of indexing takes several times as long.
    matrix = (jnp.arange(len(order))[:, None] == order).astype(values.dtype)
    reordered = jnp.matmul(values, matrix, precision="highest")
    return reordered, jnp.zeros(values.shape[:-3], values.dtype)
