"""Refining one machine's log, with a detector that knows its modes, its context and its past."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
import scipy

from jaxad.core.detector import Detector, signals_and_scores_of, stream_of
from jaxad.core.errors import warn
from jaxad.core.series import Series
from jaxad.core.stretches import runs_of
from jaxad.detectors.logs.folds import thin
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.multiview import multiview
from jaxad.detectors.logs.units import per_unit
from jaxad.usdr.periods import combine, find_surroundings, measure_periods
from jaxad.usdr.recipe import MOST_REMOVED, Recipe
from jaxad.usdr.robust import WANDERING_SPREAD, log_of
from jaxad.usdr.windows import circular_subsets

# Each trains on half of the history, since a rhythm or a cycle takes long to learn. With so many,
# a fault of up to a third is wholly unseen by one of them.
_MEMBERS = 6
# The signals in which periods are sought, each with the rows of a median that takes out a spike's
# echo. The score's forecast comes to follow a wrong level, and `sensor` does not.
_ECHOES = {"score": 129, "sensor": 33}
_PROMPT_SIGNAL = "level"  # it has no memory, and so shows exactly where a stretch is odd
_TRUSTED = 0.85  # a quantile of that signal; where it stays higher, no member trains
_USUAL = 0.9  # a quantile of any signal; how it varies below that says nothing
_MEMORY = 16  # rows that a score takes to follow a change
_RECOVERY = 2 * _MEMORY  # rows; fewer calm ones may be only a pause between bursts
_START = 32  # scores rise while a memory fills, so the first of so many parts shows no period
_SPIKE_MARGIN = float(np.log(9))  # signals are squares, so this is three times as far off


def score_log(
    key: jax.Array, series: Series, layout: Layout, member: Detector | None, recipe: Recipe
) -> np.ndarray:
    """Scores one machine's rows, which are in time order. The default member is `multiview`."""
    detector = _adapt(member, layout)
    # What recurs through the history is in every half, so even the worst member explains it.
    worst = functools.reduce(np.maximum, _run_members(key, series, detector))
    spikes = np.max([_score_spikes(signal) for signal in worst.T[:-1]], 0)

    start = len(worst) // _START
    worst[:start] = worst[start]
    heights = np.zeros(len(worst))
    for name, echo in _ECHOES.items():
        lasting = scipy.ndimage.median_filter(_pick(worst, name, detector), echo, mode="mirror")
        heights = np.maximum(heights, measure_periods(lasting, WANDERING_SPREAD, recipe, _MEMORY))
    is_suspect = heights > recipe.period_height
    heights[_find_echoes(is_suspect, _pick(worst, _PROMPT_SIGNAL, detector))] = 0
    scores = combine(recipe.cutoff * spikes, heights, recipe)

    unended = _count_unended(heights > recipe.period_height)
    if 0 < unended <= MOST_REMOVED * len(scores):  # with more, refining stops
        warn(
            f"a history's last {unended} rows are unlike the rest. They are kept, as the way "
            "that its machine runs now. If they are faulty, label them or cut them off"
        )
        scores[-unended:] = recipe.cutoff

    # One row left of a fault's first jump would raise the limit for all that is sudden.
    is_near = scipy.ndimage.maximum_filter1d(scores > recipe.cutoff, _MEMORY + 1)
    just_over = np.nextafter(np.float32(recipe.cutoff), np.float32(np.inf))
    return np.where(is_near, np.maximum(scores, just_over), scores)


def _find_echoes(is_suspect: np.ndarray, prompt: np.ndarray) -> np.ndarray:
    """The last rows of each period, in which the fault is over and only the memory is raised."""
    is_odd = find_surroundings(prompt) > np.quantile(prompt[~is_suspect], _USUAL)
    is_echo = np.zeros(len(prompt), bool)
    for start, stop in runs_of(is_suspect):
        if is_odd[start:stop].mean() > 0.5:  # or this signal does not see the fault
            calm = min(is_odd[start:stop][::-1].argmax(), _ECHOES["score"] // 2)
            is_echo[stop - calm : stop] = True
    return is_echo


def _count_unended(is_suspect: np.ndarray) -> int:
    """The last rows, from the start of a period after which too few follow to show a recovery."""
    periods = runs_of(is_suspect)
    is_unended = len(periods) and len(is_suspect) - periods[-1, 1] < _RECOVERY
    return len(is_suspect) - int(periods[-1, 0]) if is_unended else 0


def _pick(signals: np.ndarray, name: str, detector: Detector) -> np.ndarray:
    """One of `[rows, signals + 1]`, or the score if the detector has no such signal."""
    names = [limit.name for limit in stream_of(detector).limits]
    return signals[:, names.index(name) if name in names else -1]


@functools.lru_cache(maxsize=4)  # so that a fleet's machines share what is compiled
def _adapt(member: Detector | None, layout: Layout) -> Detector:
    return per_unit(member or multiview(), layout)


def _run_members(key: jax.Array, series: Series, detector: Detector) -> Iterator[np.ndarray]:
    """Each member's `[rows, signals + 1]`, as `log(1 + signal / usual)` by its training rows."""
    rows = np.arange(len(series))
    # Or a fault that came a few times would teach itself to every member.
    (in_all,) = _fit_and_score(key, series, detector, [rows])
    prompt = _pick(in_all, _PROMPT_SIGNAL, detector)
    is_odd = find_surroundings(prompt) > np.quantile(prompt, _TRUSTED)
    is_trusted = ~scipy.ndimage.maximum_filter1d(is_odd, _MEMORY + 1)

    members = min(_MEMBERS, len(rows))
    subsets = circular_subsets(len(rows), members, members // 2)
    halves = [_keep_most(subsets.rows(member), is_trusted) for member in range(members)]
    # The whole history comes last. The others take its modes, which a half may show only once.
    by_member = _fit_and_score(key, series, detector, [*halves, rows])
    for half, logs in zip(halves, by_member, strict=False):
        yield np.logaddexp(0, logs - np.quantile(logs[half], _USUAL, 0))


def _keep_most(rows: np.ndarray, is_trusted: np.ndarray) -> np.ndarray:
    """The trusted among some positions, or all of them if that would leave too few to learn."""
    return rows[is_trusted[rows]] if is_trusted[rows].mean() > 0.5 else rows


def _fit_and_score(
    key: jax.Array, series: Series, detector: Detector, trained_on: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """Fits a member to each set of positions, and gives the logarithms of what it reads in all."""
    rows = np.arange(len(series))
    machine = np.full(len(trained_on), series.unit[0])
    states = detector.fit(key, series.regrouped([thin(x, series) for x in trained_on], machine))
    for member in range(len(machine)):
        scored = [rows if other == member else rows[:0] for other in range(len(machine))]
        signals = signals_and_scores_of(detector, states, series.regrouped(scored, machine))
        yield np.column_stack([log_of(signal) for signal in signals.T])


def _score_spikes(signal: np.ndarray) -> np.ndarray:
    """`[rows]`, above 1 for a spike far beyond any in the calmest half of the history."""
    spikes = signal - find_surroundings(signal)
    highest = [part.max(initial=0) for part in np.array_split(spikes, _MEMBERS)]
    habit = scipy.ndimage.maximum_filter1d(highest, _MEMBERS // 2, mode="wrap").min()
    return spikes / (habit + _SPIKE_MARGIN)
