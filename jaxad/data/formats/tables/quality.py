"""Which readings a historian's column of quality marks as bad."""

import re

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables.cells import name_key, plain_name
from jaxad.data.formats.tables.status_words import is_status
from jaxad.data.formats.tables.table import Table

_GOOD = re.compile(r"(?:good|ok|valid|gut|normal|true).*|g")
_BAD = re.compile(r"b|u|nok|not ok|false|poor|schlecht")
_OPC_DA_GOOD = range(192, 220)  # "good", with any substatus and limit bits
_OPC_UA_NOT_GOOD = 2**30  # either of the two highest bits
_LEAST_GOOD_SHARE = 0.8  # of the readings: an unknown code that so many have means good


def find_bad_readings(
    table: Table, name: str, good: tuple[float, ...]
) -> tuple[np.ndarray, tuple[float, ...]]:
    """Finds the readings whose quality is not good, and warns of them.

    Args:
        table: in long form.
        name: its column of quality.
        good: the numbers that meant good in the training data, if any did.

    Returns:
        `[rows]` booleans, and the numbers that mean good.
    """
    codes, distinct = pd.factorize(table.frame[name])
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    pairs = zip(distinct, counts, strict=True)
    number_counts = {cell: count for cell, count in pairs if isinstance(cell, float)}
    if number_counts and not good:
        good = _guess_good_numbers(table, name, number_counts)
    is_bad = np.array([_is_bad(cell, good) for cell in distinct], bool)
    if is_bad.any():
        listed = some_of(
            f"{cell:.12g}" if isinstance(cell, float) else repr(cell) for cell in distinct[is_bad]
        )
        warn(
            f"{table.source}: {counts[is_bad].sum()} reading(s) are read as missing, since "
            f"their {name!r} is {listed}. To keep them, give --ignore {name}"
        )
    return np.append(is_bad, False)[codes], good  # an empty cell has the code -1


def _guess_good_numbers(table: Table, name: str, counts: dict[float, int]) -> tuple[float, ...]:
    if any(code in _OPC_DA_GOOD for code in counts):
        return (float(_OPC_DA_GOOD[0]),)
    if any(abs(code) >= _OPC_UA_NOT_GOOD for code in counts):
        return (0.0,)
    if re.search("good|valid", plain_name(name)) and set(counts) <= {0, 1}:
        return (1.0,)
    commonest = max(counts, key=lambda code: counts[code])
    if counts[commonest] < _LEAST_GOOD_SHARE * sum(counts.values()):
        raise InputError(
            f"{table.source}: which of {some_of(f'{code:g}' for code in counts)} in {name!r} mean "
            f"a good reading is unclear. Write Good and Bad, or give --ignore {name}"
        )
    return (float(commonest),)


def _is_bad(cell: object, good: tuple[float, ...]) -> bool:
    if isinstance(cell, float):
        is_opc_da = good == (_OPC_DA_GOOD[0],)
        return cell not in (_OPC_DA_GOOD if is_opc_da else good)
    key = name_key(cell)
    return not _GOOD.fullmatch(key) and bool(_BAD.fullmatch(key) or is_status(str(cell)))
