"""Fully connected networks."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp


class Dense(nn.Module):
    """Dense layers with an activation between them, and none after the last."""

    widths: tuple[int, ...]
    activation: Callable[[jax.Array], jax.Array] = nn.relu

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        for layer, width in enumerate(self.widths):
            if layer:
                x = self.activation(x)
            x = nn.Dense(width, kernel_init=nn.initializers.glorot_uniform())(x)
        return x


class DenseAutoencoder(nn.Module):
    """Maps `[..., features]` to itself through `hidden` ReLU layers."""

    hidden: tuple[int, ...]

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        return Dense((*self.hidden, jnp.shape(x)[-1]))(x)
