"""Times, kept exact on the way to a device, where float32 holds an epoch only to two minutes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core.errors import InputError


class Clock(NamedTuple):
    """Seconds in two parts. The whole ones wrap round, which leaves their differences right.

    Attributes:
        whole: int32.
        fraction: float32.
        shift: for a log's rows, the seconds by which their local clock has been set forward since
            the end of its history. It moves the time of day, and no difference between times.
    """

    whole: Any
    fraction: Any
    shift: Any = None

    @classmethod
    def of(cls, times: Any, in_any_order: bool = False) -> "Clock":
        """Converts seconds or dates, which must not go backwards unless `in_any_order`.

        >>> float(Clock.of(1_700_000_001.5).since(Clock.of(1_700_000_000)))
        1.5
        """
        if isinstance(times, jax.Array):
            whole = jnp.floor(times).astype(int)  # of 64 bits with `jax_enable_x64`, so it can wrap
            return cls(whole.astype(jnp.int32), (times - whole).astype(jnp.float32))
        moments = as_times(times)
        seconds = seconds_between(np.zeros((), moments.dtype), moments)
        sequence = np.atleast_1d(seconds)
        least_step = -np.inf if in_any_order else 0
        in_order = np.diff(sequence, prepend=sequence[..., :1]) >= least_step  # false beside NaN
        if not in_order.all():
            raise InputError(f"sample {in_order.argmin()}'s time is missing, or goes backwards")
        floor, fraction = np.divmod(seconds, 1)
        return cls(floor.astype(np.int64).astype(np.int32), fraction.astype(np.float32))

    def since(self, earlier: "Clock") -> Any:
        """The seconds from `earlier` to this time, in float32."""
        return (self.whole - earlier.whole).astype(np.float32) + (self.fraction - earlier.fraction)


def as_times(times: Any) -> np.ndarray:
    """Numbers as they are; Python's and pandas' dates as `datetime64` in UTC."""
    values = np.asarray(times)
    if values.dtype.kind in "iufM":
        return values
    dates = pd.to_datetime(values.ravel(), utc=True).tz_localize(None)
    return dates.to_numpy().reshape(values.shape)


def utc_offsets_of(times: Any) -> np.ndarray:
    """The seconds by which each time is written ahead of UTC; NaN for one with no zone."""
    values = np.asarray(times)
    if values.dtype.kind in "iufM":
        return np.full(values.shape, np.nan)
    offsets = pd.to_timedelta([pd.Timestamp(time).utcoffset() for time in values.ravel().tolist()])
    return offsets.total_seconds().to_numpy().reshape(values.shape)


def seconds_between(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Gives float64 seconds. Dates are subtracted first, so that they lose no digits."""
    if later.dtype.kind == "M":
        return (later - earlier) / np.timedelta64(1, "s")
    return later.astype(float) - earlier.astype(float)
