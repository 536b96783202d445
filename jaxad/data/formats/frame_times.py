"""When frames were taken, and which day they belong to. The computer's time zone plays no part."""

import re
import zoneinfo
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn

_YEAR = r"(?P<year>19[7-9]\d|20\d\d)"
_CLOCK = (
    r"(?:[T _/.-]| - |, | at )?(?P<clock>(?P<hour>\d\d|\d(?=[:.]))[-_:.h]?(?P<minute>\d\d)"
    r"(?:[-_:.m]?(?P<second>\d\d))?)"
    # After a clock with colons, a minus sign starts an offset and not a fraction.
    r"(?(second)(?:(?P<mark>[.,_]|(?<!:\d\d)-|(?=\d{3}(?!\d)))(?P<fraction>\d{1,9})(?!:))?)(?!\d)"
    r"(?:[\s_]?(?P<half>[AaPp])[Mm](?![a-z]))?"
    r"(?: ?(?P<offset>Z(?![a-z])|UTC|[+-]\d\d(?::?\d\d)?(?!\d)))?"
)
_DATES = [
    re.compile(rf"(?<!\d){_YEAR}[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d){_CLOCK}"),
    re.compile(rf"(?<!\d)(?P<day>\d\d)\.(?P<month>\d\d)\.{_YEAR}{_CLOCK}"),
]
_EPOCH = re.compile(r"(?<!\d)(?<!\d\.)([1-9]\d{8,18})(?:(?:\.|_(?=\d{3}(?!\d)))(\d+))?(?!\d)")
_LEAST_GAP_IN_MILLISECONDS = 10_000  # as seconds, frames would be hours apart
# Epochs from here on are in ms, µs and ns. In the unit before, each would be past the year 5000.
_EPOCH_LIMITS = (1e11, 1e14, 1e17)
_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d?)(?::?(\d\d))?")
# A day starts in the wrong place if it cuts a steady recording, and leaves a night inside.
_LONG_PAUSE = np.timedelta64(4, "h")
_NO_PAUSE = np.timedelta64(30, "m")
_MOST_COUNTER_SPAN = 1.1  # times the number of frames, as a few may have been deleted


def zone_of(name: str) -> tzinfo:
    """Parses an IANA name such as `Europe/Madrid`, or an offset such as `+02:00`."""
    try:
        if offset := _OFFSET.fullmatch(name):
            shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(shift if offset[1] == "+" else -shift)
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        message = f"time_zone must be a name such as Europe/Madrid, or +02:00, not {name!r}"
        raise InputError(message) from None


def clock_of(text: str) -> np.timedelta64:
    """Parses a time of day.

    >>> int(clock_of("04:30") / np.timedelta64(1, "m"))
    270
    """
    clock = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", text)
    if not clock:
        raise InputError(f"day_start must be a time such as 04:30, not {text!r}")
    return np.timedelta64(60 * int(clock[1]) + int(clock[2] or 0), "m")


def times_in(
    texts: Sequence[str], time_zone: str, maybe_milliseconds: bool = False
) -> np.ndarray | None:
    """The date or epoch in each text, as `datetime64` in UTC; None if they hold none.

    A date with no offset is in `time_zone`. An epoch's unit follows from the largest one. With
    `maybe_milliseconds` the gaps decide too, as the thermal papers count those from near 1970.

    >>> print(times_in(["cam1_20240501_143000.png", "cam1_1714566660000.png"], "+02:00"))
    ['2024-05-01T12:30:00.000000' '2024-05-01T12:31:00.000000']
    """
    names = [text.rsplit("/", 1)[-1] for text in texts]
    dates = [_search_date(name) for name in names]
    epochs = _find_epochs(["" if date else name for name, date in zip(names, dates, strict=True)])
    if not any(dates) and not any(epochs):  # the date may be the folder's, and the clock the file's
        dates = [_search_date(text) for text in texts]
    untimed = [
        text
        for text, date, epoch in zip(texts, dates, epochs, strict=True)
        if not date and not epoch
    ]
    if len(untimed) == len(texts):
        return None
    if untimed:
        raise InputError(f"no time can be read from {some_of(untimed)}, though the others have one")
    times = np.empty(len(texts), "M8[us]")
    is_date = np.array([date is not None for date in dates])
    if is_date.any():
        parsed = _parse_dates([date for date in dates if date], zone_of(time_zone))
        if parsed is None:
            return None
        times[is_date] = parsed
    if not is_date.all():
        numbers = np.array([epoch for epoch in epochs if epoch])
        gaps = np.diff(np.sort(numbers))
        are_far_apart = len(gaps) > 0 and bool(np.median(gaps) >= _LEAST_GAP_IN_MILLISECONDS)
        times[~is_date] = from_epochs(numbers, maybe_milliseconds and are_far_apart)
    return times


