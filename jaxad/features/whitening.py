"""Whitening: a linear map after which a row's length is its Mahalanobis distance."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import scipy
import threadpoolctl

from jaxad.features.algebra import eigh, matmul, namespace
from jaxad.features.gaussian import Gaussian
from jaxad.features.moments import Moments

# An axis of huge variance is lost in float32's rounding, which can leave a stored matrix singular.
_JITTER = 1e-12


class Whitening(NamedTuple):
    """Maps `x` to `(x - mean) @ matrix`, whose squares add up to the squared distance.

    Attributes:
        mean: `[size]`.
        matrix: `[size, size]`, from `symmetric_whitening`.
    """

    mean: chex.Array
    matrix: chex.Array

    @classmethod
    def of(cls, gaussian: Gaussian | Moments, floor: float) -> "Whitening":
        """Makes the whitening of a Gaussian, with `floor` added to the variance of every axis."""
        matrix = symmetric_whitening(gaussian.covariance, floor)
        return cls(gaussian.mean.astype(np.float32), matrix.astype(np.float32))

    def apply(self, x: jax.Array) -> jax.Array:
        """Whitens `[..., size]`."""
        return matmul(jnp.asarray(x - self.mean), self.matrix)

    def recover_gaussian(self, floor: float) -> Gaussian:
        """Undoes `Whitening.of`, on the host."""
        matrix = np.asarray(self.matrix, float)
        precision = matrix @ matrix.T
        precision[np.diag_indices_from(precision)] *= 1 + _JITTER
        root = triangular_whitening(precision)
        covariance = root.T @ root - floor * np.eye(len(matrix))
        return Gaussian(np.asarray(self.mean, float), covariance)

    def mix(self, new: Gaussian, share: float, floor: float) -> "Whitening":
        """Returns the whitening of a mixture that is `share` new, on the host."""
        # On a busy machine BLAS's threads wait for each other, which slows `eigh` several times.
        with threadpoolctl.threadpool_limits(1, "blas"):
            return Whitening.of(self.recover_gaussian(floor).mix(new, share), floor)


def symmetric_whitening(covariance: Any, floor: float) -> Any:
    """Returns `(covariance + floor I)^(-1/2)`, in NumPy or in JAX.

    Constant, duplicate and one-hot columns leave directions with no variance, where rounding would
    decide the distance; `floor` is the variance that they get. Of all whitenings this one stays
    closest to the input, so each square can be credited to its own column.
    """
    if namespace(covariance) is np and not isinstance(floor, jax.Array):
        return _invert_root(covariance, floor)
    return _differentiable_inverse_root(jnp.asarray(covariance), floor)


def _find_roots(covariance: Any, floor: Any) -> tuple[Any, Any]:
    """The deviation along each principal axis, with the floor, and those axes."""
    xp = namespace(covariance)
    variances, axes = eigh(covariance)
    return xp.sqrt(xp.maximum(variances, 0) + floor), axes


def _invert_root(covariance: Any, floor: Any) -> Any:
    roots, axes = _find_roots(covariance, floor)
    return matmul(axes / roots, axes.T)


_differentiable_inverse_root = jax.custom_jvp(_invert_root)


@_differentiable_inverse_root.defjvp
def _differentiate_inverse_root(primals: Any, tangents: Any) -> tuple[Any, Any]:
    """By divided differences, which stay finite where two variances are equal; `eigh`'s do not."""
    roots, axes = _find_roots(*primals)
    covariance_change, floor_change = tangents
    change = matmul(matmul(axes.T, covariance_change), axes) + floor_change * jnp.eye(len(axes))
    slopes = -1 / (jnp.outer(roots, roots) * (roots[:, None] + roots))
    return matmul(axes / roots, axes.T), matmul(matmul(axes, slopes * change), axes.T)


def triangular_whitening(covariance: Any) -> Any:
    """Returns the inverse of the lower Cholesky factor, which whitens a column vector.

    A whitened feature then depends only on itself and the features before it. The covariance must
    be positive definite. In JAX it may have leading axes.
    """
    if namespace(covariance) is np:
        root = np.linalg.cholesky(covariance)
        return scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    return jnp.linalg.inv(jnp.linalg.cholesky(covariance))
