"""Lasting faults: periods that the rest of a history does not explain.

Drift and warming up are not explained either, but they set in by degrees. A way of running may
begin at once, but it comes back all through the history.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from jaxad.usdr.recipe import Recipe
from jaxad.usdr.robust import standardize
from jaxad.usdr.segmentation import SHORTEST_PERIOD, period_bounds

_MOST_BLOCKS = 2**14  # a longer history is judged by its blocks' medians, which bounds the cost
_SURROUNDINGS = 3 * SHORTEST_PERIOD  # blocks, whose median follows any period
_EDGE_SHARE = 0.25  # of the shorter period at an edge; a steady drift moves little within that
_USUAL_JUMPS = 1.5  # medians of such jumps anywhere, which is one standard error
_WANDER = 1.0  # how far healthy scores may rise and fall by degrees
_FOOT = 0.4  # of its height, where a fault is taken to end
_PARTS = 12  # of a history, in which a way of running is counted
_FAINT = (0.15, 0.7)  # of the height that removes: chance reaches the first, and not the second
_LEAD = 2.0  # of a removed period over the cut-off, so that few spikes outrank it
_TIE_BREAK = 0.01  # of a period's height, by which its ends rank below its middle


class _Candidate(NamedTuple):
    """A period that may be part of a fault, with its height above a base level."""

    height: float
    base: float
    period: int


def measure_periods(
    scores: np.ndarray, least_spread: float, recipe: Recipe, memory: int = 0
) -> np.ndarray:
    """Gives each sample the height of the suspect period that it is in, or else zero or less.

    Args:
        scores: `[samples]` in time order.
        least_spread: of those scores, so that a slight change among steady ones is no fault.
        recipe: the settings.
        memory: the samples that the scores take to follow a change, if they have one. It blurs a
            fault's edges, so a period then also counts by how far the scores rise and fall again.

    Returns:
        `[samples]`, in robust standard deviations.

    Examples:
        >>> warming_up = 20 * np.exp(-np.arange(1000) / 50)
        >>> scores = warming_up + np.random.default_rng(0).normal(size=1000)
        >>> scores[600:700] += 6
        >>> np.flatnonzero(measure_periods(scores, 1, Recipe()) > 1)[[0, -1]].tolist()
        [600, 700]
    """
    blocks = _pool(scores)
    bounds = period_bounds(blocks, is_smooth=memory > 0)
    lengths = np.diff(bounds)
    medians = np.repeat(_find_medians(blocks, bounds), lengths)
    blocks = standardize(blocks, medians <= np.median(medians), least_spread)
    levels = _find_medians(blocks, bounds)

    shortest_edge = max(SHORTEST_PERIOD, memory)
    candidates = _list_edges(blocks, bounds, levels, shortest_edge) if recipe.edges else []
    candidates += _list_humps(levels) if recipe.humps and memory else []
    heights = np.repeat(_spread_heights(candidates, bounds, levels, recipe.habit_parts), lengths)
    inner = scipy.ndimage.uniform_filter1d(blocks, _SURROUNDINGS) - np.repeat(levels, lengths)
    heights *= 1 + _TIE_BREAK * np.tanh(inner)
    if len(blocks) < len(scores):  # a fault may end within the next block
        heights = scipy.ndimage.maximum_filter1d(heights, 3)
    return _unpool(heights, len(scores))


def find_surroundings(values: np.ndarray) -> np.ndarray:
    """Gives the running median of `[samples]`, which follows all but what is too short a period."""
    medians = scipy.ndimage.median_filter(_pool(values), _SURROUNDINGS, mode="mirror")
    return _unpool(medians, len(values))


def combine(lone: np.ndarray, heights: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Joins the `[samples]` scores that they have alone with the heights of their periods.

    A period that is too faint to remove draws its samples part of the way to the cut-off.
    """
    cutoff = recipe.cutoff
    lone = np.minimum(lone, cutoff) + np.log1p(np.maximum(lone - cutoff, 0))
    ratio = heights.clip(0) / recipe.period_height
    drawn = lone + np.interp(ratio, _FAINT, (0, 1 - _TIE_BREAK)) * (cutoff - lone).clip(0)
    removed = np.maximum(lone, cutoff + _LEAD + heights)
    return np.where(ratio > 1, removed, drawn).astype(np.float32)


