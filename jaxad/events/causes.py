"""What is to blame for a sample or for an event, and which way it moved, in words."""

import math
from collections.abc import Sequence

import numpy as np

from jaxad.kinds.views import Comparison

MOVEMENTS = ("high", "low", "frozen", "erratic", "over range", "under range", "missing")
_CAUSES = 3  # that are named; more do not fit in a line
_LEAST_SHARE = 0.1  # below this, a second cause is mostly noise
_ROWS_AT_ONCE = 2**14  # since texts take far more memory than numbers
# In standard deviations of normal data: off its expectation, plainly off, and as far as counts.
_NEAR = 0.25
_FAR = 3.0
_FARTHEST = 10.0
_LEAST_STILL_STEPS = 8  # a coarse sensor repeats itself a few times by chance
# The shares of an event's readings that must show a movement, for it to be named.
_FROZEN_SHARE = 0.9
_ERRATIC_SHARE = 0.2
_FAR_SHARE = 0.05


def shares_of(parts: np.ndarray) -> np.ndarray:
    """`[samples, columns]` parts of scores as shares of the blame. A negative part has none.

    >>> shares_of(np.array([[3.0, 1.0, -2.0], [0.0, 0.0, 0.0]])).tolist()
    [[0.75, 0.25, 0.0], [0.0, 0.0, 0.0]]
    """
    blame = np.array(parts, float, order="C")
    # A score that is negative throughout, as a log-density can be, is shared by size.
    blame = np.where((blame > 0).any(1, keepdims=True), blame.clip(0), np.abs(blame))
    totals = blame.sum(1, keepdims=True)
    return blame / np.where(totals > 0, totals, 1)


