"""Constraint-guided gradient descent (CGGD; Van Baelen and Karsmakers, 2022)."""

import jax
import jax.numpy as jnp

_RESCALE = 1.5  # above 1, so that a violated constraint always outweighs the loss
_LEAST_GRADIENT = 1e-6  # so that a constraint still acts where the loss is flat


@jax.custom_vjp
def guided(values: jax.Array, away: jax.Array) -> jax.Array:
    """Changes the gradient of `values` so that violated constraints come before the loss.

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
