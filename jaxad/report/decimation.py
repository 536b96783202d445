"""Choosing the few thousand points that draw a long series with all its peaks."""

import numpy as np

_NEAR_EDGE = 150  # samples on each side of an event's start and end, where a reader zooms in
_EDGE_SHARE = 0.4  # of the points, so that most are left for the rest of the series


def extremes(values: np.ndarray, points: int, events: np.ndarray | None = None) -> np.ndarray:
    """Picks the lowest and the highest value of each bin. Bins are finer at events' edges.

    Args:
        values: `[samples]`, which may hold NaN.
        points: the most to pick, apart from the two ends.
        events: `[events, 2]`, the positions of each one's first and last sample.

    Returns:
        Positions in ascending order: all of them, if there are few enough.

    Examples:
        >>> extremes(np.array([1.0, 0, 9, 1, 1, -5, 2, 1]), points=2).tolist()
        [0, 2, 5, 7]
    """
    count = len(values)
    if count <= points:
        return np.arange(count)
    near = _find_near_edges(count, events)
    fine_bins = min(len(near), int(_EDGE_SHARE * points / 2))
    coarse_bins = max(1, points // 2 - fine_bins)
    coarse_starts = np.linspace(0, count, coarse_bins, endpoint=False).astype(int)
    fine_starts = near[np.linspace(0, len(near), fine_bins, endpoint=False).astype(int)]
    starts = np.union1d(coarse_starts, fine_starts)
    bins = np.repeat(np.arange(len(starts)), np.diff(starts, append=count))
    chosen = [np.array([0, count - 1])]
    for extreme in (np.fmin, np.fmax):
        bin_extremes = extreme.reduceat(values, starts)[bins]
        # A bin that is all NaN keeps a point too, which breaks the line there.
        hits = np.flatnonzero((values == bin_extremes) | np.isnan(bin_extremes))
        is_first_in_bin = np.diff(bins[hits], prepend=-1) > 0
        chosen.append(hits[is_first_in_bin])
    return np.unique(np.concatenate(chosen))


def _find_near_edges(count: int, events: np.ndarray | None) -> np.ndarray:
    edges = np.zeros(0, int) if events is None else events.ravel()
    opened = np.bincount((edges - _NEAR_EDGE).clip(0), minlength=count + 1)
    closed = np.bincount((edges + _NEAR_EDGE).clip(max=count), minlength=count + 1)
    return np.flatnonzero(np.cumsum(opened - closed)[:count])
