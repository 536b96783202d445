"""Labels that are written as words, such as `Normal` and `Attack`."""

import difflib
import re
from collections.abc import Collection, Mapping

from jaxad.data.formats.tables.cells import EMPTY_MARKS, name_key

_SURELY_NORMAL = {"normal", "healthy", "benign", "nominal", "inlier", "faultfree"}
_NORMAL = _SURELY_NORMAL | {
    "no", "n", "ok", "okay", "good", "pass", "passed", "fine", "regular", "natural", "clean",
    "negative", "false", "io", "gut", "nein", "noevent", "noevents", "baseline",
}  # fmt: skip
_FAULTS = (
    "anomaly|anomalies|anomalous|anomalie|abnormal|anormal|faults?|faulty|attacks?|fail|failed"
    "|failures?|outlier|defect|defective|defekt|broken|damaged?|alarm|alert|errors?|fehler"
    "|malicious|intrusion|leak|unhealthy|st\u00f6rung"
)
_ANOMALOUS = re.compile(
    f"{_FAULTS}|yes|y|ja|bad|nok|ng|nio|positive|true|not(?:ok|normal|good|healthy)"
)
_DENIED = re.compile(f"(?:no|not|non|kein|keine)(?:{_FAULTS})")
_UNSURE = re.compile("unknown|unlabell?ed|unsure|uncertain|maybe|tbd|todo|suspect|suspicious|")
_TRUTHS = {"true": 1.0, "false": 0.0}  # as a table's cells are converted
_TYPO_LIKENESS = 0.8  # a word that is this like one for normal may be a slip, and is no fault


def label_key(cell: object) -> str:
    """Gives a key by which labels compare equal whatever their case and punctuation.

    >>> label_key("A ttack"), label_key(-1.0)
    ('attack', '-1')
    """
    text = f"{cell:g}" if isinstance(cell, float) else name_key(cell)
    return text if re.fullmatch(r"-?[\d.]+", text) else re.sub(r"[\W_]+", "", text)


def known_label(key: str) -> int | None:
    """Gives 0 for a well-known word for normal, 1 for one for a fault, and otherwise None."""
    if key == "0" or key in _NORMAL or _DENIED.fullmatch(key):
        return 0
    return 1 if key == "1" or _ANOMALOUS.fullmatch(key) else None


def are_label_words(cells: Collection[object]) -> bool:
    """Whether these distinct values are one that plainly says normal, and faults."""
    keys = set(map(label_key, cells))
    others = keys - _SURELY_NORMAL
    return len(others) < len(keys) and are_fault_words(others)


def are_fault_words(cells: Collection[object]) -> bool:
    """Whether there are values, and each plainly names a fault."""
    return len(cells) > 0 and all(re.fullmatch(_FAULTS, label_key(cell)) for cell in cells)


def label_meanings(
    counts: Mapping[str, int], normal: Collection[str]
) -> tuple[dict[str, int | None], int | None]:
    """Finds what each key means, and what an empty cell does: 0, 1, or None if not known.

    Args:
        counts: how many rows have each key.
        normal: the labels that the user says mean normal.

    >>> label_meanings({"0": 90, "wear": 10}, ["none"])
    ({'0': 0, 'wear': 1}, 0)
    """
    if not normal:
        return {key: known_label(key) for key in counts} | _guess_labels(counts), None
    words = [name_key(word) for word in normal if name_key(word) not in EMPTY_MARKS]
    normal_keys = {label_key(_TRUTHS.get(word, word)) for word in words}
    if not normal_keys:
        normal_keys = {key for key in counts if known_label(key) == 0}
    meanings: dict[str, int | None] = {key: int(key not in normal_keys) for key in counts}
    empty_is_normal = len(words) < len(normal)
    return meanings, 0 if empty_is_normal else None


def _guess_labels(counts: Mapping[str, int]) -> dict[str, int]:
    """Labels the keys that are not known, as far as the known ones settle them.

    >>> _guess_labels({"normal": 90, "wear": 9, "nromal": 1})
    {'wear': 1}
    >>> _guess_labels({"running": 90, "fault": 10}), _guess_labels({"red": 9, "green": 90})
    ({'running': 0}, {})
    """
    unknown = [key for key in counts if known_label(key) is None]
    words = [key for key in unknown if re.search(r"[^\W\d]", key) and not _UNSURE.fullmatch(key)]
    known_words = [key for key in counts if key not in (*unknown, "0", "1")]
    normal_words = [key for key in known_words if known_label(key) == 0]
    if normal_words:
        return {
            word: 1
            for word in words
            if not difflib.get_close_matches(word, normal_words, cutoff=_TYPO_LIKENESS)
        }
    # Beside words for faults, one other word that most rows have means normal.
    is_only_word = len(unknown) == len(words) == 1
    if known_words and is_only_word and 2 * counts[words[0]] > sum(counts.values()):
        return {words[0]: 0}
    return {}