def causes_of_samples(parts: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """From `[samples, columns]` parts of scores, each one's causes, and its first one or None.

    >>> texts, firsts = causes_of_samples(np.array([[1.0, 7, 2, 0]]), ["a", "b", "c", "d"])
    >>> texts.tolist(), firsts.tolist()
    (['b 70%; c 20%; a 10%'], ['b'])
    """
    texts, firsts = np.empty((2, len(parts)), object)
    labels = np.array(names, object)
    percents = np.array([f" {percent}%" for percent in range(101)], object)
    for start in range(0, len(parts), _ROWS_AT_ONCE):
        chunk = slice(start, start + _ROWS_AT_ONCE)
        shares = shares_of(parts[chunk])
        ranked = np.argsort(-shares, axis=1, kind="stable")[:, :_CAUSES]
        shares = np.nan_to_num(np.take_along_axis(shares, ranked, 1))
        words = labels[ranked] + percents[np.rint(100 * shares).astype(int)]
        words[:, 1:] = np.where(shares[:, 1:] >= _LEAST_SHARE, "; " + words[:, 1:], "")
        is_explained = shares[:, 0] > 0
        texts[chunk] = np.where(is_explained, words.sum(1), "")
        firsts[chunk][is_explained] = labels[ranked[is_explained, 0]]
    return texts, firsts


def most_blamed(shares: np.ndarray) -> list[int]:
    """The numbers of the columns that are worth naming, the most blamed first."""
    least = _LEAST_SHARE * shares.sum()
    first, *others = np.argsort(-shares, kind="stable")[:_CAUSES].tolist()
    return [first, *(i for i in others if shares[i] >= least)] if least else []


def causes_in_words(shares: np.ndarray, votes: np.ndarray, names: Sequence[str]) -> str:
    """From `[columns]` of blame, and `[columns, MOVEMENTS]` sums of `vote`.

    >>> votes = np.array([[0, 0, 0, 0, 0, 0, 0], [9, 1, 0, 0, 0, 0, 0]])
    >>> causes_in_words(np.array([1, 3]), votes, ["flow", "heat"])
    'heat 75% (high); flow 25%'
    """
    words = []
    for column in most_blamed(shares):
        text = f"{names[column]} {shares[column] / shares.sum():.0%}"
        words.append(f"{text} ({name_movement(votes[column])})" if votes[column].any() else text)
    return "; ".join(words)


def name_movement(votes: np.ndarray) -> str:
    """From one column's `[MOVEMENTS]` sums of `vote`."""
    high, low, *_ = votes
    movement = MOVEMENTS[votes.argmax()]
    is_split = movement in ("high", "low") and 2 * min(high, low) > max(high, low)
    return "erratic" if is_split else movement


def reading_in_words(name: str, seen: float, expected: float, unit: str = "") -> str:
    """With the digits that show two figures of the difference, and at least three in all.

    >>> reading_in_words("heat", 1003.217, 1001.0), reading_in_words("flow", 0.0, 118.37)
    ('heat 1003.2 (expected 1001)', 'flow 0 (expected 118)')
    """
    size = max(abs(seen), abs(expected))
    difference = abs(seen - expected) or size or 1
    finest = min(math.floor(math.log10(difference)) - 1, math.floor(math.log10(size or 1)) - 2)
    seen, expected = (round(float(value), -finest) + 0.0 for value in (seen, expected))
    ending = f" {unit}" if unit else ""
    return f"{name} {seen:.12g}{ending} (expected {expected:.12g}{ending})"


def vote(comparison: Comparison, places: np.ndarray) -> np.ndarray:
    """`[MOVEMENTS]`: a weight for the one that a sensor shows at some alarms, if any is clear.

    The weight is the squared residual, so the fault outvotes the calm readings after it, on which
    a detector with memory goes on alarming.

    Args:
        comparison: at those alarms.
        places: `[alarms]`, where they are in their sequence.
    """
    votes = np.zeros(len(MOVEMENTS))
    is_empty = np.isnan(comparison.seen)
    known = np.flatnonzero(~is_empty)
    if comparison.sides is not None:
        for side, name in ((1, "over range"), (-1, "under range")):
            votes[MOVEMENTS.index(name)] = _FARTHEST**2 * np.sum(comparison.sides == side)
        is_empty &= comparison.sides == 0
    votes[MOVEMENTS.index("missing")] = _FAR**2 * _count_overdue(is_empty, comparison.patience)

    seen = comparison.seen[known]
    residual = (seen - comparison.expected[known]) / (comparison.spread or 1)
    changes = np.abs(np.diff(seen))[np.diff(places[known]) == np.diff(known)]
    if movement := _movement(comparison, residual, changes):
        least = _FAR if movement == "frozen" else 0
        sizes = np.abs(residual).clip(least, _FARTHEST if comparison.spread else None)
        votes[MOVEMENTS.index(movement)] = np.square(sizes).sum()
    return votes


def _count_overdue(is_empty: np.ndarray, patience: float) -> int:
    """The rows in which a reading is missing for longer than is usual for its sensor."""
    positions = np.arange(len(is_empty))
    ages = positions - np.maximum.accumulate(np.where(is_empty, -1, positions))
    return int(np.count_nonzero(ages > patience))


def _movement(comparison: Comparison, residual: np.ndarray, changes: np.ndarray) -> str | None:
    """Without a spread no reading is far, and without a usual step none jumps."""
    still = np.count_nonzero(changes == 0)
    if still >= max(_LEAST_STILL_STEPS, comparison.hold / 2, _FROZEN_SHARE * len(changes)):
        return "frozen"
    near, far = (_NEAR, _FAR) if comparison.spread else (0, np.inf)
    sides = np.sign(residual)
    sizes = np.abs(residual)
    # A few far readings come first, since the many after a spike may be calm.
    outliers = sides[sizes > far]
    if len(outliers) > _FAR_SHARE * len(sides) and 3 * abs(outliers.sum()) >= 2 * len(outliers):
        return "high" if outliers.sum() > 0 else "low"
    lead = sides[sizes > near].sum()
    if 2 * abs(lead) > len(sides):
        return "high" if lead > 0 else "low"
    jumps = np.count_nonzero(changes > _FAR * (comparison.step or np.inf))
    is_scattered = len(outliers) > _ERRATIC_SHARE * len(sides)
    return "erratic" if is_scattered or jumps > _ERRATIC_SHARE * len(changes) else None
