"""What a detector needs when the network, its optimiser or the samples' shape is the user's."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector, State
from jaxad.core.errors import InputError
from jaxad.core.rows import flatten_samples
from jaxad.detectors.network import NetworkState
from jaxad.nets.modes import sample_shape_in


def check_optimizer(optimizer: Any) -> optax.GradientTransformation:
    """Returns the optimiser, or refuses what is none."""
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(
            f"optimizer must be an optax optimiser, such as optax.adam(1e-3), not {optimizer!r}"
        )
    return optimizer


def check_no_shape(shape: Sequence[int] | None) -> None:
    """Refuses a `shape` for a built-in network, which takes rows."""
    if shape is not None:
        raise InputError("shape is for a network of your own, so give network= too")


def on_any_shape(detector: Detector, network_in: Callable[[State], NetworkState]) -> Detector:
    """Lets a detector of rows take samples of several axes too, and explain in their shape.

    Args:
        detector: its network is a `Switchable`, whose variables remember the samples' shape.
        network_in: finds those in its state.
    """

    @functools.wraps(detector.fit)
    def fit(key: jax.Array, data: Any, *known: Any, **named: Any) -> State:
        return detector.fit(key, flatten_samples(data), *known, **named)

    def as_rows(state: State, x: jax.Array) -> jax.Array:
        scaler, variables = network_in(state)
        shape = sample_shape_in(variables)
        if shape is None or jnp.shape(x)[-len(shape) :] != shape:
            return x
        return x.reshape(*x.shape[: -len(shape)], *scaler.mean.shape)

    def score(state: State, x: jax.Array) -> jax.Array:
        return detector.score(state, as_rows(state, x))

    def explain(state: State, x: jax.Array) -> jax.Array:
        return detector.explain(state, as_rows(state, x)).reshape(jnp.shape(x))

    def update(key: jax.Array, state: State, data: Any, share: float) -> State:
        assert detector.update is not None
        return detector.update(key, state, flatten_samples(data), share)

    return detector._replace(
        fit=fit, score=score, explain=explain, update=update if detector.update else None
    )
