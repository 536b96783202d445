"""The variational autoencoder (Kingma and Welling, 2014), a baseline for tables."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.autoencoder import by_reconstruction
from jaxad.detectors.network import mutable_collections, noisy_trainer
from jaxad.nets import Backbone, Dense
from jaxad.training import Schedule, Variables

_MOST_LOG_VARIANCE = 20.0  # a wild row must not overflow the exponential
_LEAK = 0.01  # the slope of the activations below zero, as in `Backbone`


class _Variational(nn.Module):
    backbone: Backbone

    def __call__(self, x: jax.Array) -> jax.Array:
        return self.sample(x, None)[0]

    @nn.compact
    def sample(self, x: jax.Array, key: jax.Array | None) -> tuple[jax.Array, jax.Array]:
        """Reconstructs a drawn code, or without a key the mean. Also gives the KL divergence."""
        (*down, latent), up = self.backbone.widths(x.shape[-1])
        encoder = Dense((*down, 2 * latent), _LEAK, self.backbone.batch_norm, name="encoder")
        decoder = Dense(up, _LEAK, self.backbone.batch_norm, name="decoder")
        mean, log_variance = jnp.split(encoder(x), 2, axis=-1)
        log_variance = jnp.minimum(log_variance, _MOST_LOG_VARIANCE)
        code = mean
        if key is not None:
            code += jnp.exp(log_variance / 2) * jax.random.normal(key, mean.shape, jnp.float32)
        return decoder(code), divergence_from_prior(mean, log_variance)


def divergence_from_prior(mean: jax.Array, log_variance: jax.Array) -> jax.Array:
    """Computes the KL divergence of a diagonal Gaussian `[..., latent]` from the standard one."""
    return (mean**2 + jnp.exp(log_variance) - log_variance - 1).sum(-1) / 2


def vae(
    *,
    beta: float = 1.0,
    latent: int | None = None,
    layers: int = 3,
    width: int | None = 128,
    batch_norm: bool = False,
    epochs: int = 30,
    batch_size: int = 128,
    steps_per_epoch: int | None = 100,
    validation_share: float = 0.0,
    patience: int | None = None,
    learning_rate: float = 1e-3,
) -> Detector:
    """Makes a variational autoencoder that scores a row by its reconstruction error.

    It trains on the summed squared error of one drawn code, plus the code's KL divergence from a
    standard Gaussian. It scores with the mean code, so a score is not random.

    Args:
        beta: the weight of the divergence.
        latent: the code's size. By default a third of the features, within 2 and 32.
        layers: in each half of the network.
        width: of the hidden layers, or None to taper.
        batch_norm: normalise before each activation.
        epochs: the most to run.
        batch_size: rows in a step.
        steps_per_epoch: or None for one pass.
        validation_share: of the rows, to choose the epoch with the least loss.
        patience: epochs to wait for a better one.
        learning_rate: Adam's step size.

    Returns:
        A detector whose state is a `NetworkState`.

    References:
        Kingma and Welling, "Auto-Encoding Variational Bayes", 2014.
    """
    check_positive(beta=beta, learning_rate=learning_rate)
    network = _Variational(Backbone(latent, layers, width, batch_norm))
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)

    def objective(
        variables: Variables, x: jax.Array, key: jax.Array, is_training: bool
    ) -> tuple[jax.Array, Any]:
        (rebuilt, divergence), updated = network.apply(
            variables, x, key, method="sample", mutable=mutable_collections(is_training)
        )
        return ((x - rebuilt) ** 2).sum(-1) + beta * divergence, updated

    train = noisy_trainer(network, objective, optax.adam(learning_rate), schedule)
    return by_reconstruction(network, train)
