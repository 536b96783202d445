"""Measuring sensitivity without faults: add steps and ramps to healthy samples, and shrink them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.inputs import Inputs

TRIALS = 12
"""A later fault of the size that all of them caught is then missed about one time in 13."""
STEP_ROWS = 64
"""Within which a log's step must be caught, and as many before it; by then a memory has settled."""
_RAMP_ROWS = 192  # likewise for a ramp. Any slower one is caught only once it is as large as a step
_REPEAT_EVERY = 3  # of the trials is given to the final model too; odd, so both signs are
_LEAST_QUIET = 0.75  # of a trial's samples; a stretch with more alarms may hold a real fault
ROWS_PER_SENSOR = 4 * TRIALS * (3 * STEP_ROWS + _RAMP_ROWS)
"""About how many rows `probe` scores for one sensor."""
# Sizes are searched by halving this range of powers of two, times the sensor's standard deviation.
_SMALLEST = -9.0
_LARGEST = 7.0
_RESOLUTION = 0.25  # which leaves a size known to 19%


class Bench(NamedTuple):
    """One machine's healthy samples, and how they are judged.

    Attributes:
        history: the samples in time order.
        score: from copies of some, and the number of each one's judge, to their scores.
        threshold: above which they alarm.
        find_event: from a sequence's scores to the place at which an event is raised, or None.
    """

    history: Inputs
    score: Callable[[Inputs, np.ndarray], np.ndarray]
    threshold: float
    find_event: Callable[[np.ndarray], int | None]


class Smallest(NamedTuple):
    """A sensor's smallest fault of one shape that every trial caught, and the slowest's samples."""

    size: float | None
    delay: int | None


class Trial(NamedTuple):
    """A stretch of healthy samples.

    Attributes:
        rows: their positions.
        shape: a fault of size 1, for each of the last of them.
        is_quiet: for each of those, whether it raises no alarm by itself. The others do not count.
        judge: the model that scores them, if there are several.
    """

    rows: np.ndarray
    shape: np.ndarray
    is_quiet: np.ndarray
    judge: int = 0


def check_probes(count: int | None) -> None:
    if count is not None and not (isinstance(count, int) and count >= 0):
        raise InputError(f"probes must be a whole number from 0, not {count!r}")


def probe(
    bench: Bench, features: Sequence[int], first: int, judges: np.ndarray, final: int
) -> tuple[list[Smallest], list[Smallest]] | None:
    """Finds each feature's smallest step, and its slowest ramp as a change for each row.

    Args:
        bench: of a log's history.
        features: to which faults are added.
        first: the position of the first row that is held out.
        judges: `[rows]`, the fold that judges a fault from there.
        final: the model of the whole history.

    Returns:
        Both, or None if the held-out rows mostly alarm by themselves wherever they are tried.
    """

    def choose_trials(shape: np.ndarray) -> list[Trial]:
        spread = spread_trials(len(bench.history), first, shape, STEP_ROWS)
        trials = [trial._replace(judge=judges[trial.rows[-len(shape)]]) for trial in spread]
        # On a short history a fold errs more than the final model, so less makes it alarm.
        trials += [trial._replace(judge=final) for trial in trials[::_REPEAT_EVERY]]
        return keep_quiet(bench, trials)

    room = max(1, (len(bench.history) - first) // 2)
    ramp_rows = min(_RAMP_ROWS, room)
    step_trials = choose_trials(np.ones(min(STEP_ROWS, room)))
    ramp_trials = choose_trials(np.arange(1, ramp_rows + 1) / ramp_rows)
    if not (step_trials and ramp_trials):
        return None
    sizes = bracket_all_sizes(bench.history, features)
    steps = search(bench, step_trials, features, sizes)
    rises = search(bench, ramp_trials, features, sizes)
    return steps, [Smallest(size and size / ramp_rows, delay) for size, delay in rises]


def spread_trials(count: int, first: int, shape: np.ndarray, warm_up: int) -> list[Trial]:
    """Spreads faults over `count` samples from the `first` on, up and down in turn."""
    starts = np.linspace(first, count - len(shape), TRIALS).astype(int)
    return [
        Trial(
            rows=np.arange(max(0, start - warm_up), start + len(shape)),
            shape=(-1) ** number * shape,
            is_quiet=np.ones(len(shape), bool),
        )
        for number, start in enumerate(starts)
    ]


def keep_quiet(bench: Bench, trials: list[Trial]) -> list[Trial]:
    """Those in which few samples alarm by themselves."""
    unchanged = _score(bench, [(trial, 0, 0.0) for trial in trials])
    trials = [
        trial._replace(is_quiet=trial.is_quiet & ~(scores > bench.threshold))
        for trial, scores in zip(trials, unchanged, strict=True)
    ]
    return [trial for trial in trials if trial.is_quiet.mean() >= _LEAST_QUIET]


def bracket_all_sizes(history: Inputs, features: Sequence[int]) -> np.ndarray:
    """`[2, features]`, the smallest and the largest fault that is worth trying."""
    deviations = history.deviations()[list(features)]
    return np.outer(np.exp2([_SMALLEST, _LARGEST]), np.where(deviations > 0, deviations, 1))


def search(
    bench: Bench, trials: list[Trial], features: Sequence[int], sizes: np.ndarray
) -> list[Smallest]:
    """Bisects between `[2, features]` sizes. A trial that caught too small a one is left alone."""

    def try_sizes(powers: np.ndarray, is_tried: np.ndarray) -> np.ndarray:
        """`[features, trials]` delays, with NaN for a miss and 0 for what was not tried."""
        faults = [(trials[j], features[i], 2 ** powers[i]) for i, j in np.argwhere(is_tried)]
        delays = np.zeros(is_tried.shape)
        pairs = zip(faults, _score(bench, faults), strict=True)
        counted = [np.where(trial.is_quiet, scores, -np.inf) for (trial, _, _), scores in pairs]
        delays[is_tried] = np.array(list(map(bench.find_event, counted)), float)
        return delays

    low, high = np.log2(sizes)
    is_open = np.ones((len(features), len(trials)), bool)
    for _ in range(round(np.log2((high - low).max() / _RESOLUTION))):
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
        for size, row, is_never in zip(2**high, delays, is_never_caught, strict=True)
    ]


def _score(bench: Bench, faults: list[tuple[Trial, int, float]]) -> list[np.ndarray]:
    """Adds each fault, of a feature and a size, to its own copy of a trial, and scores it."""
    if not faults:
        return []
    trials, features, _ = zip(*faults, strict=True)
    lengths = [len(trial.rows) for trial in trials]
    stops = np.cumsum(lengths)
    changes = np.zeros(stops[-1], np.float32)
    for (trial, _, size), stop in zip(faults, stops, strict=True):
        changes[stop - len(trial.shape) : stop] = size * trial.shape

    stretches = [trial.rows for trial in trials]
    copies = bench.history.with_faults(stretches, np.repeat(features, lengths), changes)
    scores = bench.score(copies, np.repeat([trial.judge for trial in trials], lengths))
    return [
        scores[stop - len(trial.shape) : stop] for trial, stop in zip(trials, stops, strict=True)
    ]
