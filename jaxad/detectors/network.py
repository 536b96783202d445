"""What every network detector shares: scaling, initialisation, and training as an ensemble."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core import compiling, parallel
from jaxad.core.detector import FitMany
from jaxad.core.rows import MappedRows, Rows
from jaxad.core.subsets import Subsets, evenly_spaced
from jaxad.detectors.updating import check_update
from jaxad.features.moments import Moments, moments, subset_moments
from jaxad.features.scaling import Scaler
from jaxad.features.whitening import Whitening
from jaxad.nets.modes import Switchable
from jaxad.training import Feed, Schedule, Variables, train

_ROWS_TO_INITIALIZE = 256  # one size, so one compilation; Deep SVDD's centre is their mean code
_MOST_ROWS_FOR_ERRORS = 2**17  # bounds the time that the errors' covariance takes
_ROWS_FOR_A_SMALL_SHARE = 2**12  # an update reads this many, however little they will weigh
_RBG_KEY_WORDS = 4  # the size of a key of JAX's "rbg" generator

Objective = Callable[[Variables, jax.Array, jax.Array, bool], tuple[jax.Array, Any]]
"""`(collections, scaled rows, key, is_training) -> (losses [rows], updated collections)`."""


class NetworkState(NamedTuple):
    """A trained network.

    Attributes:
        scaler: centres and scales a row.
        variables: the Flax collections.
    """

    scaler: Scaler
    variables: Variables


class WhitenedState(NamedTuple):
    """A trained network whose residuals are scored by their Mahalanobis distance.

    Attributes:
        network: its scaler and variables.
        whitening: of its residuals on the training rows.
    """

    network: NetworkState
    whitening: Whitening


def network_trainer(
    network: nn.Module,
    row_loss: Callable[[Any, jax.Array], jax.Array],
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    standardize: bool = True,
) -> FitMany:
    """Makes a `fit_many` that trains the network and gives `NetworkState`s.

    `row_loss` maps the network's output and the scaled rows to `[rows]` losses.
    """
    initialize = initializer(network, standardize)

    def loss(variables: Variables, batch: jax.Array, is_training: bool) -> tuple[jax.Array, Any]:
        scaler, collections = split_scaler(variables)
        scaled = scaler.apply(batch)
        output, updated = network.apply(
            collections, scaled, mutable=mutable_collections(is_training)
        )
        return row_loss(output, scaled), updated

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> NetworkState:
        initial = initialize(keys, data, subsets)
        return split_scaler(train(keys, loss, optimizer, initial, data, subsets, schedule))

    return fit_many


def noisy_trainer(
    network: nn.Module | Switchable,
    objective: Objective,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    standardize: bool = True,
) -> FitMany:
    """As `network_trainer`, for a loss that draws random numbers: each step has a key of its own.

    Validation does not move the key on.
    """
    initialize = initializer(network, standardize)

    def loss(variables: Variables, batch: jax.Array, is_training: bool) -> tuple[jax.Array, Any]:
        scaler, collections = split_scaler(variables)
        next_key, key = jax.random.split(jax.random.wrap_key_data(collections.pop("noise")))
        losses, updated = objective(collections, scaler.apply(batch), key, is_training)
        return losses, {**updated, "noise": jax.random.key_data(next_key)}

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> NetworkState:
        noise = jax.random.key_data(jax.vmap(jax.random.fold_in, (0, None))(keys, 1))
        initial = {**initialize(keys, data, subsets), "noise": noise}
        trained = train(keys, loss, optimizer, initial, data, subsets, schedule)
        del trained["noise"]
        return split_scaler(trained)

    return fit_many


def mutable_collections(is_training: bool) -> list[str]:
    """Names the collections that a step may change: the statistics of batches."""
    return ["batch_stats", "running"] if is_training else []


def initializer(network: nn.Module | Switchable, standardize: bool = True) -> FitMany:
    """Makes a function that gives each member's first variables, with its `scaler` among them."""

    @compiling.hastily
    def initialize(key: jax.Array, scaler: Scaler, rows: jax.Array) -> Variables:
        return {"scaler": scaler, **network.init(cheap_key(key), scaler.apply(rows))}

    def initialize_many(keys: jax.Array, data: Rows, subsets: Subsets) -> Variables:
        initial = []
        for member, member_moments in enumerate(subset_moments(data, subsets, covariance=False)):
            rows = subsets.rows(member)
            sample = rows[np.linspace(0, len(rows) - 1, _ROWS_TO_INITIALIZE).astype(int)]
            scaler = Scaler.of(member_moments, standardize)
            initial.append(initialize(keys[member], scaler, data[sample]))
        return parallel.stack(initial)

    return initialize_many


