"""Where a machine's rows fall into two ways of running."""

import numpy as np

from jaxad.core.stretches import runs_of
from jaxad.detectors.logs.layout import Layout

_LEAST_SHARE = 0.005  # of the rows, for a mode; less widens no normal by much
_RARE = 0.03  # of the rows; a mode with fewer needs one more visit, or it may be a short fault
_FEWEST_ROWS = 16
_LEAST_STAY = 8  # rows in a usual visit; a sensor that flickers has one way of running
_FEWEST_VISITS = 2  # what happened once is a fault or a drift
_LEAST_GAP = 3  # between the two levels, in sums of their standard deviations
_VALLEY = (0.3, 0.7)  # of the way from one level to the other
_MOST_IN_VALLEY = 0.25  # of the smaller side's rows, which leaves room for start-ups
_WITHIN_A_DEVIATION = (0.16, 0.5, 0.84)  # quantiles of a Gaussian
_CLEAN = 0.02  # of them in the valley is as good as none
_MOST_UNEXPLAINED = 0.25  # of a split's variance, if the context explains it
_MOST_SORTED = 4096  # rows, which show a sensor's levels well enough


def find_split(layout: Layout, rows: np.ndarray, cycle: int = 0) -> np.ndarray | None:
    """Says for each of `[rows, features]` in time order which side it is on, if there are two.

    Its visits must outlast a `cycle`. Long ones count for a split, and so does a clean cut, or a
    casing that cools would be believed before the motor that has stopped.
    """
    # Drawn at random, since even steps could fall in step with a cycle.
    chosen = np.random.default_rng(0).permutation(len(rows))[:_MOST_SORTED]
    splits = []
    for feature in layout.sensors:
        side, in_between = _find_levels(rows[:, feature], chosen)
        if side is not None and (stay := _measure_stay(side)) > cycle:
            splits.append((stay / (in_between + _CLEAN), feature, side))
    for _, feature, side in sorted(splits, key=lambda split: -split[0]):
        if any(_only_interrupts(other, side) for *_, other in splits):
            continue
        if not (_is_idle_switch(layout, rows, feature, side) or _is_a_response(layout, rows, side)):
            return side
    return None


def is_told_by(command: np.ndarray, mode: np.ndarray) -> bool:
    """Whether a column of the context has levels of its own for some of the rows' modes."""
    means = np.bincount(mode, command) / np.bincount(mode).clip(1)
    return bool(np.ptp(means[mode]) > 2 * _LEAST_GAP * np.std(command - means[mode]))


def regress_on_context(layout: Layout, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """What the context of `[rows, features]` and its square leave of `[rows, ...]` targets."""
    context = rows[:, layout.context] - rows[:, layout.context].mean(0, dtype=float)
    context /= np.where(context.any(0), context.std(0), 1)
    terms = np.column_stack([context, context**2, np.ones(len(rows))])
    return targets - terms @ np.linalg.lstsq(terms, targets)[0]


def _find_levels(readings: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray | None, float]:
    """Which readings are at the higher of two clear levels, and the share that lie between them.

    The cut is Otsu's (1979), among the `chosen` ones.
    """
    ranked = np.sort(readings[chosen]).astype(float)
    count = len(ranked)
    least = max(_FEWEST_ROWS, int(_LEAST_SHARE * count))
    below = np.arange(least, count - least)
    sums = np.cumsum(ranked - ranked.mean())[below - 1]
    between = sums**2 / (below * (count - below)) * (ranked[below] > ranked[below - 1])
    if not between.any():
        return None, 1

    cut = below[between.argmax()]
    low, high = (np.quantile(part, _WITHIN_A_DEVIATION) for part in np.split(ranked, [cut]))
    gap = high[1] - low[1]
    in_valley = np.ptp(np.searchsorted(ranked, low[1] + gap * np.array(_VALLEY)))
    in_valley /= min(cut, count - cut)
    is_clear = gap > _LEAST_GAP * (np.ptp(low) + np.ptp(high)) / 2
    is_clear &= in_valley <= _MOST_IN_VALLEY
    return readings >= ranked[cut] if is_clear else None, in_valley


def _measure_stay(side: np.ndarray) -> float:
    """The rows in a usual visit to the side that has the shorter ones, or 0 if it is no mode."""
    visits = [np.diff(runs_of(is_there))[:, 0] for is_there in (side, ~side)]
    is_rare = min(side.mean(), 1 - side.mean()) < _RARE
    if min((rows >= _LEAST_STAY).sum() for rows in visits) < _FEWEST_VISITS + is_rare:
        return 0
    stay = min(float(np.median(rows)) for rows in visits)
    return stay if stay >= _LEAST_STAY else 0


def _only_interrupts(other: np.ndarray, side: np.ndarray) -> bool:
    """Whether a split seems to come back only because another cuts it, as stops cut a fault."""
    if len(runs_of(other)) <= len(runs_of(side)) + 1:
        return False
    changes = sorted(np.count_nonzero(np.diff(side[part])) for part in (other, ~other))
    return bool(changes[0] == 0 and changes[1] <= 2)  # one visit, within one side of the other


def _is_idle_switch(layout: Layout, rows: np.ndarray, feature: int, side: np.ndarray) -> bool:
    """Whether it has two values and moves nothing that is measured. A mode would add nothing."""
    sensors = rows[:, layout.sensors]
    gaps = np.abs(sensors[side].mean(0, dtype=float) - sensors[~side].mean(0, dtype=float))
    deviations = sensors[side].std(0, dtype=float) + sensors[~side].std(0, dtype=float)
    is_switch = not (np.ptp(rows[side, feature]) or np.ptp(rows[~side, feature]))
    return is_switch and not ((gaps > deviations) & (deviations > 0)).any()


def _is_a_response(layout: Layout, rows: np.ndarray, side: np.ndarray) -> bool:
    """Whether the context explains the split, and yet has no levels that could tell the mode.

    The baseline then says what the sensors should read, where a mode would excuse either level.
    """
    context = rows[:, layout.context]
    if not context.size or any(is_told_by(column, side.astype(int)) for column in context.T):
        return False
    errors = regress_on_context(layout, rows, side.astype(float))
    return bool(errors.var() < _MOST_UNEXPLAINED * side.var())
