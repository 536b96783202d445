"""A basis in which a linear regression follows a curved relation between sensors."""

from typing import Any

import numpy as np

from jaxad.features.algebra import namespace

_BENDS = np.array([-1.5, -0.5, 0.5, 1.5], np.float32)  # deviations, over the usual range
_MOST_COLUMNS = 32  # beyond these, a history seldom has the rows for five weights on each


def count_curves(columns: int) -> int:
    """How many curves each column gets, with the straight line."""
    return 1 + len(_BENDS) if 1 < columns <= _MOST_COLUMNS else 1


def add_curves(rows: Any, curves: int) -> Any:
    """From standardised `[time, columns]` to `[time, columns * curves]`, in NumPy or in JAX.

    Each column comes first among its own. The bends level off, so that a wild reading misleads no
    more than it would in a linear regression.

    >>> add_curves(np.array([[0.5]]), 5).round(2).tolist()
    [[0.5, 0.96, 0.76, 0.0, -0.76]]
    """
    if curves == 1:
        return rows
    xp = namespace(rows)
    bends = xp.tanh(rows[..., None] - _BENDS[: curves - 1])
    return xp.concatenate([rows[..., None], bends], -1).reshape(
        rows.shape[0], rows.shape[1] * curves
    )
