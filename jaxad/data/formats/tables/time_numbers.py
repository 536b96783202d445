"""Times written as numbers: epochs, Excel's days, runs of digits, and time since a start."""

import numpy as np
import pandas as pd

from jaxad.data.formats.frame_times import from_epochs
from jaxad.data.formats.tables.time_names import mentions_date, unit_in
from jaxad.data.formats.tables.time_text import NO_CLOCK, Stamps, parse_texts

EPOCH, EXCEL, DIGITS = "epoch", "excel", "digits"
CALENDAR_FORMS = (EPOCH, EXCEL, DIGITS)
_EPOCH_SECONDS = 6.3e8, 4.1e9  # 1990 to 2100
_EPOCH_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_EXCEL_DAYS = 32_874, 73_051  # likewise
_EXCEL_START = np.datetime64("1899-12-30", "ns")
_SECONDS_A_DAY = 86_400
_CLOCK_SCALES = {"hh.mm": 10_000, "hhmm": 100, "hhmmss": 1}
_DECIMALS_OF_MINUTES = 4  # of a day; they resolve 9 s
_MOST = 0.9  # of a column's cells; the rest may be wrong, and are then named in an error
_PROBED_CELLS = 500


def form_of(numbers: np.ndarray, name: str, earlier: str | None = None) -> str:
    """One of `CALENDAR_FORMS`, or the unit of elapsed time. `earlier` settles doubtful cases."""
    numbers = numbers[:: max(1, len(numbers) // _PROBED_CELLS)]
    unit, middle = unit_in(name), np.median(numbers)
    # A logger's uptime passes through the range of dates as it grows.
    if earlier and earlier not in CALENDAR_FORMS and middle < _EPOCH_SECONDS[1]:
        return unit or earlier
    if not unit and 1e7 < middle < 1e17 and _from_digits(numbers).is_read.mean() > _MOST:
        return DIGITS
    scales = [_EPOCH_UNITS.get(unit, np.nan)] if unit else _EPOCH_UNITS.values()
    if any(_within(middle / scale, _EPOCH_SECONDS) for scale in scales):
        return EPOCH
    is_dated = earlier == EXCEL or mentions_date(name) or _are_clock_fractions(numbers)
    if unit in (None, "D") and _within(middle, _EXCEL_DAYS) and is_dated:
        return EXCEL
    return unit or (earlier if earlier and earlier not in CALENDAR_FORMS else "s")


def clock_form_of(numbers: np.ndarray, name: str) -> str:
    """How numbers beside a date give the time of day: `hhmm`, `hh.mm`, `hhmmss`, or a unit."""
    if unit := unit_in(name):
        return unit
    most, is_whole = numbers.max(), (numbers % 1 == 0).all()
    if most <= 24:
        return "D" if most < 1 else "hh.mm" if _are_hours_and_minutes(numbers) else "h"
    if (numbers % 100 < 60).all() and (numbers // 100 % 100 < 60).all() and most <= 240_000:
        return "hhmm" if most <= 2400 and is_whole else "hhmmss"
    return "s"


def parse_numbers(numbers: np.ndarray, form: str) -> Stamps:
    """Reads numbers in a form that `form_of` or `clock_form_of` gave."""
    if form == DIGITS:
        return _from_digits(numbers)
    stamps = Stamps.blank(len(numbers))
    if form == EPOCH:
        fits = _within(numbers / epoch_scale(numbers), _EPOCH_SECONDS)
        times = from_epochs(numbers[fits]) if fits.any() else np.array([], "M8[us]")
        _put_times(stamps, fits, times)
        stamps.is_zoned[:] = True
    elif form == EXCEL:
        fits = _within(numbers, _EXCEL_DAYS)
        _put_times(stamps, fits, from_excel(numbers[fits]))
    elif form in _CLOCK_SCALES:
        digits = (numbers * _CLOCK_SCALES[form]).round(6)
        seconds = digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
        stamps.clocks[:] = durations(seconds, "s")
    else:
        is_days = form == "D" and np.isfinite(numbers).all()
        stamps.clocks[:] = _from_day_fractions(numbers) if is_days else durations(numbers, form)
    stamps.is_dated[:] = form in CALENDAR_FORMS
    return stamps


def epoch_scale(numbers: np.ndarray) -> float:
    """How many of what these epochs count make a second."""
    return 1000.0 ** (np.log10(np.median(numbers) / _EPOCH_SECONDS[0]) // 3)


def from_excel(days: np.ndarray) -> np.ndarray:
    """
    >>> print(from_excel(np.array([45322.04167])).astype("M8[s]"))
    ['2024-01-31T01:00:00']
    """
    return _EXCEL_START + durations(days // 1, "D") + _from_day_fractions(days % 1)


def durations(numbers: np.ndarray, unit: str) -> np.ndarray:
    """As `timedelta64[ns]`; NaT for NaN and for what is too long to hold."""
    scale = pd.Timedelta(f"1{unit}").value
    fits = np.abs(numbers) < 9e18 / scale
    fraction, whole = np.modf(np.where(fits, numbers, 0))
    nanoseconds = whole.astype(np.int64) * scale + np.round(fraction * scale).astype(np.int64)
    return np.where(fits, nanoseconds.astype("m8[ns]"), NO_CLOCK)


def _put_times(stamps: Stamps, rows: np.ndarray, times: np.ndarray) -> None:
    days = times.astype("M8[D]")
    stamps.dates[rows], stamps.clocks[rows] = days[:, None], times - days


def _within(numbers: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return (numbers >= limits[0]) & (numbers <= limits[1])


def _from_digits(numbers: np.ndarray) -> Stamps:
    """Such as 20240131, 2024013112 or 20240131120000.5."""
    fits = _within(numbers, (1e7, 1e17))
    fraction, whole = np.modf(np.where(fits, numbers, 0))
    texts = [
        f"{text[:14]}.{text[14:]}" if len(text) > 14 else text
        for text in map(str, whole.astype(np.int64).tolist())
    ]
    stamps = parse_texts(texts)
    is_recent = _within(stamps.dates[:, 0].astype("M8[Y]").astype(float) + 1970, (1970, 2100))
    has_seconds = whole > 1e13
    is_read = is_recent & (has_seconds | (fraction == 0)) & (whole > 1e7)
    is_read &= np.isin(np.log10(np.maximum(whole, 1)) // 1 + 1, (8, 10, 12, 14, 17))
    clocks = stamps.clocks + durations(fraction.round(2), "s")  # float64 holds no more
    return stamps._replace(clocks=np.where(is_read, clocks, NO_CLOCK))


def _decimals(numbers: np.ndarray) -> int:
    """How many decimals they were written with, up to the 10 that a day's number can hold."""
    return next((n for n in range(10) if (np.abs(numbers - numbers.round(n)) < 5e-11).all()), 10)


def _are_hours_and_minutes(numbers: np.ndarray) -> bool:
    """18.30 is half past six, if no decimals pass 59. Halves alone are more likely 18.5 hours."""
    minutes = (numbers % 1 * 100).round()
    return bool(_decimals(numbers) <= 2 and minutes.max() < 60 and (minutes % 50).any())


def _tick(days: np.ndarray) -> float:
    """The seconds that a clock counted in: 60 or 1 if the last decimal allows, or else 0.001."""
    seconds, decimals = days * _SECONDS_A_DAY, _decimals(days)
    rounding = max(0.51 * 10.0**-decimals * _SECONDS_A_DAY, 1e-3)
    for tick in (60, 1) if decimals == _DECIMALS_OF_MINUTES else (1,):
        if np.abs(seconds - tick * (seconds / tick).round()).max(initial=0) <= rounding:
            return tick
    return 1e-3


def _are_clock_fractions(numbers: np.ndarray) -> bool:
    """45322.041667 is one in the morning, where 45322.1 is more likely a count of seconds."""
    if not np.isfinite(numbers).all() or (decimals := _decimals(numbers)) < _DECIMALS_OF_MINUTES:
        return False
    if decimals == _DECIMALS_OF_MINUTES:
        return _tick(numbers) == 60
    return _tick(numbers) == 1 or bool(np.ptp(numbers) < 1e-2)


def _from_day_fractions(days: np.ndarray) -> np.ndarray:
    """Undoes the rounding of the last decimal, which would put 01:00 at 00:59:59.97."""
    tick = _tick(days)
    return durations((days * _SECONDS_A_DAY / tick).round() * (1000 * tick), "ms")
