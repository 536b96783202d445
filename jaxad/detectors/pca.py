"""Principal component analysis as a residual model."""

import functools
from typing import Any, NamedTuple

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
from jaxad.core.tracing import is_tracing
from jaxad.detectors.residual import error_parts
from jaxad.features.algebra import eigh, matmul, namespace
from jaxad.features.clips import Clips
from jaxad.features.lags import Lagged, fold_to_lags
from jaxad.features.moments import subset_moments
from jaxad.features.scaling import Scaler

_LEAST_EIGENVALUE = 1e-6  # of the largest: below this an axis is float32 rounding, not data
_VARIANCE_KEPT = 0.95  # the customary choice
_CLIPS_AT_ONCE = 64  # in one thread's task; bounds the memory of their lags
_LEAST_ERROR_SHARE = 1e-3  # of a clip's sum of squares: a smaller difference has few digits left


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

    Its `fit` works under `jit`, `vmap` and `grad`, in float32. There the axes that are left
    out by default stay in the state as zeros, since a shape cannot depend on the data.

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
        scaled = map(Scaler.scaled, scalers, members)
        covariances = [moments.covariance for moments in scaled]
        if is_tracing():
            traced = [_find_axes_in_jax(covariance, components) for covariance in covariances]
            return PcaState(parallel.stack(scalers), parallel.stack(traced))
        find = functools.partial(_find_axes, components=components)
        axes = np.stack(parallel.numpy_in_threads(find, covariances))
        width = components or max(1, int(axes.any(axis=(0, 1)).sum()))
        return PcaState(parallel.stack(scalers), jnp.asarray(axes[..., :width]))

    def explain(state: PcaState, x: jax.Array) -> jax.Array:
        centred = state.scaler.apply(x)
        code = matmul(centred, state.axes)
        return parts(centred - matmul(code, state.axes.T))

    detector = from_parts(fit_many, explain)
    if norm == "squared" and not standardize:
        return detector._replace(score_clips=_score_from_lags)
    return detector


def _score_from_lags(states: PcaState, clips: Clips) -> np.ndarray | None:
    """Scores `[members, clips]` from the clips' second moments, which all members share.

    Returns None where the error is so small a part of them that float32 would lose it, and on an
    accelerator, which this work on the host would leave idle.
    """
    if not devices.on_cpu():
        return None
    axes = np.asarray(states.axes)
    means = np.asarray(states.scaler.mean, float)
    members, features = means.shape

    # With `P` the projection off the axes, the error of `x` is `(x - mean)' P (x - mean)`. It is
    # expanded about one origin for all members, which lies near their means to keep digits.
    origin = means.reshape(-1, features // clips.context).mean(0).astype(np.float32)
    projections = np.eye(features, dtype=np.float32) - axes @ axes.swapaxes(1, 2)
    lag_weights = fold_to_lags(projections, clips.context).reshape(members, -1)
    offsets = means - np.tile(origin, clips.context)
    projected_offsets = np.einsum("mab,mb->ma", projections, offsets)

    def score_batch(batch: Clips) -> np.ndarray:
        sums = (Lagged.of(frames - origin, clips.context) for frames in batch.spectrograms())
        lags, edges, totals = map(np.stack, zip(*sums, strict=True))
        errors = lags.reshape(len(batch), -1) @ lag_weights.T - 2 * totals @ projected_offsets.T
        # The lags also count the vectors that reach past a clip's ends.
        edge_codes = np.tensordot(edges, axes, (2, 1))
        errors += (edge_codes**2).sum((1, 3)) - (edges**2).sum((1, 2))[:, None]
        errors += np.outer(batch.vector_counts, (projected_offsets * offsets).sum(1))

        least = _LEAST_ERROR_SHARE * clips.context * np.einsum("cbb->c", lags[:, 0])[:, None]
        reliable = np.where(errors < least, np.nan, errors)
        return reliable / (features * batch.vector_counts[:, None])

    starts = range(0, len(clips), _CLIPS_AT_ONCE)
    batches = [clips[start : start + _CLIPS_AT_ONCE] for start in starts]
    scores = np.concatenate(parallel.numpy_in_threads(score_batch, batches))
    return None if np.isnan(scores).any() else scores.T.astype(np.float32)


def _find_axes(covariance: np.ndarray, components: int | None) -> np.ndarray:
    """`[features, components or features]`, by falling variance, with zeros for those not kept."""
    features = len(covariance)
    leading = (max(0, features - components), features - 1) if components else None
    variances, axes = scipy.linalg.eigh(covariance, subset_by_index=leading)
    is_kept = _choose_axes(variances[::-1], features, components)
    return (axes[:, ::-1] * is_kept).astype(np.float32)


def _choose_axes(variances: Any, features: int, components: int | None) -> Any:
    """Says for each of the falling variances whether its axis is kept."""
    xp = namespace(variances)
    most = min(components or features, features - 1)  # with every axis no residual would be left
    is_kept = (variances > _LEAST_EIGENVALUE * variances[0]) & (xp.arange(len(variances)) < most)
    if components is None:
        is_kept &= xp.cumsum(variances) - variances < _VARIANCE_KEPT * variances.sum()
    return is_kept


def _decompose(covariance: jax.Array, components: int | None) -> tuple[Any, Any, Any]:
    """All the falling variances, their axes, and which are kept."""
    variances, axes = eigh(covariance)
    return variances[::-1], axes[:, ::-1], _choose_axes(variances[::-1], len(axes), components)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _find_axes_in_jax(covariance: jax.Array, components: int | None) -> jax.Array:
    """As `_find_axes`."""
    _, axes, is_kept = _decompose(covariance, components)
    return (axes * is_kept)[:, :components].astype(jnp.float32)


@_find_axes_in_jax.defjvp
def _differentiate_axes(components: int | None, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """Turns the kept axes towards the others only, for a turn among them changes no score.

    The full derivative is infinite where two variances are equal, as those of constant columns are.
    """
    variances, axes, is_kept = _decompose(primals[0], components)
    gaps = variances - variances[:, None]
    is_turned = is_kept & ~is_kept[:, None] & (gaps > 0)
    change = matmul(matmul(axes.T, tangents[0]), axes)
    turn = matmul(axes, change * jnp.where(is_turned, 1 / gaps, 0))
    kept = axes * is_kept
    return kept[:, :components].astype(jnp.float32), turn[:, :components].astype(jnp.float32)
