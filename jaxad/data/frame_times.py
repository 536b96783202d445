"""When frames were taken, and which day they belong to. The computer's time zone plays no part."""

import re
import zoneinfo
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from jaxad.errors import InputError, some_of, warn

_YEAR = r"(?P<year>19[7-9]\d|20\d\d)"
_CLOCK = (
    r"(?:[T _/.-]| - |, )?(?P<hour>\d\d)[-_:.h]?(?P<minute>\d\d)"
    r"(?:[-_:.m]?(?P<second>\d\d)(?:(?:[.,_-]|(?=\d{3}(?!\d)))(?P<fraction>\d{1,9}))?)?(?!\d)"
    r"(?P<offset>Z(?![a-z])|\+\d\d:?\d\d(?!\d)|-\d\d:\d\d)?"
)
_DATES = [
    re.compile(rf"(?<!\d){_YEAR}[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d){_CLOCK}"),
    re.compile(rf"(?<!\d)(?P<day>\d\d)\.(?P<month>\d\d)\.{_YEAR}{_CLOCK}"),
]
_EPOCH = re.compile(r"(?<![\d.])([1-9]\d{8,18})(\.\d+)?(?![^/]*/)(?!\d)")
_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d?)(?::?(\d\d))?")
_LONG_PAUSE, _NO_PAUSE = np.timedelta64(4, "h"), np.timedelta64(30, "m")


def zone_of(name: str) -> tzinfo:
    """An IANA name such as `Europe/Madrid`, or an offset such as `+02:00`."""
    try:
        if offset := _OFFSET.fullmatch(name):
            shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(shift if offset[1] == "+" else -shift)
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        message = f"time_zone must be a name such as Europe/Madrid, or +02:00, not {name!r}"
        raise InputError(message) from None


def clock_of(text: str) -> np.timedelta64:
    """
    >>> int(clock_of("04:30") / np.timedelta64(1, "m"))
    270
    """
    clock = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", text)
    if not clock:
        raise InputError(f"day_start must be a time such as 04:30, not {text!r}")
    return np.timedelta64(60 * int(clock[1]) + int(clock[2] or 0), "m")


def times_in(
    texts: Sequence[str], time_zone: str, in_milliseconds: bool = False
) -> np.ndarray | None:
    """The date or epoch in each text, as `datetime64` in UTC; None if they hold none.

    A date with no offset is in `time_zone`. An epoch's unit follows from the largest one.

    >>> print(times_in(["cam1_20240501_143000.png", "cam1_1714566660000.png"], "+02:00"))
    ['2024-05-01T12:30:00.000000' '2024-05-01T12:31:00.000000']
    """
    dates = [next(filter(None, (date.search(text) for date in _DATES)), None) for text in texts]
    epochs = [None if date else _EPOCH.search(t) for t, date in zip(texts, dates, strict=True)]
    untimed = [text for text, *found in zip(texts, dates, epochs, strict=True) if not any(found)]
    if len(untimed) == len(texts):
        return None
    if untimed:
        raise InputError(f"no time can be read from {some_of(untimed)}, though the others have one")
    times = np.empty(len(texts), "M8[us]")
    is_date = np.array([date is not None for date in dates])
    if is_date.any():
        parsed = _from_dates([date for date in dates if date], zone_of(time_zone))
        if parsed is None:
            return None
        times[is_date] = parsed
    if not is_date.all():
        numbers = np.array([float(epoch[0]) for epoch in epochs if epoch])
        times[~is_date] = from_epochs(numbers, in_milliseconds)
    return times


def from_epochs(numbers: np.ndarray, in_milliseconds: bool = False) -> np.ndarray:
    """Seconds, milliseconds, microseconds or nanoseconds since 1970, as `datetime64`."""
    thousands = 1 if in_milliseconds else np.searchsorted([1e11, 1e14, 1e17], numbers.max())
    return np.round(numbers * 1e6 / 1000.0**thousands).astype(np.int64).astype("M8[us]")


def local_times(times: np.ndarray, time_zone: str) -> np.ndarray:
    return (
        pd.DatetimeIndex(times, tz="UTC")
        .tz_convert(zone_of(time_zone))
        .tz_localize(None)
        .to_numpy()
    )


def days_of(times: np.ndarray, time_zone: str, day_start: str) -> np.ndarray:
    """The date of each of the sorted times, for days that begin at `day_start`."""
    days = np.maximum.accumulate(
        (local_times(times, time_zone) - clock_of(day_start)).astype("M8[D]")
    )
    gaps, is_cut = np.diff(times), np.diff(days).astype(bool)
    if (gaps[is_cut] < _NO_PAUSE).any() and (gaps[~is_cut] > _LONG_PAUSE).any():
        warn(
            f"days begin at {day_start} {time_zone}, in the middle of operation. "
            "Set --config.frames.time_zone or --config.frames.day_start when fitting"
        )
    return days


def _from_dates(dates: list[re.Match[str]], zone: tzinfo) -> np.ndarray | None:
    layout = "{year}-{month}-{day}T{hour}:{minute}:{second:0>2}.{fraction:0<6.6}"
    texts = [layout.format(**date.groupdict("")) for date in dates]
    naive = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce"))
    if naive.isna().any():
        if not any(date["second"] for date in dates) or naive.isna().all():
            return None  # a date and then a counter, such as 2024-05-01_0075
        raise InputError(f"{dates[naive.isna().argmax()].string}: is not a possible date and time")
    times = naive.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None).to_numpy()
    times = times.copy()
    for number, date in enumerate(dates):
        if date["offset"]:
            own = zone_of(date["offset"].replace("Z", "+00:00"))
            times[number] = naive[number].tz_localize(own).tz_convert(None)
    if np.isnat(times).any():
        raise InputError(
            f"{dates[np.isnat(times).argmax()].string}: clocks changed at that time in {zone}, "
            "so it is ambiguous. Give the times an offset, or use a fixed time_zone such as +01:00"
        )
    return times
