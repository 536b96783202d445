"""A conditional flow over a row of sensors."""

import functools
import math
from collections.abc import Callable

import distrax
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.errors import check_positive
from jaxad.flows.conditioners import as_function
from jaxad.flows.tails import Tails

# Bounds, so that a row far from all training rows still has a finite likelihood.
_MOST_LOG_SCALE = 3.0
_MOST_COUPLING_LOG_SCALE = 1.0
_LEAST_POWER = 0.2


class RowFlow(nn.Module):
    """A scale and a tail weight for each sensor, set by a context, and then affine couplings.

    `apply(variables, context)` is a bijector from a standard normal latent to `[..., sensors]`,
    which starts as the identity. No layer reorders the sensors, and its log-determinant is left
    `[..., sensors]`, so each sensor has its own term of the likelihood. `distrax.Block(flow, 1)`
    adds them up.

    Attributes:
        sensors: in a row. A single one has nothing to be coupled to.
        couplings: each moves every other sensor, given the rest and the context.
        width: of the couplings' networks.

    References:
        Dinh, Sohl-Dickstein and Bengio, "Density Estimation using Real NVP", 2017.

    Examples:
        >>> flow, context = RowFlow(sensors=3), jnp.ones((5, 4))
        >>> bijector = flow.apply(flow.init(jax.random.key(0), context), context)
        >>> bijector.inverse_log_det_jacobian(jnp.ones((5, 3))).shape
        (5, 3)
    """

    sensors: int
    couplings: int = 2
    width: int = 32

    def __post_init__(self) -> None:
        check_positive(sensors=self.sensors, couplings=self.couplings, width=self.width)
        super().__post_init__()

    @nn.compact
    def __call__(self, context: jax.Array) -> distrax.Bijector:
        """Makes the bijector.

        Args:
            context: `[..., size]`, which every layer sees.

        Returns:
            A bijector of `[..., sensors]`.
        """
        marginals = nn.Dense(2 * self.sensors, kernel_init=nn.initializers.zeros, name="marginals")
        raw_scale, raw_power = jnp.split(marginals(context), 2, axis=-1)
        power_offset = math.log(1 / _LEAST_POWER - 1)  # so that the power starts at 1
        layers: list[distrax.Bijector] = [
            _make_affine(jnp.zeros_like(raw_scale), raw_scale, _MOST_LOG_SCALE),
            Tails(_LEAST_POWER + nn.sigmoid(raw_power + power_offset)),
        ]
        example = jnp.zeros(self.sensors + context.shape[-1], context.dtype)
        couplings = self.couplings if self.sensors > 1 else 0
        for number in range(couplings):
            network = _Conditioner(self.width, 2 * self.sensors, parent=None)
            conditioner = as_function(self, f"coupling_{number}", network, example)
            layers.append(
                distrax.MaskedCoupling(
                    mask=np.arange(self.sensors) % 2 == number % 2,
                    conditioner=functools.partial(_condition, conditioner, context),
                    bijector=lambda raw: _make_affine(raw[0], raw[1], _MOST_COUPLING_LOG_SCALE),
                    event_ndims=0,
                )
            )
        return distrax.Chain(layers)


class _Conditioner(nn.Module):
    width: int
    outputs: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        # It saturates, so that one sensor's fault cannot throw the others far off and blame them.
        hidden = jnp.tanh(nn.Dense(self.width, name="hidden")(x))
        return nn.Dense(self.outputs, kernel_init=nn.initializers.zeros, name="output")(hidden)


def _condition(
    conditioner: Callable[[jax.Array], jax.Array], context: jax.Array, kept: jax.Array
) -> list[jax.Array]:
    """Returns a coupling's shift and raw log-scale, each `[..., sensors]`."""
    context = jnp.broadcast_to(context, (*kept.shape[:-1], context.shape[-1]))
    return jnp.split(conditioner(jnp.concatenate([kept, context], axis=-1)), 2, axis=-1)


def _make_affine(shift: jax.Array, raw: jax.Array, bound: float) -> distrax.Bijector:
    return distrax.ScalarAffine(shift, log_scale=bound * jnp.tanh(raw / bound))
