"""Centring and scaling, kept inside a detector's state so that callers pass raw values."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.features.algebra import namespace
from jaxad.features.moments import Moments

# Far beyond any real reading, and small enough that sums of squares stay finite in float32.
MOST_DEVIATIONS = 1e9


class Scaler(NamedTuple):
    """Maps `x` to `(x - mean) / scale`.

    Attributes:
        mean: `[features]`.
        scale: `[features]`, above zero.
    """

    mean: chex.Array
    scale: chex.Array

    @classmethod
    def of(cls, moments: Moments, standardize: bool = True) -> "Scaler":
        """Makes the scaler for rows with these moments.

        A constant feature has no deviation, so its size is its scale, or 1 if it is zero.

        Args:
            moments: of the training rows.
            standardize: divide by the standard deviation, as well as centring.

        Returns:
            The scaler.
        """
        mean = moments.mean.astype(np.float32)
        xp = namespace(mean)
        is_constant = moments.variance <= 0  # where the root's gradient would be infinite
        deviation = xp.sqrt(xp.where(is_constant, 1, moments.variance)) * ~is_constant
        deviation = deviation.astype(np.float32)
        return cls(mean, choose_scale(mean, deviation) if standardize else xp.ones_like(mean))

    def scaled(self, moments: Moments) -> Moments:
        """Returns the moments, with a covariance, that the same rows have after `apply`."""
        xp = namespace(moments.mean)
        scale = xp.asarray(self.scale, float)
        return Moments(
            moments.rows,
            (moments.mean - self.mean) / scale,
            moments.scatter / scale[:, None] / scale,
        )

    def apply(self, x: chex.Array) -> jax.Array:
        """Scales `[..., features]`, and clips extreme values so that their squares stay finite."""
        chex.assert_shape(x, (..., self.mean.shape[-1]))
        scaled = jnp.clip((x - self.mean) / self.scale, -MOST_DEVIATIONS, MOST_DEVIATIONS)
        return scaled.astype(jnp.float32)  # with `jax_enable_x64`, `x` may be wider


def choose_scale(mean: Any, deviation: Any) -> Any:
    """Returns each feature's deviation; for a constant one, its size; and for a zero, 1.

    A constant feature then still counts when it moves, in whatever unit it is measured.
    """
    xp = namespace(mean, deviation)
    tiny = np.finfo(np.float32).tiny
    size = xp.where(xp.abs(mean) > tiny, xp.abs(mean), 1)
    return xp.where(deviation > tiny, deviation, size)
