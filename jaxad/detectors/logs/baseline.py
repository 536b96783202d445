"""What each sensor should read, given the machine's state, the context and the time."""

from typing import Any, NamedTuple

import chex
import jax
import numpy as np

from jaxad.detectors.logs.effects import Effects, fit_effects
from jaxad.detectors.logs.robust import measure_bulk
from jaxad.detectors.logs.spread import Spread, fit_spread
from jaxad.features.algebra import namespace

_FEWEST_ROWS = 16  # in a mode, for its regressions
_TAME = 4  # standard deviations, to which the second fit cuts the first one's errors
_SETTLING_RIDGE = 1e-7  # for each row; it only has to tell similar spans apart
_MOST_LEFT = 0.5  # of a sensor's variance, if it settles; a slow wander explains less by chance


class Conditions(NamedTuple):
    """All that a baseline depends on.

    Attributes:
        terms: `[time, terms]`, of the context.
        hours: `[time]`, of the week.
        state: `[time]`, as in `Situation`.
        mode: `[time]`, likewise.
        unsettled: `[time, spans]`, likewise. It has no spans for a machine with one state.
    """

    terms: Any
    hours: Any
    state: Any
    mode: Any
    unsettled: Any

    def take(self, rows: np.ndarray) -> "Conditions":
        return Conditions(*(part[rows] for part in self))


class Baseline(NamedTuple):
    """The part of each sensor's reading that is explained, as a change from its mean.

    Attributes:
        weights: as in `Effects`, for each mode in turn.
        offset: `[sensors]`.
        rhythm: as in `Effects`, for each mode in turn.
        levels: `[states, sensors]`, if the machine has several.
        settling: `[modes, spans, sensors]` with those: the weights on `unsettled`.
        spread: if it varies.
    """

    weights: chex.Array
    offset: chex.Array
    rhythm: chex.Array
    levels: chex.Array | None = None
    settling: chex.Array | None = None
    spread: Spread | None = None

    def at(self, conditions: Conditions) -> tuple[Any, Any]:
        """Computes it and its relative spread, each `[time, sensors]`, in NumPy or in JAX."""
        xp = namespace(conditions.terms, self.weights)
        moved = self.move(conditions)
        explained = moved + self.offset
        if self.levels is not None:
            explained += xp.asarray(self.levels)[conditions.state]
        if self.spread is None:
            return explained, xp.ones_like(explained)
        return explained, self.spread.at(conditions.state, conditions.mode, moved)

    def move(self, conditions: Conditions) -> Any:
        """The part that varies within a state."""
        terms, hours, _, mode, unsettled = conditions
        moved = Effects(self.weights, self.rhythm).at(terms, hours, mode)
        if self.settling is None:
            return moved
        settling = namespace(terms, self.settling).asarray(self.settling)
        return moved + (unsettled[..., None] * settling[mode]).sum(1)

    def without_rhythm(self) -> "Baseline":
        """Returns the baseline for rows that have no times."""
        return self._replace(rhythm=self.rhythm[:0])


def fit_baseline(
    rows: np.ndarray,
    conditions: Conditions,
    span: float,
    mode_of_state: np.ndarray,
    levels: np.ndarray,
) -> Baseline:
    """Fits a baseline to one unit's history.

    Args:
        rows: `[rows, sensors]` in time order, less their mean.
        conditions: in those rows.
        span: how many seconds of the calendar they cover; 0 for no rhythm.
        mode_of_state: `[states]`.
        levels: `[states, sensors]`, which stand for the states that the rows do not have.
    """
    levels = _measure_levels(rows, conditions.state, levels, mode_of_state)
    has_states = len(levels) > 1
    within = rows - levels[conditions.state]
    by_mode = [np.flatnonzero(conditions.mode == mode) for mode in range(mode_of_state.max() + 1)]
    fitted = [_fit_mode(within[chosen], conditions.take(chosen), span) for chosen in by_mode]
    rhythm = np.concatenate([mode.rhythm for mode in fitted])
    baseline = Baseline(
        weights=np.concatenate([mode.weights for mode in fitted]),
        offset=np.zeros(rows.shape[1], np.float32),
        rhythm=rhythm if rhythm.any() else rhythm[:0],
        settling=np.concatenate([mode.settling for mode in fitted]) if has_states else None,
    )

    moved = baseline.move(conditions)
    if not (has_states or moved.any()):
        return baseline
    levels = _measure_levels(rows - moved, conditions.state, levels, mode_of_state)
    residuals = rows - moved - levels[conditions.state]
    baseline = baseline._replace(
        spread=fit_spread(residuals, moved, conditions.state, mode_of_state, levels)
    )
    if has_states:
        return baseline._replace(levels=levels)
    return baseline._replace(offset=levels[0] * moved.any(0))


