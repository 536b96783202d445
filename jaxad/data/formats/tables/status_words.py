"""The words that historians, loggers and spreadsheets write where they have no reading."""

import functools
import re

from jaxad.data.formats.tables.cells import name_key

_ANYWHERE = re.compile(
    r"\b(?:bad|err|errors?|fail(?:s|ed|ure)?|fault|faulty|time ?out|timed out|invalid|missing|lost"
    r"|offline|off ?line|disconnect(?:ed)?|unavailable|unknown|undefined|undef|uncertain"
    r"|questionable|suspect|stale|disabled|shut ?down|maint(?:enance)?|calib\w*|burn ?out"
    r"|(?:over|under) ?(?:range|flow|load)|out of (?:range|serv\w*)|comms?|no (?:data|value|signal"
    r"|sample|result|reading|response|sensor|conn\w*|good data)|not (?:connect\w*|available|found"
    r"|measured|valid|a number)|scan off|intf shut|pt created|arc off|unit down|access denied"
    r"|fehler|st(?:\u00f6|oe)rung|ung(?:\u00fc|ue)ltig|ausfall|kein \w+|keine \w+|erreur"
    r"|d\u00e9faut|errore|fallo|sin datos)\b"
)
_ALONE = re.compile(
    r"off|open|over|under|ovr|ovf|ovld?|ol|oor|cal|configure|nil|void|empty|blank|nodata|inactive"
    r"|n ?[acdv]|k a|x{2,}|nan q|1 (?:qnan|ind)\d*|-1 (?:qnan|ind)\d*|e(?:rr)? ?\d{1,4}"
)
_SYMBOLS = re.compile(r"[-*#?_.+=/ \u2013\u2014]+|#[a-z/0]+[!?]")
_OVER = re.compile(
    r".*\b(?:over ?(?:range|flow|load)|out of range|burn ?out)\b.*|over|ovr|ovf|ovld?|ol|oor"
)
_UNDER = re.compile(r".*\bunder ?(?:range|flow|load)\b.*|under")
_CACHED_TEXTS = 2**12  # a log repeats a few words, but free text must not fill the memory


@functools.lru_cache(_CACHED_TEXTS)
def is_status(text: str) -> bool:
    """Whether a cell's text says that there is no reading.

    >>> [is_status(text) for text in ["I/O Timeout", "BadCommFailure", "****", "high", "12..5"]]
    [True, True, True, False, False]
    """
    if _SYMBOLS.fullmatch(name_key(text)):
        return True
    words = _split_words(text)
    is_a_reading = re.match(r"\s*[+-]?\d", text)  # `12.5 (bad)` is not ours to drop
    return bool(_ALONE.fullmatch(words) or (_ANYWHERE.search(words) and not is_a_reading))


@functools.lru_cache(_CACHED_TEXTS)
def side_of_range(text: str) -> int:
    """1 if a cell says that the reading is above its sensor's range, -1 if below, and else 0.

    >>> [side_of_range(text) for text in ["OVER", "-OVER", "UnderRange", "++++", "Bad", "overall"]]
    [1, -1, -1, 1, 0, 0]
    """
    if not is_status(text):
        return 0
    words = _split_words(text)
    if _UNDER.fullmatch(words):
        return -1
    if _OVER.fullmatch(words):
        return -1 if text.lstrip().startswith("-") else 1
    return int(set(text.strip()) == {"+"})


def _split_words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)  # splits `BadCommFailure`
    return re.sub(r"[\W_]+", " ", name_key(spaced)).strip()
