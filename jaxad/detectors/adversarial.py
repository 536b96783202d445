"""Training an autoencoder against a discriminator of its codes, as AAE and XAE do."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import FitMany
from jaxad.core.rows import Rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.network import NetworkState, mutable_collections, noisy_trainer
from jaxad.nets import Backbone, Dense
from jaxad.training import Schedule, Variables

Encode = Callable[[jax.Array], jax.Array]
Contest = Callable[[jax.Array, jax.Array, Encode, jax.Array], tuple[jax.Array, jax.Array]]
"""`(codes, reconstructions, encode, key) -> (real codes, imitations of them)`."""

_DISCRIMINATOR_WIDTHS = (32, 32, 1)  # a taper from a code of 3 would leave it nothing to learn with
_DISCRIMINATOR_LEAK = 0.2  # the customary slope, which keeps a gradient for the encoder


class _Adversaries(nn.Module):
    autoencoder: Backbone
    discriminator: Dense

    def __call__(self, x: jax.Array) -> jax.Array:
        _, code = self.rebuild(x)
        return self.judge(code)

    def rebuild(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        rebuilt, hidden = self.autoencoder.pathways(x)
        return rebuilt, hidden[-1]

    def judge(self, code: jax.Array) -> jax.Array:
        return self.discriminator(code)[..., 0]


def adversarial_losses(
    judge: Callable[[Any, jax.Array], jax.Array], weights: Any, real: jax.Array, fake: jax.Array
) -> jax.Array:
    """Adds both players' `[rows]` cross-entropies, each with a gradient for its own side.

    So one step moves both at once: `weights` to give `real` codes a high logit and `fake` ones a
    low one, and `fake` to be given a high one.
    """
    fixed = jax.lax.stop_gradient
    real_loss = jax.nn.softplus(-judge(weights, fixed(real)))
    fake_loss = jax.nn.softplus(judge(weights, fixed(fake)))
    imitation_loss = jax.nn.softplus(-judge(fixed(weights), fake))
    return real_loss + fake_loss + imitation_loss


def adversarial_trainer(
    network: Backbone,
    contest: Contest,
    weight: float,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
) -> FitMany:
    """Makes a `fit_many` that gives the `NetworkState`s of `network`, without the discriminator.

    The loss is the summed squared error plus `weight` times the adversarial losses. Validation
    leaves those out, since they measure who is ahead and not how good either is.
    """
    both = _Adversaries(network, Dense(_DISCRIMINATOR_WIDTHS, leak=_DISCRIMINATOR_LEAK))

    def judge(variables: Variables, code: jax.Array) -> jax.Array:
        return jnp.asarray(both.apply(variables, code, method="judge"))

    def objective(
        variables: Variables, x: jax.Array, key: jax.Array, is_training: bool
    ) -> tuple[jax.Array, Any]:
        rebuild = functools.partial(
            both.apply, method="rebuild", mutable=mutable_collections(is_training)
        )

        def encode(rows: jax.Array) -> jax.Array:
            # Fixed: moving it would move the real codes along with their imitations.
            (_, code), _ = rebuild(jax.lax.stop_gradient(variables), rows)
            return code

        (rebuilt, code), updated = rebuild(variables, x)
        losses = ((x - rebuilt) ** 2).sum(-1)
        if is_training:
            real, fake = contest(code, rebuilt, encode, key)
            losses += weight * adversarial_losses(judge, variables, real, fake)
        return losses, updated

    train = noisy_trainer(both, objective, optimizer, schedule)

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> NetworkState:
        scaler, variables = train(keys, data, subsets)
        autoencoder = {
            name: collection["autoencoder"]
            for name, collection in variables.items()
            if "autoencoder" in collection
        }
        return NetworkState(scaler, autoencoder)

    return fit_many
