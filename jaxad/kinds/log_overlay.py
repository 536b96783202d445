"""An event's worst cycle, set over the usual ones.

Where the model has a cycle, its phases cut the rows. Where it has none but the sensor repeats
itself, the usual stretches are those that match best.
"""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from jaxad.core.detector import State
from jaxad.core.samples import Samples
from jaxad.detectors.logs.cycles import find_period
from jaxad.detectors.logs.discovery import locate
from jaxad.detectors.logs.history import convert_meters
from jaxad.detectors.logs.states import Situation, States
from jaxad.kinds.log_causes import find_normal
from jaxad.kinds.log_series import make_series
from jaxad.kinds.views import Cycle, Overlay, Track

if TYPE_CHECKING:
    from jaxad.kinds.log import Log

_MOST_USUAL = 10  # they show the spread, and more would only enlarge the page
_SEARCHED_CYCLES = 2 * _MOST_USUAL  # since events and gaps cut some short
_SEARCHED_ROWS = 2**13  # if a cycle's length is not known; following more would slow the report
_WHOLE_SHARE = 0.9  # of its phases; a cycle that skips a few at its ends is still whole
_PLACING_ROWS = 9  # that say where a cycle starts; a sequence's first row alone is often misplaced
_FEWEST_MATCHES = 3  # two stretches of anything may be alike by chance
_MOST_MISMATCH = 0.5  # of a stretch's variance, which is a correlation of about 0.75
_LEAST_APART = 0.75  # periods between two matches; a cycle's length may vary


class _Scene(NamedTuple):
    """One sensor's rows near an event, in time order. Each is `[rows]`.

    Attributes:
        readings: NaN where there was none.
        is_first: the row does not follow the one before.
        is_usual: no event or known fault touches it.
        blame: in the event it is positive, and grows with the score. Elsewhere it is 0.
    """

    readings: np.ndarray
    is_first: np.ndarray
    is_usual: np.ndarray
    blame: np.ndarray


def overlay_cycles(
    log: "Log",
    state: State,
    samples: Samples,
    track: Track,
    event: slice,
    scores: np.ndarray,
    sensor: str,
) -> Overlay | None:
    """As `Kind.overlay`."""
    states = find_normal(state, make_series(log, samples[track.rows[event][:1]])).states
    phases = 0 if states is None else _count_phases(states)
    count = _SEARCHED_CYCLES * phases or _SEARCHED_ROWS
    blame = np.zeros(len(track.rows))
    excess = scores[track.rows[event]] - np.nanmin(scores[track.rows])
    blame[event] = np.fmax(excess, np.finfo(float).tiny)
    is_usual = _find_untouched(track)
    chosen = _choose_rows(is_usual, int(blame.argmax()), count)

    is_first = (np.diff(chosen, prepend=-2) > 1) | np.isin(chosen, track.breaks)
    series = make_series(log, samples[track.rows[chosen]])
    series = dataclasses.replace(series, place=chosen, run=is_first.cumsum())
    values = convert_meters(log.meters, series)
    feature = log.numeric_sensors[sensor]
    origin = float(log.schema.offsets[feature]) if sensor in log.plain_sensors else 0
    readings = values[:, feature].astype(float) + origin
    scene = _Scene(readings, is_first, is_usual[chosen], blame[chosen])
    if states is None or not phases:
        return _overlay_by_match(scene)
    situation = locate(log.layout, states, values, values, is_first)
    levels = np.asarray(states.mean, float)[:, feature] + origin
    return _overlay_by_phase(scene, states, situation, levels)


def _count_phases(states: States) -> int:
    """Those of the longest cycle, or 0 if every mode is steady."""
    modes = np.asarray(states.mode)
    sizes = np.bincount(modes, np.asarray(states.is_real))
    return int(sizes[modes[np.asarray(states.is_start)]].max(initial=0))


def _find_untouched(track: Track) -> np.ndarray:
    is_untouched = np.ones(len(track.rows), bool)
    for first, last in (*track.events, *track.caught, *track.missed):
        is_untouched[first : last + 1] = False
    return is_untouched


