"""Cutting a series of scores into periods of one level each. Noise alone stays in one piece."""

import itertools
import math
from typing import Any

import numpy as np

from jaxad.metrics import uniform_ranks

SHORTEST_PERIOD = 5
"""Samples. The median of fewer is mostly their noise."""

_WIDTH_GROWTH = 1.25  # from one width that is tried to the next, so the search takes n log n
_REFINEMENTS = 2  # the best place for one end depends on the other, so each is moved again
_RANK_VARIANCE = 1 / 12  # of a uniform variable from 0 to 1
_EXTRA_EVIDENCE = 12.0  # on top of 2 log n; a false cut in pure noise is then rarer than 1 in 100


def period_bounds(scores: np.ndarray, is_smooth: bool = False) -> np.ndarray:
    """Cuts `[samples]` scores into periods, by circular binary segmentation of their ranks.

    Ranks keep lone spikes from counting as periods, however tall they are. The result is
    `[periods + 1]` positions, from 0 to the length.

    >>> scores = np.random.default_rng(0).normal(size=1000)
    >>> period_bounds(scores).tolist()
    [0, 1000]
    >>> scores[300:400] += 6
    >>> period_bounds(scores).round(-1).tolist()
    [0, 300, 400, 1000]
    """
    ranks = uniform_ranks(scores)
    needed = _RANK_VARIANCE * (2 * np.log(len(scores)) + _EXTRA_EVIDENCE)
    bounds = {0, len(scores)}
    pending = [(0, len(scores))]
    while pending:
        start, stop = pending.pop()
        # Among all of smooth scores, a fault and its raised flanks would rank nearly alike.
        own = uniform_ranks(scores[start:stop]) if is_smooth else ranks[start:stop]
        evidence, first, last = _find_most_unlike_stretch(np.append(0, np.cumsum(own)))
        # A cut near an end would leave a period that is too short.
        inner = [
            start + cut for cut in (first, last) if min(cut, stop - start - cut) >= SHORTEST_PERIOD
        ]
        if evidence > needed and inner:
            cuts = [start, *inner, stop]
            bounds.update(cuts)
            pending += itertools.pairwise(cuts)
    return np.array(sorted(bounds))


def _find_most_unlike_stretch(sums: np.ndarray) -> tuple[float, int, int]:
    """Finds the stretch whose mean differs most from the rest's, from cumulative `sums`.

    Returns the squared error that a mean of its own saves, and its start and stop.
    """
    length = len(sums) - 1
    if length < 2 * SHORTEST_PERIOD:
        return 0.0, 0, length
    excess = sums - sums[0] - np.linspace(0, sums[-1] - sums[0], length + 1)

    def compute_saving(first: Any, last: Any) -> np.ndarray:
        width = np.abs(last - first)
        is_allowed = (width >= SHORTEST_PERIOD) & (width <= length - SHORTEST_PERIOD)
        squared_excess = (excess[last] - excess[first]) ** 2
        saving = squared_excess * length / np.maximum(width * (length - width), 1)
        return np.where(is_allowed, saving, 0)

    candidates = [(0.0, 0, length)]
    width = SHORTEST_PERIOD
    while width <= length - SHORTEST_PERIOD:
        first = int(np.abs(excess[width:] - excess[:-width]).argmax())
        candidates.append((float(compute_saving(first, first + width)), first, first + width))
        width = math.ceil(width * _WIDTH_GROWTH)
    _, first, last = max(candidates)

    # The widths were coarse, so move each end to its best place.
    anywhere = np.arange(length + 1)
    for _ in range(_REFINEMENTS):
        last = int(compute_saving(first, anywhere).argmax())
        first = int(compute_saving(anywhere, last).argmax())
    return float(compute_saving(first, last)), min(first, last), max(first, last)
