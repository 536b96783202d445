"""The adversarial autoencoder (Makhzani et al., 2015), a baseline for tables."""

import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.adversarial import Encode, adversarial_trainer
from jaxad.detectors.autoencoder import by_reconstruction
from jaxad.nets import Backbone
from jaxad.training import Schedule


def aae(
    *,
    adversarial_weight: float = 1.0,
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
    """Makes an adversarial autoencoder that scores a row by its reconstruction error.

    A discriminator learns to tell the codes from draws of a standard Gaussian, and the encoder
    learns to fool it.

    Args:
        adversarial_weight: of that contest, beside the summed squared error.
        latent: the code's size. By default a third of the features, within 2 and 32.
        layers: in each half of the network.
        width: of the hidden layers, or None to taper.
        batch_norm: normalise before each activation.
        epochs: the most to run.
        batch_size: rows in a step.
        steps_per_epoch: or None for one pass.
        validation_share: of the rows, to choose the epoch with the least reconstruction error.
        patience: epochs to wait for a better one.
        learning_rate: Adam's step size.

    Returns:
        A detector whose state is a `NetworkState`.

    References:
        Makhzani et al., "Adversarial Autoencoders", 2015.
    """
    check_positive(adversarial_weight=adversarial_weight, learning_rate=learning_rate)
    network = Backbone(latent, layers, width, batch_norm)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    optimizer = optax.adam(learning_rate)
    train = adversarial_trainer(network, _imitate_prior, adversarial_weight, optimizer, schedule)
    return by_reconstruction(network, train)


def _imitate_prior(
    code: jax.Array, rebuilt: jax.Array, encode: Encode, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """A draw of the standard Gaussian is real, and the row's code imitates it."""
    del rebuilt, encode
    return jax.random.normal(key, code.shape, jnp.float32), code
