"""Optimisers that compile quickly."""

from typing import Any

import optax
from jax.flatten_util import ravel_pytree


def on_one_vector(optimizer: optax.GradientTransformation) -> optax.GradientTransformation:
    """Makes an optimiser take the same steps on all of a network's arrays joined into one.

    It is then compiled once, and not for each array. It must treat all weights alike, whichever
    array they are in.
    """

    def init(params: Any) -> optax.OptState:
        weights, _ = ravel_pytree(params)
        return optimizer.init({"all": weights})

    def update(gradients: Any, state: optax.OptState, params: Any = None) -> Any:
        gradient, unravel = ravel_pytree(gradients)
        weights, _ = ravel_pytree(params)
        steps: Any
        steps, state = optimizer.update({"all": gradient}, state, {"all": weights})
        return unravel(steps["all"]), state

    return optax.GradientTransformation(init, update)


def adam(learning_rate: float) -> optax.GradientTransformation:
    """`optax.adam`, on one vector."""
    return on_one_vector(optax.adam(learning_rate))