def _choose_rows(is_usual: np.ndarray, worst: int, count: int) -> np.ndarray:
    """The rows round the `worst`, and as many usual ones: a long event has none beside it."""
    around = np.arange(max(0, worst - count // 2), min(len(is_usual), worst + count // 2))
    usual = np.flatnonzero(is_usual)
    nearest = np.argsort(np.abs(usual - worst), kind="stable")[:count]
    return np.union1d(around, usual[nearest])


def _overlay_by_phase(
    scene: _Scene, states: States, situation: Situation, levels: np.ndarray
) -> Overlay | None:
    """`levels` are the sensor's `[states]` means. An event outside any cycle has no overlay."""
    mode = np.asarray(situation.mode)
    worst = scene.blame.argmax()
    ring = np.flatnonzero(np.asarray(states.is_real) & (np.asarray(states.mode) == mode[worst]))
    if len(ring) == 1:
        return None
    phase = np.asarray(situation.state) - ring[0]
    has_wrapped = np.diff(phase, prepend=phase[0]) < -len(ring) / 2
    starts = scene.is_first | has_wrapped | (np.diff(mode, prepend=-1) != 0)
    pieces = np.split(np.arange(len(mode)), np.flatnonzero(starts)[1:])
    cycles = [rows for rows in pieces if mode[rows[0]] == mode[worst]]
    whole = [rows for rows in cycles if np.ptp(phase[rows]) + 1 >= _WHOLE_SHARE * len(ring)]
    usual = [rows for rows in whole if scene.is_usual[rows].all()]
    usual.sort(key=lambda rows: abs(rows[0] - worst))
    odd = max(cycles, key=lambda rows: scene.blame[rows].sum())
    if np.isnan(scene.readings[odd]).all():
        return None

    # In a long cycle, staying in a phase costs nothing, and each lasts for several rows.
    is_long = np.asarray(states.moves)[ring[0], 0] == 0
    pace = np.median(list(map(len, usual or whole or [odd]))) / len(ring) if is_long else 1

    def to_cycle(rows: np.ndarray) -> Cycle:
        steps = np.arange(len(rows))
        start = np.median((phase[rows] * pace - steps)[:_PLACING_ROWS])
        return Cycle(max(0, round(start)) + steps, scene.readings[rows])

    learnt = Cycle((np.arange(len(ring)) + 1 / 2) * pace - 1 / 2, levels[ring])
    return Overlay(to_cycle(odd), list(map(to_cycle, usual[:_MOST_USUAL])), learnt)


def _overlay_by_match(scene: _Scene) -> Overlay | None:
    """The odd stretch has the worst row in its middle, as far as its sequence allows."""
    is_usual = scene.is_usual & np.isfinite(scene.readings)
    if not is_usual.any():
        return None
    level = scene.readings[is_usual].mean()
    usual = np.where(is_usual, scene.readings - level, 0)
    period = find_period(usual)
    if not period:
        return None

    sequence = scene.is_first.cumsum()
    worst = int(scene.blame.argmax())
    in_sequence = np.flatnonzero(sequence == sequence[worst])
    odd = in_sequence[np.sort(np.argsort(abs(in_sequence - worst), kind="stable")[:period])]
    if len(odd) < period or np.isnan(scene.readings[odd]).all():
        return None
    is_open = _sum_windows(~scene.is_usual, period) == 0
    is_open &= sequence[: len(is_open)] == sequence[period - 1 :]
    starts = _find_matches(usual, np.nan_to_num(scene.readings[odd] - level), is_open)
    if len(starts) < _FEWEST_MATCHES:
        return None
    places = np.arange(period)
    matches = [Cycle(places, scene.readings[start + places]) for start in starts]
    return Overlay(Cycle(places, scene.readings[odd]), matches)


def _find_matches(readings: np.ndarray, odd: np.ndarray, is_open: np.ndarray) -> list[int]:
    """The starts of stretches like the `odd` one, of those for which `is_open` holds.

    All are aligned to its best match, so they agree even if it has lost its shape.
    """
    best = np.where(is_open, _measure_distances(readings, odd), np.inf).argmin()
    template = readings[best : best + len(odd)]
    distances = np.where(is_open, _measure_distances(readings, template), np.inf)
    apart = int(_LEAST_APART * len(odd))
    starts: list[int] = []
    while len(starts) < _MOST_USUAL and distances.min() < _MOST_MISMATCH * template.var():
        start = int(distances.argmin())
        starts.append(start)
        distances[max(0, start - apart) : start + apart + 1] = np.inf
    return starts


def _measure_distances(readings: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """`[starts]`, the variance of each stretch's difference from a shape, whatever their levels."""
    length = len(shape)
    products = scipy.signal.correlate(readings, shape - shape.mean(), "valid") / length
    means = _sum_windows(readings, length) / length
    variances = _sum_windows(readings**2, length) / length - means**2
    return variances - 2 * products + shape.var()


def _sum_windows(values: np.ndarray, length: int) -> np.ndarray:
    sums = np.append(0, values.cumsum())
    return sums[length:] - sums[:-length]
