"""Cells that hold a number with its unit, such as `12.3 bar`."""

import re
import unicodedata

_NUMBER = r"[+\-\u2212]?(?:\d+(?:[.,' ]\d+)*|[.,]\d+)(?:[eE][+-]?\d+)?"
_SIGN = r"[^\W\d_]|[\u00b0\u00ba\u2103\u2109\u2030%$\u20ac\u00a3\u00a5]"
_WORD = rf"(?:{_SIGN})(?:{_SIGN}|[/*\u00b7.()]|(?:\^-?|-)?[1-4](?!\d)){{0,15}}"
_QUANTITY = re.compile(
    rf"(?P<number>{_NUMBER})(?: ?(?P<unit>{_WORD}(?: {_WORD})?|/{_WORD})| (?P<rate>1/{_WORD})"
    rf"| ?[\[(](?P<bracketed>{_WORD})[\])])|(?P<money>[$\u20ac\u00a3\u00a5]) ?(?P<amount>{_NUMBER})"
)
_NO_UNITS = re.compile(r"[ap]\.?m\.?|st|nd|rd|th|e|e-?\d", re.IGNORECASE)
_COMMON = re.compile(
    r"(?:[kmghcdn\u03bcu]?(?:pa|bar|v|va|var|a|w|wh|hz|n|nm|g|m|s|l|j|\u03c9|ohm|t)|[kcf]|rpm|psi[ag]?"
    r"|db|dba|min|h|ppm|ppb|gpm|lpm|cfm|lbs?|ft|in|lux|mmhg|%|%rh|[$\u20ac\u00a3\u00a5]|1)[23]?(?:/\w+)?"
)
_SYNONYMS = {
    "volts": "v", "volt": "v", "amps": "a", "amp": "a", "amperes": "a", "celsius": "c",
    "fahrenheit": "f", "kelvin": "k", "watts": "w", "sec": "s", "seconds": "s", "percent": "%",
    "1/min": "rpm", "lpm": "l/min",
}  # fmt: skip


def split_quantity(text: str) -> tuple[str, str] | None:
    """Splits a cell into its number and its unit, or gives None if it is not just those.

    >>> split_quantity("12,3 m3/h"), split_quantity("4 Mar 2024"), split_quantity("1e3")
    (('12,3', 'm3/h'), None, None)
    """
    match = _QUANTITY.fullmatch(" ".join(text.split()))
    if not match:
        return None
    unit = match["unit"] or match["rate"] or match["bracketed"] or match["money"]
    if _NO_UNITS.fullmatch(unit):
        return None
    return match["number"] or match["amount"], unit


def is_common_unit(unit: str) -> bool:
    return bool(_COMMON.fullmatch(_unit_key(unit).lower()))


def is_same_unit(unit: str, other: str) -> bool:
    """Whether two texts name one unit. Case counts only where it tells mega from milli.

    >>> is_same_unit("Deg C", "\u00b0C"), is_same_unit("L/min", "l/min"), is_same_unit("mW", "MW")
    (True, True, False)
    """
    return _unit_key(unit) == _unit_key(other)


def _unit_key(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit.replace("\u00ba", ""))
    key = re.sub(r"[\s^\u00b0]|^deg(?:rees?)?(?= ?[cfk])", "", plain.casefold())
    is_mega = re.match(r"M(?:[WVJN\u03a9]|Pa|Hz)", plain)
    return "M" + key[1:] if is_mega else _SYNONYMS.get(key, key)
