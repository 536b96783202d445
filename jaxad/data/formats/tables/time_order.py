"""Whether a date such as 04/07/16 has its day, its month or its year first."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.data.formats.tables.time_text import ORDERS, Stamps

_CLEARLY_EVENER = 2  # months of 28 to 31 days must not lose to days
# Wherever dates have dots, the day comes first. A short year comes first only with dashes.
_CUSTOMS = {b".": ("dmy",), b"/": ("dmy", "mdy")}


class Dates(NamedTuple):
    """Dates whose day and month have been told apart.

    Attributes:
        values: `[rows]`, midnight of each date.
        order: which of `ORDERS` they have, unless that is a guess.
        doubtful_row: a row that could be read another way, if nothing settles which.
    """

    values: np.ndarray
    order: str | None
    doubtful_row: int | None = None


def choose_dates(
    stamps: Stamps, files: Sequence[slice], earlier: str | None, given: str | None = None
) -> Dates:
    """Chooses the order of day, month and year in each file.

    A file's own values decide, then its folder's, then the `earlier` order, and last the mark
    between the numbers. An order that is `given` overrides them all.
    """
    is_ambiguous = _is_ambiguous(stamps)
    dates = stamps.dates[:, 0].copy()
    if not is_ambiguous.any():
        return Dates(dates, given or earlier)
    if given:
        return Dates(stamps.dates[:, ORDERS.index(given)].copy(), given)

    times = stamps.dates + stamps.clocks[:, None]
    # Several files are sorted by their names, which says nothing of their times.
    folder_orders = _find_likely_orders(times, by_row_order=len(files) == 1)
    if earlier and ORDERS.index(earlier) in folder_orders:
        folder_orders = [ORDERS.index(earlier)]
    doubtful_row = None
    for rows in files:
        if not is_ambiguous[rows].any():
            continue
        file_orders = _find_likely_orders(times[rows]) if len(files) > 1 else folder_orders
        orders = [order for order in file_orders if order in folder_orders] or file_orders
        orders = _prefer_customary(orders, stamps.mark[rows][is_ambiguous[rows].argmax()])
        dates[rows] = stamps.dates[rows, orders[0]]
        candidates = stamps.dates[rows, orders].view(np.int64)
        differs = (candidates != candidates[:, :1]).any(axis=1) & ~np.isnat(dates[rows])
        if doubtful_row is None and differs.any():
            doubtful_row = rows.start + int(differs.argmax())

    orders = _prefer_customary(folder_orders, stamps.mark[is_ambiguous.argmax()])
    return Dates(dates, ORDERS[orders[0]] if len(orders) == 1 else None, doubtful_row)


def find_possible_orders(stamps: Stamps) -> frozenset[str] | None:
    """Finds those of `ORDERS` in which every date exists; None if all read them alike."""
    is_ambiguous = _is_ambiguous(stamps)
    if not is_ambiguous.any():
        return None
    is_possible = ~np.isnat(stamps.dates[is_ambiguous]).any(axis=0)
    return frozenset(itertools.compress(ORDERS, is_possible))


def _prefer_customary(orders: list[int], mark: bytes) -> list[int]:
    """Keeps those of the `orders` in which dates are written with this mark, if there are any."""
    return [order for order in orders if ORDERS[order] in _CUSTOMS.get(mark, ORDERS)] or orders


def _is_ambiguous(stamps: Stamps) -> np.ndarray:
    """`[rows]`: whether the date depends on the order."""
    first, second, third = stamps.dates.view(np.int64).T  # so that NaT equals NaT
    return (first != second) | (first != third)


def _is_sorted(times: np.ndarray) -> bool:
    index = pd.Index(times).dropna()
    return index.is_monotonic_increasing or index.is_monotonic_decreasing


def _find_likely_orders(times: np.ndarray, by_row_order: bool = True) -> list[int]:
    """Of `[rows, orders]`, the orders that read most rows, then keep them in order, then evenly."""
    misses = np.isnat(times).sum(axis=0)
    orders = np.flatnonzero(misses == misses.min()).tolist()
    if by_row_order:
        orders = [order for order in orders if _is_sorted(times[:, order])] or orders
    if len(orders) == 1:
        return orders
    unevenness = {order: _measure_unevenness(times[:, order]) for order in orders}
    least = min(unevenness.values())
    return [order for order in orders if unevenness[order] < _CLEARLY_EVENER * least]


def _measure_unevenness(times: np.ndarray) -> float:
    """Divides the longest step between the distinct `[rows]` times by their median step."""
    steps = np.diff(np.sort(pd.unique(times[~np.isnat(times)]))).astype(float)
    if not len(steps):
        return 1.0
    return steps.max() / np.quantile(steps, 0.5, method="lower")
