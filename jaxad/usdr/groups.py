"""Finding groups of like faults, wherever they lie in time.

Like faults are each other's neighbours, and they widen the covariance along their own direction,
so no distance shows them well. Along that direction, though, an empty gap parts them from the
rest, while the tails of normal running only thin out.
"""

import numpy as np

from jaxad.usdr.distances import whitening
from jaxad.usdr.robust import evenly, is_state

_STARTS, _STEPS = 64, 10
_SUSPECTS, _SEED = 0.25, 0.02  # of the samples: those that may start a group, and its first size
_LARGEST = 0.15  # of the samples; a larger group is a way of running
# On a line where the rest average 0 and the group 1. Past the middle, so that a group does not
# creep down a normal tail.
_BOUNDARY, _HALF_GAP = 0.6, 0.2
_MOST_IN_GAP, _MOST_OF_ALL_IN_GAP = 0.2, 0.01  # of the group, and of the samples
_LEAST_SEPARATION = 7.0  # in the rest's deviations; any nearer, a gap comes from coarse readings
_LEVEL_PER_SHARE_IN_GAP = 3.0
_MOST_ROWS_FITTED = 2**14


def in_groups(
    table: np.ndarray, searched: np.ndarray, scores: np.ndarray, least_level: float
) -> np.ndarray:
    """`[samples]` booleans: the members of the small groups that stand apart and score high.

    From each of several suspects and its neighbours, it alternates between Fisher's discriminant
    for the group and taking as the group what lies far along it. A sample's own membership is left
    out of its position, or with many features any group would stand apart.

    Args:
        table: `[samples, features]`.
        searched: the positions of the rows among which to search. The others only join groups.
        scores: `[searched]`, in robust standard deviations.
        least_level: the median score that a group needs if its gap is empty.
    """
    rows, count = table[searched], len(searched)
    centre, scale = rows.mean(0), rows.std(0).clip(1e-6)
    rows = (rows - centre) / scale
    to_white = whitening(rows.T.astype(float) @ rows / count).astype(np.float32)
    white = rows @ to_white
    leverage = np.minimum((1 + (white**2).sum(1, keepdims=True)) / count, 0.999)

    members, is_member = _seeds(rows, scores), np.zeros(len(table), bool)
    for _ in range(_STEPS):
        members = _distinct(members[:, members.any(0) & ~members.all(0)])
        target = (members - members.mean(0)).astype(np.float32)
        directions = white.T @ target / count
        along = (white @ directions - leverage * target) / (1 - leverage)
        rest = along.mean(0, where=~members)
        span = np.maximum(along.mean(0, where=members) - rest, 1e-9)
        along = (along - rest) / span
        members = along > _BOUNDARY
        for j in _standing_apart(along, scores, least_level):
            if count < len(table):
                weights = to_white @ directions[:, j] / scale
                joins = table @ weights > centre @ weights + rest[j] + _BOUNDARY * span[j]
                joins[searched] = False
                is_member |= joins
            is_member[searched[members[:, j]]] = True
    return is_member


def without_states(table: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The other columns, less what the state columns explain: a pump that is off is no fault."""
    rows = table[evenly(np.flatnonzero(usual), _MOST_ROWS_FITTED)].astype(float)
    states = is_state(rows)
    if states.all() or not states.any():
        return table * ~states
    rows -= rows.mean(0)
    effects = np.linalg.lstsq(rows[:, states], rows[:, ~states])[0]
    return table[:, ~states] - table[:, states] @ effects.astype(np.float32)


def _seeds(rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """`[rows, starts]` booleans: each start is a suspect and its nearest neighbours."""
    suspects = np.argsort(-scores, kind="stable")[: max(1, int(_SUSPECTS * len(rows)))]
    distances = (rows**2).sum(1, keepdims=True) - 2 * rows @ rows[evenly(suspects, _STARTS)].T
    size = min(max(4, int(_SEED * len(rows))), len(rows) // 2)
    return distances <= np.partition(distances, size, axis=0)[size]


def _distinct(members: np.ndarray) -> np.ndarray:
    """Many starts lead to one group. `np.unique` along an axis takes longer than the search."""
    return members[:, list({group.tobytes(): j for j, group in enumerate(members.T)}.values())]


def _standing_apart(along: np.ndarray, scores: np.ndarray, least_level: float) -> list[int]:
    """Which of the `[rows, groups]` are small and have a gap; a fuller gap needs a higher level."""
    members = along > _BOUNDARY
    in_gap = (np.abs(along - _BOUNDARY) < _HALF_GAP).sum(0)
    share = (in_gap + 1) / members.sum(0).clip(1)  # an empty gap proves little of a tiny group
    is_apart = (share <= _MOST_IN_GAP) & (in_gap <= _MOST_OF_ALL_IN_GAP * len(along))
    is_apart &= along.std(0, where=~members) * _LEAST_SEPARATION <= 1
    needed = least_level + _LEVEL_PER_SHARE_IN_GAP * share
    candidates = np.flatnonzero(is_apart & (members.mean(0) <= _LARGEST)).tolist()
    return [j for j in candidates if np.median(scores[members[:, j]]) >= needed[j]]
