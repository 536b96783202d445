"""The conditional GLOW: a Flax module that holds the weights, and gives a distrax distribution."""

import math
from typing import Any

import distrax
import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.errors import InputError, check_positive
from jaxad.features.resizing import resize
from jaxad.flows.actnorm import ActNorm
from jaxad.flows.channel_mixing import Conv1x1
from jaxad.flows.conditioners import as_function, weights_of
from jaxad.flows.glow_step import GlowStep, StepWeights
from jaxad.flows.multiscale import Flatten, Shape, Split
from jaxad.flows.squeeze import Squeeze
from jaxad.nets.conv import ThinConv

_MOST_LOG_DEVIATION = 4.0  # far from the data, an unbounded one overflows


class Glow(nn.Module):
    """A conditional GLOW (Kingma and Dhariwal, 2018), as DensityAD uses it.

    `apply(variables, context)` is a distribution over `[height, width, channels]`.

    Attributes:
        shape: of a picture. Its sides must divide by `2 ** levels`.
        levels: each is a squeeze, some steps, and a split.
        steps: in a level; each is an actnorm, a 1x1 convolution and a coupling.
        width: of the couplings' networks.

    References:
        Estievenart et al., "Risk-Based Thresholding for Reliable Anomaly Detection in Concentrated
        Solar Power Plants", 2025.

    Examples:
        >>> glow = Glow((8, 8, 1), levels=2, steps=1, width=8)
        >>> pictures = jax.random.normal(jax.random.key(0), (5, 8, 8, 1))
        >>> context = jnp.ones((5, 4, 4))
        >>> variables = jax.jit(lambda k: glow.init(k, context, pictures))(jax.random.key(1))
        >>> jax.jit(lambda v: glow.apply(v, context).log_prob(pictures))(variables).shape
        (5,)
    """

    shape: Shape
    levels: int = 5
    steps: int = 3
    width: int = 512

    def __post_init__(self) -> None:
        check_positive(levels=self.levels, steps=self.steps, width=self.width)
        if any(side % 2**self.levels for side in self.shape[:2]):
            raise InputError(f"{self.levels} levels need sides that divide by {2**self.levels}")
        super().__post_init__()

    @nn.compact
    def __call__(
        self, context: jax.Array, first_batch: jax.Array | None = None, temperature: float = 1.0
    ) -> distrax.Transformed:
        """Makes the distribution.

        Args:
            context: `[..., rows, columns]`, a map of any size, which every coupling sees.
            first_batch: for `init`, pictures that each actnorm then standardises.
            temperature: the latent's deviation. Below 1, samples are tamer.

        Returns:
            A distribution over pictures, with the context's batch shape.
        """
        latent = jnp.zeros((*context.shape[:-2], math.prod(self.shape)))
        normal = distrax.Independent(distrax.Normal(latent, temperature), 1)
        return distrax.Transformed(normal, self._level(0, self.shape, context, first_batch))

    def _level(self, level: int, outer: Shape, context: jax.Array, data: Any) -> distrax.Bijector:
        shape = height, width, channels = outer[0] // 2, outer[1] // 2, 4 * outer[2]
        level_context = resize(context, (height, width))[..., None]
        conditioner = _Conditioner(self.width, channels, parent=None)
        layers: list[distrax.Bijector] = [Squeeze()]
        data = None if data is None else layers[-1].inverse(data)
        for step in range(self.steps):
            weights = self._step_weights(level, step, conditioner, data)
            layers.append(GlowStep(conditioner, weights, level_context))
            data = None if data is None else layers[-1].inverse(data)
        if level == self.levels - 1:
            top = ActNorm(*self._actnorm("top", channels, data))
            return distrax.Chain([*layers, top, Flatten(shape)])
        example = jnp.zeros((1, 1, channels // 2))
        prior = as_function(self, f"prior_{level}", _Prior(channels, parent=None), example)
        half = None if data is None else data[..., : channels // 2]
        rest = self._level(level + 1, (height, width, channels // 2), context, half)
        return distrax.Chain([*layers, Split(shape, prior, rest)])

    def _step_weights(
        self, level: int, step: int, conditioner: "_Conditioner", data: Any
    ) -> StepWeights:
        """The names are stored, and the random initialisation depends on their order."""
        name, channels = f"{level}_{step}", conditioner.outputs
        order, factors = Conv1x1.parameters_for(channels, seed=level * self.steps + step)
        example = jnp.zeros((1, 1, channels // 2 + 1))
        return StepWeights(
            self._actnorm(f"actnorm_{name}", channels, data),
            # Stored, so that a saved model does not hang on how a later SciPy pivots.
            self.variable("fixed", f"permutation_{name}", jnp.asarray, order).value,
            self.param(f"mixing_{name}", lambda _: jnp.asarray(factors)),
            weights_of(self, f"coupling_{name}", conditioner, example),
        )

    def _actnorm(self, name: str, channels: int, data: Any) -> jax.Array:
        """`[2, channels]`: a shift and a log-scale, which at first standardise any `data`."""
        if data is None:
            return self.param(name, nn.initializers.zeros, (2, channels))
        return self.param(name, lambda _: jnp.stack(ActNorm.parameters_for(data)))


class _Conditioner(nn.Module):
    width: int
    outputs: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        # Fixed names: saved models and the random initialisation depend on them.
        x = nn.relu(ThinConv(self.width, name="Conv_0")(x))
        x = nn.relu(nn.Dense(self.width)(x.reshape(-1, self.width))).reshape(x.shape)
        return ThinConv(self.outputs, nn.initializers.zeros, name="Conv_1")(x)


class _Prior(nn.Module):
    outputs: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        output = nn.Conv(self.outputs, (3, 3), kernel_init=nn.initializers.zeros)(x)
        mean, raw = jnp.split(output, 2, axis=-1)
        return jnp.concatenate(
            [mean, _MOST_LOG_DEVIATION * jnp.tanh(raw / _MOST_LOG_DEVIATION)], -1
        )


def over_pixels(values: jax.Array, shape: tuple[int, int], levels: int) -> jax.Array:
    """`[..., latent]` to `[..., height, width]`: each value shared among its pixels."""
    total = jnp.zeros((*values.shape[:-1], *shape))
    for level in range(1, levels + 1):
        at_level, values = jnp.split(values, 2, axis=-1) if level < levels else (values, values)
        side = 2**level
        grid = shape[0] // side, shape[1] // side
        small = at_level.reshape(*at_level.shape[:-1], *grid, -1).sum(-1)
        total += small.repeat(side, -2).repeat(side, -1) / side**2
    return total
