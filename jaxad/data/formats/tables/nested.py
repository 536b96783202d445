"""Lists and objects within a cell, as a column for each of their values."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxad.data.formats import limits

_MAY_BE_NESTED = ("mixed", "mixed-integer", "unknown-array", "bytes")  # as pandas infers types


def flatten(value: Any, name: str = "") -> dict[str, Any]:
    """Gives each innermost value, named `outer.inner`.

    >>> flatten({"oil": {"level": 1.5}, "axes": [7, None]})
    {'oil.level': 1.5, 'axes.0': 7, 'axes.1': None}
    """
    if not pd.api.types.is_list_like(value):
        return {name: value.decode(errors="replace") if isinstance(value, bytes) else value}
    items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    pairs = items.items() if isinstance(items, Mapping) else enumerate(items)
    cells: dict[str, Any] = {}
    for key, inner in pairs:
        cells |= flatten(inner, f"{name}.{key}" if name else str(key))
    return cells


def may_be_nested(column: pd.Series) -> bool:
    return column.dtype.kind in "OS" and pd.api.types.infer_dtype(column) in _MAY_BE_NESTED


def flatten_column(column: pd.Series, name: str) -> pd.DataFrame | None:
    """Gives the columns that it becomes, or None if they are more than a table may have."""
    rows = []
    keys = set[str]()
    for cell in column.tolist():
        rows.append(flatten(cell, name))
        keys.update(rows[-1])
        if len(keys) > limits.COLUMNS:
            return None
    return without_empty_parents(pd.DataFrame(rows, column.index, dtype=object)).infer_objects()


def without_empty_parents(cells: pd.DataFrame) -> pd.DataFrame:
    """`"oil": null` in one row says that `oil.level` is missing, and is no column itself."""
    parents = {key[:i] for key in cells for i, letter in enumerate(key) if letter == "."}
    return cells[[key for key in cells if key not in parents or cells[key].notna().any()]]
