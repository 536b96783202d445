"""The job of each of a log's features. It shapes the computation, and holds no learned numbers."""

import dataclasses
import operator
from typing import Any, NamedTuple

import numpy as np

from jaxad.detectors.logs.meters import Meter

COMPARISONS = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
}


class Running(NamedTuple):
    """A machine runs while one feature compares so with a value, from which its offset is off."""

    feature: int
    comparison: str
    value: float

    def holds(self, rows: Any) -> Any:
        """`[time]` booleans for `[time, features]`, in NumPy or in JAX."""
        return COMPARISONS[self.comparison](rows[:, self.feature], np.float32(self.value))


@dataclasses.dataclass(frozen=True)
class Layout:
    """A log's features.

    Attributes:
        is_context: for each, whether it is not judged.
        has_calendar: the times are dates, and so may show a rhythm.
        running: when the machine runs, if the user has said so.
        cycle_rows: the length of its cycle, if the user has given that.
        cycle_feature: one of the context, which changes where a cycle starts and explains nothing.
        meters: the counters and the angles.
    """

    is_context: tuple[bool, ...]
    has_calendar: bool
    running: Running | None = None
    cycle_rows: int = 0
    cycle_feature: int | None = None
    meters: tuple[Meter, ...] = ()

    @property
    def sensors(self) -> np.ndarray:
        return np.flatnonzero(~np.array(self.is_context))

    @property
    def context(self) -> np.ndarray:
        """The features that explain the sensors."""
        features = np.flatnonzero(self.is_context)
        return features[features != self.cycle_feature]
