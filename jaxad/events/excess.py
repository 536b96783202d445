"""Noticing that far more samples alarm than a threshold allows for."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of
from jaxad.core.time_text import as_iso
from jaxad.events.alarm_file import AlarmFile
from jaxad.events.evidence import Explainer
from jaxad.events.judge import Judge
from jaxad.events.runs import moment_of
from jaxad.thresholds.excess import exceeds

# Far more is five times the target rate or ten points above it, whichever is less.
_FACTOR = 5
_MOST_ABOVE = 0.1
_LEAST_ALARMS = 10  # fewer are no trend, however short the data
_LASTING_ALARMS = 300  # so many, up to the end of the data, are news however long the quiet before
_RECOVERED_SHARE = 0.1  # of a stretch's length: after so many calmer samples it is over
# So many blocks of so many alarms are enough to tell what moved in any number.
_BLOCK = 512
_MOST_BLOCKS = 32


class _Stretch(NamedTuple):
    """A unit's alarms from the `first` to before the `stop`, which lie among so many `samples`."""

    unit: str
    first: int
    stop: int
    samples: int
    lasts: bool


@dataclasses.dataclass(frozen=True)
class Excess:
    """Far more alarms than the threshold allows for. As a string, it is the notice.

    Attributes:
        units: those that have too many: first those where it lasts, and of them the one with the
            most. Empty without units.
        alarms: how many that first unit has in its worst stretch.
        samples: the length of the stretch.
        since: the time, or the id, of its first alarm.
        until: that of its last, or None if it lasts to the end of the data.
        causes: the sensors that moved in it, as for an event.
        share: of all the samples of all units, how many alarm.
    """

    units: tuple[str, ...]
    alarms: int
    samples: int
    since: Any
    until: Any
    causes: str
    share: float

    def __str__(self) -> str:
        since, until = (
            as_iso(pd.Series([moment]))[0] if isinstance(moment, pd.Timestamp) else f"id {moment}"
            for moment in (self.since, self.until)
        )
        when = f"since {since}" if self.until is None else f"from {since} to {until}"
        where = f" of unit {self.units[0]}" if self.units else ""
        choice = "is either a lasting fault or a new normal"
        if self.until is not None:
            choice = "was either a fault or, for a while, a new normal"
        sentences = [
            f"Far more samples alarm than the threshold allows for: {self.alarms:,} of the "
            f"{self.samples:,}{where} {when}, and {self.share:.1%} of all.",
            f"What moved: {self.causes}." if self.causes else "",
            f"Too many also in unit {some_of(self.units[1:])}." if self.units[1:] else "",
            f"This {choice}, and only you can tell which. If the machine is healthy, the "
            "threshold's false-alarm rate does not hold for this data: teach it with "
            "`jaxad update`, or fit again on data that includes it.",
        ]
        return " ".join(filter(None, sentences))


def find_excess(source: AlarmFile, model: Judge) -> Excess | None:
    """Judges each unit alone, so that one sick machine does not hide in a fleet."""
    rate = model.thresholds.false_alarm_rate
    limit = _MOST_ABOVE if rate is None else min(_FACTOR * rate, rate + _MOST_ABOVE)
    if limit >= 1:
        return None
    decisions = source.decisions()
    candidates = (_find_stretch(unit, is_alarm, limit) for unit, is_alarm in decisions.items())
    stretches = list(filter(None, candidates))
    if not stretches:
        return None
    stretches.sort(key=lambda stretch: (not stretch.lasts, stretch.first - stretch.stop))
    unit, first, stop, samples, lasts = stretches[0]
    ends, _ = source.alarms(unit, np.array([first, stop - 1]))
    return Excess(
        units=() if ends.units is None else tuple(stretch.unit for stretch in stretches),
        alarms=stop - first,
        samples=samples,
        since=moment_of(ends, 0),
        until=None if lasts else moment_of(ends, 1),
        causes=_causes(source, model, stretches[0], np.flatnonzero(decisions[unit])),
        share=sum(map(np.count_nonzero, decisions.values())) / sum(map(len, decisions.values())),
    )


def _find_stretch(unit: str, is_alarm: np.ndarray, limit: float) -> _Stretch | None:
    """The unit's worst stretch, if it has too many alarms."""
    places = np.flatnonzero(is_alarm)
    total = len(is_alarm)
    if len(places) < _LEAST_ALARMS:
        return None
    first, last = _worst_stretch(places, limit)
    start = int(places[first])
    end = int(places[last]) + 1
    count = last + 1 - first
    lasts = total - end <= _RECOVERED_SHARE * (end - start)
    is_lasting = lasts and count >= _LASTING_ALARMS and exceeds(count, end - start, limit)
    if not (is_lasting or exceeds(len(places), total, limit)):
        return None
    if lasts:
        return _Stretch(unit, first, len(places), total - start, lasts)
    return _Stretch(unit, first, last + 1, end - start, lasts)


def _worst_stretch(places: np.ndarray, limit: float) -> tuple[int, int]:
    """The first and the last of the alarms that most exceed the limit (a CUSUM)."""

    def surplus_before(places: np.ndarray, rate: float) -> np.ndarray:
        return np.arange(len(places)) - rate * places

    surplus = surplus_before(places, limit)
    last = int((surplus - np.minimum.accumulate(surplus)).argmax())
    first = int(surplus[: last + 1].argmin())
    # Against half the stretch's own rate, stray alarms shortly before it are left out.
    inside = places[first : last + 1]
    inner_rate = len(inside) / (inside[-1] + 1 - inside[0])
    return first + int(surplus_before(inside, max(limit, inner_rate / 2)).argmin()), last


def _causes(source: AlarmFile, model: Judge, stretch: _Stretch, places: np.ndarray) -> str:
    """From blocks of the stretch's alarms, which are spread evenly over it."""
    every = -(-(stretch.stop - stretch.first) // (_BLOCK * _MOST_BLOCKS))
    starts = np.arange(stretch.first, stretch.stop, _BLOCK * every)
    numbers = (starts[:, None] + np.arange(_BLOCK)).ravel()
    numbers = numbers[numbers < stretch.stop]
    alarms, parts = source.alarms(stretch.unit, numbers)
    explainer = Explainer(model)
    rows = np.arange(len(numbers))
    evidence = explainer.extend(explainer.nothing, alarms, rows, places[numbers], parts)
    return explainer.explain(evidence, stretch.unit, float(parts.sum(1).max())).causes