def cheap_key(key: jax.Array) -> jax.Array:
    """Derives a key for `init`, whose generator compiles sooner than the default one.

    Compiling the default generator for every layer takes longer than a small fit.
    """
    return jax.random.wrap_key_data(jax.random.bits(key, (_RBG_KEY_WORDS,), jnp.uint32), impl="rbg")


def with_whitening(
    train: FitMany,
    errors: Callable[[NetworkState, jax.Array], jax.Array],
    schedule: Schedule,
    variance_floor: float,
) -> FitMany:
    """Makes a `fit_many` that trains, whitens the `errors`, and gives `WhitenedState`s."""

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> WhitenedState:
        networks = train(keys, data, subsets)
        members = error_moments(errors, networks, keys, data, subsets, schedule)
        whitenings = [Whitening.of(member_moments, variance_floor) for member_moments in members]
        return WhitenedState(networks, parallel.stack(whitenings))

    return fit_many


def whitening_update(
    errors: Callable[[NetworkState, jax.Array], jax.Array], variance_floor: float
) -> Callable[[jax.Array, WhitenedState, Any, float], WhitenedState]:
    """Makes an `update` that merges the moments of the new rows' `errors` into the whitening.

    The network stays as it is: trained on the new rows alone, it would forget the old.
    """

    def update(key: jax.Array, state: WhitenedState, data: Any, share: float) -> WhitenedState:
        del key
        rows = check_update(data, share, state.network.scaler.mean.shape[-1])
        # As many as a fit on all the data would read of these.
        most = max(round(share * _MOST_ROWS_FOR_ERRORS), _ROWS_FOR_A_SMALL_SHARE)
        chosen = evenly_spaced(np.arange(len(rows)), most)
        residuals = MappedRows(functools.partial(errors, state.network), rows)
        new = moments(residuals, chosen, covariance=True).gaussian
        whitening = state.whitening.mix(new, share, variance_floor)
        return state._replace(whitening=jax.device_put(whitening))

    return update


def error_moments(
    errors: Callable[[NetworkState, jax.Array], jax.Array],
    states: NetworkState,
    keys: jax.Array,
    data: Rows,
    subsets: Subsets,
    schedule: Schedule,
) -> list[Moments]:
    """Computes the moments of each member's jitted `errors` on the rows that it trained on."""
    members = []
    for member in range(subsets.members):
        rows = Feed(keys[member], subsets.rows(member), schedule).training
        residuals = MappedRows(functools.partial(errors, parallel.take(states, member)), data)
        members.append(moments(residuals, thin(rows, _MOST_ROWS_FOR_ERRORS), covariance=True))
    return members


def thin(positions: np.ndarray, most: int) -> np.ndarray:
    """Takes every n-th position, for the least n that leaves at most so many.

    >>> thin(np.arange(7), 3).tolist()
    [0, 3, 6]
    """
    return positions[:: max(1, math.ceil(len(positions) / most))]


def split_scaler(variables: Variables) -> NetworkState:
    """Separates the scaler from the Flax collections that it was trained beside."""
    collections = {name: collection for name, collection in variables.items() if name != "scaler"}
    return NetworkState(variables["scaler"], collections)
