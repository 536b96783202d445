"""Family-wise procedures. Each returns pairs that all keep their risks, but with chance `delta`."""

import bisect
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.subsets import evenly_spaced
from jaxad.thresholds.calibration import Calibration
from jaxad.thresholds.result import cuts_between
from jaxad.thresholds.risks import Risk

PILOT_SHARE = 0.3  # of the data lays out the path; the test on the rest needs the greater part


class Pairs(NamedTuple):
    """Candidates for the two thresholds, each `[pairs]`."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def on(cls, grid: np.ndarray) -> "Pairs":
        """Makes every pair of the sorted `grid` with `lower <= upper`."""
        lower, upper = np.triu_indices(len(grid))
        return cls(grid[lower], grid[upper])

    def select(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(self.lower[chosen], self.upper[chosen])


Grid = int | np.ndarray
"""The thresholds to try, or how many to spread over the scores."""


def bonferroni(data: Calibration, risks: Sequence[Risk], delta: float, grid: Grid) -> Pairs:
    """Tests every pair by Hoeffding-Bentkus, at `delta` over their number, as published."""
    pairs = Pairs.on(_make_grid(data, grid))
    worst = np.max([data.published_p_values(risk, *pairs) for risk in risks], axis=0)
    return pairs.select(worst <= delta / len(worst))


def is_monotone(risks: Sequence[Risk]) -> bool:
    return all(risk.name in ("fpr", "fnr") for risk in risks)


def monotone_sequence(data: Calibration, risks: Sequence[Risk], delta: float, grid: Grid) -> Pairs:
    """Tests in a fixed sequence from the safe end, for the false-alarm and miss rates.

    Each depends on one threshold, and its p-value is monotone in it, so the first failure is found
    by bisection, and every cut between two scores can be a candidate.
    """
    cuts = cuts_between(data.scores) if isinstance(grid, int) else grid
    bounds = {"fpr": [-np.inf], "fnr": [np.inf]}
    for risk in risks:
        riskiest_first = cuts if risk.name == "fpr" else cuts[::-1]

        def passes(cut: float, risk: Risk = risk) -> bool:
            return data.p_value(risk, cut, cut) <= delta / len(risks)

        position = bisect.bisect_left(riskiest_first, True, key=passes)
        if position == len(cuts):
            return Pairs(np.zeros(0), np.zeros(0))
        bounds[risk.name].append(riskiest_first[position])
    least_upper = max(bounds["fpr"])
    most_lower = min(bounds["fnr"])
    limits = [bound for bound in (least_upper, most_lower) if np.isfinite(bound)]
    pairs = Pairs.on(np.union1d(_make_grid(data, grid), limits))
    return pairs.select((pairs.upper >= least_upper) & (pairs.lower <= most_lower))


def learned_sequence(
    data: Calibration, risks: Sequence[Risk], delta: float, grid: Grid, seed: int
) -> Pairs:
    """Tests any risks in a fixed sequence, along a path that a pilot share of the data lays out.

    The path runs from the pair that looks safest to the pair that costs least. Only the other data
    tests it, so neither the grid nor the order depends on what they are tested on.
    """
    in_pilot = pilot_of(data, seed)
    path = _lay_path(data.select(in_pilot), risks, grid)
    rest = data.select(~in_pilot)

    # Wiens's fallback: a pass hands its level on, and a failure forfeits only what it held.
    budget = delta * 0.5 ** np.arange(1, len(path.lower) + 1)
    budget[0] += delta - budget.sum()
    passed = np.zeros(len(budget), bool)
    level = 0.0
    for step, (lower, upper) in enumerate(zip(path.lower, path.upper, strict=True)):
        level += budget[step]
        passed[step] = max(rest.p_value(risk, lower, upper) for risk in risks) <= level
        if not passed[step]:
            level = 0.0
    return path.select(passed)


def _lay_path(pilot: Calibration, risks: Sequence[Risk], grid: Grid) -> Pairs:
    """Orders pairs from the safest on, and keeps each that costs less than all before it."""
    pairs = Pairs.on(_make_grid(pilot, grid))
    p_values = np.max([pilot.sample_p_values(risk, *pairs) for risk in risks], axis=0)
    cost = pilot.cost(*pairs)
    order = np.lexsort((cost, p_values))
    is_cheaper = np.diff(np.minimum.accumulate(cost[order]), prepend=np.inf) < 0
    return pairs.select(order[is_cheaper])


def pilot_of(data: Calibration, seed: int) -> np.ndarray:
    """Chooses the pilot, as a mask over the sorted scores that keeps groups whole.

    The scores join the seed. With the seed alone, the same ranks would be the pilot in every data
    set of one size, and the rest would be no random sample.
    """
    units = np.arange(len(data.scores)) if data.groups is None else data.groups
    rng = np.random.default_rng([seed, zlib.crc32(data.scores.astype("<f4").tobytes())])
    count = int(units.max()) + 1
    return (rng.permutation(count) < max(1, PILOT_SHARE * count))[units]


def _make_grid(data: Calibration, grid: Grid) -> np.ndarray:
    """Spreads half the grid over the ranks of all scores, and half over the rare anomalies'."""
    if not isinstance(grid, int):
        return grid
    cuts = cuts_between(data.scores)
    if len(cuts) <= grid:
        return cuts
    below_anomalies = np.searchsorted(cuts, data.scores[data.anomalous]) - 1
    for_anomalies = np.unique(evenly_spaced(below_anomalies.clip(0), grid // 2))
    others = np.delete(np.arange(len(cuts)), for_anomalies)
    return cuts[np.union1d(for_anomalies, evenly_spaced(others, grid - len(for_anomalies)))]
