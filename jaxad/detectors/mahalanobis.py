"""The Mahalanobis distance: PCA that keeps every axis and weighs each by its variance."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, from_parts
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows
from jaxad.core.subsets import Subsets
from jaxad.features.merging import mixed, moments_behind, new_rows, unscaled
from jaxad.features.moments import Moments, moments, subset_moments
from jaxad.features.scaling import Scaler
from jaxad.features.whitening import Whitening


class MahalanobisState(NamedTuple):
    """What `mahalanobis` learns.

    Attributes:
        scaler: centres and scales a row.
        whitening: decorrelates the scaled row.
    """

    scaler: Scaler
    whitening: Whitening


def mahalanobis(*, variance_floor: float = 3e-3) -> Detector:
    """Makes a detector that scores a row by its squared Mahalanobis distance.

    Its `update` merges means and covariances, and so equals a fit on the old and new rows together.

    Args:
        variance_floor: added to every axis's variance, in units of a feature's variance.

    Returns:
        A detector whose state is a `MahalanobisState`.

    Examples:
        >>> detector = mahalanobis(variance_floor=1e-9)
        >>> state = detector.fit(jax.random.key(0), [[-1.0], [1.0]])
        >>> float(detector.score(state, jax.numpy.array([3.0])))
        9.0
    """
    check_positive(variance_floor=variance_floor)

    def state_of(found: Moments) -> MahalanobisState:
        scaler = Scaler.of(found)
        return MahalanobisState(scaler, Whitening.of(scaler.scaled(found), variance_floor))

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> MahalanobisState:
        del keys
        members = subset_moments(data, subsets, covariance=True)
        return parallel.stack([state_of(member) for member in members])

    def explain(state: MahalanobisState, x: jax.Array) -> jax.Array:
        return state.whitening.apply(state.scaler.apply(x)) ** 2

    def update(
        key: jax.Array, state: MahalanobisState, data: Any, share: float
    ) -> MahalanobisState:
        del key
        rows = new_rows(data, share, state.scaler.mean.shape[-1])
        old = unscaled(state.scaler, moments_behind(state.whitening, variance_floor))
        new = moments(rows, np.arange(len(rows)), covariance=True)
        return jax.device_put(state_of(mixed(old, new, share)))

    return from_parts(fit_many, explain)._replace(update=update)
