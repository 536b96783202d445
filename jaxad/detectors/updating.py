"""What every detector's `update` checks."""

from typing import Any

from jaxad.core.errors import InputError
from jaxad.core.rows import Rows, as_rows


def check_update(data: Any, share: float, features: int) -> Rows:
    """Checks the arguments of an `update` whose state has so many features, and gives the rows."""
    if not 0 <= share <= 1:
        raise InputError(f"share must be from 0 to 1, not {share:g}")
    rows = as_rows(data)
    if rows.shape[1] != features:
        raise InputError(f"expected rows of {features} features, not {rows.shape[1]}")
    return rows
