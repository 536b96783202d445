"""Networks that reconstruct their input, as residual models."""

import functools
from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector, FitMany, from_parts
from jaxad.core.errors import InputError, check_positive
from jaxad.core.rows import Rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.network import NetworkState, network_trainer, noisy_trainer
from jaxad.detectors.residual import error_parts
from jaxad.nets import Backbone, DenseAutoencoder
from jaxad.nets.modes import Switchable, check_modes
from jaxad.training import Schedule, Variables
from jaxad.training.optimizers import adam

_DEFAULT_NETWORK = Backbone(latent=None, layers=3, width=128, batch_norm=False)  # as `qae` has


def reconstruction(
    network: nn.Module,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    *,
    norm: str = "squared",
    standardize: bool = True,
) -> Detector:
    """Makes a detector, with vmapped ensembles, of any module that maps a row to itself.

    The network trains in training mode, with a new dropout key for each step and member, and is
    validated and scored in inference mode. A Linen module is told its mode by an argument of
    `__call__` or a field named `train`, `training`, `is_training`, `deterministic` or
    `use_running_average`; an NNX module by `train()` and `eval()`, and by such an argument.
    `fit` refuses a network whose output for a row would still depend on other rows.

    Args:
        network: a Linen module, or `nnx.bridge.to_linen` of an NNX class, from `[..., features]` to
            the same. It is trained on the mean squared error.
        optimizer: any optax optimiser.
        schedule: how long to train.
        norm: `squared` or `absolute`; the score is the residuals' mean under it.
        standardize: give every feature unit variance first. Rows are centred either way.

    Returns:
        A detector whose state is a `NetworkState`.
    """
    if not isinstance(network, nn.Module):
        raise InputError(
            "network must be a Linen module. For NNX, give nnx.bridge.to_linen(its class, ...)"
        )
    switchable = Switchable(network)

    def objective(
        variables: Variables, x: jax.Array, key: jax.Array, is_training: bool
    ) -> tuple[jax.Array, Any]:
        if not is_training:
            return mean_squared_error(switchable.apply(variables, x), x), {}
        output, updated = switchable.apply_training(variables, x, key)
        return mean_squared_error(output, x), updated

    train = noisy_trainer(switchable, objective, optimizer, schedule, standardize)
    check_once = functools.cache(functools.partial(check_modes, switchable))

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> NetworkState:
        check_once(data.shape[-1])
        return train(keys, data, subsets)

    return by_reconstruction(switchable, fit_many, norm)


def by_reconstruction(
    network: nn.Module | Switchable, fit_many: FitMany, norm: str = "squared"
) -> Detector:
    """Makes the detector that scores by the error of a network, however `fit_many` trains it."""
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
    network = DenseAutoencoder(tuple(hidden)) if hidden else _DEFAULT_NETWORK
    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    train = network_trainer(network, mean_squared_error, adam(learning_rate), schedule, standardize)
    return by_reconstruction(network, train, norm)
