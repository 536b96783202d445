"""A log's first threshold, from folds that train on the past and score what follows.

Rows held out from the middle of a log have their neighbours trained on, and flatter any detector.
"""

import itertools
from typing import NamedTuple

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, State, signals_of, stream_of
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.limits import ONE_SIGNAL, Limit
from jaxad.core.series import Series
from jaxad.detectors.logs.units import joined, rescaled, with_limits
from jaxad.thresholds import Thresholds
from jaxad.thresholds.risks import percent

CUTS = (0.5, 0.625, 0.75, 0.875)
"""The shares of a unit's history that the folds train on."""

_FEWEST_ROWS, _WARM_UP = 8, 256
_MOST_NUMBERS, _FEWEST_CAPPED_ROWS, _BLOCKS = 2**21, 2**14, 48
_NUMBERS_PER_GROUP = 2**22  # the folds copy these several times over
_UNITS_PER_TASK = 8
_ALARMS_TO_MEASURE = 2  # a history is short if its folds would not hold this many false alarms
_DRIFT_FACTOR = 5
_CHANCE_RUN = 16  # with a memory, one chance alarm can last this many rows


class Folds(NamedTuple):
    """One unit's `[rows, signals]` after each cut, and how each signal's limit is set."""

    signals: list[np.ndarray]
    rules: tuple[Limit, ...]

    def limits(self, alpha: float) -> np.ndarray:
        columns = np.concatenate(self.signals).astype(float).T
        return np.array([rule.of(x, alpha) for rule, x in zip(self.rules, columns, strict=True)])

    def latest_alarms(self, alpha: float) -> np.ndarray:
        """The last fold's decisions, at the limits that the earlier ones alone would set."""
        *earlier, latest = self.signals
        return np.asarray((latest > Folds(earlier, self.rules).limits(alpha)).any(1))


def fit_forward(
    key: jax.Array,
    detector: Detector,
    series: Series,
    units: list[str],
    alpha: float,
    is_for_logs: bool,
) -> tuple[State, Thresholds]:
    """Fits every unit's folds and its whole history, and sets its limits from the folds."""
    histories = series.of_each_unit()
    if short := [
        name for name, rows in zip(units, histories, strict=True) if len(rows) < _FEWEST_ROWS
    ]:
        raise InputError(
            f"{some_of(short)}: a log needs at least {_FEWEST_ROWS} normal rows to learn from, "
            "and hundreds to do well"
        )
    # A method for tables may shape its state by the data, so that groups could not be joined.
    count = -(-series.values.size // _NUMBERS_PER_GROUP) if is_for_logs else 1
    groups = parallel.chunks(len(units), -(-len(units) // count))
    keys = [key] if len(groups) == 1 else jax.random.split(key, len(groups))
    fitted = [
        _fit_group(key, detector, series, [histories[unit] for unit in group], group)
        for key, group in zip(keys, groups, strict=True)
    ]
    state = joined([state for state, _ in fitted], len(units))
    folds = [unit for _, group in fitted for unit in group][: len(units)]
    limits = np.array([unit.limits(alpha) for unit in folds])
    levels = limits[:, 0]
    if stream_of(detector).limits:
        state, levels = with_limits(state, limits), np.ones(len(folds))
    level = float(levels.max())
    if (levels > 0).all() and (is_for_logs or len(folds) > 1):
        state, level = rescaled(state, levels, sees_frozen=is_for_logs), 1.0
    promise = _measured(folds, units, alpha)
    return state, Thresholds(level, level, "forward_folds", promise).aimed_at(alpha)


def _fit_group(
    key: jax.Array,
    detector: Detector,
    series: Series,
    histories: list[np.ndarray],
    units: np.ndarray,
) -> tuple[State, list[Folds]]:
    """The folds and the whole histories of some units are the members of one ensemble."""
    most = max(_FEWEST_CAPPED_ROWS, _MOST_NUMBERS // series.values.shape[1])
    pasts, stretches, warm_ups = [], [], []
    for rows in histories:
        cuts = [int(share * len(rows)) for share in (*CUTS, 1)]
        for cut, stop in zip(cuts, [*cuts[1:], None], strict=True):
            pasts.append(_thinned(rows[:cut], most))
            warm_ups.append(min(cut, _WARM_UP))
            stretches.append(rows[cut - warm_ups[-1] : stop] if stop else rows[:0])
    owners = np.repeat(units, len(CUTS) + 1)
    members = detector.fit(key, series.regrouped(pasts, owners))
    folds = _scored_folds(detector, members, series.regrouped(stretches, owners), warm_ups)
    return parallel.take(members, np.arange(len(CUTS), len(owners), len(CUTS) + 1)), folds


def _scored_folds(
    detector: Detector, members: State, scored: Series, warm_ups: list[int]
) -> list[Folds]:
    ends = np.cumsum(np.bincount(scored.unit, minlength=len(warm_ups)))
    # Whole units for each thread.
    edges = np.unique([0, *ends[len(CUTS) :: _UNITS_PER_TASK * (len(CUTS) + 1)], ends[-1]])
    tasks = [slice(*pair) for pair in itertools.pairwise(edges)]
    signals = parallel.first_alone(lambda rows: signals_of(detector, members, scored[rows]), tasks)
    parts = np.split(np.concatenate(signals), ends[:-1])
    new = [part[warm_up:] for part, warm_up in zip(parts, warm_ups, strict=True)]
    rules, firsts = stream_of(detector).limits or ONE_SIGNAL, range(0, len(new), len(CUTS) + 1)
    return [Folds(new[first : first + len(CUTS)], rules) for first in firsts]


def _measured(folds: list[Folds], units: list[str], alpha: float) -> str:
    """Says what the latest fold showed, and warns of what makes it doubtful."""
    alarms = [unit.latest_alarms(alpha) for unit in folds]
    scored = [sum(map(len, unit.signals)) for unit in folds]
    if short := [
        name for name, n in zip(units, scored, strict=True) if n * alpha < _ALARMS_TO_MEASURE
    ]:
        warn(
            f"{some_of(short)}: too short to measure {percent(alpha)} false alarms, which takes "
            f"{round(_ALARMS_TO_MEASURE / alpha / (1 - CUTS[0]))} rows or more"
        )
    drifting = [
        f"{name} ({found.mean():.0%})"
        for name, found in zip(units, alarms, strict=True)
        if found.mean() > _DRIFT_FACTOR * alpha and found.sum() > _CHANCE_RUN
    ]
    if drifting:
        warn(
            f"the machine drifts, or its history holds faults: many of the latest rows alarm in "
            f"{some_of(drifting)}. Expect false alarms, or fit on a longer history or with --refine"
        )
    latest = np.concatenate(alarms)
    return (
        f"No guarantee, since a log's scores depend on one another and machines drift. The "
        f"threshold aims at {percent(alpha)} false alarms. Fitted and set on the earlier history "
        f"alone, it alarmed on {latest.mean():.1%} of the latest {len(latest)} rows."
    )


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """Blocks from all through a long history, up to its end, at places that follow no rhythm."""
    if len(rows) <= most:
        return rows
    size, rng = most // _BLOCKS, np.random.default_rng(0)
    *earlier, last = np.array_split(rows, _BLOCKS)
    return np.concatenate(
        [*(p[rng.integers(len(p) - size + 1) :][:size] for p in earlier), last[-size:]]
    )
