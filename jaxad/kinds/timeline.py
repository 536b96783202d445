"""Putting a log's rows in time order, whatever order its files have them in."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import warn
from jaxad.core.series import SECOND, Series

NEVER = np.iinfo(np.int64).min
_HOUR = 3600 * SECOND
_DAY = 24 * _HOUR
_GAP_IN_STEPS = 10  # of the upper quartile, which allows for uneven steps
_OTHER_PACE = 2  # times the usual step; less is a logger's jitter
_MOST_REPEATS = 0.25  # of the rows; a coarse clock repeats a few, and two machines half
_FORWARD_PER_BACK = 3  # steps in time, in a file whose order means something
_FEWEST_COUNTS = 10  # steps, from which a pace is believed


def runs_of(
    times: np.ndarray | None, unit: np.ndarray, files: np.ndarray, are_apart: bool = False
) -> np.ndarray:
    """`[rows]`: a unit's files are one run for as long as their times show that they follow on.

    If they `are_apart`, as stretches of a file are, each is a run. Runs go by their start.
    """
    if times is None or not files.any():
        return files
    by_file = pd.DataFrame({"unit": unit, "file": files, "time": times}).groupby(["unit", "file"])
    spans = by_file["time"].agg(["min", "max"]).reset_index().sort_values(["unit", "min"])
    overlaps = spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]
    runs = pd.Series(np.cumsum(np.append(0, overlaps | are_apart)), spans.index).sort_index()
    return runs.to_numpy()[by_file.ngroup().to_numpy()]


def places_of(times: np.ndarray, unit: np.ndarray, run: np.ndarray, is_local: bool) -> np.ndarray:
    """`[rows]`: each one's rank in time among its unit's. Equal times stay in the file's order.

    >>> places_of(np.array([30, 20, 20, 10]), *np.zeros((2, 4), int), False).tolist()
    [3, 2, 1, 0]
    """
    grouped = np.lexsort((run, unit))
    starts = np.flatnonzero((np.diff(unit[grouped]) != 0) | (np.diff(run[grouped]) != 0)) + 1
    order = []
    for rows in np.split(grouped, starts):
        rows = rows[::-1] if np.sign(np.diff(times[rows])).sum() < 0 else rows
        keys = _through_autumn(times[rows]) if is_local else times[rows]
        order.append(rows[np.argsort(keys, kind="stable")])
    places = np.empty(len(times), int)
    places[np.concatenate(order)] = np.arange(len(times))
    return places


def is_shuffled(times: np.ndarray) -> bool:
    """Whether the order of the rows says little of their times, in either direction."""
    steps = np.diff(times)
    fewer, more = sorted([np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)])
    return bool(_FORWARD_PER_BACK * fewer > more)


def with_its_pace(series: Series) -> Series:
    """With each unit's usual seconds between rows, and the silence that counts as a gap."""
    paces = []
    for rows in series.of_each_unit():
        seconds = np.diff(series.times[rows])[np.diff(series.run[rows]) == 0] / SECOND
        seconds = seconds[seconds > 0]
        paces.append(np.quantile(seconds, [0.5, 0.75], method="lower") if len(seconds) else [0, 0])
    intervals, longer = np.array(paces, float).T
    usual = np.median(intervals[intervals > 0]) if intervals.any() else 1.0
    intervals = np.where(longer > 0, intervals, usual)
    gaps = _GAP_IN_STEPS * np.where(longer > 0, longer, usual)
    return dataclasses.replace(series, intervals=intervals, gaps=gaps)


