"""How far each sample lies from the bulk, which is taken to be its densest samples."""

from collections.abc import Callable

import numpy as np
import scipy

from jaxad.core import parallel
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.robust import evenly, is_state, log_of, squashed, standardize

_MOST_REFERENCE_ROWS = 1024
_ROWS_AT_ONCE = 2048
_CROWD = 0.1  # of the samples: like faults must be more than this to make each other look dense
# Of a column's usual scale. Without squashing, a long tail can set that, so less is required.
_LEAST_SCALE, _LEAST_LINEAR_SCALE = 0.5, 0.05
_VARIANCE_FLOOR = 3e-3  # as in `detectors.mahalanobis`
_FOLDS = 5
_TAIL = 0.98
_WIDEST = 4.0  # deviations, so that a spike does not set the covariance


def densest(table: np.ndarray, usual: np.ndarray, share: float) -> np.ndarray:
    """`[samples]` booleans: that share of the `usual` rows, which have the nearest neighbours."""
    distance = neighbour_distances(_scaled(table, usual, usual), usual, _CROWD)
    return usual & (distance <= np.quantile(distance[usual], share, method="higher"))


def remoteness(
    table: np.ndarray, trusted: np.ndarray, usual: np.ndarray, recipe: Recipe
) -> np.ndarray:
    """The distances to the nearest trusted rows and to their centre, as one standardised score."""
    scaled = _scaled(table, trusted, usual)
    near = log_of(neighbour_distances(scaled, trusted, recipe.neighbour_share) ** 2)
    centre = log_of(np.einsum("ij,ij->i", scaled, scaled))
    both = standardize(near, usual) + recipe.centre_weight * standardize(centre, usual)
    return standardize(both, usual)


def tail_factor(rows: np.ndarray, recipe: Recipe, rng: np.random.Generator) -> float:
    """How much further than a normal variable `remoteness` reaches on faultless data; at least 1.

    With few degrees of freedom, ordinary tails lie far from the trusted rows. So this scores
    Gaussian rows that have the covariance of these standardised ones.
    """
    rows = rows[evenly(np.arange(len(rows)), _MOST_REFERENCE_ROWS)].clip(-_WIDEST, _WIDEST)
    mixtures = rng.standard_normal((_MOST_REFERENCE_ROWS, len(rows)), np.float32)
    table = squashed(mixtures @ (rows - rows.mean(0)) / len(rows) ** 0.5, recipe.squash)
    everyone = np.ones(len(table), bool)
    scores = remoteness(table, densest(table, everyone, recipe.trusted_share), everyone, recipe)
    return max(1.0, float(np.quantile(scores, _TAIL) / scipy.special.ndtri(_TAIL)))


def neighbour_distances(table: np.ndarray, trusted: np.ndarray, share: float) -> np.ndarray:
    """Each row's mean Euclidean distance to the nearest `share` of the other trusted rows."""
    # Not at equal steps, which could keep time with a machine's cycle.
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(trusted))[:_MOST_REFERENCE_ROWS]
    count = min(max(3, int(share * len(chosen))), len(chosen) - 1)
    reference, squares = -2 * table[chosen].T, (table[chosen] ** 2).sum(1)

    def distances(start: int, rows: np.ndarray) -> np.ndarray:
        partial = rows @ reference
        partial += squares
        inside = np.flatnonzero((chosen >= start) & (chosen < start + len(rows)))
        partial[chosen[inside] - start, inside] = np.inf
        partial.partition(count - 1, axis=1)
        squared = partial[:, :count] + (rows**2).sum(1, keepdims=True)
        return np.sqrt(squared.clip(0)).mean(1)

    return _in_pieces(distances, table)


def held_out_mahalanobis(table: np.ndarray, trusted: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each stretch's log Mahalanobis distances, under the trusted rows of the other stretches."""
    scaled, fold = _scaled(table, trusted, usual, _LEAST_LINEAR_SCALE), stretches(trusted)
    parts = np.split(scaled, np.flatnonzero(np.diff(fold)) + 1)
    own = [part[trusted[fold == j]].astype(float) for j, part in enumerate(parts)]
    sums, products = np.stack([x.sum(0) for x in own]), np.stack([x.T @ x for x in own])
    lacking = np.diag((1 - scaled[trusted].var(0, dtype=float)).clip(0))  # what `_scaled` allowed
    distances = []
    for j, part in enumerate(parts):
        others = trusted.sum() - len(own[j])
        mean = (sums.sum(0) - sums[j]) / others
        covariance = (products.sum(0) - products[j]) / others - np.outer(mean, mean) + lacking
        distances.append((((part - mean) @ whitening(covariance)) ** 2).sum(1))
    return log_of(np.concatenate(distances))


def stretches(trusted: np.ndarray) -> np.ndarray:
    """`[samples]`: folds of consecutive samples, each with as many trusted ones."""
    return (np.cumsum(trusted) - 1).clip(0) * min(_FOLDS, trusted.sum()) // trusted.sum()


def whitening(covariance: np.ndarray) -> np.ndarray:
    """`[features, features]`, which decorrelates rows whose columns have about unit variance."""
    variances, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(variances.clip(0) + _VARIANCE_FLOOR)


def _scaled(
    table: np.ndarray, trusted: np.ndarray, usual: np.ndarray, least_share: float = _LEAST_SCALE
) -> np.ndarray:
    """Standardised by the trusted rows. A rare state that they lack does not become remote."""
    rows, others = table[trusted], table[usual]
    least = np.where(is_state(others), 1, least_share) * others.std(0, dtype=float)
    scale = np.maximum(rows.std(0, dtype=float), least)
    scale[scale < 1e-6] = 1
    return (table - rows.mean(0, dtype=float).astype(np.float32)) / scale.astype(np.float32)


def _in_pieces(function: Callable[[int, np.ndarray], np.ndarray], table: np.ndarray) -> np.ndarray:
    def piece(start: int) -> np.ndarray:
        return function(start, table[start : start + _ROWS_AT_ONCE])

    if len(table) <= _ROWS_AT_ONCE:
        return piece(0)
    starts = list(range(0, len(table), _ROWS_AT_ONCE))
    return np.concatenate(parallel.numpy_in_threads(piece, starts))
