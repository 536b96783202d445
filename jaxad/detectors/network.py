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
from jax.custom_batching import sequential_vmap

from jaxad.core import compiling, parallel
from jaxad.core.detector import FitMany
from jaxad.core.rows import MappedRows, Rows, sample_shape_of
from jaxad.core.subsets import Subsets, evenly_spaced
from jaxad.core.tracing import is_tracing, outside_any_trace
from jaxad.detectors.updating import check_update
from jaxad.features.moments import Moments, moments, subset_moments
from jaxad.features.scaling import Scaler
from jaxad.features.whitening import Whitening
from jaxad.nets.modes import Switchable, check_modes
from jaxad.training import Feed, Loss, Schedule, Variables, train

_ROWS_TO_INITIALIZE = 256  # one size, so one compilation; Deep SVDD's centre is their mean code
_MOST_ROWS_FOR_ERRORS = 2**17  # bounds the time that the errors' covariance takes
_ROWS_FOR_A_SMALL_SHARE = 2**12  # an update reads this many, however little they will weigh
_RBG_KEY_WORDS = 4  # the size of a key of JAX's "rbg" generator
_NOISE = "noise"  # the variable that holds the next step's key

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
    network: nn.Module | Switchable,
    row_loss: Callable[[Any, jax.Array], jax.Array],
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    standardize: bool = True,
) -> FitMany:
    """Makes a `fit_many` that trains the network and gives `NetworkState`s.

    `row_loss` maps the network's output and the scaled rows to `[rows]` losses.
    """

    def objective(
        variables: Variables, x: jax.Array, key: jax.Array, is_training: bool
    ) -> tuple[jax.Array, Any]:
        if isinstance(network, Switchable):
            output, updated = network.apply_in_mode(variables, x, key, is_training)
        else:
            output, updated = network.apply(variables, x, mutable=mutable_collections(is_training))
        return row_loss(output, x), updated

    is_noisy = isinstance(network, Switchable)
    return noisy_trainer(network, objective, optimizer, schedule, standardize, is_noisy)


def noisy_trainer(
    network: nn.Module | Switchable,
    objective: Objective,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    standardize: bool = True,
    is_noisy: bool = True,
) -> FitMany:
    """As `network_trainer`, for an objective that may draw random numbers, or else gets no key."""
    initialize = initializer(network, standardize)
    loss = scaled_loss(objective)

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> NetworkState:
        initial = initialize(keys, data, subsets) | (start_noise(keys) if is_noisy else {})
        return split_scaler(train(keys, loss, optimizer, initial, data, subsets, schedule))

    return fit_many


def scaled_loss(objective: Callable[..., tuple[jax.Array, Any]]) -> Loss:
    """Makes the loss of an `Objective`, which also gets the rest of a batch that is a tuple.

    After `start_noise`, each step has a key of its own. Validation does not move the key on.
    """

    def loss(variables: Variables, batch: Any, is_training: bool) -> tuple[jax.Array, Any]:
        scaler, collections = split_scaler(variables)
        rows, *others = batch if isinstance(batch, tuple) else (batch,)
        if _NOISE not in variables:
            return objective(collections, scaler.apply(rows), None, is_training, *others)
        next_key, key = jax.random.split(jax.random.wrap_key_data(variables[_NOISE]))
        losses, updated = objective(collections, scaler.apply(rows), key, is_training, *others)
        return losses, {**updated, _NOISE: jax.random.key_data(next_key)}

    return loss


def start_noise(keys: jax.Array) -> Variables:
    """Returns the variable from which `scaled_loss` draws each member's keys."""
    return {_NOISE: jax.random.key_data(jax.vmap(jax.random.fold_in, (0, None))(keys, 1))}


def mutable_collections(is_training: bool) -> list[str]:
    """Names the collections that a step may change: the statistics of batches."""
    return ["batch_stats", "running"] if is_training else []


def initializer(network: nn.Module | Switchable, standardize: bool = True) -> FitMany:
    """Makes a function that gives each member's first variables, with its `scaler` among them."""

    def initialize(key: jax.Array, scaler: Scaler, samples: jax.Array) -> Variables:
        scaled = scaler.apply(samples.reshape(len(samples), -1))
        seen = scaled.reshape(samples.shape) if isinstance(network, Switchable) else scaled
        return dict(network.init(cheap_key(key), seen))

    on_host = compiling.on_host(compiling.hastily(initialize))
    # Under `vmap` the cheap generator would draw every member's weights from the first one's key.
    in_turn = sequential_vmap(initialize)

    @functools.cache
    def check_once(sample_shape: tuple[int, ...]) -> None:
        if isinstance(network, Switchable):
            outside_any_trace(functools.partial(check_modes, network, sample_shape))

    def initialize_many(keys: jax.Array, data: Rows, subsets: Subsets) -> Variables:
        check_once(sample_shape_of(data))
        initial = []
        for member, member_moments in enumerate(subset_moments(data, subsets, covariance=False)):
            rows, count = subsets.padded_rows(member)
            samples = data[rows[_spread_places(count)]].reshape(-1, *sample_shape_of(data))
            scaler = Scaler.of(member_moments, standardize)
            if is_tracing():
                variables = in_turn(keys[member], *jax.lax.stop_gradient((scaler, samples)))
            else:
                variables = on_host(keys[member], scaler, samples)
            initial.append({"scaler": scaler, **variables})
        return parallel.stack(initial)

    return initialize_many


def _spread_places(count: Any) -> Any:
    """Evenly spaced places among so many rows. They are whole numbers throughout, in 32 bits."""
    gaps = _ROWS_TO_INITIALIZE - 1
    numbers = np.arange(_ROWS_TO_INITIALIZE)
    return (count - 1) // gaps * numbers + (count - 1) % gaps * numbers // gaps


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
    collections = {name: variables[name] for name in variables if name not in ("scaler", _NOISE)}
    return NetworkState(variables["scaler"], collections)
