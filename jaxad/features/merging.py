"""New rows merged into a fitted mean and covariance, without the rows that those came from."""

from typing import Any

import numpy as np
import scipy
import threadpoolctl

from jaxad.core.errors import InputError
from jaxad.core.rows import Rows, as_rows
from jaxad.features.moments import Moments
from jaxad.features.scaling import Scaler
from jaxad.features.whitening import Whitening

_JITTER = 1e-12


def new_rows(data: Any, share: float, features: int) -> Rows:
    """Checks the arguments of a detector's `update`, whose state has so many features."""
    if not 0 <= share <= 1:
        raise InputError(f"share must be from 0 to 1, not {share:g}")
    rows = as_rows(data)
    if rows.shape[1] != features:
        raise InputError(f"expected rows of {features} features, not {rows.shape[1]}")
    return rows


def mixed(old: Moments, new: Moments, share: float) -> Moments:
    """The moments, as of one row, of a mixture that is `share` new, whatever the row counts.

    >>> at = lambda value: Moments(9, np.array([value]), np.zeros((1, 1)))
    >>> both = mixed(at(0.0), at(4.0), 0.25)
    >>> both.mean.item(), both.variance.item()
    (1.0, 3.0)
    """
    gap = new.mean - old.mean
    within = (1 - share) * old.covariance + share * new.covariance
    return Moments(1, old.mean + share * gap, within + share * (1 - share) * np.outer(gap, gap))


def moments_behind(whitening: Whitening, floor: float) -> Moments:
    """The inverse of `Whitening.of`, as of one row."""
    matrix = np.asarray(whitening.matrix, float)
    precision, identity = matrix @ matrix.T, np.eye(len(matrix))
    # An axis of huge variance is lost in float32's rounding, which can leave the matrix singular.
    precision[np.diag_indices_from(precision)] *= 1 + _JITTER
    root = scipy.linalg.solve_triangular(np.linalg.cholesky(precision), identity, lower=True)
    return Moments(1, np.asarray(whitening.mean, float), root.T @ root - floor * identity)


def merged_whitening(whitening: Whitening, floor: float, new: Moments, share: float) -> Whitening:
    """The whitening of a mixture that is `share` new."""
    # On a busy machine BLAS's threads wait for each other, and `eigh` takes several times longer.
    with threadpoolctl.threadpool_limits(1, "blas"):
        return Whitening.of(mixed(moments_behind(whitening, floor), new, share), floor)


def unscaled(scaler: Scaler, standardized: Moments) -> Moments:
    """The inverse of `scaler.scaled`, for the moments that the scaler was made from."""
    # Each variance is 1, or 0 for a constant feature, where rounding must not become its scale.
    scale = np.asarray(scaler.scale, float)
    deviation = np.where(standardized.variance > 0.5, scale, 0)
    return Moments(
        standardized.rows,
        np.asarray(scaler.mean, float) + standardized.mean * scale,
        standardized.scatter * np.outer(deviation, deviation),
    )
