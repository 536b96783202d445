"""Which rows to hold out, so that every signal is judged on rows that it did not learn."""

from typing import NamedTuple

import numpy as np

from jaxad.core.subsets import held_back

HELD_BACK = 0.2  # as `jaxad.fit` holds back from the default detector
_MOST_FOLDS = 5  # each may train a network
_FEWEST_GROUPS = 3  # with two, a fold would learn what is normal from a single machine
_NEVER_JUDGED = -1  # in place of a fold's number


class Fold(NamedTuple):
    """Two `[rows]` masks that do not overlap, unless there is only one normal row."""

    learned: np.ndarray
    judged: np.ndarray


def folds_of(is_anomalous: np.ndarray, groups: np.ndarray | None, seed: int) -> list[Fold]:
    """Makes the folds. The last learns every fault, and is the one to keep.

    A lone fault is never judged, since nothing would be left to learn from.

    >>> [np.flatnonzero(fold.judged).tolist() for fold in folds_of(np.arange(7) < 2, None, 0)]
    [[0], [1], [6]]
    """
    is_normal = ~is_anomalous
    is_held = np.zeros(len(is_anomalous), bool)
    if groups is not None and len(np.unique(groups[is_normal])) >= _FEWEST_GROUPS:
        numbers = _deal_groups(is_anomalous, groups)
        most_folds = numbers.max() + 1
        last = Fold(learned=~is_held, judged=is_held)
    else:
        numbers = np.full(len(is_anomalous), _NEVER_JUDGED)
        most_folds = _MOST_FOLDS
        is_held[is_normal] = held_back(int(is_normal.sum()), HELD_BACK, seed)
        last = Fold(learned=~is_held, judged=is_held if is_held.any() else is_normal)

    if len(np.unique(numbers[is_anomalous])) == 1:
        numbers[is_anomalous] = _cut_into_stretches(int(is_anomalous.sum()), most_folds)
    folds = [
        Fold(learned=~is_held & (numbers != number), judged=numbers == number)
        for number in range(numbers.max() + 1)
    ]
    return [*folds, last]


def _cut_into_stretches(faults: int, most_folds: int) -> np.ndarray:
    """Each fault's fold. Its neighbours in time share it, since they are nearly copies of it."""
    if faults == 1:
        return np.array([_NEVER_JUDGED])
    return np.arange(faults) * min(faults, most_folds) // faults


def _deal_groups(is_anomalous: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Deals the groups out in turn: first those with both classes, so that both are spread."""
    names, index = np.unique(groups, return_inverse=True)
    has_faults = np.isin(names, groups[is_anomalous])
    has_normals = np.isin(names, groups[~is_anomalous])
    turn = np.argsort(np.lexsort((~has_faults, ~has_normals)))
    return (turn % _MOST_FOLDS)[index]
