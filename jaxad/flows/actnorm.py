"""Activation normalisation (Kingma and Dhariwal, 2018)."""

import chex
import distrax
import jax
import jax.numpy as jnp

from jaxad.flows.pictures import WithLogDet, at_every_pixel, check_channels

_LEAST_DEVIATION = 1e-6  # so that a constant channel has a finite log-scale


class ActNorm(distrax.Bijector):
    """Scales and shifts each channel: `y = x * exp(log_scale) + shift`.

    Args:
        shift: `[channels]`.
        log_scale: `[channels]`.

    Examples:
        >>> data = 3 + 2 * jax.random.normal(jax.random.key(0), (8, 4, 4, 1))
        >>> latent = ActNorm(*ActNorm.parameters_for(data)).inverse(data)
        >>> round(float(latent.std()), 3)
        1.0
    """

    def __init__(self, shift: chex.Array, log_scale: chex.Array) -> None:
        super().__init__(event_ndims_in=3, is_constant_jacobian=True)
        chex.assert_equal_shape([shift, log_scale])
        self._shift = jnp.asarray(shift)
        self._log_scale = jnp.asarray(log_scale)

    @staticmethod
    def parameters_for(data: chex.Array) -> tuple[jax.Array, jax.Array]:
        """Returns the shift and log-scale whose inverse standardises each channel of a batch."""
        pixels = jnp.reshape(data, (-1, data.shape[-1]))
        return pixels.mean(0), jnp.log(pixels.std(0) + _LEAST_DEVIATION)

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        check_channels(x, len(self._shift))
        y = x * jnp.exp(self._log_scale) + self._shift
        return y, at_every_pixel(self._log_scale.sum(), x)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        check_channels(y, len(self._shift))
        x = (y - self._shift) * jnp.exp(-self._log_scale)
        return x, at_every_pixel(-self._log_scale.sum(), y)
