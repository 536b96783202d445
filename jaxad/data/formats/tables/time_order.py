"""Whether a date such as 04/07/16 has its day, its month or its year first."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxad.data.formats.tables.time_text import ORDERS, Stamps

_CLEARLY_EVENER = 2  # months of 28 to 31 days must not lose to days


def choose_dates(
    stamps: Stamps, files: Sequence[slice], earlier: str | None, given: str | None = None
) -> tuple[np.ndarray, str | None, int | None]:
    """A file's own values decide, then its folder's, then `earlier`, and last the custom.

    An order that is `given` overrides them all.

    Returns:
        Each row's date; which of `ORDERS` they have, unless that is a guess; and a row that could
        be read another way, if the steps between the rows would then differ.
    """
    is_open, dates = _is_open(stamps), stamps.dates[:, 0].copy()
    if not is_open.any():
        return dates, earlier, None
    if given:
        return stamps.dates[:, ORDERS.index(given)].copy(), given, None
    times = stamps.dates + stamps.clocks[:, None]
    likely = _likely_orders(times, by_row_order=len(files) == 1)  # files sort by their names
    if earlier and ORDERS.index(earlier) in likely:
        likely = [ORDERS.index(earlier)]
    if len(likely) > 1:  # the year comes first too seldom to be guessed
        likely = [order for order in likely if ORDERS[order] != "ymd"]
    doubt = None
    for rows in (rows for rows in files if is_open[rows].any()):
        own = _likely_orders(times[rows]) if len(files) > 1 else likely
        left = [order for order in own if order in likely] or own
        row = rows.start + int(is_open[rows].argmax())
        custom = stamps.custom[row]
        dates[rows] = stamps.dates[rows, custom if custom in left else left[0]]
        if left[:2] == [0, 1] and doubt is None:
            shifts = times[:, 1] - times[:, 0]
            doubt = row if len(pd.unique(shifts[~np.isnat(shifts)])) > 1 else None
    return dates, ORDERS[likely[0]] if len(likely) == 1 else None, doubt


def possible_orders(stamps: Stamps) -> frozenset[str] | None:
    """Those of `ORDERS` in which every date exists; None if all read them alike."""
    if not (is_open := _is_open(stamps)).any():
        return None
    return frozenset(itertools.compress(ORDERS, ~np.isnat(stamps.dates[is_open]).any(axis=0)))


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
