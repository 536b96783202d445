"""The job of each of a log's features. It shapes the computation, and holds no learned numbers."""

import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from jaxad.detectors.logs.groups import Groups
from jaxad.detectors.logs.meters import Meter
from jaxad.features.algebra import namespace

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
        order: of the sensors in a wide log, with related ones side by side. Otherwise it is empty.
    """

    is_context: tuple[bool, ...]
    has_calendar: bool
    running: Running | None = None
    cycle_rows: int = 0
    cycle_feature: int | None = None
    meters: tuple[Meter, ...] = ()
    order: tuple[int, ...] = ()

    @property
    def sensors(self) -> np.ndarray:
        return np.flatnonzero(~np.array(self.is_context))

    def take_sensors(self, features: Any) -> Any:
        """From `[..., features]`, in NumPy or in JAX, where even a needless gather is slow."""
        return features[..., self.sensors] if any(self.is_context) else features

    def put_sensors(self, features: Any, sensors: Any) -> Any:
        """Undoes that. A CPU gathers far faster than it scatters."""
        if not any(self.is_context):
            return sensors
        is_context = np.array(self.is_context)
        places = (np.cumsum(~is_context) - 1).clip(0)
        return namespace(features, sensors).where(is_context, features, sensors[..., places])

    @property
    def context(self) -> np.ndarray:
        """The features that explain the sensors."""
        features = np.flatnonzero(self.is_context)
        return features[features != self.cycle_feature]

    @functools.cached_property
    def sensor_groups(self) -> Groups | None:
        """Those of a wide log, as positions among the `sensors`."""
        return Groups.along(np.array(self.order)) if self.order else None

    @functools.cached_property
    def feature_groups(self) -> Groups | None:
        """The same as features, each with all the context."""
        return self.sensor_groups and self.sensor_groups.with_shared(np.array(self.is_context))
