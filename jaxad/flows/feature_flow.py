"""A flow over the features of a pretrained network, as FastFlow and CFlow use it."""

import math
from collections.abc import Sequence

import distrax
import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.flows.actnorm import ActNorm
from jaxad.flows.conditioners import as_function
from jaxad.flows.coupling import AffineCoupling
from jaxad.flows.permutation import Permutation
from jaxad.flows.pictures import EVENT_AXES
from jaxad.nets.blocks import convolution

# Added to each channel's variance, as a share of their mean: after a ReLU some never move.
_VARIANCE_FLOOR = 0.01
_LEAST_VARIANCE = 1e-8  # for features in which no channel moves at all


class FeatureFlow(nn.Module):
    """Steps of an actnorm, a fixed random permutation and a coupling, all at one size.

    `apply(variables, features, context)` is a bijector from a standard normal latent to such
    features. It starts by standardising each channel of those that `init` was given.
    Pass what `init` returns through `nets.blocks.draw_kernels`.

    Attributes:
        kernels: the side of the kernels in each step's network. With all 1, places do not mix.
        width: of those networks, or None for `ratio` times their inputs.
        ratio: see `width`.
    """

    kernels: tuple[int, ...]
    width: int | None
    ratio: int = 1

    @nn.compact
    def __call__(self, features: jax.Array, context: jax.Array | None = None) -> distrax.Bijector:
        """Makes the bijector.

        Args:
            features: `[..., height, width, channels]`. After `init`, only their shape is used.
            context: `[..., height, width, size]`, which every coupling sees.

        Returns:
            A bijector of `[..., height, width, channels]`.
        """
        channels = features.shape[-1]
        inputs = channels // 2 + (0 if context is None else context.shape[-1])
        scales = self.variable("fixed", "scales", _measure_scales, features).value
        layers: list[distrax.Bijector] = [ActNorm(*scales)]
        orders = self.variable("fixed", "orders", self._draw_orders, channels).value
        example = jnp.zeros((1, 1, inputs), jnp.float32)
        for step, kernel in enumerate(self.kernels):
            network = _Conditioner(self.width or self.ratio * inputs, channels, kernel, parent=None)
            conditioner = as_function(self, f"coupling_{step}", network, example)
            actnorm = self.param(
                f"actnorm_{step}", nn.initializers.zeros, (2, channels), jnp.float32
            )
            layers += [
                Permutation(orders[step]),
                AffineCoupling(conditioner, context),
                ActNorm(*actnorm),
            ]
        return distrax.Chain(layers)

    def _draw_orders(self, channels: int) -> jax.Array:
        """Returns `[steps, channels]`, a random permutation for each step."""
        shape = (len(self.kernels), channels)
        return jax.random.uniform(self.make_rng("params"), shape, jnp.float32).argsort()


class StageFlows(nn.Module):
    """A `FeatureFlow` for each of a network's stages, with the same attributes."""

    kernels: tuple[int, ...]
    width: int | None
    ratio: int = 1

    @nn.compact
    def __call__(
        self, stages: Sequence[jax.Array], contexts: Sequence[jax.Array] | None = None
    ) -> tuple[list[jax.Array], list[jax.Array]]:
        """Returns each stage's latent, and its `[...]` log-likelihood for each dimension."""
        latents = []
        likelihoods = []
        for number, features in enumerate(stages):
            flow = FeatureFlow(self.kernels, self.width, self.ratio, name=f"stage_{number}")
            bijector = flow(features, None if contexts is None else contexts[number])
            latent, log_det = bijector.inverse_and_log_det(features)
            total = distrax.Normal(0.0, 1.0).log_prob(latent).sum(EVENT_AXES) + log_det
            latents.append(latent)
            likelihoods.append(total / math.prod(features.shape[-3:]))
        return latents, likelihoods


def _measure_scales(features: jax.Array) -> jax.Array:
    """Returns `[2, channels]`: the shift and log-scale of an `ActNorm` that standardises them."""
    vectors = features.reshape(-1, features.shape[-1])
    variances = vectors.var(0)
    floored = variances + _VARIANCE_FLOOR * variances.mean() + _LEAST_VARIANCE
    return jnp.stack([vectors.mean(0), jnp.log(floored) / 2])


class _Conditioner(nn.Module):
    width: int
    outputs: int
    kernel: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        hidden = nn.relu(convolution(x, self.width, self.kernel, "hidden"))
        return convolution(hidden, self.outputs, self.kernel, "output", gain=0.0)
