"""Cutting a series of scores into periods of one level each. Noise alone stays in one piece."""

import itertools
import math
from typing import Any

import numpy as np

from jaxad.metrics import uniform_ranks

_SHORTEST_PERIOD = 5
_WIDTH_GROWTH = 1.25
_RANK_VARIANCE = 1 / 12
_EXTRA_EVIDENCE = 12.0  # on top of 2 log n; a false cut in pure noise is then rarer than 1 in 100


def period_bounds(scores: np.ndarray) -> np.ndarray:
    """`[periods + 1]` positions, from 0 to the length, by circular binary segmentation of ranks.

    Ranks keep lone spikes from counting as periods, however tall they are.

    >>> scores = np.random.default_rng(0).normal(size=1000)
    >>> period_bounds(scores).tolist()
    [0, 1000]
    >>> scores[300:400] += 6
    >>> period_bounds(scores).round(-1).tolist()
    [0, 300, 400, 1000]
    """
    sums = np.append(0, np.cumsum(uniform_ranks(scores)))
    needed = _RANK_VARIANCE * (2 * np.log(len(scores)) + _EXTRA_EVIDENCE)
    bounds, pending = {0, len(scores)}, [(0, len(scores))]
    while pending:
        start, stop = pending.pop()
        evidence, first, last = _most_unlike_stretch(sums[start : stop + 1])
        # A cut near an end would leave a stub, whose median is one or two samples' noise.
        inner = [
            start + cut for cut in (first, last) if min(cut, stop - start - cut) >= _SHORTEST_PERIOD
        ]
        if evidence > needed and inner:
            cuts = [start, *inner, stop]
            bounds.update(cuts)
            pending += itertools.pairwise(cuts)
    return np.array(sorted(bounds))


def _most_unlike_stretch(sums: np.ndarray) -> tuple[float, int, int]:
    """The stretch whose mean differs most from the rest's, and the squared error that it saves."""
    length = len(sums) - 1
    if length < 2 * _SHORTEST_PERIOD:
        return 0.0, 0, length
    excess = sums - sums[0] - np.linspace(0, sums[-1] - sums[0], length + 1)

    def saved(first: Any, last: Any) -> np.ndarray:
        width = np.abs(last - first)
        is_allowed = (width >= _SHORTEST_PERIOD) & (width <= length - _SHORTEST_PERIOD)
        return (
            is_allowed
            * (excess[last] - excess[first]) ** 2
            * length
            / np.maximum(width * (length - width), 1)
        )

    best, width = (0.0, 0, length), _SHORTEST_PERIOD
    while width <= length - _SHORTEST_PERIOD:
        first = int(np.abs(excess[width:] - excess[:-width]).argmax())
        best = max(best, (float(saved(first, first + width)), first, first + width))
        width = math.ceil(width * _WIDTH_GROWTH)
    _, first, last = best
    anywhere = np.arange(length + 1)
    for _ in range(2):  # the widths were coarse, so move each end to its best place
        last = int(saved(first, anywhere).argmax())
        first = int(saved(anywhere, last).argmax())
    return float(saved(first, last)), min(first, last), max(first, last)


def per_period(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """`[samples]`: the median of each sample's period."""
    medians = [np.median(part) for part in np.split(values, bounds[1:-1])]
    return np.repeat(medians, np.diff(bounds))


def is_falling(scores: np.ndarray) -> bool:
    """Whether the ranks fall with time, by two standard errors of Spearman's correlation.

    >>> noise = np.random.default_rng(0).normal(size=100)
    >>> is_falling(noise), is_falling(noise - np.linspace(0, 3, 100))
    (False, True)
    """
    time = uniform_ranks(np.arange(len(scores))) - 0.5
    return bool(uniform_ranks(scores) @ time / _RANK_VARIANCE < -2 * np.sqrt(len(scores)))
