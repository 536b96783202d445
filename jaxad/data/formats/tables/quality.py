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
_OPC_DA_GOOD = range(192, 220)
_OPC_UA_NOT_GOOD = 2**30  # either of the two highest bits
_MOST = 0.8


def bad_readings(
    table: Table, name: str, good: tuple[float, ...]
) -> tuple[np.ndarray, tuple[float, ...]]:
    """`[rows]`: which are not good; and the numbers that mean good, which `good` may have told."""
    codes, distinct = pd.factorize(table.frame[name])
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    numbers = {c: n for c, n in zip(distinct, counts, strict=True) if isinstance(c, float)}
    if numbers and not good:
        good = _good_numbers(table, name, numbers)
    is_bad = np.array([*(_is_bad(cell, good) for cell in distinct), False])
    if is_bad.any():
        found = [f"{c:.12g}" if isinstance(c, float) else repr(c) for c in distinct[is_bad[:-1]]]
        warn(
            f"{table.source}: {counts[is_bad[:-1]].sum()} reading(s) are read as missing, since "
            f"their {name!r} is {some_of(found)}. To keep them, give --ignore {name}"
        )
    return is_bad[codes], good


def _good_numbers(table: Table, name: str, counts: dict[float, int]) -> tuple[float, ...]:
    if any(code in _OPC_DA_GOOD for code in counts):
        return (float(_OPC_DA_GOOD[0]),)
    if any(abs(code) >= _OPC_UA_NOT_GOOD for code in counts):
        return (0.0,)
    if re.search("good|valid", plain_name(name)) and set(counts) <= {0, 1}:
        return (1.0,)
    usual = max(counts, key=counts.__getitem__)
    if counts[usual] < _MOST * sum(counts.values()):
        raise InputError(
            f"{table.source}: which of {some_of(f'{code:g}' for code in counts)} in {name!r} mean "
            f"a good reading is unclear. Write Good and Bad, or give --ignore {name}"
        )
    return (float(usual),)


def _is_bad(cell: object, good: tuple[float, ...]) -> bool:
    if isinstance(cell, float):
        return cell not in (_OPC_DA_GOOD if good == (_OPC_DA_GOOD[0],) else good)
    key = name_key(cell)
    return not _GOOD.fullmatch(key) and bool(_BAD.fullmatch(key) or is_status(str(cell)))
