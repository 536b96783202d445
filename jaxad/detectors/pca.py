"""Principal component analysis as a residual model."""

import functools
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
from jaxad.rows import Rows, map_rows
from jaxad.subsets import Subsets

_LEAST_EIGENVALUE = 1e-6  # of the largest: below this an axis is float32 rounding, not data
_VARIANCE_KEPT = 0.95


class PcaState(NamedTuple):
    scaler: Scaler
    axes: chex.Array
    """`[features, components]`, orthonormal; zero where a member keeps fewer."""


def pca(
    *, components: int | None = None, norm: str = "squared", standardize: bool = True
) -> Detector:
    """Scores a row by what its projection on the leading principal axes leaves out.

    With `z` the centred row and `V` the axes, the error is `z - V V' z`. An ensemble needs no refit
    per member, since members' covariances are sums over the blocks that they share.

    Args:
        components: axes to keep; by default those that hold 95% of the variance. At most one
            fewer than the features are kept, or no error would be left.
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
            [s.scaled(m).covariance for s, m in zip(scalers, members, strict=True)]
        )
        axes = np.asarray(_principal_axes(covariances, components))
        width = components or max(1, int(axes.any(axis=(0, 1)).sum()))
        return PcaState(parallel.stack(scalers), jnp.asarray(axes[..., :width]))

    def explain(state: PcaState, x: jax.Array) -> jax.Array:
        centred = state.scaler.apply(x)
        code = jnp.matmul(centred, state.axes, precision="highest")
        return parts(centred - jnp.matmul(code, state.axes.T, precision="highest"))

    def score_many(states: PcaState, data: Rows) -> np.ndarray:
        def scores(batch: np.ndarray) -> jax.Array:
            quick, is_accurate = _squared_errors(states, batch)
            return quick if is_accurate else exactly(states, batch)

        return map_rows(scores, data).T

    exactly = jax.jit(jax.vmap(lambda state, x: explain(state, x).sum(-1), (0, None), 1))
    return from_parts(fit_many, explain)._replace(
        score_many=score_many if norm == "squared" and not standardize else None
    )


@jax.jit
def _squared_errors(states: PcaState, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`[rows, members]` from one product, as the row's square less its code's; and whether float32
    bears that subtraction.
    """
    means = jnp.asarray(states.scaler.mean)
    x, offsets = x - means.mean(0), means - means.mean(0)
    directions = jnp.concatenate([offsets[..., None], states.axes], axis=-1)
    with jax.default_matmul_precision("highest"):
        along = jnp.einsum("rf,mfc->rmc", x, directions)
        own = jnp.einsum("mf,mfc->mc", offsets, directions)
    squares = (x**2).sum(-1, keepdims=True) + own[:, 0]
    errors = squares - 2 * along[..., 0] - ((along - own)[..., 1:] ** 2).sum(-1)
    return errors / x.shape[-1], (errors > 1e-3 * squares).all()


@jax.jit
@functools.partial(jax.vmap, in_axes=(0, None))
def _principal_axes(covariance: jax.Array, components: int | None) -> jax.Array:
    """`[features, features]`, by falling variance, with the axes that are not kept set to zero."""
    with jax.default_matmul_precision("highest"):
        variances, axes = (part[..., ::-1] for part in jnp.linalg.eigh(covariance))
    rank = jnp.arange(len(variances))
    before = jnp.cumsum(variances) - variances
    wanted = before < _VARIANCE_KEPT * variances.sum() if components is None else rank < components
    return axes * (wanted & (rank < rank[-1]) & (variances > _LEAST_EIGENVALUE * variances[0]))
