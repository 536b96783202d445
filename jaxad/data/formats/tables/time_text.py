"""Dates and clock readings written as text.

`pandas.to_datetime` takes one format for a column, or else guesses anew for each cell, slowly and
with day and month either way round. Here cells that differ only in their digits share one match
of a pattern, and their digits are read all at once.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

ORDERS = ("dmy", "mdy", "ymd")
NO_DATE, NO_CLOCK = np.datetime64("NaT", "ns"), np.timedelta64("NaT", "ns")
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
_UNPADDED = re.compile(r"""[^\s'"=\ufeff\u200b-\u200f]|(?<=\S)\s""")
_LONGEST = 80


class Stamps(NamedTuple):
    """What cells say, before day and month are told apart.

    Attributes:
        dates: `[rows, orders]`: midnight of the date under each of `ORDERS`; NaT if impossible.
        clocks: `[rows]`: the time since midnight, less any offset; NaT for an unreadable cell.
        is_dated: `[rows]`: whether the cell has a date.
        is_zoned: `[rows]`: whether it has a known zone or an offset.
        mark: `[rows]`: the byte between the numbers of a date such as 04/07/16.
    """

    dates: np.ndarray
    clocks: np.ndarray
    is_dated: np.ndarray
    is_zoned: np.ndarray
    mark: np.ndarray

    @classmethod
    def blank(cls, rows: int) -> "Stamps":
        dates, no = np.full((rows, len(ORDERS)), NO_DATE), np.zeros(rows, bool)
        return cls(dates, np.full(rows, NO_CLOCK), no, no.copy(), np.zeros(rows, "S1"))

    def put(self, rows: np.ndarray | slice, stamps: "Stamps") -> None:
        for field, values in zip(self, stamps, strict=True):
            field[rows] = values

    @property
    def is_read(self) -> np.ndarray:
        return ~np.isnat(self.clocks) & ~(self.is_dated & np.isnat(self.dates).all(axis=1))


def parse_texts(texts: Sequence[str], clock_first: bool = False) -> Stamps:
    """Reads each text. With `clock_first`, `10.11.12` is a time of day and not a date."""
    patterns = _UNDATED + _DATED if clock_first else _DATED + _UNDATED
    stamps = Stamps.blank(len(texts))
    for rows, characters in _by_shape(texts):
        text = texts[rows[0]][: _LONGEST + 1]
        places = [found.start() for found in _UNPADDED.finditer(text)]
        plain = re.sub(r"\s", " ", "".join(text[place] for place in places)).rstrip()
        match = next(filter(None, (pattern.fullmatch(plain) for pattern in patterns)), None)
        if match and len(text) <= _LONGEST:
            own = slice(None) if len(rows) == len(texts) else rows
            stamps.put(own, _read_shape(match, characters[:, places]))
    return stamps


def _by_shape(texts: Sequence[str]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows that differ only in their digits, with their `[rows, length]` characters."""
    if not len(texts):
        return
    # Mostly all have one shape, which shows without a look at each.
    joined = ("\0".join(texts) + "\0").encode("ascii", "replace")
    shape = joined[: len(texts[0]) + 1].translate(_DIGITS_TO_ZERO)
    if shape.count(0) == 1 and joined.translate(_DIGITS_TO_ZERO) == shape * len(texts):
        yield np.arange(len(texts)), np.frombuffer(joined, np.uint8).reshape(len(texts), -1)
        return
    raw = np.array([text.encode("ascii", "replace") for text in texts], object)
    codes = pd.factorize(np.array([cell.translate(_DIGITS_TO_ZERO) for cell in raw], object))[0]
    for rows in pd.Series(codes).groupby(codes).indices.values():
        yield rows, np.frombuffer(b"".join(raw[rows]), np.uint8).reshape(len(rows), -1)


def month_named(word: str) -> int:
    """From 1, or 0 if the word names no month."""
    return next((i for i, name in enumerate(_MONTHS, 1) if re.match(name, word.lower())), 0)


def dates_of(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Midnight of each date, or NaT if there is no such day. Years 69 to 99 are the 1900s."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    exists = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    fits = (year > 1677) & (year < 2262)  # the range of datetime64[ns]
    return np.where(exists & fits, days, np.datetime64("NaT", "D")).astype("M8[ns]")


def _read_shape(match: re.Match[str], characters: np.ndarray) -> Stamps:
    """`characters` is `[rows, length]`: cells whose digits stand where those of `match` do."""
    found = {name: text.lower() for name, text in match.groupdict().items() if text}

    def number(name: str) -> np.ndarray:
        total = np.zeros(len(characters), np.int64)
        for place in range(*match.span(name)) if name in found else ():
            if match.string[place] != "-":
                total = total * 10 + characters[:, place] - ord("0")
        return -total if found.get(name, "").startswith("-") else total

    is_dated = "year" in found or "last" in found
    clocks = _clocks(found, number, is_dated)
    hours = _ZONE_HOURS.get(found.get("zone", ""))
    if "sign" in found:
        minutes = 60 * number("zone_hour") + number("zone_minute")
        clocks -= (minutes if found["sign"] == "+" else -minutes).astype("m8[m]")
    elif hours:
        clocks -= np.timedelta64(int(60 * hours), "m")
    return Stamps(
        _dates(found, number) if is_dated else np.array(NO_DATE),
        clocks,
        np.array(is_dated),
        np.array("sign" in found or hours is not None),
        np.array(found.get("mark", ""), "S1"),
    )


def _dates(found: dict[str, str], number: Callable[[str], np.ndarray]) -> np.ndarray:
    if "last" in found:
        first, middle, last = number("first"), number("middle"), number("last")
        readings = (last, middle, first), (last, first, middle), (first, middle, last)
        return np.stack([dates_of(*reading) for reading in readings], axis=1)
    month, day = number("month"), number("day")
    if "word" in found:
        month += month_named(found["word"])
    return dates_of(number("year"), month, day if "day" in found else day + 1)[:, None]


def _clocks(
    found: dict[str, str], number: Callable[[str], np.ndarray], is_dated: bool
) -> np.ndarray:
    hour, minute, second = number("hour"), number("minute"), number("second")
    is_possible = (minute < 60) & (second <= 60)  # 60 is a leap second
    if "half" in found:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (found["half"] == "p"))
    if is_dated or "sep" in found:  # otherwise it may be a long duration
        is_possible &= (hour < 24) | ((hour == 24) & (minute == 0))
    seconds = ((number("days") * 24 + hour) * 60 + minute) * 60 + second
    nanoseconds = seconds * 10**9 + number("fraction") * 10 ** (9 - len(found.get("fraction", "")))
    return np.where(is_possible, nanoseconds.astype("m8[ns]"), NO_CLOCK)
