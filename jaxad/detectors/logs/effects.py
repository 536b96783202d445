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
from jaxad.features.algebra import matmul, namespace

_DAY = 24  # hours
WEEK = 7 * _DAY
_HOUR = 3600  # seconds
CONTEXT_SPANS = (4, 16)  # sensors follow a set point with some lag
_RIDGES = (1e-3, 1e-1)  # for each row: a light and a heavy penalty are tried on the context
_RHYTHM_RIDGE = 0.1  # a tenth of a row, so that an hour without rows gets no effect
_EARLIER = 2 / 3  # of the history is fitted to, and the rest judges the fit
_WORTH_KEEPING = 0.9  # a richer fit must cut the later error to this share, or it may be chance
_FEWEST_CYCLES = 3  # two to fit a rhythm to, and one to judge it on


class Effects(NamedTuple):
    """Those of one mode, or of each in turn along the first axis.

    Attributes:
        weights: `[terms, sensors]`, on the `context_terms`.
        rhythm: `[168, sensors]` for the hours of the week, or `[0, sensors]` if there is none.
    """

    weights: chex.Array
    rhythm: chex.Array

    @classmethod
    def none(cls, terms: int, sensors: int) -> "Effects":
        return cls(np.zeros((terms, sensors)), np.zeros((WEEK, sensors)))

    def at(self, terms: Any, hours: Any, mode: Any) -> Any:
        """Computes `[time, sensors]` for these terms, hours and modes, in NumPy or in JAX."""
        xp = namespace(terms, self.weights)
        modes = len(self.weights) // max(1, terms.shape[1])
        by_mode = [terms * (mode == number)[:, None] for number in range(max(1, modes))]
        explained = matmul(xp.concatenate(by_mode, 1), self.weights)
        if not len(self.rhythm):
            return explained
        rhythm = xp.asarray(self.rhythm)
        hour = (hours // 1).astype(np.int32)
        share = (hours % 1)[:, None]
        earlier = rhythm[(mode * WEEK + hour % WEEK) % len(rhythm)]
        later = rhythm[(mode * WEEK + (hour + 1) % WEEK) % len(rhythm)]
        return explained + (1 - share) * earlier + share * later


def hours_of_the_week(clock: Clock) -> Any:
    """Converts to hours from 0 to 168 that keep step with the local clock, in NumPy or JAX."""
    seconds = clock.whole if clock.shift is None else clock.whole + clock.shift
    return (seconds.astype(np.uint32) % (WEEK * _HOUR)).astype(np.float32) / _HOUR


def context_terms(
    means: jax.Array, context: jax.Array, bounds: chex.Array, is_first: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns the next `means`, and `[time, terms]`: the context, its square and its moving means.

    The square stops at the `bounds`, so beyond them a context acts linearly.
    """
    means, followed = moving_means(means, context, is_first, CONTEXT_SPANS, context[:, None])
    within = jnp.clip(context, bounds[0], bounds[1])
    return means, jnp.concatenate([context, within**2, jax.lax.collapse(followed, 1)], axis=-1)


def fit_effects(rows: np.ndarray, terms: np.ndarray, hours: np.ndarray, span: float) -> Effects:
    """Fits them to some of one unit's history.

    Args:
        rows: `[rows, sensors]`, in time order.
        terms: `[rows, terms]`, from `context_terms`.
        hours: `[rows]`, of the week.
        span: how many seconds of the calendar the rows cover; 0 for no rhythm.
    """
    targets = rows - rows.mean(0, dtype=float)
    centre = terms.mean(0, dtype=float)
    weights, rhythm = map(np.asarray, Effects.none(terms.shape[1], rows.shape[1]))
    cut = int(_EARLIER * len(rows))
    least_errors = targets[cut:].var(0)

    candidates = _list_candidates(span, has_context=terms.size > 0) if cut else []
    for period, ridge in candidates:
        used = terms.shape[1] if ridge else 0
        design = (terms - centre)[:, :used]
        if period:
            design = _add_hours(design, hours, period)
        penalties = np.repeat([ridge * len(rows), _RHYTHM_RIDGE], [used, period])

        earlier = _solve_ridge(design[:cut], targets[:cut] - targets[:cut].mean(0), penalties)
        errors = (targets[cut:] - design[cut:] @ earlier).var(0)
        is_better = errors < _WORTH_KEEPING * least_errors
        if is_better.any():
            least_errors[is_better] = errors[is_better]
            solution = _solve_ridge(design, targets[:, is_better], penalties)
            weights[:, is_better] = solution[:used] if used else 0
            rhythm[:, is_better] = np.tile(solution[used:], (WEEK // period, 1)) if period else 0

    return Effects(weights, rhythm)


def _list_candidates(span: float, has_context: bool) -> list[tuple[int, float]]:
    """Pairs of a rhythm's period in hours and the context's ridge, simplest first. 0 is for none.

    Context and rhythm are fitted together, or each would mimic the other.
    """
    periods = [period for period in (_DAY, WEEK) if span >= _FEWEST_CYCLES * period * _HOUR]
    ridges = _RIDGES if has_context else ()
    pairs = itertools.product([0, *periods], [0, *ridges])
    return [(period, ridge) for period, ridge in pairs if period or ridge]


def _solve_ridge(design: Any, targets: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    return np.linalg.solve(np.asarray(design.T @ design + np.diag(penalties)), design.T @ targets)


def _add_hours(design: np.ndarray, hours: np.ndarray, period: int) -> "scipy.sparse.csr_array":
    """Adds `period` columns: each row's weights on the whole hours before and after it."""
    rows, terms = design.shape
    hour = hours.astype(np.int32)
    share = hours.astype(float) - hour
    values = np.column_stack([design, 1 - share, share])
    hour_columns = terms + (hour[:, None] + [0, 1]) % period
    columns = np.hstack([np.broadcast_to(np.arange(terms), design.shape), hour_columns])
    row_starts = values.shape[1] * np.arange(rows + 1)
    return scipy.sparse.csr_array(
        (values.ravel(), columns.ravel(), row_starts), shape=(rows, terms + period)
    )
