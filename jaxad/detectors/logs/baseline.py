"""What a log's context and the time of the week explain of each sensor.

Each is kept for a sensor only where, fitted to the earlier history, it foretells the later.
"""

import itertools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxad.core.times import Clock
from jaxad.detectors.logs.sequences import moving_means

HOURS = 168
CONTEXT_SPANS = (4, 16)  # sensors follow a set point with some lag
_RIDGES, _RHYTHM_RIDGE = (1e-3, 1e-1), 0.1
_EARLIER, _WORTH_KEEPING, _FEWEST_CYCLES = 2 / 3, 0.9, 3


class Baseline(NamedTuple):
    """The part of each sensor's reading that is explained, as a change from its mean.

    Attributes:
        weights: `[terms, sensors]`, on the `context_terms`.
        offset: `[sensors]`.
        rhythm: `[168, sensors]` for the hours of the week, or `[0, sensors]` if there is none.
    """

    weights: chex.Array
    offset: chex.Array
    rhythm: chex.Array

    def at(self, terms: Any, hours: Any) -> Any:
        """`[time, sensors]`, in NumPy or in JAX."""
        explained = (terms[:, :, None] * self.weights).sum(1) + self.offset
        if not len(self.rhythm):
            return explained
        hour, share = (hours // 1).astype(np.int32), (hours % 1)[:, None]
        earlier, later = self.rhythm[hour % HOURS], self.rhythm[(hour + 1) % HOURS]
        return explained + (1 - share) * earlier + share * later


def hours_of_the_week(clock: Clock) -> Any:
    return (clock.whole.astype(np.uint32) % (HOURS * 3600)).astype(np.float32) / 3600


def context_terms(
    means: jax.Array, context: jax.Array, bounds: chex.Array, is_first: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The next `means`, and `[time, terms]`. Beyond its `bounds`, a context acts linearly."""
    means, lagged = moving_means(means, context, is_first, CONTEXT_SPANS, context[:, None])
    within = jnp.clip(context, bounds[0], bounds[1])
    return means, jnp.concatenate([context, within**2, jax.lax.collapse(lagged, 1)], axis=-1)


def fit_baseline(rows: np.ndarray, terms: np.ndarray, hours: np.ndarray, span: float) -> Baseline:
    """From a unit's `[rows, sensors]` in time order, over `span` seconds of the calendar."""
    periods = [p for p in (24, HOURS) if span >= _FEWEST_CYCLES * p * 3600]
    ridges = _RIDGES if terms.size else ()
    # The simplest first. Context and rhythm are fitted together, or each would mimic the other.
    candidates = list(itertools.product([0, *periods], [None, *ridges]))[1:]
    weights, rhythm = np.zeros((terms.shape[1], rows.shape[1])), np.zeros((HOURS, rows.shape[1]))
    cut = int(_EARLIER * len(rows))
    targets, centre = rows - rows.mean(0, dtype=float), terms.mean(0, dtype=float)
    errors = targets[cut:].var(0)
    for period, ridge in candidates if cut else []:
        used = 0 if ridge is None else terms.shape[1]
        design = (terms - centre)[:, :used]
        if period:
            design = _with_hours(design, hours, period)
        penalties = np.repeat([(ridge or 0) * len(rows), _RHYTHM_RIDGE], [used, period])
        earlier = _ridge(design[:cut], targets[:cut] - targets[:cut].mean(0), penalties)
        error = (targets[cut:] - design[cut:] @ earlier).var(0)
        if (is_better := error < _WORTH_KEEPING * errors).any():
            errors[is_better] = error[is_better]
            found = _ridge(design, targets[:, is_better], penalties)
            weights[:, is_better] = found[:used] if used else 0
            rhythm[:, is_better] = np.tile(found[used:], (HOURS // period, 1)) if period else 0
    return Baseline(*(part.astype(np.float32) for part in (weights, -centre @ weights, rhythm)))


def _ridge(design: Any, targets: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    return np.linalg.solve(np.asarray(design.T @ design + np.diag(penalties)), design.T @ targets)


def _with_hours(design: np.ndarray, hours: np.ndarray, period: int) -> "scipy.sparse.csr_array":
    """With `period` more columns: each row's weights on the whole hours before and after it."""
    (count, used), hour = design.shape, hours.astype(np.int32)
    share = hours.astype(float) - hour
    weights = np.column_stack([design, 1 - share, share])
    around = used + (hour[:, None] + [0, 1]) % period
    columns = np.hstack([np.broadcast_to(np.arange(used), design.shape), around])
    parts = weights.ravel(), columns.ravel(), (used + 2) * np.arange(count + 1)
    return scipy.sparse.csr_array(parts, (count, used + period))
