"""Deep nearest neighbours (DN2; Bergman et al., 2020), a baseline for tables."""

import functools
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core import parallel
from jaxad.core.detector import Detector, fit_one
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows, map_rows
from jaxad.core.subsets import Subsets
from jaxad.core.tracing import check_not_tracing
from jaxad.detectors.autoencoder import mean_squared_error
from jaxad.detectors.nearest import by_euclid
from jaxad.detectors.network import NetworkState, network_trainer
from jaxad.detectors.residual import by_gradient
from jaxad.nets import Backbone
from jaxad.training import Feed, Schedule


class Dn2State(NamedTuple):
    """What `dn2` learns.

    Attributes:
        network: the autoencoder.
        codes: `[rows, latent]`, of the training rows that were kept.
        is_kept: `[rows]`, false for the padding that lets members of unequal sizes stack.
    """

    network: NetworkState
    codes: chex.Array
    is_kept: chex.Array


def dn2(
    *,
    count: int = 2,
    most_rows: int = 16384,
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
    """Makes a detector that scores a row by its code's mean squared distance to the nearest codes.

    DN2 was made for images, with a pretrained network. Tables have none, so the codes are those of
    an autoencoder of the training rows.

    Args:
        count: how many neighbours.
        most_rows: the most training rows whose codes are kept, chosen at random.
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
        A detector whose state is a `Dn2State`.

    References:
        Bergman, Cohen and Hoshen, "Deep Nearest Neighbor Anomaly Detection", 2020.
    """
    check_positive(count=count, most_rows=most_rows, learning_rate=learning_rate)
    network = Backbone(latent, layers, width, batch_norm)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    train = network_trainer(network, mean_squared_error, optax.adam(learning_rate), schedule)

    def encode(state: NetworkState, scaled: jax.Array) -> jax.Array:
        _, hidden = network.apply(state.variables, scaled, method="pathways")
        return hidden[-1]  # type: ignore[index]

    encode_rows = jax.jit(lambda state, x: encode(state, state.scaler.apply(x)))

    def keep_codes(key: jax.Array, state: NetworkState, data: Rows, rows: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        kept = rng.permutation(Feed(key, rows, schedule).training)[:most_rows]
        return map_rows(functools.partial(encode_rows, state), data[np.sort(kept)])

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> Dn2State:
        check_not_tracing("the fit of dn2")
        networks = train(keys, data, subsets)
        members = [
            keep_codes(key, parallel.take(networks, member), data, subsets.rows(member))
            for member, key in enumerate(keys)
        ]
        places = np.arange(max(map(len, members)))
        padded = parallel.stack([codes[places % len(codes)] for codes in members])
        is_kept = parallel.stack([places < len(codes) for codes in members])
        return Dn2State(networks, padded, is_kept)

    def score(state: Dn2State, scaled: jax.Array) -> jax.Array:
        code = encode(state.network, scaled)
        codes = jnp.asarray(state.codes)
        is_kept = jnp.asarray(state.is_kept)
        nearest = by_euclid(codes, min(count, len(codes)), code, is_kept)
        squares = ((code[..., None, :] - codes[nearest]) ** 2).sum(-1)
        return squares.mean(-1, where=is_kept[nearest])

    return by_gradient(fit_one(fit_many), score, lambda state: state.network.scaler, fit_many)
