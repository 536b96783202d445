"""Principal component analysis as a residual model."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxad.core import devices, parallel
from jaxad.core.detector import Detector, from_parts
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.residual import error_parts
from jaxad.features.clips import Clips
from jaxad.features.lags import Lagged, folded
from jaxad.features.moments import subset_moments
from jaxad.features.scaling import Scaler

_LEAST_EIGENVALUE = 1e-6  # of the largest: below this an axis is float32 rounding, not data
_VARIANCE_KEPT = 0.95
_CLIPS_AT_ONCE, _LEAST_ERROR_SHARE = 64, 1e-3


class PcaState(NamedTuple):
    """What `pca` learns.

    Attributes:
        scaler: centres and scales a row.
        axes: `[features, components]`, orthonormal; zero where a member keeps fewer.
    """

    scaler: Scaler
    axes: chex.Array


def pca(
    *, components: int | None = None, norm: str = "squared", standardize: bool = True
) -> Detector:
    """Makes a detector that scores a row by what the leading principal axes leave out.

    With `z` the centred row and `V` the axes, the residual is `z - V V' z`. An ensemble needs no
    refit per member, since members' covariances are sums over the blocks that they share.

    Args:
        components: axes to keep; by default those that hold 95% of the variance. At most one fewer
            than the features are kept, or no residual would be left.
        norm: `squared` or `absolute`; the score is the residuals' mean under it.
        standardize: give every feature unit variance first. Leave it off for features in one unit.

    Returns:
        A detector whose state is a `PcaState`.

    Examples:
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
        covariances = (s.scaled(m).covariance for s, m in zip(scalers, members, strict=True))
        axes = np.stack([_principal_axes(covariance, components) for covariance in covariances])
        width = components or max(1, int(axes.any(axis=(0, 1)).sum()))
        return PcaState(parallel.stack(scalers), jnp.asarray(axes[..., :width]))

    def explain(state: PcaState, x: jax.Array) -> jax.Array:
        centred = state.scaler.apply(x)
        code = jnp.matmul(centred, state.axes, precision="highest")
        return parts(centred - jnp.matmul(code, state.axes.T, precision="highest"))

    has_short_cut = norm == "squared" and not standardize
    return from_parts(fit_many, explain)._replace(score_clips=_from_lags if has_short_cut else None)


def _from_lags(states: PcaState, clips: Clips) -> np.ndarray | None:
    """Each member's score for each clip, from the clip's second moments, which all members share.

    None where the error is so small a part of them that float32 would lose it, and on an
    accelerator, which this work on the host would leave idle.
    """
    if not devices.on_cpu():
        return None
    axes = np.asarray(states.axes)
    means = np.asarray(states.scaler.mean, float)
    members, features = means.shape
    origin = means.reshape(-1, features // clips.context).mean(0).astype(np.float32)
    leftover = np.eye(features, dtype=np.float32) - axes @ axes.swapaxes(1, 2)
    weights = folded(leftover, clips.context).reshape(members, -1)
    offsets = means - np.tile(origin, clips.context)
    shifts = np.einsum("mab,mb->ma", leftover, offsets)

    def errors_of(some: Clips) -> np.ndarray:
        parts = (Lagged.of(frames - origin, clips.context) for frames in some.spectrograms())
        lags, edges, totals = map(np.stack, zip(*parts, strict=True))
        codes = np.tensordot(edges, axes, (2, 1))
        squared_errors = lags.reshape(len(some), -1) @ weights.T - 2 * totals @ shifts.T
        squared_errors += (codes**2).sum((1, 3)) - (edges**2).sum((1, 2))[:, None]
        squared_errors += np.outer(some.vector_counts, (shifts * offsets).sum(1))
        least = _LEAST_ERROR_SHARE * clips.context * np.einsum("cbb->c", lags[:, 0])[:, None]
        reliable = np.where(squared_errors < least, np.nan, squared_errors)
        return reliable / (features * some.vector_counts[:, None])

    tasks = [clips[i : i + _CLIPS_AT_ONCE] for i in range(0, len(clips), _CLIPS_AT_ONCE)]
    errors = np.concatenate(parallel.numpy_in_threads(errors_of, tasks))
    return None if np.isnan(errors).any() else errors.T.astype(np.float32)


def _principal_axes(covariance: np.ndarray, components: int | None) -> np.ndarray:
    """`[features, components or features]`, by falling variance, with zeros for those not kept."""
    features = len(covariance)
    leading = max(0, features - (components or features)), features - 1
    found = scipy.linalg.eigh(covariance, subset_by_index=leading if components else None)
    variances, axes = (part[..., ::-1] for part in found)
    kept = (np.arange(len(variances)) < features - 1) & (
        variances > _LEAST_EIGENVALUE * variances[0]
    )
    if components is None:
        kept &= np.cumsum(variances) - variances < _VARIANCE_KEPT * variances.sum()
    return (axes * kept).astype(np.float32)
