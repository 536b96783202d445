"""The Mahalanobis distance: PCA that keeps every axis and weighs each by its variance."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, from_parts
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.updating import check_update
from jaxad.features.gaussian import Gaussian
from jaxad.features.moments import Moments, moments, subset_moments
from jaxad.features.scaling import Scaler
from jaxad.features.whitening import Whitening

_CONSTANT_BELOW = 0.5  # a standardised feature has a variance of 1, or of 0 if it is constant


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
    Its `fit` works under `jit`, `vmap` and `grad`, in float32.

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

    def make_state(raw: Moments) -> MahalanobisState:
        scaler = Scaler.of(raw)
        return MahalanobisState(scaler, Whitening.of(scaler.scaled(raw), variance_floor))

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> MahalanobisState:
        del keys
        members = subset_moments(data, subsets, covariance=True)
        return parallel.stack([make_state(member) for member in members])

    def explain(state: MahalanobisState, x: jax.Array) -> jax.Array:
        return state.whitening.apply(state.scaler.apply(x)) ** 2

    def update(
        key: jax.Array, state: MahalanobisState, data: Any, share: float
    ) -> MahalanobisState:
        del key
        rows = check_update(data, share, state.scaler.mean.shape[-1])
        old = _unscale(state.scaler, state.whitening.recover_gaussian(variance_floor))
        new = moments(rows, np.arange(len(rows)), covariance=True).gaussian
        mean, covariance = map(np.asarray, old.mix(new, share))
        return jax.device_put(make_state(Moments(rows=1, mean=mean, scatter=covariance)))

    return from_parts(fit_many, explain)._replace(update=update)


def _unscale(scaler: Scaler, standardized: Gaussian) -> Gaussian:
    """Undoes the scaling of the rows that the scaler was made from."""
    scale = np.asarray(scaler.scale, float)
    # Rounding must not give a constant feature a deviation, which would become its scale.
    deviation = np.where(np.diag(standardized.covariance) > _CONSTANT_BELOW, scale, 0)
    return Gaussian(
        np.asarray(scaler.mean, float) + standardized.mean * scale,
        standardized.covariance * np.outer(deviation, deviation),
    )