def _list_edges(
    scores: np.ndarray, bounds: np.ndarray, levels: np.ndarray, shortest: int
) -> list[_Candidate]:
    """At each inner bound, the higher period and how far the scores surely jump beyond a trend."""

    @functools.cache
    def measure_usual_jump(width: int) -> float:
        medians = np.median(scores[: len(scores) // width * width].reshape(-1, width), 1)
        return float(np.median(np.abs(np.diff(medians)))) if len(medians) > 1 else 0

    lengths = np.diff(bounds)
    candidates = []
    for after, bound in enumerate(bounds[1:-1], 1):
        low, high = sorted((after - 1, after), key=lambda period: levels[period])
        width = max(shortest, int(_EDGE_SHARE * min(lengths[low], lengths[high])))
        around = np.arange(bound - 2 * width, bound + 2 * width).reshape(4, width)
        earlier, at, later = (high - low) * np.diff(np.median(scores.take(around, mode="clip"), 1))
        jump = at - max(0, min(earlier, later)) - _USUAL_JUMPS * measure_usual_jump(width)
        base = max(0, levels[low])
        candidates.append(_Candidate(min(jump, levels[high] - base), base, high))
    return candidates


def _list_humps(levels: np.ndarray) -> list[_Candidate]:
    """The periods that the scores rise to and fall from. On raised ground that counts for less."""
    peaks, found = scipy.signal.find_peaks(levels.clip(0), prominence=0)
    bases = levels[peaks] - found["prominences"]
    return list(map(_Candidate, found["prominences"] - bases - _WANDER, bases, peaks))


def _spread_heights(
    candidates: list[_Candidate], bounds: np.ndarray, levels: np.ndarray, habit_parts: int
) -> np.ndarray:
    """`[periods]`: each candidate's height over its whole extent, less what is a habit."""
    heights = np.zeros(len(levels))
    highest_by_part = np.zeros(_PARTS)
    for height, base, period in sorted(candidates, reverse=True):
        if height <= heights[period]:
            continue
        first, stop = _find_extent(levels > base + _FOOT * (levels[period] - base), period)
        if first == 0 and height < _FOOT * (levels[0] - base):  # a warm-up, which fell by degrees
            continue
        if not heights[first:stop].any():  # or it is only the flank of a higher fault
            part = (bounds[first] + bounds[stop]) * _PARTS // (2 * bounds[-1])
            highest_by_part[part] = max(highest_by_part[part], height)
        heights[first:stop] = np.maximum(heights[first:stop], height)
    return heights - (np.sort(highest_by_part)[-habit_parts] if habit_parts else 0)


def _find_extent(is_raised: np.ndarray, period: int) -> tuple[int, int]:
    """The first and the stop of the run of raised periods that holds this one."""
    before = np.append(is_raised[period::-1], False).argmin()
    after = np.append(is_raised[period:], False).argmin()
    return period + 1 - int(before), period + int(after)


def _find_medians(scores: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return np.array([np.median(period) for period in np.split(scores, bounds[1:-1])])


def _pool(scores: np.ndarray) -> np.ndarray:
    width = math.ceil(len(scores) / _MOST_BLOCKS)
    padded = np.pad(scores, (0, -len(scores) % width), mode="reflect")
    return np.median(padded.reshape(-1, width), 1)


def _unpool(blocks: np.ndarray, samples: int) -> np.ndarray:
    return np.repeat(blocks, math.ceil(samples / _MOST_BLOCKS))[:samples]