def _measure_levels(
    rows: np.ndarray, state: np.ndarray, otherwise: np.ndarray, mode_of_state: np.ndarray
) -> np.ndarray:
    """A cycle's are drawn together as far as noise explains how they differ (James and Stein)."""
    levels = otherwise.astype(np.float32)
    errors = np.zeros(levels.shape)
    for number in np.unique(state):
        levels[number], deviation = measure_bulk(rows[state == number])
        errors[number] = deviation**2 / max(1, np.sum(state == number) - 1)
    for mode in np.flatnonzero(np.bincount(mode_of_state) > 1):
        phases = mode_of_state == mode
        offsets = levels[phases] - levels[phases].mean(0)
        noise = errors[phases].mean(0)
        levels[phases] -= offsets * noise / np.maximum(offsets.var(0), noise).clip(1e-30)
    return levels


def _fit_mode(rows: np.ndarray, conditions: Conditions, span: float) -> Baseline:
    """The baseline of a machine that has only this mode. A fault among the rows bends it little."""
    conditions = conditions._replace(mode=0 * conditions.mode)
    first = _regress(rows, conditions, span)
    moved = first.move(conditions)
    if not moved.any():
        return first
    mean, deviation = measure_bulk(rows - moved)
    tamed = moved + (rows - moved - mean).clip(-_TAME * deviation, _TAME * deviation)
    return _regress(tamed, conditions, span)


def _fit_settling(rows: np.ndarray, unsettled: np.ndarray) -> np.ndarray:
    """`[spans, sensors]` weights, on each sensor's best two spans.

    Neighbours make a first-order lag, and others a second-order one. More would fit as well, but
    stray in a stop that is longer than the history's.
    """
    centred = unsettled - unsettled.mean(0, dtype=float)
    gram = centred.T @ centred + _SETTLING_RIDGE * len(rows) * np.eye(centred.shape[1])
    pairs = np.column_stack(np.triu_indices(len(gram), 1))
    products = (centred.T @ rows)[pairs]
    weights = np.linalg.solve(gram[pairs[:, :, None], pairs[:, None]], products)
    best = (weights * products).sum(1).argmax(0)

    sensors = np.arange(rows.shape[1])
    settling = np.zeros((len(gram), len(sensors)))
    settling[pairs[best], sensors[:, None]] = weights[best, :, sensors]
    return settling * ((rows - centred @ settling).var(0) < _MOST_LEFT * rows.var(0))


def _regress(rows: np.ndarray, conditions: Conditions, span: float) -> Baseline:
    unsettled = conditions.unsettled
    settling = np.zeros((unsettled.shape[1], rows.shape[1]))
    effects = Effects.none(conditions.terms.shape[1], rows.shape[1])
    if len(rows) >= _FEWEST_ROWS:
        if unsettled.size:
            settling = _fit_settling(rows, unsettled)
        effects = fit_effects(rows - unsettled @ settling, conditions.terms, conditions.hours, span)
    offset = np.zeros(rows.shape[1])
    baseline = Baseline(effects.weights, offset, effects.rhythm, settling=settling[None])
    return jax.tree.map(np.float32, baseline)
