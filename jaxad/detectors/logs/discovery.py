"""Finding a machine's states in its history.

The rows are divided again and again. A part that repeats a cycle becomes a ring of states. Any
other is cut where a sensor has two clear levels that both come back, or else is a steady mode.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np

from jaxad.detectors.logs.cycles import find_cycle
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.modes import find_split, is_told_by, regress_on_context
from jaxad.detectors.logs.sequences import on_padded_rows
from jaxad.detectors.logs.states import Situation, States, Whereabouts, follow_states

_MOST_MODES = 6  # each has regressions of its own, and needs rows for them
_MOST_PHASES = 512  # each costs time in every row; in a longer cycle a phase has several rows
_FEWEST_PHASES = 4
_FEWEST_CYCLES = 6  # so that the first fold has three
_FIRST_CYCLES = 3  # that give the first template; over more, an uneven length would blur it
_ALIGNMENTS = 3
_MOST_ALIGNED_ROWS = 2**14
# With many slips the chain could be made to follow any one sensor, but not several at once.
_MOST_SLIPS = 0.05  # of the rows
_MOST_LEFT = 0.25  # of the variance of the sensor that the cycle explains best
_MOST_UNEVEN_SLIPS = 0.2
_MOST_UNEVEN_LEFT = 0.05  # of the variances of at least two sensors, and of half of them
_SLIP = 4.0  # its cost for one voter. It grows as the noise in the sum of their costs does
_LEAP = 6  # slips
_OUT_OF_STEP = 2  # times the history's highest share of slips
_PACE_LIMITS = (0.4, 0.9)  # for that share: beyond one re-alignment, and below a standstill
_PRIOR_ROWS = 2  # the weight of the pooled variance in each state's
_LEAST_VARIANCE = 0.1  # added to each state's, as a share of the pooled
_LEAST_DEVIATION = 1e-3  # of a feature's whole spread, for one that is constant in every state
_DAY_TOLERANCE = 0.05


class _Mode(NamedTuple):
    """Some rows, in time order.

    Attributes:
        rows: their positions.
        is_running: by the user's rule.
        phase: `[rows]`, each one's state within the mode.
        length: of its cycle in rows, or 0 if it is steady.
    """

    rows: np.ndarray
    is_running: bool
    phase: np.ndarray
    length: int = 0


def find_states(
    layout: Layout, values: np.ndarray, is_first: np.ndarray, rows_per_day: float
) -> States | None:
    """Finds the states in one machine's whole `[rows, features]`, unless it has only one.

    A cycle of `rows_per_day` is left to the baseline's rhythm, which has the clock to go by.
    """
    is_running = layout.running.holds(values) if layout.running else np.ones(len(values), bool)
    parts = [np.flatnonzero(is_running), np.flatnonzero(~is_running)]
    waiting = [rows for rows in parts if len(rows)]
    modes: list[_Mode] = []
    while waiting:
        rows = waiting.pop(0)
        steady = _Mode(rows, bool(is_running[rows[0]]), np.zeros(len(rows), int))
        cyclic = _find_phases(layout, values, is_first, steady, rows_per_day)
        has_room = len(modes) + len(waiting) + 1 < _MOST_MODES
        side = (
            find_split(layout, values[rows], cyclic.length if cyclic else 0) if has_room else None
        )
        if side is None or (cyclic and not _is_a_stop(layout, values[rows], side)):
            modes.append(cyclic or steady)
        else:
            waiting += [rows[side], rows[~side]]
    if len(modes) == 1 and not modes[0].length:
        return None

    states = _tabulate(layout, values, modes)
    if any(0 < mode.length <= _MOST_PHASES for mode in modes):
        slips = locate(layout, states, values, values, is_first).slips
        limit = np.clip(_OUT_OF_STEP * slips.max(), *_PACE_LIMITS)
        states = states._replace(pace_weight=np.float32((slips.max() < limit) / limit))
    return states


def locate(
    layout: Layout, states: States, rows: np.ndarray, raw: np.ndarray, is_first: np.ndarray
) -> Situation:
    """`follow_states`, on the host and from a fresh memory."""
    modes = int(np.max(states.mode)) + 1
    return on_padded_rows(functools.partial(_locate, layout, modes, states), rows, raw, is_first)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _locate(layout: Layout, modes: int, states: States, *rows: jax.Array) -> Situation:
    return follow_states(layout, states, Whereabouts.none(states, modes), *rows)[1]


def _find_phases(
    layout: Layout, values: np.ndarray, is_first: np.ndarray, mode: _Mode, rows_per_day: float
) -> _Mode | None:
    """The mode with its latest rows aligned to a cycle, if they have one."""
    is_given = mode.is_running and (layout.cycle_rows > 0 or layout.cycle_feature is not None)
    rows = mode.rows if is_given else mode.rows[-_MOST_ALIGNED_ROWS:]
    starts = is_first[rows] | (np.diff(rows, prepend=-1) > 1)
    if is_given and layout.cycle_feature is not None:
        aligned = _align_by_numbers(mode._replace(rows=rows), values[rows, layout.cycle_feature])
    else:
        length = layout.cycle_rows if is_given else _find_own_cycle(layout, values[rows])
        is_daily = abs(length - rows_per_day) < _DAY_TOLERANCE * rows_per_day
        is_usable = length <= min(_MOST_PHASES, len(rows) / _FEWEST_CYCLES) and not is_daily
        aligned = _align_by_length(mode, rows, starts, length if is_given or is_usable else 0)
    if aligned is None:
        return None

    for _ in range(_ALIGNMENTS):
        states = _tabulate(layout, values, [aligned])
        phase = locate(layout, states, values[rows], values[rows], starts).state
        aligned = aligned._replace(rows=rows, phase=phase)
    if is_given:
        return aligned
    slips = np.mean((np.diff(phase)[~starts[1:]] - 1) % aligned.length != 0)
    sensors = values[np.ix_(rows, layout.sensors)]
    left = (sensors - states.mean[:, layout.sensors][phase]).var(0)
    is_even = slips < _MOST_SLIPS and (left < _MOST_LEFT * sensors.var(0)).any()
    followed = (left < _MOST_UNEVEN_LEFT * sensors.var(0)).sum()
    is_uneven = slips < _MOST_UNEVEN_SLIPS and followed >= max(2, len(left) / 2)
    return aligned if is_even or is_uneven else None


def _is_a_stop(layout: Layout, rows: np.ndarray, side: np.ndarray) -> bool:
    """Whether a cycle goes on in one side of a split, and not in the other."""
    return sum(bool(_find_own_cycle(layout, rows[part])) for part in (side, ~side)) == 1


def _find_own_cycle(layout: Layout, rows: np.ndarray) -> int:
    """Its length, or 0. One that the context drives is left to the baseline."""
    sensors = rows[:, layout.sensors]
    length = find_cycle(sensors)
    if not (length and len(layout.context)):
        return length
    return length if find_cycle(regress_on_context(layout, rows, sensors)) else 0


def _align_by_length(
    mode: _Mode, rows: np.ndarray, starts: np.ndarray, length: int
) -> _Mode | None:
    """Folds the end of the longest unbroken stretch."""
    stretches = np.split(rows, np.flatnonzero(starts))
    latest = max(reversed(stretches), key=len)[-_FIRST_CYCLES * length :]
    if not _FEWEST_PHASES <= length <= len(latest) / 2:
        return None
    phase = np.arange(len(latest)) % length * min(length, _MOST_PHASES) // length
    return _Mode(latest, mode.is_running, phase, length)


def _align_by_numbers(mode: _Mode, numbers: np.ndarray) -> _Mode | None:
    """Stretches each cycle to the usual length. The first and the last may be cut off."""
    cycles = np.split(mode.rows, np.flatnonzero(np.diff(numbers)) + 1)[1:-1]
    length = int(np.median(list(map(len, cycles)))) if cycles else 0
    if length < _FEWEST_PHASES:
        return None
    phases = [np.arange(len(rows)) * min(length, _MOST_PHASES) // len(rows) for rows in cycles]
    return _Mode(np.concatenate(cycles), mode.is_running, np.concatenate(phases), length)


def _tabulate(layout: Layout, values: np.ndarray, modes: list[_Mode]) -> States:
    sizes = [min(mode.length, _MOST_PHASES) or 1 for mode in modes]
    firsts = np.cumsum([0, *sizes])
    rows = values[np.concatenate([mode.rows for mode in modes])].astype(float)
    state = np.concatenate([first + mode.phase for first, mode in zip(firsts, modes, strict=False)])
    of_mode = np.repeat(np.arange(len(modes)), sizes)
    mean, deviation = _measure_states(rows, state, firsts[-1])

    votes = np.zeros(values.shape[1])
    votes[layout.sensors] = (2 * mean.std(0) > np.median(deviation, 0))[layout.sensors]
    voters = max(1, votes.sum())
    for feature in layout.context:  # a command says what the machine should do, and is never wrong
        votes[feature] = 2 * voters * is_told_by(rows[:, feature], of_mode[state])

    slip = _SLIP * np.sqrt(voters)
    numbers = np.arange(firsts[-1])
    lengths = np.repeat([mode.length for mode in modes], sizes)
    is_start = np.isin(numbers, firsts) & (lengths > 0)
    previous = np.where(lengths > 0, numbers - 1, numbers)
    previous[is_start] += np.array(sizes)[of_mode[is_start]]
    moves = np.tile([slip, 0, slip], (len(numbers), 1))
    moves[(lengths == 0) | (lengths > _MOST_PHASES), 0] = 0  # these states last for many rows
    states = States(
        mean,
        1 / deviation,
        votes,
        breadth=np.log(deviation / deviation.max(0)) @ votes,
        is_real=np.ones(len(mean), bool),
        is_running=np.repeat([mode.is_running for mode in modes], sizes),
        mode=of_mode,
        previous=previous,
        is_start=is_start,
        moves=moves,
        leap=np.asarray(_LEAP * slip),
        pace_weight=np.zeros(()),
    )
    narrow = {"f": np.float32, "i": np.int32, "b": bool}
    return jax.tree.map(lambda leaf: leaf.astype(narrow[leaf.dtype.kind]), states)


def _measure_states(rows: np.ndarray, state: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Each state's `[states, features]` means and standard deviations.

    They take in a slow sensor's settling, so that the quick ones decide when a mode has changed.
    """
    sizes = np.bincount(state, minlength=count)[:, None]
    sums = np.zeros((count, rows.shape[1]))
    np.add.at(sums, state, rows)
    visited = np.flatnonzero(sizes)
    nearest = visited[np.searchsorted(visited, np.arange(count)).clip(max=len(visited) - 1)]
    mean = sums[nearest] / sizes[nearest]  # a phase that no row is in looks like the next
    squares = np.zeros_like(sums)
    np.add.at(squares, state, (rows - mean[state]) ** 2)
    pooled = squares.sum(0) / len(rows) + _LEAST_DEVIATION**2 * rows.var(0)
    variance = (squares + _PRIOR_ROWS * pooled) / (sizes + _PRIOR_ROWS) + _LEAST_VARIANCE * pooled
    return mean, np.sqrt(np.where(variance > 0, variance, 1))
