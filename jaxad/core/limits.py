"""Where a signal's alarm starts, given its values on normal data."""

import math
from typing import NamedTuple

import numpy as np

_LEAST_MARGIN = 1e-3  # or a signal that never moved would sit exactly on its limit


class Limit(NamedTuple):
    """How the limit of one of a detector's signals is set.

    Attributes:
        name: the signal's, in `Reading.signals`.
        share: its share of the false alarms.
        margin: how far the limit lies beyond that quantile, in distances from the median to it.
            A signal that moves slowly needs one: its history holds few independent values.
    """

    name: str
    share: float
    margin: float

    def of(self, values: np.ndarray, alpha: float) -> float:
        """Computes the limit for `[rows]` values, of which NaN are left out.

        >>> Limit("score", 1, 0.5).of(np.arange(101.0), 0.1)
        110.0
        """
        # `np.nanquantile` takes ten times as long, and a fleet has thousands of limits.
        ranked = np.sort(values[~np.isnan(values)])
        if not len(ranked):
            return np.nan
        last = len(ranked) - 1
        median = ranked[math.ceil(last / 2)]
        high = ranked[math.ceil(last * (1 - self.share * alpha))]
        return float(high + max(self.margin * (high - median), _LEAST_MARGIN * abs(high)))


ONE_SIGNAL = (Limit("score", 1, 0.5),)
"""For a detector that has only its score."""
