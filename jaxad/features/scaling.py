"""Centring and scaling, kept inside a detector's state so that callers pass raw values."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.features.moments import Moments

# Far beyond any real reading, and small enough that sums of squares stay finite in float32.
_MOST_DEVIATIONS = 1e9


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

        A constant feature has no deviation, so its size is its scale (1 if it is zero): it still
        counts when it moves, in whatever unit it is measured.

        Args:
            moments: of the training rows.
            standardize: divide by the standard deviation, as well as centring.

        Returns:
            The scaler.
        """
        mean = moments.mean.astype(np.float32)
        deviation = np.sqrt(moments.variance).astype(np.float32)
        tiny = np.finfo(np.float32).tiny
        scale = np.select([deviation > tiny, np.abs(mean) > tiny], [deviation, np.abs(mean)], 1)
        return cls(mean, scale.astype(np.float32) if standardize else np.ones_like(mean))

    def scaled(self, moments: Moments) -> Moments:
        """The moments, with a covariance, that the same rows have after `apply`."""
        scale = np.asarray(self.scale, float)
        return Moments(
            moments.rows,
            (moments.mean - self.mean) / scale,
            moments.scatter / np.outer(scale, scale),
        )

    def apply(self, x: chex.Array) -> jax.Array:
        """Scales `[..., features]`, and clips extreme values so that their squares stay finite."""
        chex.assert_shape(x, (..., self.mean.shape[-1]))
        scaled = jnp.clip((x - self.mean) / self.scale, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        return scaled.astype(jnp.float32)  # with `jax_enable_x64`, `x` may be wider
