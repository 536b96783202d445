"""Networks that reconstruct their input, as residual models."""

from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.detector import Detector, from_parts
from jaxad.detectors.network import NetworkState, network_trainer
from jaxad.detectors.residual import error_parts
from jaxad.errors import check_positive
from jaxad.nets import DenseAutoencoder
from jaxad.training import Schedule


def reconstruction(
    network: nn.Module,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    *,
    norm: str = "squared",
    standardize: bool = True,
) -> Detector:
    """Makes a detector, with vmapped ensembles, of any module that maps a row to itself.

    The module is trained on the mean squared error, and a row's score is its mean error under
    `norm`, `squared` or `absolute`. Rows are centred first, and with `standardize` also scaled.
    """
    parts = error_parts(norm)

    def explain(state: NetworkState, x: jax.Array) -> jax.Array:
        scaled = state.scaler.apply(x)
        return parts(scaled - jnp.asarray(network.apply(state.variables, scaled)))

    fit_many = network_trainer(network, mean_squared_error, optimizer, schedule, standardize)
    return from_parts(fit_many, explain)


def mean_squared_error(output: jax.Array, target: jax.Array) -> jax.Array:
    return optax.squared_error(output, target).mean(-1)


def autoencoder(
    *,
    hidden: Sequence[int] = (188, 156, 120, 80, 120, 156, 188),
    epochs: int = 10,
    batch_size: int = 256,
    steps_per_epoch: int | None = None,
    learning_rate: float = 1e-3,
    norm: str = "squared",
    standardize: bool = True,
) -> Detector:
    """The dense ReLU autoencoder, trained with Adam.

    Args:
        hidden: the hidden layers' widths, bottleneck included.
        epochs: passes over the data.
        batch_size: rows in a step.
        steps_per_epoch: a fixed number of steps in place of one pass.
        learning_rate: Adam's.
        norm: `squared` or `absolute`; the score is the errors' mean under it.
        standardize: give every feature unit variance first.
    """
    check_positive(learning_rate=learning_rate, hidden=min(hidden, default=0))
    return reconstruction(
        DenseAutoencoder(tuple(hidden)),
        optax.adam(learning_rate),
        Schedule(epochs, batch_size, steps_per_epoch),
        norm=norm,
        standardize=standardize,
    )
