"""Working through a large history a few columns at a time, so that its copies stay small."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.detectors.logs.stacking import pad_alike

CACHED_NUMBERS = 2**17
"""About so many stay in a processor's cache."""


def by_slabs(
    function: Callable[[np.ndarray], Any], shape: Sequence[int], most: int = CACHED_NUMBERS
) -> Any:
    """Applies a function that treats each column alone, to about `most` numbers at a time.

    Args:
        function: from some columns' numbers to a pytree of `[..., columns]` arrays. As for
            `pad_alike`, a part that some slabs lack stands for zeros.
        shape: the rows and the columns.
        most: a slab has at least one column all the same.

    >>> by_slabs(lambda columns: 2 * columns, (10, 3), most=20).tolist()
    [0, 2, 4]
    """
    rows, columns = shape
    count = min(math.ceil(rows * columns / most), columns)
    if count <= 1:
        return function(np.arange(columns))
    slabs = parallel.chunks(columns, math.ceil(columns / count))
    results = pad_alike(list(map(function, slabs)))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, -1)[..., :columns], *results)
