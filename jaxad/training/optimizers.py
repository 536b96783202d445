"""Optimisers that compile quickly."""

from typing import Any

import optax
from jax.flatten_util import ravel_pytree


def on_one_vector(optimizer: optax.GradientTransformation) -> optax.GradientTransformation:
    """The same steps, compiled once and not for each of a network's arrays.

    It is for an optimiser that treats all weights alike, whichever array they are in.
    """

    def update(gradients: Any, state: optax.OptState, params: Any = None) -> Any:
        vector, unravel = ravel_pytree(gradients)
        steps: Any
        steps, state = optimizer.update({"all": vector}, state, {"all": ravel_pytree(params)[0]})
        return unravel(steps["all"]), state

    return optax.GradientTransformation(
        lambda params: optimizer.init({"all": ravel_pytree(params)[0]}), update
    )


def adam(learning_rate: float) -> optax.GradientTransformation:
    """`optax.adam`, on one vector."""
    return on_one_vector(optax.adam(learning_rate))
