"""Dates and clock readings written as text.

Cells that differ only in their digits have one shape. They share one match of a pattern, and their
digits are read all at once.

No library call does this job. `pyarrow.compute.strptime` has no fractions of a second, and ignores
a zone's name. `pandas.to_datetime` is several times slower unless the format is ISO 8601. Neither
reads 24:00, a clock of over 24 hours, or the names of months in other languages.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

ORDERS = ("dmy", "mdy", "ymd")
NO_DATE = np.datetime64("NaT", "ns")
NO_CLOCK = np.timedelta64("NaT", "ns")
_MONTHS = (
    "jan|ene|gen|j\u00e4n", "feb|f[e\u00e9]v", "mar|m\u00e4r|mrz|mrt", "apr|avr|abr",
    "ma[yig]|mei", "jun|juin|giu", "jul|juil|lug", "aug|ao[u\u00fb]|ago",
    "se[pt]", "o[ck]t|ott|out", "nov", "d[e\u00e9][cz]|dic",
)  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2,
    "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "sast": 2, "hkt": 8, "sgt": 8, "jst": 9,
    "kst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8,
    "hst": -10,
}  # fmt: skip
_NAMES_OF_UTC = ("z", "ut", "utc")
# These stand for several zones, so they are left as written, and so are their summer times.
_DOUBTFUL_ZONES = ("cst", "cdt", "ist", "idt", "ast", "adt")

_WORD = r"(?P<word>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ZONE = (
    rf" ?(?P<zone>{'|'.join([*_ZONE_HOURS, *_DOUBTFUL_ZONES])})?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?"
    r"(?: [a-z]{3,4}| ?\[.+\]| \(.+\))?)?"
)
_FRACTION = r"(?:[.,:](?P<fraction>\d{1,9})\d*)?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_CLOCK = rf"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d){_FRACTION})?)?{_HALF}"
_LOOSE_CLOCK = (
    rf"(?P<hour>\d\d?)(?P<sep>[-:_])(?P<minute>\d\d?)(?P=sep)(?P<second>\d\d?){_FRACTION}"
)
_DAYS = (
    r"(?P<year>\d{4})[-/.\u5e74] ?(?P<month>\d\d?)[-/.\u6708] ?(?P<day>\d\d?)[.\u65e5]?",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)(?P=mark) ?(?P<last>\d{4}|\d\d)\.?",
    rf"{_DAY}\.?[-/ ]?{_WORD}[-/ ,]*{_YEAR}",
    rf"{_WORD}[-/ ]{_DAY}[-/ ,]+{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_WORD}[-/ ]{_DAY}",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_BETWEEN = r"(?:[t_:-]|,? | - | at )"
_DATED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(rf"{_WEEKDAY}{day}{_BETWEEN}{_LOOSE_CLOCK}{_HALF}{_ZONE}" for day in _DAYS),
        *(rf"{_WEEKDAY}{day}(?:{_BETWEEN}{_CLOCK}{_ZONE})?" for day in _DAYS),
        rf"{_DAYS[-1]}{_CLOCK}{_ZONE}",
        rf"{_WEEKDAY}{_WORD} {_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",  # as C's ctime writes
        r"(?P<year>\d{4})-(?P<month>\d\d)",
    )
]
_UNDATED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<minute>\d\d?):(?P<second>\d\d)[.,](?P<fraction>\d{1,9})",
        r"(?:(?P<days>-?\d{1,5}) days?,? \+?)?(?P<hour>\d{1,5}):(?P<minute>\d\d?)"
        rf"(?::(?P<second>\d\d?){_FRACTION})?{_HALF}{_ZONE}",
        rf"(?P<hour>\d\d?)(?P<sep>[-.])(?P<minute>\d\d)(?P=sep)(?P<second>\d\d){_FRACTION}{_HALF}",
        r"(?P<hour>\d\d?) ?h ?(?P<minute>\d\d)",
        r"(?P<hour>\d\d?) ?(?P<half>[ap])m",
        r"(?P<days>-?\d{1,5}) days?",
    )
]
# Cells with the same shape share a match, so no pattern may tell one digit from another.
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
# The characters that count: all but quotes, invisible marks, and leading or repeated spaces.
_SIGNIFICANT = re.compile(r"""[^\s'"=\ufeff\u200b-\u200f]|(?<=\S)\s""")
_LONGEST = 80  # characters; longer text is no time, and would be slow to match
_FIRST_SHORT_YEAR = 69  # POSIX reads 69 to 99 as years of the 1900s
_YEARS = 1678, 2261  # those that datetime64[ns] holds in full
_NANOSECOND_DIGITS = 9


class Stamps(NamedTuple):
    """What cells say, before day and month are told apart.

    Attributes:
        dates: `[rows, orders]`: midnight of the date under each of `ORDERS`; NaT if impossible.
        clocks: `[rows]`: the time since midnight, less any offset; NaT for an unreadable cell.
        is_dated: `[rows]`: whether the cell has a date.
        is_zoned: `[rows]`: whether it has a known zone or an offset.
        offsets: `[rows]`: the seconds by which that is ahead of UTC; NaN if it is UTC, or unknown.
        mark: `[rows]`: the byte between the numbers of a date such as 04/07/16.
    """

    dates: np.ndarray
    clocks: np.ndarray
    is_dated: np.ndarray
    is_zoned: np.ndarray
    offsets: np.ndarray
    mark: np.ndarray

    @classmethod
    def blank(cls, rows: int) -> "Stamps":
        """Makes stamps for so many unreadable cells, to be filled in by `put`."""
        return cls(
            dates=np.full((rows, len(ORDERS)), NO_DATE),
            clocks=np.full(rows, NO_CLOCK),
            is_dated=np.zeros(rows, bool),
            is_zoned=np.zeros(rows, bool),
            offsets=np.full(rows, np.nan, np.float32),
            mark=np.zeros(rows, "S1"),
        )

    def put(self, rows: np.ndarray | slice, stamps: "Stamps") -> None:
        for field, values in zip(self, stamps, strict=True):
            field[rows] = values

    @property
    def is_read(self) -> np.ndarray:
        """`[rows]`: whether the cell is a time under any of the orders."""
        return ~np.isnat(self.clocks) & ~(self.is_dated & np.isnat(self.dates).all(axis=1))


def parse_texts(texts: Sequence[str], clock_first: bool = False) -> Stamps:
    """Reads each text. With `clock_first`, `10.11.12` is a time of day and not a date."""
    patterns = _UNDATED + _DATED if clock_first else _DATED + _UNDATED
    stamps = Stamps.blank(len(texts))
    for rows, characters in _group_by_shape(texts):
        text = texts[rows[0]]
        if len(text) > _LONGEST:
            continue
        positions = [character.start() for character in _SIGNIFICANT.finditer(text)]
        plain = re.sub(r"\s", " ", "".join(text[position] for position in positions)).rstrip()
        match = next(filter(None, (pattern.fullmatch(plain) for pattern in patterns)), None)
        if match:
            target = slice(None) if len(rows) == len(texts) else rows  # a slice is faster
            stamps.put(target, _read_stamps(_Fields(match, characters[:, positions])))
    return stamps


def parse_month(word: str) -> int:
    """Gives the month's number from 1, or 0 if the word names no month."""
    for number, pattern in enumerate(_MONTHS, 1):
        if re.match(pattern, word.lower()):
            return number
    return 0


def make_dates(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Gives midnight of each of `[rows]` dates, or NaT if there is no such day."""
    century = np.where(year < _FIRST_SHORT_YEAR, 2000, 1900)
    year = np.where(year < 100, century + year, year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    exists = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    fits = (year >= _YEARS[0]) & (year <= _YEARS[1])
    return np.where(exists & fits, days, np.datetime64("NaT", "D")).astype("M8[ns]")


def _group_by_shape(texts: Sequence[str]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields the rows that differ only in their digits, with their `[rows, length]` characters."""
    if not len(texts):
        return
    # Mostly all have one shape, which shows without a look at each.
    joined = ("\0".join(texts) + "\0").encode("ascii", "replace")
    shape = joined[: len(texts[0]) + 1].translate(_DIGITS_TO_ZERO)
    if shape.count(0) == 1 and joined.translate(_DIGITS_TO_ZERO) == shape * len(texts):
        yield np.arange(len(texts)), np.frombuffer(joined, np.uint8).reshape(len(texts), -1)
        return
    encoded = np.array([text.encode("ascii", "replace") for text in texts], object)
    shapes = np.array([cell.translate(_DIGITS_TO_ZERO) for cell in encoded], object)
    codes = pd.factorize(shapes)[0]
    for rows in pd.Series(codes).groupby(codes).indices.values():
        yield rows, np.frombuffer(b"".join(encoded[rows]), np.uint8).reshape(len(rows), -1)


class _Fields:
    """The named groups of a pattern, in cells that have one shape.

    Args:
        match: of the first cell.
        characters: `[rows, length]`: cells whose digits stand where those of `match` do.
    """

    def __init__(self, match: re.Match[str], characters: np.ndarray) -> None:
        self._match = match
        self._characters = characters
        self._texts = {name: text.lower() for name, text in match.groupdict().items() if text}

    def __contains__(self, name: str) -> bool:
        return name in self._texts

    def text(self, name: str) -> str:
        """The group in the first cell, in lower case; empty if the cells lack it."""
        return self._texts.get(name, "")

    def number(self, name: str) -> np.ndarray:
        """`[rows]`: the group as a whole number; 0 if the cells lack it."""
        total = np.zeros(len(self._characters), np.int64)
        if name not in self:
            return total
        start, stop = self._match.span(name)
        is_negative = self.text(name).startswith("-")
        for position in range(start + 1 if is_negative else start, stop):
            total = total * 10 + self._characters[:, position] - ord("0")
        return -total if is_negative else total


def _read_stamps(fields: _Fields) -> Stamps:
    """Reads cells of one shape. What they all share is a scalar, which `Stamps.put` broadcasts."""
    is_dated = "year" in fields or "last" in fields
    clocks = _read_clocks(fields, is_dated)
    zone = fields.text("zone")
    minutes = np.array(int(60 * _ZONE_HOURS.get(zone, 0)))
    if "sign" in fields:
        minutes = 60 * fields.number("zone_hour") + fields.number("zone_minute")
        minutes = minutes if fields.text("sign") == "+" else -minutes
    is_local = "sign" in fields or (zone in _ZONE_HOURS and zone not in _NAMES_OF_UTC)
    return Stamps(
        dates=_read_dates(fields) if is_dated else np.array(NO_DATE),
        clocks=clocks - minutes.astype("m8[m]"),
        is_dated=np.array(is_dated),
        is_zoned=np.array("sign" in fields or zone in _ZONE_HOURS),
        offsets=np.where(is_local, 60 * minutes, np.nan),
        mark=np.array(fields.text("mark"), "S1"),
    )


def _read_dates(fields: _Fields) -> np.ndarray:
    """Gives `[rows, orders]` dates, or `[rows, 1]` if the shape shows the order."""
    if "last" in fields:
        first = fields.number("first")
        middle = fields.number("middle")
        last = fields.number("last")
        dmy = make_dates(last, middle, first)
        mdy = make_dates(last, first, middle)
        ymd = make_dates(first, middle, last)
        return np.stack([dmy, mdy, ymd], axis=1)
    year = fields.number("year")
    if "word" in fields:
        month = np.full_like(year, parse_month(fields.text("word")))
    else:
        month = fields.number("month")
    day = fields.number("day") if "day" in fields else np.ones_like(year)
    return make_dates(year, month, day)[:, None]


def _read_clocks(fields: _Fields, is_dated: bool) -> np.ndarray:
    """Gives `[rows]` times since midnight, with NaT for those that are impossible."""
    hour = fields.number("hour")
    minute = fields.number("minute")
    second = fields.number("second")
    is_possible = (minute < 60) & (second <= 60)  # 60 is a leap second
    if "half" in fields:
        start_of_half = 12 if fields.text("half") == "p" else 0
        hour = np.where(hour > 12, hour, start_of_half + hour % 12)
    if is_dated or "sep" in fields:  # otherwise it may be a long duration
        is_possible &= (hour < 24) | ((hour == 24) & (minute == 0))
    seconds = ((fields.number("days") * 24 + hour) * 60 + minute) * 60 + second
    fraction = fields.number("fraction") * 10 ** (_NANOSECOND_DIGITS - len(fields.text("fraction")))
    nanoseconds = seconds * 10**_NANOSECOND_DIGITS + fraction
    return np.where(is_possible, nanoseconds.astype("m8[ns]"), NO_CLOCK)
