"""Samples, events and notices as the JSON objects that `jaxad watch` writes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.events.runs import Event, round_severity
from jaxad.thresholds import DECISION_NAMES

Line = dict[str, Any]
_DECISIONS = DECISION_NAMES.tolist()


def sample_lines(samples: Samples, scores: np.ndarray, decisions: np.ndarray) -> Iterator[Line]:
    count = len(samples)
    times: list[Any] = [None] * count
    if samples.times is not None:
        texts = np.datetime_as_string(samples.times.astype("M8[ns]")).tolist()
        times = [_shorten(text, samples.is_utc) for text in texts]
    units = [None] * count if samples.units is None else samples.units.tolist()
    columns = samples.ids.tolist(), times, scores, decisions.tolist(), units
    for name, time, score, decision, unit in zip(*columns, strict=True):
        line = {"id": name, "time": time, "score": _number(score), "decision": _DECISIONS[decision]}
        yield line if unit is None else line | {"unit": unit}


def event_line(event: Event) -> Line:
    line = {
        "event": "end" if event.is_over else "start",
        "unit": event.unit,
        "time": _moment(event.end if event.is_over else event.start),
        "score": _number(np.float32(event.peak_score)),
        "causes": event.causes,
        "severity": round_severity(event),
        "readings": event.readings,
    }
    if event.resembles:
        line["resembles"] = event.resembles
    return (
        line | {"start": _moment(event.start), "samples": event.samples} if event.is_over else line
    )


def notice_line(notice: str, unit: str, time: str | None, message: str, **facts: Any) -> Line:
    return {"notice": notice, "unit": unit, "time": time, **facts, "message": message}


def format_time(samples: Samples, row: int) -> str | None:
    if samples.times is None or np.isnat(samples.times[row]):
        return None
    return _shorten(str(samples.times[row].astype("M8[ns]")), samples.is_utc)


def _number(score: np.float32) -> float | None:
    """With the digits that `jaxad score` writes. JSON has no NaN."""
    return float(str(score)) if math.isfinite(score) else None


def _moment(moment: Any) -> Any:
    if not isinstance(moment, pd.Timestamp):
        return moment
    return _shorten(str(np.datetime64(moment.value, "ns")), moment.tz is not None)


def _shorten(nanoseconds: str, is_utc: bool) -> str:
    """
    >>> _shorten("2024-05-01T08:00:00.500000000", True)
    '2024-05-01T08:00:00.500Z'
    """
    zone = "Z" if is_utc else ""
    return nanoseconds.removesuffix("000").removesuffix("000").removesuffix(".000") + zone
