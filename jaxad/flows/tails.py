"""The sinh-arcsinh map, which gives a normal latent heavy tails (Jones and Pewsey, 2009)."""

import chex
import distrax
import jax.numpy as jnp

from jaxad.flows.pictures import WithLogDet


class Tails(distrax.Bijector):
    """Maps each number by `y = sinh(asinh(x) / power)`. Far out, `|x|` grows as `|y| ** power`.

    Args:
        power: above 0. At 1 nothing changes, and below it `y` has heavier tails than `x`.

    Examples:
        >>> round(float(Tails(0.5).inverse(jnp.asarray(200.0))))
        10
    """

    def __init__(self, power: chex.Numeric) -> None:
        super().__init__(event_ndims_in=0)
        self._power = jnp.asarray(power)

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        return _sinh_arcsinh(x, 1 / self._power)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        return _sinh_arcsinh(y, self._power)


def _sinh_arcsinh(x: chex.Array, power: chex.Array) -> WithLogDet:
    before = jnp.arcsinh(x)
    after = power * before
    log_slope = jnp.log(power) + jnp.logaddexp(after, -after) - jnp.logaddexp(before, -before)
    return jnp.sinh(after), log_slope
