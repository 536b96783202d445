"""Whether a date such as 04/07/16 has its day, its month or its year first."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxad.data.formats.tables.time_text import ORDERS, Stamps

_CLEARLY_EVENER = 2  # months of 28 to 31 days must not lose to days
# Wherever dates have dots, the day comes first. A short year comes first only with dashes.
_CUSTOMS = {b".": ("dmy",), b"/": ("dmy", "mdy")}


def choose_dates(
    stamps: Stamps, files: Sequence[slice], earlier: str | None, given: str | None = None
) -> tuple[np.ndarray, str | None, int | None]:
    """A file's own values decide, then its folder's, then `earlier`, and last their spelling.

    An order that is `given` overrides them all.

    Returns:
        Each row's date; which of `ORDERS` they have, unless that is a guess; and a row that could
        be read another way, if nothing settles which.
    """
    is_open, dates = _is_open(stamps), stamps.dates[:, 0].copy()
    if not is_open.any():
        return dates, given or earlier, None
    if given:
        return stamps.dates[:, ORDERS.index(given)].copy(), given, None
    times = stamps.dates + stamps.clocks[:, None]
    likely = _likely_orders(times, by_row_order=len(files) == 1)  # files sort by their names
    if earlier and ORDERS.index(earlier) in likely:
        likely = [ORDERS.index(earlier)]
    doubt = None
    for rows in (rows for rows in files if is_open[rows].any()):
        own = _likely_orders(times[rows]) if len(files) > 1 else likely
        row = rows.start + int(is_open[rows].argmax())
        left = _customary([order for order in own if order in likely] or own, stamps.mark[row])
        dates[rows] = stamps.dates[rows, left[0]]
        readings = stamps.dates[rows, left].view(np.int64)
        differs = (readings != readings[:, :1]).any(axis=1) & ~np.isnat(dates[rows])
        if doubt is None and differs.any():
            doubt = rows.start + int(differs.argmax())
    likely = _customary(likely, stamps.mark[is_open.argmax()])
    return dates, ORDERS[likely[0]] if len(likely) == 1 else None, doubt


def possible_orders(stamps: Stamps) -> frozenset[str] | None:
    """Those of `ORDERS` in which every date exists; None if all read them alike."""
    is_open = _is_open(stamps)
    if not is_open.any():
        return None
    return frozenset(itertools.compress(ORDERS, ~np.isnat(stamps.dates[is_open]).any(axis=0)))


def _customary(orders: list[int], mark: bytes) -> list[int]:
    """Those of the `orders` in which dates are written with this mark, if there are any."""
    return [order for order in orders if ORDERS[order] in _CUSTOMS.get(mark, ORDERS)] or orders


def _is_open(stamps: Stamps) -> np.ndarray:
    first, second, third = stamps.dates.view(np.int64).T  # so that NaT equals NaT
    return (first != second) | (first != third)


def _is_sorted(times: np.ndarray) -> bool:
    index = pd.Index(times).dropna()
    return index.is_monotonic_increasing or index.is_monotonic_decreasing


def _likely_orders(times: np.ndarray, by_row_order: bool = True) -> list[int]:
    """Of `[rows, orders]`, the orders that read most rows, then keep them in order, then evenly."""
    misses = np.isnat(times).sum(axis=0)
    orders = np.flatnonzero(misses == misses.min()).tolist()
    if by_row_order:
        orders = [order for order in orders if _is_sorted(times[:, order])] or orders
    if len(orders) == 1:
        return orders
    unevenness = {}
    for order in orders:
        steps = np.diff(np.sort(pd.unique(times[~np.isnat(times[:, order]), order]))).astype(float)
        unevenness[order] = (
            steps.max() / np.quantile(steps, 0.5, method="lower") if len(steps) else 1
        )
    least = min(unevenness.values())
    return [order for order in orders if unevenness[order] < _CLEARLY_EVENER * least]
