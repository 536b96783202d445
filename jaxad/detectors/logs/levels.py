"""Other levels at which a machine is healthy, such as after a repair.

A row's level is taken off its readings before any detector sees them. So a new normal widens no
spread, and a fault is found as well there as at the old one.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.meshes import varying_like
from jaxad.features.algebra import matmul

ARRIVAL_ROWS = 32
"""For which it still alarms to come to a level, if that was once a fault."""
_MOST_LEVELS = 8  # of one machine; the one that was confirmed longest ago makes room
_APART = 4.0  # deviations; a machine would seem to flicker between two levels that are closer
_LEAST_SHIFT = 1.0  # deviations, for a sensor to count as one that moved
# Costs are negative log likelihoods.
_SWITCH = _APART**2 / 2  # what one row at the other level is worth
_RULED_OUT = 1e30


class Levels(NamedTuple):
    """One machine's, the latest first. Readings are standardised residuals.

    Attributes:
        offsets: `[levels, sensors]`, from the history's level.
        directions: `[levels, sensors]`, those times the precision of the readings.
        modes: `[levels]`, the one in which each holds.
        waits: `[levels]`, the rows for which an arrival there is judged by the level before.
        is_used: `[levels]`. A mode that has none is at the history's level.
    """

    offsets: chex.Array
    directions: chex.Array
    modes: chex.Array
    waits: chex.Array
    is_used: chex.Array

    @classmethod
    def none(cls, sensors: int) -> "Levels":
        offsets, directions = np.zeros((2, _MOST_LEVELS, sensors), np.float32)
        modes, waits = np.zeros((2, _MOST_LEVELS), np.int32)
        return cls(offsets, directions, modes, waits, np.zeros(_MOST_LEVELS, bool))


class Altitude(NamedTuple):
    """What following the levels remembers.

    Attributes:
        costs: `[levels]`, of the best path that ends at each, less the lowest.
        level: the one that was taken off the last row.
        away: for how many rows another has been the best.
        mode: the last row's.
    """

    costs: chex.Array
    level: chex.Array
    away: chex.Array
    mode: chex.Array

    @classmethod
    def none(cls) -> "Altitude":
        return cls(jnp.zeros(_MOST_LEVELS, jnp.float32), jnp.int32(0), jnp.int32(0), jnp.int32(0))


def follow_levels(
    levels: Levels,
    memory: Altitude,
    readings: jax.Array,
    is_drawn: jax.Array,
    mode: jax.Array,
    is_first: jax.Array,
) -> tuple[Altitude, jax.Array, jax.Array]:
    """Finds each row's level as Viterbi's algorithm would, with no look ahead.

    Returns:
        The next memory, what to take off the `[time, sensors]` readings, and `[time]` booleans for
        the rows at which the machine goes to another level.
    """
    offsets, directions, modes, waits, is_used = map(jnp.asarray, levels)
    is_guessed = is_drawn & (offsets != 0).any(0)  # by a model of the history's level
    costs = (offsets * directions).sum(-1) / 2 - matmul(readings, directions.T)
    costs = jnp.where(is_guessed.any(-1, keepdims=True), 0, jax.lax.stop_gradient(costs))
    is_possible = is_used & (modes == mode[:, None])

    def step(last: Altitude, row: tuple[jax.Array, ...]) -> tuple[Altitude, tuple]:
        cost, own_mode, restarts = row
        is_fresh = restarts | (own_mode != last.mode)
        totals = jnp.where(is_fresh, 0, jnp.minimum(last.costs, _SWITCH)) + cost
        best = jnp.int32(totals.argmin())
        away = jnp.where(best == last.level, 0, last.away + 1)
        has_moved = (away > waits[best]) & ~is_fresh
        level = jnp.where(is_fresh | has_moved, best, last.level)
        after = Altitude(totals - totals.min(), level, away * (level != best), own_mode)
        return after, (level, has_moved)

    rows = jnp.where(is_possible, costs, _RULED_OUT), jnp.int32(mode), is_first
    memory, (chosen, has_moved) = jax.lax.scan(step, varying_like(memory, rows), rows)
    shifts = offsets[chosen] * is_possible.any(-1, keepdims=True)
    return memory, jnp.where(is_guessed, readings, shifts), has_moved


class NewNormal(NamedTuple):
    """A false event that lasted.

    Attributes:
        rows: its positions in time order.
        is_ongoing: the data ends in it.
        follows_a_fault: it is what a known fault has left behind.
    """

    rows: np.ndarray
    is_ongoing: bool
    follows_a_fault: bool


def add_level(
    levels: Levels, precision: np.ndarray, reading: np.ndarray, mode: int, event: NewNormal
) -> Levels:
    """With one more, at which the `[sensors]` have this usual `reading`.

    One that is close to a known level takes its place, if the machine is still there.
    """
    offset = _keep_moved(reading, precision)
    offsets, _, modes, waits, _ = (np.asarray(part)[levels.is_used] for part in levels)
    if mode not in modes:  # the history's level
        offsets = np.vstack([0 * offset, offsets])
        modes = np.append(mode, modes)
        waits = np.append(0, waits)
    gaps = offsets - offset
    is_close = (modes == mode) & (((gaps @ precision) * gaps).sum(1) < _APART**2)
    if is_close.any() and not event.is_ongoing:
        return levels

    wait = waits[is_close].max(initial=ARRIVAL_ROWS * event.follows_a_fault)
    offsets = np.vstack([offset, offsets[~is_close]])
    modes = np.append(mode, modes[~is_close])
    waits = np.append(wait, waits[~is_close])
    added = Levels(offsets, offsets @ precision, modes, waits, np.ones(len(modes), bool))
    return jax.tree.map(fill_slots, added, Levels.none(len(offset)))


def fill_slots(entries: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Puts `entries` before the `others`, of which as many go.

    >>> fill_slots(np.array([7]), np.array([1, 2, 3])).tolist()
    [7, 1, 2]
    """
    return np.concatenate([entries, others]).astype(others.dtype)[: len(others)]


def _keep_moved(reading: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Explains a reading by a shift of as few sensors as it takes, chosen one at a time.

    The load of the hour moves many together, and must not become part of a level.

    >>> precision = np.linalg.inv([[1, 0.99, 0.99], [0.99, 1, 0.99], [0.99, 0.99, 1]])
    >>> _keep_moved(np.array([0.8, 5.8, 0.8]), precision).round(1).tolist()
    [0.0, 5.0, 0.0]
    """
    pulls = precision @ reading
    left = precision.astype(float)
    unexplained = pulls.copy()
    is_moved = np.zeros(len(reading), bool)
    while not is_moved.all():
        gains = np.where(is_moved, 0, unexplained**2 / np.diag(left).clip(1e-30))
        sensor = gains.argmax()
        if gains[sensor] < _LEAST_SHIFT**2:
            break
        is_moved[sensor] = True
        weights = left[sensor] / left[sensor, sensor]
        unexplained -= weights * unexplained[sensor]
        left -= np.outer(weights, left[sensor])
    offset = np.zeros(len(reading))
    offset[is_moved] = np.linalg.solve(precision[np.ix_(is_moved, is_moved)], pulls[is_moved])
    return offset
