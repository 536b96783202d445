"""Constraint-guided gradient descent (CGGD; Van Baelen and Karsmakers, 2022)."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxad.core.errors import InputError

Values = TypeVar("Values")

_RESCALE = 1.5  # above 1, so that a violated constraint always outweighs the loss
_LEAST_GRADIENT = 1e-6  # so that a constraint still acts where the loss is flat


def constraint_guided(values: Values, *constraints: Callable[[Values], Any]) -> Values:
    """Passes values on into a loss, and turns their gradient so that constraints come first.

    This is CG-AE's update. A row's gradient `g` becomes `g + 1.5 max(|g|, 1e-6) d`, where `d` is
    the sum of the unit gradients of the constraints that it violates. A step against that nears the
    feasible region whatever the loss wants, so no penalty needs a weight. Only the gradient
    changes, and any optax optimiser can follow it.

    Args:
        values: `[..., size]`, such as a batch of codes; or a pytree of weights, which is one row.
        *constraints: each maps the values to a number for each row, `[...]`, that is above zero
            where the row violates it, and that depends on no other row. A violated constraint
            that has no slope, as a length has none at the origin, pushes along the diagonal.

    Returns:
        `values`, unchanged.

    References:
        Meire et al., "Constraint-Guided Autoencoders to Enforce a Predefined Threshold on Anomaly
        Scores: An Application in Machine Condition Monitoring", 2023.

    Examples:
        The point of the unit disc that is nearest to (3, 4):

        >>> import optax
        >>> def loss(x):
        ...     x = constraint_guided(x, lambda x: (x**2).sum() - 1)
        ...     return ((x - jnp.array([3.0, 4.0])) ** 2).sum()
        >>> x, optimizer, gradient = jnp.zeros(2), optax.sgd(0.001), jax.jit(jax.grad(loss))
        >>> state = optimizer.init(x)
        >>> for _ in range(200):
        ...     update, state = optimizer.update(gradient(x), state)
        ...     x = optax.apply_updates(x, update)
        >>> [round(value, 1) for value in x.tolist()]
        [0.6, 0.8]
    """
    is_rows = isinstance(values, jax.Array | np.ndarray) and values.ndim > 0
    rows, restore = (jnp.asarray(values), lambda same: same) if is_rows else ravel_pytree(values)
    away = jnp.zeros_like(rows)
    for constraint in constraints:
        away += _find_direction(jax.lax.stop_gradient(rows), constraint, restore)
    return restore(guided(rows, jax.lax.stop_gradient(away)))


def _find_direction(
    rows: jax.Array, constraint: Callable[[Any], Any], restore: Callable[[jax.Array], Any]
) -> jax.Array:
    """`[..., size]`: the constraint's unit gradient for the rows that violate it, or else zero."""
    excess, pull_back = jax.vjp(lambda rows: jnp.asarray(constraint(restore(rows))), rows)
    if excess.shape != rows.shape[:-1] or not jnp.issubdtype(excess.dtype, jnp.floating):
        raise InputError(
            f"a constraint must give floats of shape {rows.shape[:-1]}, one for each row and above "
            f"zero where it is violated, not {excess.dtype} of shape {excess.shape}"
        )
    (slope,) = pull_back(jnp.ones_like(excess))
    steepness = jnp.linalg.norm(slope, axis=-1, keepdims=True)
    direction = jnp.where(steepness > 0, slope / steepness, rows.shape[-1] ** -0.5)
    return jnp.where(excess[..., None] > 0, direction, 0)


@jax.custom_vjp
def guided(values: jax.Array, away: jax.Array) -> jax.Array:
    """As `constraint_guided`, for directions that are already known.

    A row's gradient `g` becomes `g + 1.5 max(|g|, 1e-6) away`, so a step against it always nears
    the feasible region. A row that the loss ignores has no `|g|`, and takes the mean of those that
    have one. Only the gradient changes, so any optax optimiser can follow it.

    Args:
        values: `[..., size]`, weights or a network's outputs, on their way into the loss.
        away: `[..., size]`, for each row the sum over its violated constraints of the unit vector
            that points away from the feasible region; zero if it violates none.

    Returns:
        `values`, unchanged.

    References:
        Van Baelen and Karsmakers, "Constraint Guided Gradient Descent: Guided Training with
        Inequality Constraints", 2022.

    Examples:
        The minimum of `(x - 3)^2` under `x <= 1`:

        >>> import optax
        >>> gradient = jax.jit(jax.grad(lambda x: ((guided(x, 1.0 * (x > 1)) - 3) ** 2).sum()))
        >>> x, optimizer = jnp.array([2.0]), optax.sgd(0.005)
        >>> state = optimizer.init(x)
        >>> for _ in range(400):
        ...     update, state = optimizer.update(gradient(x), state)
        ...     x = optax.apply_updates(x, update)
        >>> round(float(x[0]), 1)
        1.0
    """
    return values


def _forward(values: jax.Array, away: jax.Array) -> tuple[jax.Array, jax.Array]:
    return values, away


def _backward(away: jax.Array, gradient: jax.Array) -> tuple[jax.Array, None]:
    sizes = jnp.linalg.norm(gradient, axis=-1, keepdims=True)
    has_gradient = sizes > 0
    mean_size = sizes.sum() / jnp.maximum(has_gradient.sum(), 1)
    sizes = jnp.where(has_gradient, sizes, mean_size)
    return gradient + _RESCALE * jnp.maximum(sizes, _LEAST_GRADIENT) * away, None


guided.defvjp(_forward, _backward)
