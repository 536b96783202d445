"""Measuring sensitivity without faults: add steps and ramps to healthy rows, and shrink them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.series import Series

TRIALS = 12
"""A later fault of the size that all of them caught is then missed about one time in 13."""
_REPEAT_EVERY = 3  # of those trials is given to the final model too; odd, so both signs are
_WARM_UP = 64  # rows before a fault, from which the memory starts
_STEP_ROWS = 64  # within which a step must be caught; by then a detector's means have settled
_RAMP_ROWS = 192  # likewise for a ramp. Any slower one is caught only once it is as large as a step
_LEAST_QUIET = 0.75  # of a trial's rows; a stretch with more alarms may hold a real fault
ROWS_PER_SENSOR = 4 * TRIALS * (2 * _WARM_UP + _STEP_ROWS + _RAMP_ROWS)
"""About how many rows the search scores for one sensor."""
# Sizes are searched by halving this range of powers of two, times the sensor's standard deviation.
_SMALLEST = -9.0
_LARGEST = 7.0
_HALVINGS = 6  # which leaves a size known to 19%


class Bench(NamedTuple):
    """One machine's held-out rows, and how they are judged.

    Attributes:
        history: its rows in time order. A row's `unit` is the model that judges a fault from there.
        first: the position of the first row that no such model has trained on.
        whole: the model of the whole history.
        score: `[rows]` scores of a series with those units.
        threshold: above which they alarm.
        find_event: from a sequence's scores to the place at which an event is raised, or None.
    """

    history: Series
    first: int
    whole: int
    score: Callable[[Series], np.ndarray]
    threshold: float
    find_event: Callable[[np.ndarray], int | None]


class Smallest(NamedTuple):
    """A sensor's smallest fault of one shape that every trial caught, and the slowest's rows."""

    size: float | None
    delay: int | None


class _Trial(NamedTuple):
    """A stretch of healthy rows.

    Attributes:
        rows: their positions.
        judge: the model that scores them.
        shape: a fault of size 1, for each of the last of them.
        is_quiet: for each of those, whether it raises no alarm by itself. The others do not count.
    """

    rows: np.ndarray
    judge: int
    shape: np.ndarray
    is_quiet: np.ndarray


def probe(bench: Bench, features: Sequence[int]) -> tuple[list[Smallest], list[Smallest]] | None:
    """Finds each feature's smallest step, and its slowest ramp as a change for each row.

    Returns:
        Both, or None if the held-out rows mostly alarm by themselves wherever they are tried.
    """
    room = max(1, (len(bench.history) - bench.first) // 2)
    ramp_rows = min(_RAMP_ROWS, room)
    step_trials = _choose_trials(bench, np.ones(min(_STEP_ROWS, room)))
    ramp_trials = _choose_trials(bench, np.arange(1, ramp_rows + 1) / ramp_rows)
    if not (step_trials and ramp_trials):
        return None
    steps = _search(bench, step_trials, features)
    rises = _search(bench, ramp_trials, features)
    return steps, [Smallest(size and size / ramp_rows, delay) for size, delay in rises]


def _choose_trials(bench: Bench, shape: np.ndarray) -> list[_Trial]:
    """Spreads faults over the held-out rows, up and down in turn, where few of those alarm."""
    starts = np.linspace(bench.first, len(bench.history) - len(shape), TRIALS).astype(int)
    trials = []
    for number, start in enumerate(starts):
        rows = np.arange(max(0, start - _WARM_UP), start + len(shape))
        judge = int(bench.history.unit[start])
        trials.append(_Trial(rows, judge, (-1) ** number * shape, np.ones(len(shape), bool)))
    # On a short history a fold errs more than the final model, so less takes it to the threshold.
    trials += [trial._replace(judge=bench.whole) for trial in trials[::_REPEAT_EVERY]]
    unchanged = _score(bench, [(trial, 0, 0.0) for trial in trials])
    pairs = zip(trials, unchanged, strict=True)
    trials = [trial._replace(is_quiet=~(scores > bench.threshold)) for trial, scores in pairs]
    return [trial for trial in trials if trial.is_quiet.mean() >= _LEAST_QUIET]


def _search(bench: Bench, trials: list[_Trial], features: Sequence[int]) -> list[Smallest]:
    """Bisects all features' sizes at once. A trial that caught too small a size is left alone."""
    deviations = np.nan_to_num(np.nanstd(bench.history.values[:, features], 0, dtype=float))
    scales = np.where(deviations > 0, deviations, 1)

    def try_sizes(powers: np.ndarray, is_tried: np.ndarray) -> np.ndarray:
        """`[features, trials]` delays, with NaN for a miss and 0 for what was not tried."""
        sizes = scales * 2**powers
        faults = [(trials[j], features[i], sizes[i]) for i, j in np.argwhere(is_tried)]
        delays = np.zeros(is_tried.shape)
        pairs = zip(faults, _score(bench, faults), strict=True)
        counted = [np.where(trial.is_quiet, scores, -np.inf) for (trial, _, _), scores in pairs]
        delays[is_tried] = np.array(list(map(bench.find_event, counted)), float)
        return delays

    low = np.full(len(features), _SMALLEST)
    high = np.full(len(features), _LARGEST)
    is_open = np.ones((len(features), len(trials)), bool)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_missed = np.isnan(try_sizes(middle, is_open))
        is_too_small = is_missed.any(1)
        low = np.where(is_too_small, middle, low)
        high = np.where(is_too_small, high, middle)
        is_open[is_too_small] = is_missed[is_too_small]

    delays = try_sizes(high, np.ones_like(is_open))
    is_never_caught = (np.isnan(delays) & is_open).any(1)
    return [
        Smallest(None, None) if is_never else Smallest(float(size), int(np.nanmax(row)))
        for size, row, is_never in zip(scales * 2**high, delays, is_never_caught, strict=True)
    ]


def _score(bench: Bench, faults: list[tuple[_Trial, int, float]]) -> list[np.ndarray]:
    """Adds each fault, of a feature and a size, to its own copy of a trial, and scores it."""
    lengths = [len(trial.rows) for trial, _, _ in faults]
    stops = np.cumsum(lengths)
    rows = np.concatenate([trial.rows for trial, _, _ in faults])
    copies = bench.history[rows]
    for (trial, feature, size), stop in zip(faults, stops, strict=True):
        copies.values[stop - len(trial.shape) : stop, feature] += size * trial.shape

    begins_a_run = np.diff(copies.run, prepend=copies.run[:1]) != 0
    begins_a_run[stops[:-1]] = True
    copies = dataclasses.replace(
        copies,
        place=np.arange(len(rows)),
        unit=np.repeat([trial.judge for trial, _, _ in faults], lengths),
        run=np.cumsum(begins_a_run),
    )
    scores = bench.score(copies)
    return [
        scores[stop - len(trial.shape) : stop]
        for (trial, _, _), stop in zip(faults, stops, strict=True)
    ]
