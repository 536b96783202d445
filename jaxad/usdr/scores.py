"""From an ensemble's residuals to one score a sample. Those of arrays work under `jit`."""

import itertools
from collections.abc import Iterable

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxad.core.errors import check_positive
from jaxad.core.subsets import Subsets

_LEAST_SPREAD = 1e-6  # of the mean residual, for a member that fits its samples exactly


@jax.jit
def normalize(residuals: jax.Array, trained_on: jax.Array) -> jax.Array:
    """Standardises each member's residuals by those of its training samples.

    Args:
        residuals: `[members, samples]`.
        trained_on: `[members, samples]`, whether the member trained on the sample.

    Returns:
        `[members, samples]`, the normalised residuals.

    References:
        Ulmer et al., "A Generic Machine Learning Framework for Fully-Unsupervised Anomaly Detection
        with Contaminated Data", 2024, equation 2.
    """
    chex.assert_equal_shape([residuals, trained_on])
    size = jnp.abs(residuals).mean(1, keepdims=True)
    relative = residuals / jnp.where(size > 0, size, 1)
    mean = relative.mean(1, where=trained_on, keepdims=True)
    spread = relative.std(1, where=trained_on, keepdims=True)
    return (relative - mean) / jnp.maximum(spread, _LEAST_SPREAD)


@jax.jit
def refinement_score(residuals: jax.Array, trained_on: jax.Array) -> jax.Array:
    """Scores each sample by how much worse it is predicted by members that never saw it.

    Args:
        residuals: `[members, samples]`.
        trained_on: `[members, samples]`, whether the member trained on the sample.

    Returns:
        `[samples]`, the mean normalised residual of the members that did not train on a sample,
            less that of the members that did.

    References:
        Ulmer et al., "A Generic Machine Learning Framework for Fully-Unsupervised Anomaly Detection
        with Contaminated Data", 2024, equation 7.

    Examples:
        >>> residuals = jnp.array([[1.0, 3.0, 9.0], [3.0, 1.0, 3.0], [1.0, 3.0, 3.0]])
        >>> trained_on = jnp.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
        >>> int(refinement_score(residuals, trained_on).argmax())
        2
    """
    normalized = normalize(residuals, trained_on)
    return normalized.mean(0, where=~trained_on) - normalized.mean(0, where=trained_on)


def refinement_score_in_parts(parts: Iterable[np.ndarray], subsets: Subsets) -> np.ndarray:
    """Computes `refinement_score` from `[members, samples]` residuals, a few members at a time.

    It stays on the host, where a member's own few samples can be picked out and not masked.
    """
    total = np.zeros(len(subsets.block))
    seen_total = np.zeros(len(subsets.block))
    for member, residuals in enumerate(itertools.chain.from_iterable(parts)):
        seen = subsets.rows(member)
        values = residuals.astype(float)
        spread = max(values[seen].std(), _LEAST_SPREAD * (np.abs(values).mean() or 1))
        normalized = (values - values[seen].mean()) / spread
        total += normalized
        seen_total[seen] += normalized[seen]
    seen_by = subsets.includes.sum(0)[subsets.block]
    unseen_mean = (total - seen_total) / (subsets.members - seen_by)
    return (unseen_mean - seen_total / seen_by).astype(np.float32)


@jax.jit
def blind_score(residuals: jax.Array, trained_on: jax.Array) -> jax.Array:
    """Scores each sample by the whole ensemble, whichever members trained on it.

    Args:
        residuals: `[members, samples]`.
        trained_on: `[members, samples]`, whether the member trained on the sample.

    Returns:
        `[samples]`, the mean normalised residual of all members.

    References:
        Ulmer et al., "A Generic Machine Learning Framework for Fully-Unsupervised Anomaly Detection
        with Contaminated Data", 2024, equation 9.
    """
    return normalize(residuals, trained_on).mean(0)


def moving_mean(scores: ArrayLike, width: int = 10) -> jax.Array:
    """Smooths scores with a centred moving mean.

    Args:
        scores: `[samples]`, in order.
        width: how many to average; at the ends, those of them that there are.

    Returns:
        `[samples]`, the means.

    Examples:
        >>> moving_mean(jnp.array([0.0, 3.0, 6.0, 0.0]), 3).tolist()
        [1.5, 3.0, 3.0, 3.0]
    """
    check_positive(width=width)
    values = jnp.asarray(scores, float)
    chex.assert_rank(values, 1)

    def sum_windows(x: jax.Array) -> jax.Array:
        margins = [(width // 2, (width - 1) // 2)]
        return jax.lax.reduce_window(x, 0.0, jax.lax.add, (width,), (1,), margins)

    return sum_windows(values) / sum_windows(jnp.ones_like(values))
