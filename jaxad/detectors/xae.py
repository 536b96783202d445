"""The extended autoencoder (XAE; Shin and Kim, 2020), a baseline for tables."""

import jax
import optax

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.adversarial import Encode, adversarial_trainer
from jaxad.detectors.rapp import by_pathway
from jaxad.nets import Backbone
from jaxad.training import Schedule


def xae(
    *,
    adversarial_weight: float = 1.0,
    variance_floor: float = 1e-3,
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
    """Makes an extended autoencoder: `rapp`, with a network that is trained for its score.

    A discriminator learns to tell a row's code from the code of its reconstruction, and the
    autoencoder learns to fool it. So normal rows come back alike in the hidden layers too.

    Args:
        adversarial_weight: of that contest, beside the summed squared error.
        variance_floor: added to the diagonal of the differences' covariance.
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
        A detector whose state is a `WhitenedState`.

    References:
        Shin and Kim, "Extended Autoencoder for Novelty Detection with Reconstruction along
        Projection Pathway", 2020.
    """
    check_positive(
        adversarial_weight=adversarial_weight,
        variance_floor=variance_floor,
        learning_rate=learning_rate,
    )
    network = Backbone(latent, layers, width, batch_norm)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    optimizer = optax.adam(learning_rate)
    train = adversarial_trainer(network, _imitate_code, adversarial_weight, optimizer, schedule)
    return by_pathway(network, train, schedule, variance_floor)


def _imitate_code(
    code: jax.Array, rebuilt: jax.Array, encode: Encode, key: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The row's code is real, and the code of its reconstruction imitates it."""
    del key
    return code, encode(rebuilt)
