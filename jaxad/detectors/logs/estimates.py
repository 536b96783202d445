"""Pure estimates from the used rows of a padded table, so that members can be vmapped."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from jaxad.detectors.logs.algebra import eigh, product, solve
from jaxad.features.scaling import Scaler

_MOST_LEVERAGE = 0.999


class Gaussian(NamedTuple):
    """A mean and a covariance, into which later rows can be mixed without the earlier ones."""

    mean: chex.Array
    covariance: chex.Array

    @classmethod
    def of(cls, rows: jax.Array, is_used: jax.Array) -> "Gaussian":
        mean = mean_of(rows, is_used)
        centred = jnp.where(is_used[:, None], rows - mean, 0)
        return cls(mean, product(centred.T, centred) / jnp.maximum(is_used.sum(), 1))

    def mixed(self, new: "Gaussian", share: chex.Numeric) -> "Gaussian":
        """With any leading axes."""
        gap = new.mean - self.mean
        within = self.covariance + share * (new.covariance - self.covariance)
        between = share * (1 - share) * gap[..., :, None] * gap[..., None, :]
        return Gaussian(self.mean + share * gap, within + between)

    def regression(self, targets: int, penalty: float) -> jax.Array:
        """`[inputs + 1, targets]` ridge weights of the last columns on the others, and on a 1."""
        inputs, both = self.covariance[:-targets, :-targets], self.covariance[:-targets, -targets:]
        # It grows with a column's variance, or float32 would lose it after a large shift.
        penalties = jnp.diag(penalty * jnp.maximum(jnp.diag(inputs), 1))
        weights = solve(inputs + penalties, both)
        return jnp.vstack([weights, self.mean[-targets:] - product(self.mean[:-targets], weights)])


def mean_of(rows: jax.Array, is_used: jax.Array) -> jax.Array:
    """`[rows, size]` to `[size]`. Zero if no row is used."""
    return jnp.where(is_used[:, None], rows, 0).sum(0) / jnp.maximum(is_used.sum(), 1)


def scaler_of(rows: jax.Array, is_used: jax.Array) -> Scaler:
    """What `Scaler.of` gives for the used rows."""
    # Measuring from one of them gives a constant column a variance of exactly zero.
    origin = rows[jnp.argmax(is_used)]
    offsets = jnp.where(is_used[:, None], rows - origin, 0)
    shift, reach = mean_of(offsets, is_used), jnp.abs(offsets).max(0)
    unit = jnp.where(reach > 0, reach, 1)  # or squares could leave float32's range
    deviation = unit * jnp.sqrt(mean_of(((offsets - shift) / unit) ** 2, is_used))
    mean, tiny = origin + shift, jnp.finfo(jnp.float32).tiny
    return Scaler(
        mean, jnp.select([deviation > tiny, jnp.abs(mean) > tiny], [deviation, jnp.abs(mean)], 1)
    )


def covariance_of(residuals: jax.Array, is_used: jax.Array) -> jax.Array:
    """Second moments about zero, with one more row of the identity for when rows are few."""
    kept = jnp.where(is_used[:, None], residuals, 0)
    return (product(kept.T, kept) + jnp.eye(kept.shape[1], dtype=jnp.float32)) / (is_used.sum() + 1)


def whitening_of(covariance: jax.Array, floor: float) -> jax.Array:
    """`(covariance + floor I)^(-1/2)`, as in `Whitening.of`."""
    variances, axes = eigh(covariance)
    return product(axes / jnp.sqrt(jnp.maximum(variances, 0) + floor), axes.T)


def ridge_of(
    inputs: jax.Array, targets: jax.Array, is_used: jax.Array, penalty: float
) -> tuple[jax.Array, jax.Array]:
    """The weights that minimise `mean(error²) + penalty * sum(weights²)`, and each row's residual.

    A residual is that of the fit without its row. With few rows, the fit's own are far too small.
    """
    kept, targets = (jnp.where(is_used[:, None], part, 0) for part in (inputs, targets))
    variances, axes = eigh(product(kept.T, kept))
    damped = jnp.maximum(variances, 0) + penalty * jnp.maximum(is_used.sum(), 1)
    solved = product(kept, product(axes / damped, axes.T))
    weights = product(solved.T, targets)
    leverage = jnp.minimum((solved * kept).sum(-1, keepdims=True), _MOST_LEVERAGE)
    return weights, (targets - product(kept, weights)) / (1 - leverage)


def with_intercept(*inputs: jax.Array) -> jax.Array:
    """`[rows, size]` arrays side by side, and a column of ones."""
    return jnp.concatenate([*inputs, jnp.ones((inputs[0].shape[0], 1), jnp.float32)], axis=-1)
