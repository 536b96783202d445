"""Pure estimates from the used rows of a padded table, so that members can be vmapped."""

import jax
import jax.numpy as jnp

from jaxad.features.algebra import eigh, matmul, solve
from jaxad.features.gaussian import Gaussian, masked_mean
from jaxad.features.scaling import Scaler, choose_scale

_MOST_LEVERAGE = 0.999  # a row that alone decides a weight has no leave-one-out residual


def fit_scaler(rows: jax.Array, is_used: jax.Array) -> Scaler:
    """Gives what `Scaler.of` would for the used rows."""
    # Measuring from one of them gives a constant column a variance of exactly zero.
    origin = rows[jnp.argmax(is_used)]
    offsets = jnp.where(is_used[:, None], rows - origin, 0)
    shift = masked_mean(offsets, is_used)
    reach = jnp.abs(offsets).max(0)
    unit = jnp.where(reach > 0, reach, 1)  # or squares could leave float32's range
    deviation = unit * jnp.sqrt(masked_mean(((offsets - shift) / unit) ** 2, is_used))
    mean = origin + shift
    return Scaler(mean, choose_scale(mean, deviation))


def estimate_covariance(residuals: jax.Array, is_used: jax.Array) -> jax.Array:
    """Averages products about zero, with one more row of the identity for when rows are few."""
    used = jnp.where(is_used[:, None], residuals, 0)
    identity = jnp.eye(used.shape[1], dtype=jnp.float32)
    return (matmul(used.T, used) + identity) / (is_used.sum() + 1)


def fit_ridge(
    inputs: jax.Array, targets: jax.Array, is_used: jax.Array, penalty: float
) -> tuple[jax.Array, jax.Array]:
    """Finds the weights that minimise `mean(error²) + penalty * sum(weights²)`.

    Returns:
        The `[inputs, targets]` weights, and the `[rows, targets]` residuals. Each residual is that
        of the fit without its row: with few rows, the fit's own are far too small.
    """
    inputs = jnp.where(is_used[:, None], inputs, 0)
    targets = jnp.where(is_used[:, None], targets, 0)
    variances, axes = eigh(matmul(inputs.T, inputs))
    damped = jnp.maximum(variances, 0) + penalty * jnp.maximum(is_used.sum(), 1)
    solved = matmul(inputs, matmul(axes / damped, axes.T))
    weights = matmul(solved.T, targets)
    leverage = jnp.minimum((solved * inputs).sum(-1, keepdims=True), _MOST_LEVERAGE)
    return weights, (targets - matmul(inputs, weights)) / (1 - leverage)


def regress(joint: Gaussian, targets: int, penalty: float) -> jax.Array:
    """Gives `[inputs + 1, targets]` ridge weights of the last columns on the others and on a 1."""
    among_inputs = joint.covariance[:-targets, :-targets]
    with_targets = joint.covariance[:-targets, -targets:]
    # It grows with a column's variance, or float32 would lose it after a large shift.
    penalties = jnp.diag(penalty * jnp.maximum(jnp.diag(among_inputs), 1))
    weights = solve(among_inputs + penalties, with_targets)
    intercept = joint.mean[-targets:] - matmul(joint.mean[:-targets], weights)
    return jnp.vstack([weights, intercept])


def with_intercept(*inputs: jax.Array) -> jax.Array:
    """Puts `[rows, size]` arrays side by side, and adds a column of ones."""
    return jnp.concatenate([*inputs, jnp.ones((inputs[0].shape[0], 1), jnp.float32)], axis=-1)
