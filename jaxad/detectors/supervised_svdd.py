"""Supervised Deep SVDD and AE-DSVDD, the baselines of the CG-AE paper (its equations 1 and 2)."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from numpy.typing import ArrayLike

from jaxad.core.detector import Detector
from jaxad.core.rows import as_traceable_rows
from jaxad.detectors.deep_svdd import fixed_centre
from jaxad.detectors.labelled import as_labels, labelled_trainer, norm
from jaxad.detectors.network import NetworkState
from jaxad.detectors.residual import by_gradient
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

    def objective(
        variables: Variables, scaled: jax.Array, key: None, _: bool, is_anomalous: jax.Array
    ) -> tuple[jax.Array, Variables]:
        distance, error = jnp.asarray(network.apply(variables, scaled))
        square = jnp.square(distance)
        repulsion = anomaly_weight / (square + _LEAST_SQUARE)
        return jnp.where(is_anomalous, repulsion, square + error), {}

    train = labelled_trainer(network, objective, optimizer, schedule)

    def fit(key: jax.Array, data: Any, labels: ArrayLike) -> NetworkState:
        rows = as_traceable_rows(data)
        return train(key, rows, as_labels(labels, len(rows)))

    def score(state: NetworkState, scaled: jax.Array) -> jax.Array:
        distance, _ = network.apply(state.variables, scaled)
        return distance

    return by_gradient(fit, score, lambda state: state.scaler)
