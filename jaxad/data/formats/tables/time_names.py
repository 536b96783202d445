"""What a column's name says about the time in it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.data.formats.tables.cells import plain_name
from jaxad.data.formats.tables.time_text import parse_month

_UNITS = {
    "ns": "ns|nanos|nanoseconds?",
    "us": "us|\u03bcs|usecs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden",
    "D": "d|days?",
}
_DATE = "date|datum|fecha"
_TIME = "time|zeit|uhrzeit|clock|heure|hora|ora|temps|tiempo|tempo|tijd|tid|czas|hhmm(ss)?"
_STAMP = "date_?time|time_?stamp|zeitstempel|epoch|unix(time(stamp)?)?|tst?|t|elapsed|uptime"
_FILLER = "index|utc|gmt|local|log|sample|rel|relative|abs|absolute|in|of|since|and|[ymdhs]{2,}"
_TIME_WORD = re.compile(f"{_DATE}|{_TIME}|{_STAMP}")
_PLAIN_WORD = re.compile("|".join([_TIME_WORD.pattern, _FILLER, "stamp", *_UNITS.values()]))
_COUNTED = re.compile("seconds|secs?|minutes|hours|millis|milliseconds|micros|microseconds")
_LEAST_POSSIBLE_SHARE = 0.9  # of a part's cells; the rest may be wrong, and are named in an error


class _DatePart(NamedTuple):
    """A pattern for the names of a part of a date, and the range of its values."""

    names: str
    least: int
    most: int


_PARTS = {
    "year": _DatePart("year|yr|yyyy|yy|jahr|a[n\u00f1]o|anno|ann[e\u00e9]e", 0, 2200),
    "month": _DatePart("month|mon|mo|mm|monat|mes|mese|mois", 1, 12),
    "day": _DatePart("day|dd|dy|da|day_of_month|tag|d[i\u00ed]a|giorno|jour", 1, 31),
    "hour": _DatePart("hours?|hr|hh|stunde|h?ora|heure", 0, 24),
    "minute": _DatePart("minutes?|min|mi|mn|mm|minuto", 0, 59),
    "second": _DatePart("seconds?|sec|ss|sekunde|segundo|second[eo]", 0, 61),
    "millisecond": _DatePart("milliseconds?|millitm|msec", 0, 999),
}
PARTS = tuple(_PARTS)
CLOCK_PARTS = PARTS[PARTS.index("hour") :]
_DAY_OF_YEAR = re.compile("doy|day_?of_?(the_)?year|yday|jday|julian(_?day)?")
_OF_THE_WEEK = re.compile("weekday|day_?of_?week|dow|wochentag|week(_?of_?year)?")


def _split_words(name: str) -> list[str]:
    plain = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|UTC)", "_", name))
    return plain.replace("since_start", "elapsed").split("_")


def unit_in(name: str) -> str | None:
    """Finds the unit of time that a name gives, if it gives just one.

    >>> unit_in("Time (ms)"), unit_in("seconds"), unit_in("Time (hh:mm:ss)")
    ('ms', 's', None)
    """
    words = _split_words(name)
    units = [
        unit
        for unit, pattern in _UNITS.items()
        if any(re.fullmatch(pattern, word) for word in words)
    ]
    return units[0] if len(units) == 1 and "of" not in words else None


def is_named_time(name: str) -> bool:
    """Whether the name says time and no more.

    >>> [is_named_time(name) for name in ["Time (s)", "timestampUTC", "cycle time", "T (K)"]]
    [True, True, False, False]
    """
    words = _split_words(name)
    if find_qualifiers(name):
        return False
    if words[0] == "t" and words[-1] in ("min", "h", "d", "in"):  # as likely a temperature
        return name.startswith("t") and name.endswith((")", "]"))
    return any(_TIME_WORD.fullmatch(word) or _COUNTED.fullmatch(word) for word in words)


def mentions_time(name: str) -> bool:
    """Whether the name has a word for a date or a time, or ends as `created_at` does."""
    words = _split_words(name)
    return words[-1] == "at" or any(map(_TIME_WORD.fullmatch, words))


def mentions_date(name: str) -> bool:
    return any(re.fullmatch(f"{_DATE}|datetime", word) for word in _split_words(name))


def find_qualifiers(name: str) -> set[str]:
    """Finds the words that say which time it is, such as `install` in `install_date`."""
    return {word for word in _split_words(name) if not _PLAIN_WORD.fullmatch(word)}


def find_part_names(names: Iterable[str]) -> dict[str, str]:
    """Finds, for each of `PARTS`, the first of `names` that is called so.

    >>> find_part_names(["YY", "MM", "DD", "hh", "mm", "flow"])
    {'year': 'YY', 'month': 'MM', 'day': 'DD', 'hour': 'hh', 'minute': 'mm'}
    """
    columns: dict[str, str] = {}
    for name in names:
        plain = plain_name(name)
        parts = [part for part in PARTS if re.fullmatch(_PARTS[part].names, plain)]
        if parts:  # only `mm` has two: after the hour, it is the minute
            columns.setdefault(parts[-1] if "hour" in columns else parts[0], name)
    return columns


def parse_part(part: str, cells: pd.Series) -> pd.Series:
    """Converts the cells of one of `PARTS` to numbers, or NaN. A month may be a word."""
    values = pd.to_numeric(cells, errors="coerce")
    if part != "month":
        return values
    words = cells[values.isna()].dropna()
    return values.fillna(words.map({word: parse_month(word) for word in words.unique()}))


def is_possible(part: str, values: pd.Series) -> pd.Series:
    return values.between(_PARTS[part].least, _PARTS[part].most)


def find_part_columns(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """Finds, for each of `PARTS`, the one of `names` that is called so and whose values fit."""
    columns = {}
    for part, name in find_part_names(names).items():
        values = parse_part(part, frame[name].dropna())
        is_a_clock = mentions_time(name) and (values % 1 > 0).any()  # `Hora` of 18.30
        if is_possible(part, values).mean() > _LEAST_POSSIBLE_SHARE and not is_a_clock:
            columns[part] = name
    return columns


def take_consecutive_parts(columns: dict[str, str], first: str) -> dict[str, str]:
    """Takes the parts from `first` down, until one is missing: seconds need minutes."""
    kept = {}
    for part in PARTS[PARTS.index(first) :]:
        if part not in columns:
            break
        kept[part] = columns[part]
    return kept


def find_calendar_columns(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """Finds the year, month, day and finer columns, if there are at least those three.

    Without a month, the day is that of the year.
    """
    names = list(names)
    parts = find_part_columns(frame, names)
    days = [name for name in names if _DAY_OF_YEAR.fullmatch(plain_name(name))]
    if "year" in parts and days and not {"month", "day"} <= set(parts):
        return {"year": parts["year"], "day": days[0]} | take_consecutive_parts(parts, "hour")
    columns = take_consecutive_parts(parts, "year")
    return columns if "day" in columns else {}


def restates(name: str, cells: pd.Series, times: np.ndarray) -> bool:
    """Whether a column only gives a part of the `times` again, such as their hour or weekday."""
    plain = plain_name(name)
    if _DAY_OF_YEAR.fullmatch(plain) or _OF_THE_WEEK.fullmatch(plain):
        return bool(cells.groupby(times.astype("M8[D]")).nunique().max() == 1)
    part = next(iter(find_part_names([name])), None)
    if part is None or part == "millisecond":
        return False
    return bool((parse_part(part, cells) == getattr(pd.DatetimeIndex(times), part)).all())
