"""What the text in a cell is: a number, a date, nothing, or just text."""

import enum
import re
import unicodedata

_NO_READING = {"na", "n/a", "nan", "-nan", "<na>", "null", "none", "nat", "\\n"}
_SPREADSHEET_ERRORS = {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!"}
EMPTY_MARKS = frozenset({"", "-", "--", "?"} | _NO_READING | _SPREADSHEET_ERRORS)
_TRUTHS = {"true": 1.0, "false": 0.0}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def _compile_number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+|\d+)"
    return re.compile(
        rf"[+-]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
    )


_NUMBERS = {".": _compile_number_pattern(".", ","), ",": _compile_number_pattern(",", ".")}
# Most cells are written so, which is why this pattern is tried first.
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = rf"""(?:[a-z]{{3,9}},?\ )?(?:
    \d{{1,4}}(?P<mark>[-/.])\ ?\d{{1,2}}(?P=mark)\ ?\d{{1,4}}\.?
  | \d{{1,2}}(?:st|nd|rd|th|\.)?[-\ ]?{_MONTH}[-\ ,]*\d{{2,4}}
  | {_MONTH}\ \d{{1,2}}(?:st|nd|rd|th)?(?:,?\ \d{{4}})?
  | \d{{4}}\u5e74\d+\u6708\d+\u65e5
)"""
_TIME = r"\d{1,3}:\d{2}(?::\d{2}(?:[.,:]\d+)?)?(?:\ ?[ap]\.?m\.?)?"
_TIME += r"(?:\ ?[a-z]{1,4})?(?:\ ?[+-][\d:]{1,5})?"  # its zone
_COMPACT = r"\d{8}[t_]\d{4,6}z?"
_BARE_TIME = r"\d{1,2}(?:[-.]\d{2}){0,2}"  # an hour alone, or 14.00.00
_DATE = re.compile(
    rf"{_DAY}(?:(?:t|,?\ |_)(?:{_TIME}|{_BARE_TIME}))?|(?:\d+\ days?,?\ )?{_TIME}|{_COMPACT}",
    re.VERBOSE,
)


class CellType(enum.Enum):
    """What a cell holds."""

    EMPTY = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    TEXT = enum.auto()


def tidy(text: object) -> str:
    """Removes padding and invisible marks, and normalises the Unicode."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def name_key(name: object) -> str:
    """Gives a key by which names compare equal whatever their case and padding.

    >>> name_key("  Oil  TEMP ") == name_key("oil temp")
    True
    """
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def plain_name(name: str) -> str:
    """Gives the name's words in lower case, joined by underscores.

    >>> plain_name("Time (s)")
    'time_s'
    """
    return re.sub(r"[\W_]+", "_", name_key(name)).strip("_")


def is_missed_reading(text: str) -> bool:
    """Whether a program wrote that it had no value. A blank or a dash may be mere layout."""
    return name_key(text) in _NO_READING


def to_number(text: str, decimal: str) -> float | None:
    """Parses a cell. The result is NaN if it is empty, and None if it is not a number.

    >>> to_number("1.234,5", ","), to_number("1,234.5", "."), to_number("1,5", ".")
    (1234.5, 1234.5, None)
    """
    if _PLAIN_NUMBER.fullmatch(text):
        if decimal == "." or "." not in text:
            return float(text)
        if not _NUMBERS[decimal].fullmatch(text.lower()):
            return None
    plain = name_key(text).translate(_SIGNS)
    if plain in EMPTY_MARKS:
        return float("nan")
    if plain in _TRUTHS:
        return _TRUTHS[plain]
    plain = re.sub(r"""^'|^="(.*)"$""", r"\1", plain)  # how spreadsheets keep a number as text
    plain = re.sub(r"^\((.*)\)$|^([\d., ]+)-$", r"-\1\2", plain)  # accountants' negatives
    digits = plain.removesuffix("%").strip()
    if not _NUMBERS[decimal].fullmatch(digits):
        return None
    grouping = "," if decimal == "." else "."
    value = float(re.sub(f"[{grouping} ']", "", digits).replace(",", "."))
    return value / 100 if plain.endswith("%") else value


def kind_of(text: str) -> CellType:
    """Classifies a cell. A number may have either decimal mark.

    >>> [kind_of(text).name for text in ["1,5", "2024-01-31 10:00", "N/A", "idle"]]
    ['NUMBER', 'DATE', 'EMPTY', 'TEXT']
    """
    if _PLAIN_NUMBER.fullmatch(text):
        return CellType.NUMBER
    if name_key(text) in EMPTY_MARKS:
        return CellType.EMPTY
    if any(to_number(text, decimal) is not None for decimal in _NUMBERS):
        return CellType.NUMBER
    return CellType.DATE if _DATE.fullmatch(name_key(text)) else CellType.TEXT
