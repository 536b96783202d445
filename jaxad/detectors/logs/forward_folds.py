"""A log's first threshold, from folds that train on the past and score what follows.

Rows held out from the middle of a log have their neighbours trained on, and flatter any detector.
"""

import itertools
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, State, signals_of, stream_of
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.limits import ONE_SIGNAL, Limit
from jaxad.core.series import Series
from jaxad.detectors.logs.units import join_groups, rescale, with_limits
from jaxad.thresholds import Thresholds
from jaxad.thresholds.dependence import dependence_in
from jaxad.thresholds.first import FirstThreshold
from jaxad.thresholds.risks import percent
from jaxad.thresholds.strategies import Fitted, Strategy, Training, by_held_back_samples

CUTS = (0.5, 0.625, 0.75, 0.875)
"""The shares of a unit's history that the folds train on."""
_MEMBERS = len(CUTS) + 1  # of each unit: its folds, and its whole history
_FEWEST_ROWS = 8  # so that each fold has a row to score
_WARM_UP = 256  # rows before a fold's own, from which its memory starts
_MOST_NUMBERS = 2**21  # that one member trains on; a longer history is thinned
_FEWEST_THINNED_ROWS = 2**14  # however wide the log, since a covariance needs them
_BLOCKS = 48  # in a thinned history: spread through it, and each long enough for a memory
_NUMBERS_PER_GROUP = 2**22  # the folds copy these several times over
_UNITS_PER_TASK = 8  # that one thread scores in a row
_ALARMS_TO_MEASURE = 2  # a history is short if its folds would not hold this many false alarms
_DRIFT_FACTOR = 5  # times the target rate, above which the latest fold is worth a warning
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


def by_forward_folds(units: list[str], has_context: bool, is_for_logs: bool) -> Strategy:
    """Fits every unit's folds and its whole history, and sets its limits from the folds.

    Args:
        units: their names, for messages.
        has_context: whether some columns explain the others.
        is_for_logs: whether the method was made for logs, and not for tables.
    """

    def strategy(key: jax.Array, training: Training, target: FirstThreshold) -> Fitted:
        history = training.inputs[training.is_normal]
        assert isinstance(history, Series)
        is_plain = not (training.looks_back or has_context or len(units) > 1)
        if is_plain and not dependence_in(history.means(), history.sequences()):
            return by_held_back_samples(key, training, target)  # which may give a guarantee

        training.announce(len(history), ", and to four folds of them")
        state, folds = _fit_folds(key, training.detector, history, units, is_for_logs)
        limits = np.array([unit.limits(target.rate) for unit in folds])
        levels = limits[:, 0]
        if stream_of(training.detector).limits:
            state = with_limits(state, limits)
            levels = np.ones(len(folds))
        level = float(levels.max())
        if (levels > 0).all() and (is_for_logs or len(folds) > 1):
            state = rescale(state, levels, sees_frozen=is_for_logs)
            level = 1.0

        promise = _describe(folds, units, target.rate)
        thresholds = Thresholds(level, level, "forward_folds", promise).aimed_at(target.rate)
        return Fitted(state, thresholds, history)

    return strategy


def _fit_folds(
    key: jax.Array, detector: Detector, series: Series, units: list[str], is_for_logs: bool
) -> tuple[State, list[Folds]]:
    histories = series.of_each_unit()
    short = [name for name, rows in zip(units, histories, strict=True) if len(rows) < _FEWEST_ROWS]
    if short:
        raise InputError(
            f"{some_of(short)}: a log needs at least {_FEWEST_ROWS} normal rows to learn from, "
            "and hundreds to do well"
        )
    # A method for tables may shape its state by the data, so that groups could not be joined.
    group_count = math.ceil(series.values.size / _NUMBERS_PER_GROUP) if is_for_logs else 1
    groups = parallel.chunks(len(units), math.ceil(len(units) / group_count))
    keys = [key] if len(groups) == 1 else jax.random.split(key, len(groups))
    fitted = [
        _fit_group(group_key, detector, series, [histories[unit] for unit in group], group)
        for group_key, group in zip(keys, groups, strict=True)
    ]
    state = join_groups([state for state, _ in fitted], len(units))
    return state, [unit for _, group in fitted for unit in group][: len(units)]


def _fit_group(
    key: jax.Array,
    detector: Detector,
    series: Series,
    histories: list[np.ndarray],
    units: np.ndarray,
) -> tuple[State, list[Folds]]:
    """The folds and the whole histories of some units are the members of one ensemble."""
    most_rows = max(_FEWEST_THINNED_ROWS, _MOST_NUMBERS // series.values.shape[1])
    pasts = []
    stretches = []
    warm_ups = []
    for rows in histories:
        cuts = [int(share * len(rows)) for share in (*CUTS, 1)]
        for cut, stop in zip(cuts, [*cuts[1:], None], strict=True):
            pasts.append(_thin(rows[:cut], most_rows))
            warm_ups.append(min(cut, _WARM_UP))
            stretches.append(rows[cut - warm_ups[-1] : stop] if stop else rows[:0])
    owners = np.repeat(units, _MEMBERS)
    members = detector.fit(key, series.regrouped(pasts, owners))
    folds = _score_folds(detector, members, series.regrouped(stretches, owners), warm_ups)
    return parallel.take(members, np.arange(len(CUTS), len(owners), _MEMBERS)), folds


def _score_folds(
    detector: Detector, members: State, scored: Series, warm_ups: list[int]
) -> list[Folds]:
    ends = np.cumsum(np.bincount(scored.unit, minlength=len(warm_ups)))
    # Whole units for each thread.
    edges = np.unique([0, *ends[len(CUTS) :: _UNITS_PER_TASK * _MEMBERS], ends[-1]])
    tasks = [slice(*pair) for pair in itertools.pairwise(edges)]
    signals = parallel.first_alone(lambda rows: signals_of(detector, members, scored[rows]), tasks)
    stretches = np.split(np.concatenate(signals), ends[:-1])
    unseen = [stretch[warm_up:] for stretch, warm_up in zip(stretches, warm_ups, strict=True)]
    rules = stream_of(detector).limits or ONE_SIGNAL
    firsts = range(0, len(unseen), _MEMBERS)
    return [Folds(unseen[first : first + len(CUTS)], rules) for first in firsts]


def _describe(folds: list[Folds], units: list[str], alpha: float) -> str:
    """Says what the latest fold showed, and warns of what makes it doubtful."""
    short = [
        name
        for name, unit in zip(units, folds, strict=True)
        if sum(map(len, unit.signals)) * alpha < _ALARMS_TO_MEASURE
    ]
    if short:
        warn(
            f"{some_of(short)}: too short to measure {percent(alpha)} false alarms, which takes "
            f"{round(_ALARMS_TO_MEASURE / alpha / (1 - CUTS[0]))} rows or more"
        )
    alarms = [unit.latest_alarms(alpha) for unit in folds]
    drifting = [
        f"{name} ({is_alarm.mean():.0%})"
        for name, is_alarm in zip(units, alarms, strict=True)
        if is_alarm.mean() > _DRIFT_FACTOR * alpha and is_alarm.sum() > _CHANCE_RUN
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


def _thin(rows: np.ndarray, most: int) -> np.ndarray:
    """Blocks from all through a long history, up to its end, at places that follow no rhythm."""
    if len(rows) <= most:
        return rows
    size = most // _BLOCKS
    rng = np.random.default_rng(0)
    *earlier, last = np.array_split(rows, _BLOCKS)
    blocks = [part[rng.integers(len(part) - size + 1) :][:size] for part in earlier]
    return np.concatenate([*blocks, last[-size:]])
