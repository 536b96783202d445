"""Which columns of a log are counters, and which are angles."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxad.core.series import SECOND, Series
from jaxad.data.formats.tables.cells import plain_name
from jaxad.detectors.logs.meters import Meter, wrap
from jaxad.kinds.schema import Schema

_COUNTS = re.compile(
    r"total|count|cumul|energy|yield|hours|run_?time|cycles|starts|strokes|z.e?hler"
    r"|(\b|_)(meter|[kmg]?wh)(\b|_)"
)
_MEASURES = re.compile(r"pressure|temperat|level|druck|vibr|(\b|_)(temp|bar|psi|k?pa|deg_?c)(\b|_)")
_TURNS = re.compile(r"dir(ection)?(\b|_)|angle|yaw|azimuth|heading|bearing_deg|richtung|winkel")

_FEWEST_RISES = 10
_RISES_PER_RESET = 20  # a daily total has more, and a sensor that falls more often is a sawtooth
_RISES_PER_FALL = 50  # for any other fall, which is a glitch
_RESET_TO = 0.2  # of the reading before, at most
_LEAST_GROWTH = 0.01  # of its size; less may be a slow drift, which a historian has interpolated
_UNEVEN = 0.05  # of the usual rise: a drift's steps differ by less, or are mostly nothing
_USUAL_RATE = 0.99  # the quantile of its rises
_GLITCH = 4  # times that
_TURN = 1024  # times the largest rate; a reset then passes for a rise once in a thousand
_STEADY = 1e-3  # how much a clock's rate varies
_MOSTLY = 0.95

_PERIODS = (360.0, 2 * np.pi)
_SLACK = 0.01  # of a turn, by which rounding may take an angle past it
_SEAM = 0.1  # of a turn: a reading that crosses is this near on both sides
_CLEAR_OF_THE_BACK = 0.4  # of a turn from its centre, within which nearly all readings lie


class Steps(NamedTuple):
    """A column's successive readings in each sequence, and the usual intervals between them."""

    before: np.ndarray
    after: np.ndarray
    intervals: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, series: Series) -> "Steps":
        is_read = np.isfinite(values[series.order])
        rows = series.order[is_read]
        follows = np.diff(series.sequence_numbers[is_read]) == 0
        intervals = np.diff(series.times[rows]) / SECOND / series.intervals[series.unit[rows[1:]]]
        intervals = np.where(intervals > 0, intervals, 1)
        return cls(values[rows[:-1]][follows], values[rows[1:]][follows], intervals[follows])

    @property
    def changes(self) -> np.ndarray:
        return self.after - self.before


def is_a_clock(name: str, steps: Steps) -> bool:
    """Whether it rises at one rate, or ticks evenly, and so says nothing of the machine."""
    rises = steps.changes[steps.changes > 0]
    if len(rises) < _FEWEST_RISES or _MEASURES.search(plain_name(name)):
        return False
    if np.mean(steps.changes < 0) > 1 - _MOSTLY:
        return False
    if not (_has_grown(steps) or _COUNTS.search(plain_name(name))):
        return False
    rates = steps.changes / steps.intervals
    if _is_steady(rates):
        return True
    ahead = np.cumsum(steps.changes - steps.intervals * rises.sum() / steps.intervals.sum())
    return _is_steady(rises) and bool(np.ptp(ahead) < 2 * np.median(rises))


def _is_steady(values: np.ndarray) -> bool:
    usual = np.median(values)
    return bool(usual > 0 and np.mean(abs(values - usual) <= _STEADY * usual) >= _MOSTLY)


def _has_grown(steps: Steps) -> bool:
    return bool(steps.changes.clip(0).sum() > _LEAST_GROWTH * abs(np.median(steps.after)))


