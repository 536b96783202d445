"""The invertible 1x1 convolution, in LU form (Kingma and Dhariwal, 2018)."""

import chex
import distrax
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jaxad.flows.pictures import WithLogDet, at_every_pixel, check_channels


class Conv1x1(distrax.Bijector):
    """Mixes each pixel's channels by an invertible matrix in LU form.

    `x = y @ P @ L @ U`, so the way from the data needs no inversion.

    Args:
        permutation: `[channels, channels]`, a fixed permutation with signs.
        factors: `[channels, channels]`, with L below the diagonal, U above it, and on it the
            logarithm of U's diagonal. L's diagonal is 1, so any values are invertible.
    """

    def __init__(self, permutation: chex.Array, factors: chex.Array) -> None:
        super().__init__(event_ndims_in=3, is_constant_jacobian=True)
        chex.assert_shape([permutation, factors], (factors.shape[0],) * 2)
        self._permutation = permutation
        self._factors = jnp.asarray(factors)

    @staticmethod
    def parameters_for(channels: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the permutation and factors of a random rotation."""
        noise = np.random.default_rng(seed).normal(size=(channels, channels))
        rotation, _ = scipy.linalg.qr(noise)
        permutation, lower, upper = scipy.linalg.lu(rotation)
        # U's diagonal needs a logarithm, so its signs move left, through L, to the permutation.
        signs = np.sign(np.diag(upper))
        lower = lower * np.outer(signs, signs)
        upper = upper * signs[:, None]
        factors = np.tril(lower, -1) + np.triu(upper, 1) + np.diag(np.log(np.diag(upper)))
        return (permutation * signs).astype(np.float32), factors.astype(np.float32)

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        check_channels(x, len(self._factors))
        with jax.default_matmul_precision("highest"):
            y = x @ jnp.linalg.inv(self._build_matrix())
        return y, at_every_pixel(-jnp.trace(self._factors), x)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        check_channels(y, len(self._factors))
        with jax.default_matmul_precision("highest"):
            x = y @ self._build_matrix()
        return x, at_every_pixel(jnp.trace(self._factors), y)

    def _build_matrix(self) -> jax.Array:
        lower = jnp.tril(self._factors, -1) + jnp.eye(len(self._factors), dtype=self._factors.dtype)
        upper = jnp.triu(self._factors, 1) + jnp.diag(jnp.exp(jnp.diag(self._factors)))
        return self._permutation @ lower @ upper
