"""Finding the runs in a mask."""

import numpy as np


def runs_of(is_set: np.ndarray) -> np.ndarray:
    """`[runs, 2]`: where each run of true values starts, and where it stops.

    >>> runs_of(np.array([True, False, True, True])).tolist()
    [[0, 1], [2, 4]]
    """
    return np.flatnonzero(np.diff(is_set, prepend=False, append=False)).reshape(-1, 2)
