"""How far each sample lies from the bulk, which is taken to be its densest samples."""

import numpy as np
import scipy

from jaxad.core import parallel
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.robust import is_state, log_of, squash, standardize, take_evenly

_MOST_REFERENCE_ROWS = 1024  # that a row is compared with, so the cost is linear in the rows
_ROWS_AT_ONCE = 2048  # bounds the memory for their distances
_NEIGHBOURS = 0.05  # of the trusted samples
_FEWEST_NEIGHBOURS = 3  # so that one chance neighbour does not decide a distance
_CROWD = 0.1  # of the samples: like faults must be more than this to make each other look dense
_LEAST_SCALE = 0.5  # of a column's usual scale, so that trusting few rows does not magnify it
_CONSTANT_BELOW = 1e-6  # a standardised column with a smaller scale holds only rounding
_KNEE = 1.5  # deviations, so that one sensor with long tails does not decide every distance
_TAIL = 0.98  # a quantile towards the cut-off that the reference rows can still estimate
_WIDEST = 4.0  # deviations, so that a spike does not set the covariance


def score_remoteness(table: np.ndarray, usual: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Scores standardised `[samples, features]` by how far they lie from the densest `usual` rows.

    With few degrees of freedom, ordinary tails lie far from those. So the scores shrink by as much
    as those of Gaussian rows with the same covariance reach further than a normal variable.
    """
    rows = table[take_evenly(np.flatnonzero(usual), _MOST_REFERENCE_ROWS)].clip(-_WIDEST, _WIDEST)
    shape = (_MOST_REFERENCE_ROWS, len(rows))
    mixtures = np.random.default_rng(0).standard_normal(shape, np.float32)
    gaussian = mixtures @ (rows - rows.mean(0)) / len(rows) ** 0.5
    by_chance = _measure_remoteness(gaussian, np.ones(len(gaussian), bool), recipe)
    reach = np.quantile(by_chance, _TAIL) / scipy.special.ndtri(_TAIL)
    return _measure_remoteness(table, usual, recipe) / max(1, reach)


def _measure_remoteness(table: np.ndarray, usual: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Joins the distances to the nearest of the densest rows and to their centre."""
    table = squash(table, _KNEE)
    sparseness = neighbour_distances(_scale(table, usual, usual), usual, _CROWD)
    limit = np.quantile(sparseness[usual], recipe.trusted_share, method="higher")
    trusted = usual & (sparseness <= limit)

    scaled = _scale(table, trusted, usual)
    to_neighbours = log_of(neighbour_distances(scaled, trusted, _NEIGHBOURS) ** 2)
    to_centre = log_of(np.einsum("ij,ij->i", scaled, scaled))
    both = standardize(to_neighbours, usual) + recipe.centre_weight * standardize(to_centre, usual)
    return standardize(both, usual)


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


def _scale(table: np.ndarray, trusted: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Standardises by the trusted rows. A rare state that they lack does not become remote."""
    trusted_rows = table[trusted]
    usual_rows = table[usual]
    least = np.where(is_state(usual_rows), 1, _LEAST_SCALE) * usual_rows.std(0, dtype=float)
    scale = np.maximum(trusted_rows.std(0, dtype=float), least)
    scale[scale < _CONSTANT_BELOW] = 1
    centre = trusted_rows.mean(0, dtype=float)
    return (table - centre.astype(np.float32)) / scale.astype(np.float32)
