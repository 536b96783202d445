"""How far each sample lies from the bulk, which is taken to be its densest samples."""

import numpy as np
import scipy

from jaxad.core import parallel
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.robust import is_state, log_of, squash, standardize, take_evenly

_MOST_REFERENCE_ROWS = 1024  # that a row is compared with, so the cost is linear in the rows
_ROWS_AT_ONCE = 2048  # bounds the memory for their distances
_FEWEST_NEIGHBOURS = 3  # so that one chance neighbour does not decide a distance
_CROWD = 0.1  # of the samples: like faults must be more than this to make each other look dense
_LEAST_SCALE = 0.5  # of a column's usual scale, so that trusting few rows does not magnify it
_LEAST_LINEAR_SCALE = 0.05  # without squashing, a long tail can set the usual scale
_CONSTANT_BELOW = 1e-6  # a standardised column with a smaller scale holds only rounding
_VARIANCE_FLOOR = 3e-3  # as in `detectors.mahalanobis`
_FOLDS = 5  # so that each is judged by four fifths of the trusted rows
_TAIL = 0.98  # a quantile towards the cut-off that the reference rows can still estimate
_WIDEST = 4.0  # deviations, so that a spike does not set the covariance


def find_densest(table: np.ndarray, usual: np.ndarray, share: float) -> np.ndarray:
    """Marks in `[samples]` booleans the share of `usual` rows with the nearest neighbours."""
    distance = neighbour_distances(_scale(table, usual, usual), usual, _CROWD)
    return usual & (distance <= np.quantile(distance[usual], share, method="higher"))


def score_remoteness(
    table: np.ndarray, trusted: np.ndarray, usual: np.ndarray, recipe: Recipe
) -> np.ndarray:
    """Joins the distances to the nearest trusted rows and to their centre in `[samples]` scores."""
    scaled = _scale(table, trusted, usual)
    to_neighbours = log_of(neighbour_distances(scaled, trusted, recipe.neighbour_share) ** 2)
    to_centre = log_of(np.einsum("ij,ij->i", scaled, scaled))
    both = standardize(to_neighbours, usual) + recipe.centre_weight * standardize(to_centre, usual)
    return standardize(both, usual)


def score_among_themselves(table: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Scores the remoteness of each row from the densest rows, with all of them as usual."""
    everyone = np.ones(len(table), bool)
    trusted = find_densest(table, everyone, recipe.trusted_share)
    return score_remoteness(table, trusted, everyone, recipe)


def estimate_tail_factor(rows: np.ndarray, recipe: Recipe, rng: np.random.Generator) -> float:
    """Estimates how much further than a normal variable remoteness reaches without faults.

    With few degrees of freedom, ordinary tails lie far from the trusted rows. So this scores
    Gaussian rows that have the covariance of these standardised ones. The factor is at least 1.
    """
    rows = rows[take_evenly(np.arange(len(rows)), _MOST_REFERENCE_ROWS)].clip(-_WIDEST, _WIDEST)
    mixtures = rng.standard_normal((_MOST_REFERENCE_ROWS, len(rows)), np.float32)
    gaussian = mixtures @ (rows - rows.mean(0)) / len(rows) ** 0.5
    scores = score_among_themselves(squash(gaussian, recipe.squash), recipe)
    return max(1.0, float(np.quantile(scores, _TAIL) / scipy.special.ndtri(_TAIL)))


def neighbour_distances(table: np.ndarray, trusted: np.ndarray, share: float) -> np.ndarray:
    """Returns each row's mean distance to the nearest `share` of the other trusted rows."""
    # Not at equal steps, which could keep time with a machine's cycle.
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(trusted))[:_MOST_REFERENCE_ROWS]
    count = min(max(_FEWEST_NEIGHBOURS, int(share * len(chosen))), len(chosen) - 1)
    # |x - y|² is |x|² - 2 x·y + |y|², and the first term does not change who is nearest.
    cross_factors = -2 * table[chosen].T
    reference_squares = (table[chosen] ** 2).sum(1)

    def measure_piece(start: int) -> np.ndarray:
        rows = table[start : start + _ROWS_AT_ONCE]
        partial = rows @ cross_factors
        partial += reference_squares
        in_piece = np.flatnonzero((chosen >= start) & (chosen < start + len(rows)))
        partial[chosen[in_piece] - start, in_piece] = np.inf  # a row is not its own neighbour
        partial.partition(count - 1, axis=1)
        squared = partial[:, :count] + (rows**2).sum(1, keepdims=True)
        return np.sqrt(squared.clip(0)).mean(1)

    if len(table) <= _ROWS_AT_ONCE:
        return measure_piece(0)
    starts = list(range(0, len(table), _ROWS_AT_ONCE))
    return np.concatenate(parallel.numpy_in_threads(measure_piece, starts))


def held_out_mahalanobis(table: np.ndarray, trusted: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Returns `[samples]` log Mahalanobis distances, each under the other folds' trusted rows."""
    scaled = _scale(table, trusted, usual, _LEAST_LINEAR_SCALE)
    fold_of = assign_folds(trusted)
    parts = np.split(scaled, np.flatnonzero(np.diff(fold_of)) + 1)
    trusted_parts = [part[trusted[fold_of == j]].astype(float) for j, part in enumerate(parts)]
    sums = np.stack([rows.sum(0) for rows in trusted_parts])
    products = np.stack([rows.T @ rows for rows in trusted_parts])
    # `_scale` may leave a column less than unit variance, which whitening must not magnify again.
    missing_variance = np.diag((1 - scaled[trusted].var(0, dtype=float)).clip(0))
    distances = []
    for fold, part in enumerate(parts):
        count = trusted.sum() - len(trusted_parts[fold])
        mean = (sums.sum(0) - sums[fold]) / count
        second_moment = (products.sum(0) - products[fold]) / count
        covariance = second_moment - np.outer(mean, mean) + missing_variance
        whitened = (part - mean) @ whitening(covariance)
        distances.append((whitened**2).sum(1))
    return log_of(np.concatenate(distances))


def assign_folds(trusted: np.ndarray) -> np.ndarray:
    """Numbers the `[samples]` by fold. Each fold is a stretch with as many trusted samples."""
    rank = (np.cumsum(trusted) - 1).clip(0)
    return rank * min(_FOLDS, trusted.sum()) // trusted.sum()


def whitening(covariance: np.ndarray) -> np.ndarray:
    """Returns the `[features, features]` matrix that decorrelates rows of about unit variance."""
    variances, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(variances.clip(0) + _VARIANCE_FLOOR)


def _scale(
    table: np.ndarray, trusted: np.ndarray, usual: np.ndarray, least_share: float = _LEAST_SCALE
) -> np.ndarray:
    """Standardises by the trusted rows. A rare state that they lack does not become remote."""
    trusted_rows = table[trusted]
    usual_rows = table[usual]
    least = np.where(is_state(usual_rows), 1, least_share) * usual_rows.std(0, dtype=float)
    scale = np.maximum(trusted_rows.std(0, dtype=float), least)
    scale[scale < _CONSTANT_BELOW] = 1
    centre = trusted_rows.mean(0, dtype=float)
    return (table - centre.astype(np.float32)) / scale.astype(np.float32)
