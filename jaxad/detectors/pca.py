"""Principal component analysis as a residual model."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad import parallel
from jaxad.detector import Detector, from_parts
from jaxad.detectors.residual import error_parts
from jaxad.errors import check_positive
from jaxad.features.moments import subset_moments
from jaxad.features.scaling import Scaler
from jaxad.rows import Rows
from jaxad.subsets import Subsets

_LEAST_EIGENVALUE = 1e-6  # of the largest: below this an axis is float32 rounding, not data


class PcaState(NamedTuple):
    scaler: Scaler
    axes: chex.Array
    """`[features, components]`, orthonormal; zero where the data has fewer dimensions."""


def pca(*, components: int = 5, norm: str = "squared", standardize: bool = True) -> Detector:
    """Scores a row by what its projection on the leading principal axes leaves out.

    With `z` the centred row and `V` the axes, the error is `z - V V' z`. An ensemble needs no refit
    per member, since members' covariances are sums over the blocks that they share.

    Args:
        components: axes to keep; at most one fewer than the features, or no error would be left.
        norm: `squared` or `absolute`; the score is the errors' mean under it.
        standardize: give every feature unit variance first. Leave it off for features in one unit.

    >>> line = np.linspace(-1, 1, 50)[:, None] * np.array([1.0, 2.0])
    >>> detector = pca(components=1, standardize=False)
    >>> state = detector.fit(jax.random.key(0), line)
    >>> detector.score(state, jnp.array([[3.0, 6.0], [2.0, -1.0]])).round(3).tolist()
    [0.0, 2.5]
    """
    check_positive(components=components)
    parts = error_parts(norm)

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> PcaState:
        del keys
        members = subset_moments(data, subsets, covariance=True)
        scalers = [Scaler.of(moments, standardize) for moments in members]
        covariances = np.stack(
            [
                moments.covariance / np.outer(*[np.asarray(scaler.scale, float)] * 2)
                for moments, scaler in zip(members, scalers, strict=True)
            ]
        )
        kept = min(components, data.shape[1] - 1)
        return PcaState(parallel.stack(scalers), _principal_axes(covariances)[..., :kept])

    def explain(state: PcaState, x: jax.Array) -> jax.Array:
        centred = state.scaler.apply(x)
        code = jnp.matmul(centred, state.axes, precision="highest")
        return parts(centred - jnp.matmul(code, state.axes.T, precision="highest"))

    return from_parts(fit_many, explain)


@jax.jit
@jax.vmap
def _principal_axes(covariance: jax.Array) -> jax.Array:
    with jax.default_matmul_precision("highest"):
        variances, axes = jnp.linalg.eigh(covariance)
    return jnp.where(variances > _LEAST_EIGENVALUE * variances[-1], axes, 0)[:, ::-1]
