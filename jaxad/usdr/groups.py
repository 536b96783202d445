"""Finding groups of like faults, wherever they lie in time.

Like faults are each other's neighbours, and they widen the covariance along their own direction,
so no distance shows them well. Along that direction, though, an empty gap parts them from the
rest, while the tails of normal running only thin out.
"""

from collections.abc import Iterator

import numpy as np

from jaxad.usdr.robust import is_state, take_evenly

_MOST_SEARCHED = 2048  # samples; the others only join the groups, so the cost is linear
_STARTS = 64  # groups that are searched for side by side, which bounds the cost
_STEPS = 10  # refinements of each, which bounds it too
_SUSPECTS = 0.25  # of the samples, the highest scored: a fault's group should start among them
_FIRST_SIZE = 0.02  # of the samples: small, so that a start does not reach beyond its group
_FEWEST_NEIGHBOURS = 4  # in a start; fewer give its direction by their noise
_LARGEST = 0.15  # of the samples; a larger group is a way of running
_MOST_IN_RUNS = 0.5  # of a group's samples follow another of them; what lasts is a period
# On a line where the rest average 0 and the group 1. Past the middle, so that a group does not
# creep down a normal tail.
_BOUNDARY = 0.6
_HALF_GAP = 0.2  # on that line, to either side of the boundary, so the gap ends short of both
# A gap may hold a few strays, beside the group's size and beside that of all the samples.
_MOST_IN_GAP = 0.2
_MOST_OF_ALL_IN_GAP = 0.01
_LEAST_SEPARATION = 7.0  # in the rest's deviations; any nearer, a gap comes from coarse readings
_LEAST_LEVEL = 0.5  # the median score that a group needs if its gap is empty
_LEVEL_PER_SHARE_IN_GAP = 3.0  # a fuller gap is weaker evidence, so it needs a higher level
_VARIANCE_FLOOR = 3e-3  # as in `detectors.mahalanobis`
_MOST_ROWS_FITTED = 2**14  # bounds the cost of the regression on states
# Against dividing by zero.
_LEAST_SCALE = 1e-6
_MOST_LEVERAGE = 0.999
_LEAST_SPAN = 1e-9


def score_groups(table: np.ndarray, usual: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Finds the small, scattered groups that stand apart and score high.

    Args:
        table: `[samples, features]` in time order.
        usual: `[samples]` booleans for those among which to search.
        scores: `[samples]`, in robust standard deviations.

    Returns:
        `[samples]`, the median score of each one's group, which is positive; or else 0.
    """
    table = _remove_states(table, usual)
    searched = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(usual))[:_MOST_SEARCHED])
    levels = np.zeros(len(table))
    for is_member in _search(table, searched, scores[searched]):
        if (is_member[1:] & is_member[:-1]).sum() <= _MOST_IN_RUNS * is_member.sum():
            level = np.median(scores[searched[is_member[searched]]])
            levels[is_member] = np.maximum(levels[is_member], level)
    return levels


def _search(table: np.ndarray, searched: np.ndarray, scores: np.ndarray) -> Iterator[np.ndarray]:
    """Gives `[samples]` booleans for each group among the `searched` rows, which have the `scores`.

    From each of several suspects and its neighbours, it alternates between Fisher's discriminant
    for the group and taking as the group what lies far along it. A sample's own membership is left
    out of its position, or with many features any group would stand apart.
    """
    rows = table[searched]
    count = len(searched)
    centre = rows.mean(0)
    scale = rows.std(0).clip(_LEAST_SCALE)
    rows = (rows - centre) / scale
    variances, axes = np.linalg.eigh(rows.T.astype(float) @ rows / count)
    to_white = (axes / np.sqrt(variances.clip(0) + _VARIANCE_FLOOR)).astype(np.float32)
    white = rows @ to_white
    leverage = np.minimum((1 + (white**2).sum(1, keepdims=True)) / count, _MOST_LEVERAGE)

    members = _start_groups(rows, scores)
    for _ in range(_STEPS):
        members = _drop_useless_groups(members)
        target = (members - members.mean(0)).astype(np.float32)
        directions = white.T @ target / count
        positions = (white @ directions - leverage * target) / (1 - leverage)  # leave-one-out
        rest_mean = positions.mean(0, where=~members)
        span = np.maximum(positions.mean(0, where=members) - rest_mean, _LEAST_SPAN)
        positions = (positions - rest_mean) / span
        members = positions > _BOUNDARY
        for group in _select_separate_groups(positions, scores):
            weights = to_white @ directions[:, group] / scale
            boundary = centre @ weights + rest_mean[group] + _BOUNDARY * span[group]
            is_member = table @ weights > boundary
            is_member[searched] = members[:, group]
            yield is_member


def _remove_states(table: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Drops the state columns and what they explain, since a pump that is off is no fault."""
    rows = table[take_evenly(np.flatnonzero(usual), _MOST_ROWS_FITTED)].astype(float)
    states = is_state(rows)
    if states.all() or not states.any():
        return table * ~states
    rows -= rows.mean(0)
    effects, *_ = np.linalg.lstsq(rows[:, states], rows[:, ~states])
    return table[:, ~states] - table[:, states] @ effects.astype(np.float32)


def _start_groups(rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Returns `[rows, groups]` booleans, in which each group is a suspect and its neighbours."""
    suspects = np.argsort(-scores, kind="stable")[: max(1, int(_SUSPECTS * len(rows)))]
    starts = rows[take_evenly(suspects, _STARTS)]
    distances = (rows**2).sum(1, keepdims=True) - 2 * rows @ starts.T  # but for a constant
    size = min(max(_FEWEST_NEIGHBOURS, int(_FIRST_SIZE * len(rows))), len(rows) // 2)
    return distances <= np.partition(distances, size, axis=0)[size]


def _drop_useless_groups(members: np.ndarray) -> np.ndarray:
    """Drops the columns of `[rows, groups]` that are empty, hold everything or repeat another."""
    members = members[:, members.any(0) & ~members.all(0)]
    # `np.unique` along an axis takes longer than the search.
    columns = {group.tobytes(): column for column, group in enumerate(members.T)}
    return members[:, list(columns.values())]


def _select_separate_groups(positions: np.ndarray, scores: np.ndarray) -> list[int]:
    """Lists the groups that are small, have a gap and score high, by `[rows, groups]` positions."""
    members = positions > _BOUNDARY
    in_gap = (np.abs(positions - _BOUNDARY) < _HALF_GAP).sum(0)
    share = (in_gap + 1) / members.sum(0).clip(1)  # an empty gap proves little of a tiny group
    has_gap = (share <= _MOST_IN_GAP) & (in_gap <= _MOST_OF_ALL_IN_GAP * len(positions))
    is_far = positions.std(0, where=~members) * _LEAST_SEPARATION <= 1
    is_small = members.mean(0) <= _LARGEST
    needed_level = _LEAST_LEVEL + _LEVEL_PER_SHARE_IN_GAP * share
    return [
        group
        for group in np.flatnonzero(has_gap & is_far & is_small).tolist()
        if np.median(scores[members[:, group]]) >= needed_level[group]
    ]
