"""The Mahalanobis distance, as a whitening that stays stable when the covariance is singular."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.features.moments import Moments


class Whitening(NamedTuple):
    """Maps `x` to `(x - mean) @ matrix`, whose squares add up to the Mahalanobis distance's."""

    mean: chex.Array
    matrix: chex.Array

    @classmethod
    def of(cls, moments: Moments, floor: float) -> "Whitening":
        """`matrix` is `(S + floor I)^(-1/2)`.

        Constant, duplicate and one-hot columns leave directions with no variance, where rounding
        would decide the distance; `floor` is the variance that they get. Of all whitenings this
        symmetric one stays closest to the input, so each square can be credited to its own column.
        """
        variances, axes = np.linalg.eigh(moments.covariance)
        matrix = (axes / np.sqrt(np.maximum(variances, 0) + floor)) @ axes.T
        return cls(moments.mean.astype(np.float32), matrix.astype(np.float32))

    def apply(self, x: jax.Array) -> jax.Array:
        return jnp.matmul(x - self.mean, self.matrix, precision="highest")
