"""Finding the sensors of a fleet that the other machines foretell, and that nothing else does."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxad.core import shares
from jaxad.core.samples import Samples
from jaxad.core.series import Series
from jaxad.core.subsets import evenly_spaced
from jaxad.detectors.logs.effects import hours_of_the_week
from jaxad.kinds.siblings import FEWEST_SIBLINGS, Siblings

_MOST_SENSORS = 8  # since each is context for all the sensors of every machine
_MOST_WITNESSES = 32  # the median of more is hardly better, and each row looks at them all
# In intervals. A reading that is older than usual misleads, where a missing one is inferred.
_PATIENCE_IN_STEP = 0.5  # for machines that report at the same moments
_PATIENCE = 1.5  # for others, whatever their phase
_IN_STEP = 0.9  # the share of each machine's rows that must find their siblings that soon
_TAIL = 0.02  # of a witness's readings at each end, which do not set its scale
# These bound the trial, and are enough to tell a half from a whole.
_TRIED_MACHINES = 8
_TRIED_ROWS = 1024
_FEWEST_ROWS = 60  # with siblings, so that the later third can judge a fit
_EARLIER = 2 / 3  # of a history is fitted to, and the rest judges the fit
_HARMONICS = 3  # of the day, which a machine's own rhythm explains as well
_RIDGE = 1e-3  # for each row, since context may be constant or repeat itself
_LEFT_BY_CONTEXT = 0.25  # of a sensor's variance; with less, the context mostly explains it
_LEFT_BY_SIBLINGS = 0.5  # of what the context and the time of day leave; more is no clear gain


def choose_siblings(
    samples: Samples,
    series: Series,
    sensors: Sequence[int],
    context: np.ndarray,
    has_calendar: bool,
) -> Siblings | None:
    """Learns from a fleet's history, which has times.

    Args:
        samples: the history.
        series: the same rows.
        sensors: the features that are judged by their readings as they stand.
        context: those that explain them.
        has_calendar: the times are dates.
    """
    histories = [rows for rows in series.of_each_unit() if len(rows) >= _FEWEST_ROWS]
    if len(histories) <= FEWEST_SIBLINGS:
        return None
    witnessed = [histories[i] for i in evenly_spaced(np.arange(len(histories)), _MOST_WITNESSES)]
    features = list(sensors)
    if not features:
        return None

    moments = [_measure(samples.data[rows[:, None], features]) for rows in witnessed]
    centres, scales = np.stack(moments, 1)
    interval = float(np.median(series.intervals))
    candidates = Siblings(
        tuple(features),
        tuple(samples.unit_of(rows[0]) for rows in witnessed),
        _as_tuples(centres),
        _as_tuples(scales),
        _PATIENCE * interval,
    )
    machines = evenly_spaced(np.arange(len(witnessed)), _TRIED_MACHINES)
    tried = [evenly_spaced(witnessed[machine], _TRIED_ROWS) for machine in machines]
    medians = _find_medians(candidates, samples, tried)
    prompt = dataclasses.replace(candidates, patience=_PATIENCE_IN_STEP * interval)
    prompt_medians = _find_medians(prompt, samples, tried)
    if all(map(_has_nearly_all, prompt_medians, medians)):
        candidates = prompt
        medians = prompt_medians

    left = [
        _try_machine(series[rows], features, siblings, context, has_calendar)
        for rows, siblings in zip(tried, medians, strict=True)
    ]
    by_context, by_siblings = np.median(left, axis=0).T
    is_wanted = (by_context > _LEFT_BY_CONTEXT) & (by_siblings < _LEFT_BY_SIBLINGS)
    ranked = np.argsort(by_siblings, kind="stable")
    kept = np.sort(ranked[is_wanted[ranked]][:_MOST_SENSORS])
    if not len(kept):
        return None
    return dataclasses.replace(
        candidates,
        features=tuple(features[number] for number in kept),
        centres=_as_tuples(centres[:, kept]),
        scales=_as_tuples(scales[:, kept]),
    )


def gather_witnesses(samples: Samples, series: Series) -> Samples:
    """The rows of the machines that `choose_siblings` looks at, whichever process has them."""
    lengths = np.sum(shares.gather(list(map(len, series.of_each_unit()))), 0)
    witnesses = evenly_spaced(np.flatnonzero(lengths >= _FEWEST_ROWS), _MOST_WITNESSES)
    return Samples.joined(shares.gather(samples[np.isin(series.unit, witnesses)]))


def _find_medians(siblings: Siblings, samples: Samples, tried: list[np.ndarray]) -> list[Any]:
    """`[rows, sensors]` for each of the `tried` machines."""
    chunks = siblings.add_from(siblings.take_reports(samples), (samples[rows] for rows in tried))
    return [chunk.siblings for chunk in chunks]


def _has_nearly_all(some: np.ndarray, every: np.ndarray) -> bool:
    return bool(np.isfinite(some).sum() >= _IN_STEP * np.isfinite(every).sum())


def _as_tuples(table: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, table.tolist()))


def _measure(values: np.ndarray) -> np.ndarray:
    """`[2, sensors]`: the winsorised means and deviations of `[rows, sensors]`.

    A median and its deviation would be 0 for a sensor that rests half of the time.
    """
    values = np.where(np.isnan(values).all(0), 0, values.astype(float))
    clipped = values.clip(*np.nanquantile(values, [_TAIL, 1 - _TAIL], axis=0))
    varies = np.nanmax(clipped, 0) > np.nanmin(clipped, 0)
    return np.stack([np.nanmean(clipped, 0), np.nanstd(clipped, 0) * varies])


def _try_machine(
    history: Series,
    features: list[int],
    siblings: np.ndarray,
    context: np.ndarray,
    has_calendar: bool,
) -> np.ndarray:
    """`[sensors, 2]`: the share of variance that the context leaves, and that siblings then do."""
    given = history.means()[:, context].astype(float)
    given = (given - given.mean(0)) / np.where(given.std(0) > 0, given.std(0), 1)
    given = np.hstack([given, given**2])
    turns = 2 * np.pi * hours_of_the_week(history.clock())[:, None] / 24
    angles = turns * np.arange(1, 1 + _HARMONICS * has_calendar)
    timed = np.hstack([given, np.sin(angles), np.cos(angles)])

    left = np.ones((len(features), 2))
    for number, feature in enumerate(features):
        is_known = ~np.isnan(history.values[:, feature]) & ~np.isnan(siblings[:, number])
        if is_known.sum() < _FEWEST_ROWS:
            continue
        target = history.values[is_known, feature].astype(float)
        designs = given[:, :0], given, timed, np.column_stack([timed, siblings[:, number]])
        *others, with_siblings = (_measure_error(x[is_known], target) for x in designs)
        if min(others) > 0:
            left[number] = others[1] / others[0], with_siblings / min(others)
    return left


def _measure_error(design: np.ndarray, target: np.ndarray) -> float:
    """The variance that a regression on the earlier `[rows, terms]` leaves in the later."""
    cut = int(_EARLIER * len(target))
    earlier = design[:cut] - design[:cut].mean(0)
    penalty = _RIDGE * cut * np.eye(design.shape[1])
    weights = np.linalg.solve(earlier.T @ earlier + penalty, earlier.T @ target[:cut])
    return float((target[cut:] - design[cut:] @ weights).var())
