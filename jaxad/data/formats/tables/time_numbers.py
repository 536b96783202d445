"""Times written as numbers: epochs, Excel's days, runs of digits, and time since a start."""

import numpy as np
import pandas as pd

from jaxad.data.formats.frame_times import from_epochs
from jaxad.data.formats.tables.time_names import mentions_date, unit_in
from jaxad.data.formats.tables.time_text import NO_CLOCK, Stamps, parse_texts

EPOCH = "epoch"
EXCEL = "excel"
DIGITS = "digits"
CALENDAR_FORMS = (EPOCH, EXCEL, DIGITS)
SECONDS_A_DAY = 86_400

_EPOCH_SECONDS = 6.3e8, 4.1e9  # 1990 to 2100
_EPOCH_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_EXCEL_DAYS = 32_874, 73_051  # 1990 to 2100
_EXCEL_START = np.datetime64("1899-12-30", "ns")
_LONGEST_NANOSECONDS = 9e18  # just within int64

# A run of digits goes from the year down to the day, hour, minute, second or millisecond.
_DIGIT_COUNTS = (8, 10, 12, 14, 17)
_DIGIT_RANGE = 1e7, 1e17
_DIGITS_TO_SECONDS = 14
_DIGIT_YEARS = 1970, 2100  # other numbers are dates only by chance
_DIGIT_DECIMALS = 2  # float64 holds no more beside 14 digits
_LEAST_READ_SHARE = 0.9  # of a column's cells; the rest may be wrong, and are named in an error
_PROBED_CELLS = 500  # of a column: enough to show its form

_CLOCK_SCALES = {"hh.mm": 10_000, "hhmm": 100, "hhmmss": 1}  # what turns each into hhmmss
_CLOCK_DECIMALS = 6  # rounding there removes the error of that product

_MOST_DECIMALS = 10  # float64 holds about so many beside the five digits of Excel's days
_DECIMALS_OF_MINUTES = 4  # of a day; they resolve 9 s
_ROUNDING_ERROR = 0.51  # of the last decimal: a half, and a little for float64's own error
_FINEST_TICK = 1e-3  # seconds; spreadsheets keep times to the millisecond
_BRIEF_LOG = 1e-2  # as days, a quarter of an hour; as seconds, too short for a log


