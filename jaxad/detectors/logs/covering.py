"""A few points that cover many, rare ones too, and of which none is one of them."""

import numpy as np

_MEMBERS = 4  # of each mean, as for a table's prototypes


def choose_prototypes(points: np.ndarray, earlier: np.ndarray, count: int) -> np.ndarray:
    """Takes again and again the point that is furthest from all those taken (Gonzalez, 1985).

    Args:
        points: `[points, size]`. One that is taken is averaged with its nearest.
        earlier: `[prototypes, size]`, which may be taken as they are.
        count: how many to take.

    Returns:
        `[count, size]`.
    """
    pool = np.vstack([points, earlier]).astype(np.float32)
    norms = (pool**2).sum(1)
    products = np.ascontiguousarray(-2 * pool.T)
    gaps = np.full(len(pool), np.inf, np.float32)
    taken = np.zeros(count, int)
    for number in range(1, count):
        latest = taken[number - 1]
        np.minimum(gaps, pool[latest] @ products + norms + norms[latest], out=gaps)
        taken[number] = gaps.argmax()

    members = min(_MEMBERS, len(pool))
    nearest = np.argpartition(pool[taken] @ products + norms, members - 1)[:, :members]
    return np.where(taken[:, None] < len(points), pool[nearest].mean(1), pool[taken])
