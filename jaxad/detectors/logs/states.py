"""Following what a machine is doing: its mode, and its place in a cycle.

Both are states of one hidden Markov chain. A steady mode is one state, and a cycle is a ring of
them. The best path to each state is kept, as in Viterbi's algorithm, but none is ever revised.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.meshes import varying_like
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.sequences import moving_means, restarted

SETTLING_SPANS = (2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128, 181, 256)
"""Rows. Means over two of these follow a lag such as a casing's warming up."""

# Costs are negative log likelihoods.
_DEGREES = 4  # of Student's t, so that one faulty sensor is outvoted
_SWITCH = 4.0  # between modes: about once in 50 rows
_RULED_OUT = 1e6
_MOST_DEVIATIONS = 1e4  # which keeps any state that is possible below that
_PACE_ROWS = 16  # over which a cycle's slips are averaged


class States(NamedTuple):
    """One machine's. All zeros stand for a machine with a single state.

    Attributes:
        mean: `[states, features]`.
        precision: `[states, features]`, one over the standard deviation.
        votes: `[features]`, how much each tells of the state.
        breadth: `[states]`, the cost of a state's spread.
        is_real: `[states]`, false for padding.
        is_running: `[states]`, by the user's rule.
        mode: `[states]`, the number of the mode that each belongs to.
        previous: `[states]`, the one before it in its cycle, or itself.
        is_start: `[states]`, a cycle's first.
        moves: `[states, 3]`, the costs of staying there, and of coming one or two states forward.
        leap: the cost of going anywhere else in a cycle.
        pace_weight: one over the share of slips at which a cycle is out of step.
    """

    mean: chex.Array
    precision: chex.Array
    votes: chex.Array
    breadth: chex.Array
    is_real: chex.Array
    is_running: chex.Array
    mode: chex.Array
    previous: chex.Array
    is_start: chex.Array
    moves: chex.Array
    leap: chex.Array
    pace_weight: chex.Array


class Paths(NamedTuple):
    """The best paths so far.

    Attributes:
        costs: `[states]`, of the one that ends in each, less the lowest.
        state: where that one ends, or -1 before the first row.
        cycle: the number that the user's column last gave the cycle, or NaN.
    """

    costs: chex.Array
    state: chex.Array
    cycle: chex.Array


class Whereabouts(NamedTuple):
    """What following the states remembers.

    Attributes:
        paths: see there.
        shares: `[spans, modes]`, of the recent rows that were in each mode.
        slips: `[1]`, the recent share of rows in which a cycle did not move on by one.
    """

    paths: Paths
    shares: chex.Array
    slips: chex.Array

    @classmethod
    def none(cls, states: States, modes: int) -> "Whereabouts":
        paths = Paths(jnp.zeros(len(states.mode), jnp.float32), jnp.int32(-1), jnp.float32(np.nan))
        shares = jnp.zeros((len(SETTLING_SPANS), modes), jnp.float32)
        return cls(paths, shares, jnp.zeros(1, jnp.float32))


class Situation(NamedTuple):
    """What a machine was doing in some rows.

    Attributes:
        state: `[time]`.
        mode: `[time]`.
        unsettled: `[time, spans]`, the share of the recent rows that were in another mode.
        slips: `[time]`, as in `Whereabouts`.
    """

    state: chex.Array
    mode: chex.Array
    unsettled: chex.Array
    slips: chex.Array


def follow_states(
    layout: Layout,
    states: States,
    memory: Whereabouts,
    rows: jax.Array,
    raw: jax.Array,
    is_first: jax.Array,
) -> tuple[Whereabouts, Situation]:
    """Finds the state of each of `[time, features]` rows. A NaN has no vote.

    What the user said of running and of cycles is taken from the `raw` rows, where they have it.
    """
    states, rows, raw = jax.lax.stop_gradient(jax.tree.map(jnp.asarray, (states, rows, raw)))
    fresh = Whereabouts.none(states, 0).paths
    is_in_a_cycle = states.is_start | (states.previous != jnp.arange(len(states.mode)))

    def step(paths: Paths, sample: tuple[jax.Array, ...]) -> tuple[Paths, tuple]:
        row, raw_row, starts = sample
        paths = restarted(starts, fresh, paths)
        costs = _move(states, paths)
        cycle = paths.cycle
        if layout.cycle_feature is not None:
            number = raw_row[layout.cycle_feature]
            has_begun = jnp.abs(number - cycle) > 0
            at_the_start = jnp.where(states.is_start, 0, _RULED_OUT)
            costs = jnp.where(has_begun & is_in_a_cycle, at_the_start, costs)
            cycle = jnp.where(jnp.isfinite(number), number, cycle)
        costs += _weigh(states, row) + _RULED_OUT * _rule_out(layout, states, raw_row)

        state = costs.argmin().astype(jnp.int32)
        goes_on = (paths.state >= 0) & (states.mode[state] == states.mode[paths.state])
        has_slipped = goes_on & (states.previous[state] != paths.state)
        return Paths(costs - costs[state], state, cycle), (state, has_slipped)

    paths = varying_like(memory.paths, (rows, states))
    paths, (state, has_slipped) = jax.lax.scan(step, paths, (rows, raw, is_first))

    mode = states.mode[state]
    is_in = jax.nn.one_hot(mode, memory.shares.shape[1], dtype=jnp.float32)
    shares, recent = moving_means(memory.shares, is_in, is_first, SETTLING_SPANS, is_in[:, None])
    slipped = has_slipped.astype(jnp.float32)
    slips, recent_slips = moving_means(memory.slips, slipped, is_first, (_PACE_ROWS,), 0.0)
    unsettled = 1 - (recent * is_in[:, None]).sum(-1)
    return Whereabouts(paths, shares, slips), Situation(state, mode, unsettled, recent_slips[:, 0])


def _move(states: States, paths: Paths) -> jax.Array:
    """`[states]`, the least cost of getting to each by the next row."""
    costs = jnp.asarray(paths.costs)
    one_back = costs[states.previous]
    along = (jnp.stack([costs, one_back, one_back[states.previous]], -1) + states.moves).min(-1)
    is_same_mode = states.mode == states.mode[paths.state]
    moved = jnp.minimum(along, jnp.where(is_same_mode, states.leap, _SWITCH))
    return jnp.where(paths.state < 0, 0, moved)


def _weigh(states: States, row: jax.Array) -> jax.Array:
    """`[states]`, the cost of one row in each."""
    deviations = jnp.nan_to_num((row - states.mean) * states.precision)
    squares = deviations.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS) ** 2
    costs = (_DEGREES + 1) / 2 * jnp.log1p(squares / _DEGREES)
    return (states.votes * costs).sum(-1) + states.breadth


def _rule_out(layout: Layout, states: States, raw_row: jax.Array) -> jax.Array:
    """`[states]`, how strongly. Padding is out even where the user's rule allows no state."""
    is_padding = 2 * ~states.is_real
    if layout.running is None:
        return is_padding
    is_known = ~jnp.isnan(raw_row[layout.running.feature])
    return is_padding + (is_known & (states.is_running != layout.running.holds(raw_row[None])[0]))