def find_meters(
    columns: Mapping[str, np.ndarray], schema: Schema, series: Series
) -> tuple[Meter, ...]:
    """Looks at those of the schema's that are among the `columns`, each `[rows]` of the series."""
    meters = []
    free_angles: list[tuple[Meter, np.ndarray]] = []
    for feature, column in zip(np.cumsum([0, *schema.widths]).tolist(), schema.used, strict=False):
        name = column.name
        if name not in columns:
            continue
        steps = Steps.of(columns[name], series)
        values = columns[name] - column.offset
        if period := _find_period(name, steps):
            angle = _anchor(Meter(feature, period), values, free_angles)
            if angle.centre is None and angle.leader is None:
                free_angles.append((angle, values))
            meters.append(angle)
        elif _is_a_counter(name, steps):
            rates = (steps.changes / steps.intervals)[steps.changes > 0]
            largest = _GLITCH * np.quantile(rates, _USUAL_RATE, method="lower")
            meters.append(
                Meter(
                    feature, 2.0 ** np.ceil(np.log2(_TURN * largest)).item(), largest=float(largest)
                )
            )
    return tuple(meters)


def _is_a_counter(name: str, steps: Steps) -> bool:
    is_fall = steps.changes < 0
    rises = np.count_nonzero(steps.changes > 0)
    if rises < _FEWEST_RISES or steps.after.min() < 0:
        return False
    is_named = bool(_COUNTS.search(plain_name(name)))
    resets = np.count_nonzero(is_fall & (steps.after <= _RESET_TO * steps.before))
    is_rising = resets <= rises / _RISES_PER_RESET + is_named
    is_rising &= is_fall.sum() - resets <= rises / _RISES_PER_FALL
    if not is_rising or is_named:
        return bool(is_rising)
    low, usual, high = np.quantile(steps.changes, [0.25, 0.5, 0.75])
    is_uneven = low > 0 and high - low > _UNEVEN * usual
    is_ticking = (
        np.mean((steps.changes[1:] > 0) & (steps.changes[:-1] == 0)) > rises / len(is_fall) / 2
    )
    return bool(
        (_has_grown(steps) or is_uneven or is_ticking) and not _MEASURES.search(plain_name(name))
    )


def _find_period(name: str, steps: Steps) -> float:
    """An angle's full turn, if it crosses the seam or its name says that it could; or else 0."""
    if not len(steps.after) or _COUNTS.search(plain_name(name)):
        return 0
    low = min(steps.before.min(), steps.after.min())
    high = max(steps.before.max(), steps.after.max())
    for period in _PERIODS:
        seam = -period / 2 if low < -_SLACK * period else 0
        if low < seam - _SLACK * period or high > seam + (1 + _SLACK) * period:
            continue
        is_jump = abs(steps.changes) > period / 2
        crosses = abs(steps.changes[is_jump]) > (1 - 2 * _SEAM) * period
        spans_a_turn = high - low > (1 - _SEAM / 2) * period
        # A sensor that switches between 0 and about 360 has few readings in between.
        is_continuous = len(np.unique(steps.after[:1000])) > 1 / _SEAM
        is_named = bool(_TURNS.search(plain_name(name)))
        if is_named and (spans_a_turn or high > _PERIODS[1] * (1 + _SLACK)):
            return period
        if spans_a_turn and is_continuous and _is_seamless(steps, is_jump, crosses, period):
            return period
    return 0


def _is_seamless(steps: Steps, is_jump: np.ndarray, crosses: np.ndarray, period: float) -> bool:
    """Whether its jumps, taken the shorter way round, are like its other steps."""
    if not crosses.any() or is_jump.all() or crosses.mean() < 1 / 2:
        return False
    usual = np.quantile(abs(steps.changes[~is_jump]), _MOSTLY)
    return bool(0 < np.median(abs(wrap(steps.changes[is_jump], period))) <= usual)


def _anchor(angle: Meter, values: np.ndarray, others: list[tuple[Meter, np.ndarray]]) -> Meter:
    """Measures it from a direction, or from one of the `others`, whose back it keeps clear of."""
    origins: list[tuple[int | None, np.ndarray]] = [(None, np.zeros(1))]
    origins += [(other.feature, read) for other, read in others if other.period == angle.period]
    for leader, origin in origins:
        turns = (values - origin)[np.isfinite(values - origin)] / angle.period
        if not len(turns):
            continue
        centre = np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi)
        if np.quantile(abs(wrap(turns - centre, 1)), _USUAL_RATE) < _CLEAR_OF_THE_BACK:
            return Meter(angle.feature, angle.period, float(centre * angle.period), leader)
    return angle
