"""Supervised Deep SVDD and AE-DSVDD, the baselines of the CG-AE paper (its equations 1 and 2)."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from numpy.typing import ArrayLike

from jaxad.core.detector import Detector
from jaxad.core.rows import as_rows
from jaxad.detectors.deep_svdd import fixed_centre
from jaxad.detectors.labelled import labelled_trainer, norm
from jaxad.detectors.network import NetworkState
from jaxad.detectors.residual import by_gradient
from jaxad.metrics import check_labels
from jaxad.nets.coders import Coders
from jaxad.training import Schedule, Variables

_LEAST_SQUARE = 1e-6  # an anomaly at the centre would have an infinite loss


class _DistanceAndError(nn.Module):
    coders: Coders
    reconstructs: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        code = self.coders.encode(x)
        rebuilt = self.coders.decode(code, x.shape[-1]) if self.reconstructs else x
        return norm(code - fixed_centre(self, code)), ((x - rebuilt) ** 2).sum(-1)


def supervised_svdd(
    coders: Coders,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    *,
    reconstructs: bool = False,
    anomaly_weight: float = 1.0,
) -> Detector:
    """Pulls normal codes to a centre and pushes anomalous ones off; the score is the distance.

    `fit(key, data, labels)`; all of them may be 0. With `reconstructs` it is AE-DSVDD, which adds
    the normal rows' squared reconstruction error and may have biases.
    """
    network = _DistanceAndError(coders.clone(use_bias=reconstructs), reconstructs)

    def objective(variables: Variables, scaled: jax.Array, is_anomalous: jax.Array) -> jax.Array:
        distance, error = jnp.asarray(network.apply(variables, scaled))
        square = jnp.square(distance)
        return jnp.where(is_anomalous, anomaly_weight / (square + _LEAST_SQUARE), square + error)

    train = labelled_trainer(network, objective, optimizer, schedule)

    def fit(key: jax.Array, data: Any, labels: ArrayLike) -> NetworkState:
        rows = as_rows(data)
        return train(key, rows, check_labels(labels, len(rows)))

    def score(state: NetworkState, scaled: jax.Array) -> jax.Array:
        distance, _ = network.apply(state.variables, scaled)
        return distance

    return by_gradient(fit, score, lambda state: state.scaler)