class Irregularities:
    """Gaps, stamps that repeat, and another pace than the model's, in the chunks of one log."""

    def __init__(self, has_calendar: bool) -> None:
        self._has_calendar = has_calendar
        self._gaps = 0
        self._repeats = 0
        self._longest: list[tuple[int, int, int]] = []  # minus its length, its unit, and its end
        self._paces: list[pd.Series] = []
        self._rows: Any = 0
        self._intervals = np.zeros(0)
        self._latest: dict[int, int] = {}

    def add(self, series: Series, is_blank: np.ndarray) -> None:
        times, unit, run = (part[series.order] for part in (series.times, series.unit, series.run))
        starts_unit = np.diff(unit, prepend=-1) != 0
        earlier = np.where(np.diff(run, prepend=run[0]) == 0, np.roll(times, 1), NEVER)
        earlier[starts_unit] = [self._latest.get(number, NEVER) for number in unit[starts_unit]]
        ends_unit = np.roll(starts_unit, -1)
        self._latest.update(zip(unit[ends_unit], times[ends_unit], strict=True))
        self._rows += np.bincount(unit, minlength=len(series.gaps))
        self._intervals = series.intervals

        follows = earlier != NEVER
        is_read = ~is_blank[series.order]
        sets_pace = (is_read & np.append(True, is_read[:-1]))[follows]
        steps = (times - earlier)[follows]
        times = times[follows]
        unit = unit[follows]
        seconds = steps / SECOND
        is_gap = seconds > series.gaps[unit]
        if is_gap.any():
            longest = np.argmax(steps * is_gap)
            self._longest.append((-steps[longest], unit[longest], times[longest]))
        self._gaps += int(is_gap.sum())
        self._repeats += int((steps == 0).sum())

        # Steps near the usual one count as that, so that there are few to tell apart.
        usual = series.intervals[unit]
        paces = pd.Series(np.where(_is_other_pace(seconds, usual), seconds, usual), name="pace")
        paced = paces.to_frame().assign(unit=unit)[sets_pace & (steps > 0)]
        self._paces.append(paced.value_counts(sort=False))

    def report(self, source: str) -> None:
        if not self._paces:
            return
        if self._gaps:
            step, _, end = min(self._longest)
            when = f", before {pd.Timestamp(end)}" if self._has_calendar else ""
            warn(
                f"{source}: the memory restarts after {self._gaps} gap(s) in time. "
                f"The longest is {in_words(-step / SECOND)}{when}"
            )
        if self._repeats > _MOST_REPEATS * self._rows.sum():
            warn(
                f"{source}: {self._repeats} rows repeat the time of another, and are taken in the "
                "file's order. If they come from several machines, name that column with --unit; "
                "if each holds one sensor's reading, give --long TAG,VALUE"
            )
        for unit, pace in self._median_paces().items():
            if _is_other_pace(pace, self._intervals[unit]) and self._rows[unit] > _FEWEST_COUNTS:
                warn(
                    f"{source}: has a row every {in_words(pace)}, and the model learnt from one "
                    f"every {in_words(self._intervals[unit])}. Resample it, or fit again"
                )
                break

    def _median_paces(self) -> pd.Series:
        counts = pd.concat(self._paces).groupby(level=["unit", "pace"]).sum()
        by_unit = counts.groupby(level="unit")
        upper_half = counts[2 * by_unit.cumsum() >= by_unit.transform("sum")]
        return upper_half.index.to_frame(index=False).groupby("unit")["pace"].first()


def _is_other_pace(seconds: Any, usual: Any) -> Any:
    return (seconds > _OTHER_PACE * usual) | (_OTHER_PACE * seconds < usual)


def facts_of(series: Series, has_calendar: bool) -> dict[str, str]:
    """The step, the gaps and the order of the rows, by heading."""
    times, unit, run = (part[series.order] for part in (series.times, series.unit, series.run))
    steps = np.diff(times)
    follows = (np.diff(unit) == 0) & (np.diff(run) == 0)
    is_gap = follows & series.is_first[1:]
    usual = steps[follows & ~is_gap & (steps > 0)] / SECOND
    facts = {"Step": in_words(float(np.median(usual))) if len(usual) else "none", "Gaps": "none"}
    if len(usual) and usual.max() > 1.01 * usual.min():
        facts["Step"] += f" (from {in_words(usual.min())} to {in_words(usual.max())})"
    if is_gap.any():
        longest = np.argmax(steps * is_gap)
        when = f", before {pd.Timestamp(times[longest + 1])}" if has_calendar else ""
        facts["Gaps"] = f"{is_gap.sum()}; the longest is {in_words(steps[longest] / SECOND)}{when}"
    back = int((np.diff(series.order)[follows] < 0).sum())
    order = f"{back} row(s) are out of order" if back else "oldest first"
    order = "newest first" if back > 0.9 * follows.sum() else order
    repeats = int((follows & (steps == 0)).sum())
    if repeats:
        order += f"; {repeats} row(s) repeat a time"
    return facts | {"Order": order}


def in_words(seconds: float) -> str:
    """
    >>> [in_words(seconds) for seconds in (0.25, 60, 9000, 216000)]
    ['0.25 s', '60 s', '2.5 h', '2.5 days']
    """
    for name, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {name}"
    return f"{seconds:.3g} s"


def _through_autumn(times: np.ndarray) -> np.ndarray:
    """Keys that keep the hour that a clock repeats at night after its first pass."""
    steps = np.diff(times)
    keys = times.copy()
    if not 0 < _FORWARD_PER_BACK * (steps < 0).sum() <= (steps > 0).sum():
        return keys
    usual = np.quantile(steps[steps > 0], 0.75)
    is_set_back = (steps < 0) & (steps + _HOUR >= 0) & (steps + _HOUR <= 3 * usual)
    is_set_back[:-1] &= steps[1:] <= 3 * usual  # or it is one row that came late
    for last in np.flatnonzero(is_set_back & ((times[1:] + _HOUR) % _DAY < 5 * _HOUR)):
        later = keys[last + 1 :]
        later[(later <= times[last]) & (later >= times[last] - _HOUR)] = times[last]
    return keys
