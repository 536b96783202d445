"""Networks that reconstruct their input, as residual models."""

from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector, FitMany, from_parts
from jaxad.core.errors import check_positive
from jaxad.detectors.network import NetworkState, network_trainer
from jaxad.detectors.residual import error_parts
from jaxad.nets import Backbone, DenseAutoencoder
from jaxad.training import Schedule
from jaxad.training.optimizers import adam


def reconstruction(
    network: nn.Module,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    *,
    norm: str = "squared",
    standardize: bool = True,
) -> Detector:
    """Makes a detector, with vmapped ensembles, of any module that maps a row to itself.

    Args:
        network: from `[..., features]` to the same. It is trained on the mean squared error.
        optimizer: any optax optimiser.
        schedule: how long to train.
        norm: `squared` or `absolute`; the score is the residuals' mean under it.
        standardize: give every feature unit variance first. Rows are centred either way.

    Returns:
        A detector whose state is a `NetworkState`.
    """
    fit_many = network_trainer(network, mean_squared_error, optimizer, schedule, standardize)
    return by_reconstruction(network, fit_many, norm)


def by_reconstruction(network: nn.Module, fit_many: FitMany, norm: str = "squared") -> Detector:
    """The detector that scores by the error of a network, however `fit_many` trains it."""
    parts = error_parts(norm)

    def explain(state: NetworkState, x: jax.Array) -> jax.Array:
        scaled = state.scaler.apply(x)
        return parts(scaled - jnp.asarray(network.apply(state.variables, scaled)))

    return from_parts(fit_many, explain)


def mean_squared_error(output: jax.Array, target: jax.Array) -> jax.Array:
    return optax.squared_error(output, target).mean(-1)


def autoencoder(
    *,
    hidden: Sequence[int] | None = None,
    epochs: int = 30,
    batch_size: int = 128,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 1e-3,
    norm: str = "squared",
    standardize: bool = True,
) -> Detector:
    """Makes a dense ReLU autoencoder that scores a row by its reconstruction error.

    Args:
        hidden: the hidden layers' widths, bottleneck included. By default 128, 128, a third of the
            features, 128 and 128.
        epochs: the most epochs to run.
        batch_size: rows in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.
        norm: `squared` or `absolute`; the score is the residuals' mean under it.
        standardize: give every feature unit variance first.

    Returns:
        A detector whose state is a `NetworkState`.
    """
    check_positive(learning_rate=learning_rate, hidden=min(hidden or [1]))
    return reconstruction(
        DenseAutoencoder(tuple(hidden)) if hidden else Backbone(None, 3, 128, batch_norm=False),
        adam(learning_rate),
        Schedule(epochs, batch_size, steps_per_epoch),
        norm=norm,
        standardize=standardize,
    )
