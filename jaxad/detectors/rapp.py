"""Reconstruction along the projection pathway (RaPP; Kim et al., 2020), a baseline for tables."""

import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector, FitMany, fit_one
from jaxad.detectors.autoencoder import mean_squared_error
from jaxad.detectors.network import NetworkState, WhitenedState, network_trainer, with_whitening
from jaxad.detectors.residual import by_gradient
from jaxad.nets import Backbone
from jaxad.training import Schedule


def rapp(
    network: Backbone,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    *,
    variance_floor: float = 1e-3,
) -> Detector:
    """Makes a RaPP detector, which compares a row with its reconstruction at every encoder layer.

    The score is the squared Mahalanobis distance of the differences at the input and at each layer
    (the paper's NAP).

    Args:
        network: the autoencoder.
        optimizer: any optax optimiser.
        schedule: how long to train.
        variance_floor: added to the diagonal of the differences' covariance.

    Returns:
        A detector whose state is a `WhitenedState`; `reconstruction` can score its `network` too.

    References:
        Kim et al., "RaPP: Novelty Detection with Reconstruction along Projection Pathway", 2020.
    """
    train = network_trainer(network, mean_squared_error, optimizer, schedule)
    return by_pathway(network, train, schedule, variance_floor)


def by_pathway(
    network: Backbone, train: FitMany, schedule: Schedule, variance_floor: float
) -> Detector:
    """Makes the detector with RaPP's score, however `train` fits the network."""

    def differences(state: NetworkState, scaled: jax.Array) -> jax.Array:
        rebuilt, hidden = network.apply(state.variables, scaled, method="pathways")
        _, rebuilt_hidden = network.apply(state.variables, rebuilt, method="pathways")
        pathway = jnp.concatenate([scaled, *hidden], -1)
        return pathway - jnp.concatenate([rebuilt, *rebuilt_hidden], -1)

    errors = jax.jit(lambda state, x: differences(state, state.scaler.apply(x)))

    fit_many = with_whitening(train, errors, schedule, variance_floor)

    def score(state: WhitenedState, scaled: jax.Array) -> jax.Array:
        return (state.whitening.apply(differences(state.network, scaled)) ** 2).sum(-1)

    return by_gradient(fit_one(fit_many), score, lambda state: state.network.scaler, fit_many)
