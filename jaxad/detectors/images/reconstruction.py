"""Training a network to reconstruct frames, and scoring by its error."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Reading
from jaxad.core.rows import Rows
from jaxad.detectors.images.shared import trainer
from jaxad.detectors.network import NetworkState, cheap_key, split_scaler
from jaxad.detectors.video.signals import blur
from jaxad.features import Scaler
from jaxad.training import Schedule, Variables


def reconstructor(
    network: nn.Module, schedule: Schedule, learning_rate: float
) -> Callable[[jax.Array, Scaler, Rows], NetworkState]:
    """Makes `(key, scaler, frames or stacks) -> state`, which lowers the mean squared error."""

    def loss(variables: Variables, batch: jax.Array, _: jax.Array) -> tuple[jax.Array, Any]:
        scaler, collections = split_scaler(variables)
        scaled = scaler.apply(batch)
        rebuilt, updated = network.apply(collections, scaled, mutable=["batch_stats"])
        return jax.lax.collapse((rebuilt - scaled) ** 2, 1).mean(1), updated

    initialize = jax.jit(network.init)
    train = trainer(loss, schedule, learning_rate, weight_decay=0.0)

    def fit(key: jax.Array, scaler: Scaler, data: Rows) -> NetworkState:
        initial = initialize(cheap_key(key), jnp.zeros_like(data[np.arange(1)]))
        return split_scaler(train(key, {**initial, "scaler": scaler}, data))

    return fit


def score_by_error(scaler: Scaler, frames: jax.Array, rebuilt: jax.Array) -> Reading:
    """Scores scaled `[frames, height, width]` by the mean squared error, and maps that error."""
    squares = (frames - rebuilt) ** 2
    return Reading(squares.mean((1, 2)), blur(squares), rebuilt * scaler.scale + scaler.mean)
