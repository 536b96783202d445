"""Which rows to hold out, so that every signal is judged on rows that it did not learn."""

from typing import NamedTuple

import numpy as np

from jaxad.core.subsets import held_back

HELD_BACK = 0.2  # as `jaxad.fit` holds back from the default detector
_MOST_FOLDS = 5
_FEWEST_GROUPS = 3  # with two, a fold would learn what is normal from a single machine


class Fold(NamedTuple):
    """Two `[rows]` masks that do not overlap, unless there is only one normal row."""

    learned: np.ndarray
    judged: np.ndarray


def folds_of(is_anomalous: np.ndarray, groups: np.ndarray | None, seed: int) -> list[Fold]:
    """The folds. The last learns every fault, and is the one to keep.

    A lone fault is never judged, since nothing would be left to learn from.

    >>> [np.flatnonzero(fold.judged).tolist() for fold in folds_of(np.arange(7) < 2, None, 0)]
    [[0], [1], [6]]
    """
    fold = np.full(len(is_anomalous), -1)
    is_grouped = groups is not None and len(np.unique(groups[~is_anomalous])) >= _FEWEST_GROUPS
    if groups is not None and is_grouped:
        fold = _by_group(is_anomalous, groups)
    if len(np.unique(fold[is_anomalous])) == 1:
        # In stretches, since a fault's neighbours in time are nearly copies of it.
        faults = int(is_anomalous.sum())
        count = min(faults, fold.max() + 1 if is_grouped else _MOST_FOLDS)
        fold[is_anomalous] = np.arange(faults) * count // faults if faults > 1 else -1
    is_held = np.zeros(len(fold), bool)
    if not is_grouped:
        is_held[~is_anomalous] = held_back(int((~is_anomalous).sum()), HELD_BACK, seed)
    last = Fold(~is_held, is_held if is_grouped or is_held.any() else ~is_anomalous)
    return [*(Fold(~is_held & (fold != n), fold == n) for n in range(fold.max() + 1)), last]


def _by_group(is_anomalous: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Deals the groups out in turn: first those with both classes, so that both are spread."""
    names, index = np.unique(groups, return_inverse=True)
    has_faults, has_normals = (
        np.isin(names, groups[rows]) for rows in (is_anomalous, ~is_anomalous)
    )
    turn = np.argsort(np.lexsort((~has_faults, ~has_normals)))
    return (turn % _MOST_FOLDS)[index]
