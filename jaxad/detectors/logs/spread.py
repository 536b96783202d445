"""How far a sensor usually is from its baseline, which depends on the state and on the load."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import chex
import numpy as np

from jaxad.detectors.logs.robust import measure_bulk
from jaxad.features.algebra import namespace

_KNOTS = 8
_RANGE = (0.005, 0.995)  # quantiles of the expected readings, between which the knots lie
_PRIOR_ROWS = 16  # the weight of a mode's variance in that of each knot
_LEAST_LOAD = 2  # the baseline's spread over its errors'; less says too little of the load
_LEAST_RATIO = 2  # from the narrowest knot to the widest; less is chance
_NARROWEST = 0.3  # of the wider spread that it is part of, as a constant reading has none
_JITTER = 0.05  # rows, by which a cycle may come early or late against its logger
_LEAST_WIDENING = 1.5  # of a cycle's phase over the others; less is chance
_PHASE_QUANTILE = 0.75  # a phase has few rows, so its spread is taken from well within them
_PHASE_DEVIATIONS = 1.15  # that hold this share of a Gaussian


class Spread(NamedTuple):
    """Natural logarithms of spreads, relative to each sensor's usual one.

    Attributes:
        of_states: `[states, sensors]`.
        knots: `[modes, 2, sensors]`: the baseline's value at the first knot, and the knots for
            each unit of it.
        of_knots: `[modes, knots, sensors]`, which is interpolated and added to that.
    """

    of_states: chex.Array
    knots: chex.Array
    of_knots: chex.Array

    def at(self, state: Any, mode: Any, moved: Any) -> Any:
        """Computes `[time, sensors]`, where the load has `moved` the baseline so far."""
        xp = namespace(moved, self.of_states)
        knots = xp.asarray(self.knots)[mode]
        places = (moved - knots[:, 0]) * knots[:, 1]
        by_load = interpolate(xp.asarray(self.of_knots), mode, places)
        return xp.exp(xp.asarray(self.of_states)[state] + by_load)


def weigh_knots(places: Any, count: int) -> Iterator[Any]:
    """Each knot's weights in an interpolation at these places, in NumPy or in JAX.

    >>> [weights.item() for weights in weigh_knots(np.array([1.25]), 3)]
    [0.0, 0.75, 0.25]
    """
    places = places.clip(0, count - 1)
    return ((1 - abs(places - knot)).clip(0) for knot in range(count))


def interpolate(tables: Any, mode: Any, places: Any) -> Any:
    """Reads `[modes, knots, sensors]` tables at `[time, sensors]` places, in `[time]` modes.

    It adds knot after knot, since a CPU is slow to sum along a short axis in the middle.
    """
    rows = mode if len(tables) > 1 else 0
    weights = weigh_knots(places, tables.shape[1])
    return sum(weight * tables[rows, knot] for knot, weight in enumerate(weights))


def fit_spread(
    residuals: np.ndarray,
    moved: np.ndarray,
    state: np.ndarray,
    mode_of_state: np.ndarray,
    levels: np.ndarray,
) -> Spread | None:
    """Fits it to `[rows, sensors]` about `[states, sensors]` levels, unless it never varies."""
    if len(mode_of_state) == 1 and not moved.any():
        return None
    modes = mode_of_state.max() + 1
    sensors = residuals.shape[1]
    overall = measure_bulk(residuals)[1]
    overall[overall == 0] = 1
    of_states = np.zeros((len(mode_of_state), sensors))
    knots = np.zeros((modes, 2, sensors))
    of_knots = np.zeros((modes, _KNOTS, sensors))

    for mode in np.unique(mode_of_state[state]):
        rows = np.flatnonzero(mode_of_state[state] == mode)
        deviation = measure_bulk(residuals[rows])[1].clip(_NARROWEST * overall)
        relative = residuals[rows] / deviation
        phases = np.flatnonzero(mode_of_state == mode)
        of_states[phases] = np.log(deviation / overall)
        if len(phases) > 1:
            phase = state[rows] - phases[0]
            widths = _measure_phases(relative, phase, levels[phases] / deviation)
            of_states[phases] += np.log(widths)
            relative /= widths[phase]
        for sensor in np.flatnonzero(moved[rows].std(0) > _LEAST_LOAD * residuals[rows].std(0)):
            fitted = _fit_knots(relative[:, sensor], moved[rows, sensor])
            knots[mode, :, sensor], of_knots[mode, :, sensor] = fitted
    if not (of_states.any() or of_knots.any()):
        return None
    return Spread(*(part.astype(np.float32) for part in (of_states, knots, of_knots)))


def _measure_phases(relative: np.ndarray, phase: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`[phases, sensors]`. None is narrowed, since a drift moves every phase alike."""
    widths = np.ones(levels.shape)
    for number in np.unique(phase):
        width = np.quantile(np.abs(relative[phase == number]), _PHASE_QUANTILE, 0)
        width /= _PHASE_DEVIATIONS
        widths[number] = np.where(width > _LEAST_WIDENING, width, 1)
    slopes = np.maximum(*(abs(levels - np.roll(levels, side, 0)) for side in (-1, 1)))
    return np.maximum(widths, _JITTER * slopes)


def _fit_knots(relative: np.ndarray, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.quantile(moved, _RANGE)
    density = (_KNOTS - 1) / (high - low) if high > low else 0
    nearest = np.rint((moved - low) * density).clip(0, _KNOTS - 1)
    variances = np.ones(_KNOTS)
    for knot in np.unique(nearest).astype(int):
        near = relative[nearest == knot, None]
        square = np.square(measure_bulk(near)).sum()
        variances[knot] = (len(near) * square + _PRIOR_ROWS) / (len(near) + _PRIOR_ROWS)
    widths = np.sqrt(variances).clip(_NARROWEST)
    is_real = widths.max() > _LEAST_RATIO * widths.min()
    return np.array([low, density]), is_real * np.log(widths)