def without_time(name: str) -> str:
    """Removes the date or the epoch from a name.

    >>> without_time("pump2_2024-05-01T14-30-05.csv"), without_time("pump2_0001.csv")
    ('pump2_.csv', 'pump2_0001.csv')
    """
    match = _search_date(name) or _EPOCH.search(name)
    return name[: match.start()] + name[match.end() :] if match else name


def from_epochs(numbers: np.ndarray, in_milliseconds: bool = False) -> np.ndarray:
    """Converts seconds, milliseconds, microseconds or nanoseconds since 1970 to `datetime64`."""
    thousands = 1 if in_milliseconds else np.searchsorted(_EPOCH_LIMITS, numbers.max())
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
    gaps = np.diff(times)
    is_cut = np.diff(days).astype(bool)
    if (gaps[is_cut] < _NO_PAUSE).any() and (gaps[~is_cut] > _LONG_PAUSE).any():
        warn(
            f"days begin at {day_start} {time_zone}, in the middle of operation. "
            "Set --config.frames.time_zone or --config.frames.day_start when fitting"
        )
    return days


def _search_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (date.search(text) for date in _DATES)), None)


def _find_epochs(names: list[str]) -> list[float | None]:
    """Of a name's long numbers, takes the one that differs most between names: no serial number."""
    numbers_by_name = [
        [float(f"{whole}.{fraction}") for whole, fraction in _EPOCH.findall(name)] for name in names
    ]
    choices = [
        [numbers[-place] if len(numbers) >= place else None for numbers in numbers_by_name]
        for place in range(1, max(map(len, numbers_by_name)) + 1)  # counted from a name's end
    ]
    return max(choices, key=lambda epochs: len(set(epochs)), default=[None] * len(names))


def _is_a_counter(dates: list[re.Match[str]]) -> bool:
    """Such as 2024-05-01_0001, _0002 and so on, which would pass for minutes after midnight."""
    if not all(date["clock"].isdecimal() for date in dates):
        return False
    counts = {int(date["clock"]) for date in dates}
    return min(counts) <= 1 and max(counts) - min(counts) < _MOST_COUNTER_SPAN * len(counts)


def _format_iso(date: re.Match[str], fraction_digits: int) -> str:
    hour = int(date["hour"])
    if date["half"]:
        hour %= 12
        if date["half"] in "Pp":
            hour += 12
    fraction = date["fraction"] or ""
    if date["mark"] in ("_", "-"):  # it may count within the second, with no leading zeros
        fraction = fraction.zfill(fraction_digits)
    clock = f"{hour:02d}:{date['minute']}:{date['second'] or '00'}.{fraction:0<6.6}"
    return f"{date['year']}-{date['month']}-{date['day']}T{clock}"


def _has_offset(date: re.Match[str]) -> bool:
    """Without any colon, a minus sign and digits after the clock are part of the name."""
    offset = date["offset"]
    return bool(offset) and (not offset.startswith("-") or ":" in date["clock"] + offset)


def _parse_dates(dates: list[re.Match[str]], zone: tzinfo) -> np.ndarray | None:
    """Returns `[dates]` in UTC, or None if their clocks are some other number."""
    if _is_a_counter(dates):
        return None
    fraction_digits = max(len(date["fraction"] or "") for date in dates)
    texts = [_format_iso(date, fraction_digits) for date in dates]
    naive = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce"))
    if naive.isna().any():
        if not any(date["second"] for date in dates) or naive.isna().all():
            return None
        raise InputError(f"{dates[naive.isna().argmax()].string}: is not a possible date and time")
    local = naive.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    times = local.tz_convert(None).to_numpy(copy=True)
    for number, date in enumerate(dates):
        if _has_offset(date):
            stated_zone = zone_of(date["offset"].replace("Z", "UTC"))
            times[number] = naive[number].tz_localize(stated_zone).tz_convert(None)
    if np.isnat(times).any():
        raise InputError(
            f"{dates[np.isnat(times).argmax()].string}: clocks changed at that time in {zone}, "
            "so it is ambiguous. Give the times an offset, or use a fixed time_zone such as +01:00"
        )
    return times
