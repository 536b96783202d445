"""How far a fault reaches beyond its event, which began only when the evidence sufficed."""

import functools

import numpy as np
import scipy

from jaxad.core.stretches import runs_of

_USUAL_RANK = 0.6  # somewhat above the middle, so that the sum over healthy samples falls
_LEAST_EVIDENCE = 3.0  # which independent healthy samples reach about once in a thousand faults
_CAUTION = 2  # a growing fault shows only in its second half, and to learn less costs little


def find_affected(
    parts: np.ndarray, is_fault: np.ndarray, is_judged: np.ndarray, is_vouched: np.ndarray
) -> np.ndarray:
    """Finds the samples in which one machine's faults began, and in which they lingered.

    Args:
        parts: `[samples, columns]` of the scores, in time order.
        is_fault: `[samples]`.
        is_judged: `[samples]`, faults and false events, at which a search ends.
        is_vouched: `[samples]`, called healthy. After a fault that stands, as it may be a new
            normal. Before one it does not, since nobody sees a fault begin.

    Returns:
        `[samples]` booleans.
    """

    @functools.cache
    def rank(column: int) -> np.ndarray:
        ranks = np.zeros(len(parts))
        ranks[~is_judged] = scipy.stats.rankdata(parts[~is_judged, column]) / (~is_judged).sum()
        return ranks

    before = {stop: start for start, stop in runs_of(~is_judged).tolist()}
    after = dict(runs_of(~is_judged & ~is_vouched).tolist())
    is_affected = np.zeros(len(parts), bool)
    for start, stop in runs_of(is_fault).tolist():
        ranks = rank(int(np.log1p(abs(parts[start:stop])).sum(0).argmax()))
        early = _count_affected(ranks[before.get(start, start) : start][::-1])
        late = _count_affected(ranks[stop : after.get(stop, stop)])
        is_affected[start - early : stop + late] = True
    return is_affected & ~is_fault


def _count_affected(ranks: np.ndarray) -> int:
    """Finds a change point by a cumulative sum (Page, 1954).

    Args:
        ranks: `[samples]` from 0 to 1, of the blame on the fault's main cause, in the samples
            beside it. The nearest is first.

    Returns:
        How many of them to leave out.

    >>> _count_affected(np.repeat([0.9, 0.5], [20, 100])), _count_affected(np.full(100, 0.5))
    (40, 0)
    """
    evidence = np.cumsum(np.append(0, ranks - _USUAL_RANK))
    if evidence.max() < _LEAST_EVIDENCE:
        return 0
    return min(_CAUTION * int(evidence.argmax()), len(ranks))
