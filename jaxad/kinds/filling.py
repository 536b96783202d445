"""Filling a table's empty cells with what the row's other readings make likely.

A median need not agree with them, and would then raise an alarm itself. The columns are modelled
by a few shared factors and their own noise (probabilistic PCA; Tipping and Bishop, 1999).
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

_MOST_FACTORS = 16  # exact for up to 17 columns, and a model stays small with thousands
ROWS_AT_ONCE = 4096  # enough to give correlations within 0.03, and few enough to need no memory
_LEAST_NOISE = 1e-4  # of a column's variance, so that a copy of another is no division by zero
_LEAST_EXPLAINED = 0.2  # of its variance; below that, the median is as good and is a real reading
_FARTHEST = 5  # deviations; a reading beyond is a fault, and says nothing of the others


@dataclasses.dataclass(frozen=True)
class Factors:
    """A column is `mean + scale * (loadings @ factors + noise)`, with noise of this `variance`."""

    mean: float
    scale: float
    variance: float
    loadings: tuple[float, ...]


def fit_factors(values: np.ndarray) -> list[Factors]:
    """For each column of `[rows, columns]`, of which there are at least two."""
    rows = values.astype(float)
    means = rows.mean(0)
    scales = np.where(np.ptp(rows, axis=0) > 0, rows.std(0), 1)
    standard = (rows - means) / scales
    strengths, directions = np.linalg.eigh(standard.T @ standard / len(rows))
    count = min(_MOST_FACTORS, len(strengths) - 1)
    above_noise = (strengths[-count:] - strengths[:-count].mean()).clip(0)
    loadings = directions[:, -count:] * np.sqrt(above_noise)
    variances = (standard.var(0) - (loadings**2).sum(1)).clip(_LEAST_NOISE)
    columns = zip(means.tolist(), scales.tolist(), variances.tolist(), loadings, strict=True)
    return [Factors(mean, scale, noise, tuple(row.tolist())) for mean, scale, noise, row in columns]


def infer_missing(values: np.ndarray, factors: Sequence[Factors]) -> np.ndarray:
    """`[rows, columns]`, with each NaN as its conditional mean, if the row says enough of it."""
    means, scales, variances = np.array([(f.mean, f.scale, f.variance) for f in factors]).T
    loadings = np.array([f.loadings for f in factors])
    products = np.einsum("ci,cj->cij", loadings, loadings)
    filled = values.copy()
    incomplete = np.flatnonzero(np.isnan(values).any(1))
    for start in range(0, len(incomplete), ROWS_AT_ONCE):
        rows = incomplete[start : start + ROWS_AT_ONCE]
        is_read = ~np.isnan(values[rows])
        standard = np.nan_to_num((values[rows] - means) / scales).clip(-_FARTHEST, _FARTHEST)
        precision = np.eye(loadings.shape[1]) + np.tensordot(is_read / variances, products, 1)
        covariance = np.linalg.inv(precision)
        likely = np.einsum("rij,rj->ri", covariance, standard / variances @ loadings)
        explained = (loadings**2).sum(1) - np.tensordot(covariance, products, ((1, 2), (1, 2)))
        is_inferred = ~is_read & (explained > _LEAST_EXPLAINED)
        filled[rows] = np.where(is_inferred, means + scales * (likely @ loadings.T), values[rows])
    return filled