def guess_form(numbers: np.ndarray, name: str, earlier: str | None = None) -> str:
    """Guesses what a column's numbers count.

    Args:
        numbers: `[rows]`.
        name: the column's, which may give a unit.
        earlier: the form in an earlier file, which settles doubtful cases.

    Returns:
        One of `CALENDAR_FORMS`, or the unit of elapsed time.
    """
    numbers = numbers[:: max(1, len(numbers) // _PROBED_CELLS)]
    unit = unit_in(name)
    median = np.median(numbers)
    earlier_unit = None if earlier in CALENDAR_FORMS else earlier
    # A logger's uptime passes through the range of dates as it grows.
    if earlier_unit and median < _EPOCH_SECONDS[1]:
        return unit or earlier_unit
    may_be_digits = not unit and _DIGIT_RANGE[0] < median < _DIGIT_RANGE[1]
    if may_be_digits and _parse_digits(numbers).is_read.mean() > _LEAST_READ_SHARE:
        return DIGITS
    scales = [scale for epoch_unit, scale in _EPOCH_UNITS.items() if unit in (None, epoch_unit)]
    if any(_is_within(median / scale, _EPOCH_SECONDS) for scale in scales):
        return EPOCH
    is_dated = earlier == EXCEL or mentions_date(name) or _are_clock_fractions(numbers)
    if unit in (None, "D") and _is_within(median, _EXCEL_DAYS) and is_dated:
        return EXCEL
    return unit or earlier_unit or "s"


def guess_clock_form(numbers: np.ndarray, name: str) -> str:
    """Guesses how numbers beside a date give the time of day: `hhmm`, `hh.mm`, `hhmmss`, a unit."""
    unit = unit_in(name)
    if unit:
        return unit
    largest = numbers.max()
    if largest < 1:
        return "D"
    if largest <= 24:
        return "hh.mm" if _are_hours_and_minutes(numbers) else "h"
    are_fields_below_60 = (numbers % 100 < 60).all() and (numbers // 100 % 100 < 60).all()
    if are_fields_below_60 and largest <= 24_00_00:
        return "hhmm" if largest <= 24_00 and (numbers % 1 == 0).all() else "hhmmss"
    return "s"


def parse_numbers(numbers: np.ndarray, form: str) -> Stamps:
    """Reads `[rows]` numbers in a form that `guess_form` or `guess_clock_form` gave."""
    if form == DIGITS:
        return _parse_digits(numbers)
    stamps = Stamps.blank(len(numbers))
    if form == EPOCH:
        fits = _is_within(numbers / _guess_epoch_scale(numbers), _EPOCH_SECONDS)
        if fits.any():
            _put_times(stamps, fits, from_epochs(numbers[fits]))
        stamps.is_zoned[:] = True
    elif form == EXCEL:
        fits = _is_within(numbers, _EXCEL_DAYS)
        _put_times(stamps, fits, from_excel(numbers[fits]))
    elif form in _CLOCK_SCALES:
        hhmmss = (numbers * _CLOCK_SCALES[form]).round(_CLOCK_DECIMALS)
        seconds = hhmmss // 10_000 * 3600 + hhmmss // 100 % 100 * 60 + hhmmss % 100
        stamps.clocks[:] = durations(seconds, "s")
    elif form == "D" and np.isfinite(numbers).all():
        stamps.clocks[:] = _from_day_fractions(numbers)
    else:
        stamps.clocks[:] = durations(numbers, form)
    stamps.is_dated[:] = form in CALENDAR_FORMS
    return stamps


def are_epochs(numbers: np.ndarray) -> np.ndarray:
    """Says which of `[rows]` numbers could be an epoch, in any unit."""
    fits = [_is_within(numbers / scale, _EPOCH_SECONDS) for scale in _EPOCH_UNITS.values()]
    return np.asarray(np.any(fits, axis=0))


def from_excel(days: np.ndarray) -> np.ndarray:
    """Converts a spreadsheet's numbers of days to `datetime64[ns]`.

    >>> print(from_excel(np.array([45322.04167])).astype("M8[s]"))
    ['2024-01-31T01:00:00']
    """
    return _EXCEL_START + durations(days // 1, "D") + _from_day_fractions(days % 1)


def durations(numbers: np.ndarray, unit: str) -> np.ndarray:
    """Converts numbers to `timedelta64[ns]`, with NaT for NaN and for what is too long to hold."""
    scale = pd.Timedelta(f"1{unit}").value
    fits = np.abs(numbers) < _LONGEST_NANOSECONDS / scale
    fraction, whole = np.modf(np.where(fits, numbers, 0))
    nanoseconds = whole.astype(np.int64) * scale + np.round(fraction * scale).astype(np.int64)
    return np.where(fits, nanoseconds.astype("m8[ns]"), NO_CLOCK)


def _guess_epoch_scale(numbers: np.ndarray) -> float:
    """Guesses how many of what these epochs count make a second: a power of 1000."""
    return 1000.0 ** (np.log10(np.median(numbers) / _EPOCH_SECONDS[0]) // 3)


def _put_times(stamps: Stamps, rows: np.ndarray, times: np.ndarray) -> None:
    days = times.astype("M8[D]")
    stamps.dates[rows] = days[:, None]
    stamps.clocks[rows] = times - days


def _is_within(numbers: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return (numbers >= limits[0]) & (numbers <= limits[1])


def _parse_digits(numbers: np.ndarray) -> Stamps:
    """Reads numbers such as 20240131, 2024013112 or 20240131120000.5."""
    fraction, whole = np.modf(np.where(_is_within(numbers, _DIGIT_RANGE), numbers, 0))
    stamps = parse_texts([_format_digits(number) for number in whole.astype(np.int64).tolist()])
    years = stamps.dates[:, 0].astype("M8[Y]").astype(float) + 1970
    digit_counts = np.log10(np.maximum(whole, 1)) // 1 + 1
    is_read = _is_within(years, _DIGIT_YEARS) & np.isin(digit_counts, _DIGIT_COUNTS)
    is_read &= (fraction == 0) | (digit_counts >= _DIGITS_TO_SECONDS)
    clocks = stamps.clocks + durations(fraction.round(_DIGIT_DECIMALS), "s")
    return stamps._replace(clocks=np.where(is_read, clocks, NO_CLOCK))


def _format_digits(number: int) -> str:
    """Writes the digits, with a point after the seconds if more follow."""
    text = str(number)
    if len(text) <= _DIGITS_TO_SECONDS:
        return text
    return f"{text[:_DIGITS_TO_SECONDS]}.{text[_DIGITS_TO_SECONDS:]}"


def _count_decimals(numbers: np.ndarray) -> int:
    """Counts the decimals that the numbers were written with."""
    tolerance = 0.5 * 10.0**-_MOST_DECIMALS
    for decimals in range(_MOST_DECIMALS):
        if (np.abs(numbers - numbers.round(decimals)) < tolerance).all():
            return decimals
    return _MOST_DECIMALS


def _are_hours_and_minutes(numbers: np.ndarray) -> bool:
    """18.30 is half past six, if no decimals pass 59. Halves alone are more likely 18.5 hours."""
    minutes = (numbers % 1 * 100).round()
    return bool(_count_decimals(numbers) <= 2 and minutes.max() < 60 and (minutes % 50).any())


def _find_tick(days: np.ndarray) -> float:
    """Finds the seconds that a clock counted in: 60 or 1, if the last decimal allows that."""
    seconds = days * SECONDS_A_DAY
    decimals = _count_decimals(days)
    tolerance = max(_ROUNDING_ERROR * 10.0**-decimals * SECONDS_A_DAY, _FINEST_TICK)
    ticks = (60, 1) if decimals == _DECIMALS_OF_MINUTES else (1,)
    for tick in ticks:
        if np.abs(seconds - tick * (seconds / tick).round()).max(initial=0) <= tolerance:
            return tick
    return _FINEST_TICK


def _are_clock_fractions(numbers: np.ndarray) -> bool:
    """45322.041667 is one in the morning, where 45322.1 is more likely a count of seconds."""
    if not np.isfinite(numbers).all():
        return False
    decimals = _count_decimals(numbers)
    if decimals < _DECIMALS_OF_MINUTES:
        return False
    if decimals == _DECIMALS_OF_MINUTES:
        return _find_tick(numbers) == 60
    return _find_tick(numbers) == 1 or bool(np.ptp(numbers) < _BRIEF_LOG)


def _from_day_fractions(days: np.ndarray) -> np.ndarray:
    """Undoes the rounding of the last decimal, which would put 01:00 at 00:59:59.97."""
    tick = _find_tick(days)
    return durations((days * SECONDS_A_DAY / tick).round() * (1000 * tick), "ms")
