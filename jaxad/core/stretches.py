"""Finding the runs in a mask, and numbering stretches of positions."""

import numpy as np


def runs_of(is_set: np.ndarray) -> np.ndarray:
    """`[runs, 2]`: where each run of true values starts, and where it stops.

    >>> runs_of(np.array([True, False, True, True])).tolist()
    [[0, 1], [2, 4]]
    """
    return np.flatnonzero(np.diff(is_set, prepend=False, append=False)).reshape(-1, 2)


def number_stretches(stretches: list[np.ndarray]) -> np.ndarray:
    """For each of their positions, end to end, the number of its stretch.

    >>> number_stretches([np.array([7, 8]), np.array([3])]).tolist()
    [0, 0, 1]
    """
    return np.repeat(np.arange(len(stretches)), list(map(len, stretches)))
