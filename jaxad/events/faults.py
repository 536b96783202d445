"""Known faults, from a maintenance log or from labels, placed among samples."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.samples import Samples
from jaxad.core.stretches import runs_of
from jaxad.events.ranges import Ranges, as_keys, read_ranges
from jaxad.events.review import FALSE_ALARM, REAL, read_marks
from jaxad.kinds import Request

_IS_IGNORED = {"fault": False, "": False, "ignore": True}


class Fault(NamedTuple):
    """A range of samples that is faulty, or that is to be ignored.

    Attributes:
        spans: for its unit, where it starts and stops in that one's time order. A fault of no
            one unit has a span in each. A fault between two samples has an empty one.
        is_ignored: its samples are neither faulty nor healthy.
        began: its nanoseconds, if they are known better than from its first sample.
    """

    spans: dict[str, slice]
    is_ignored: bool = False
    began: int | None = None


def faults_from_labels(labels: np.ndarray, timelines: Mapping[str, np.ndarray]) -> list[Fault]:
    """Each run of ones in a unit's time order, which `timelines` gives as positions."""
    faults = []
    for unit, rows in timelines.items():
        faults += [Fault({unit: slice(*pair)}) for pair in runs_of(labels[rows] == 1).tolist()]
    return faults


def read_faults(
    source: Any, samples: Samples, timelines: Mapping[str, np.ndarray], request: Request
) -> list[Fault]:
    """Reads `start` and `end`, and any `unit` and `kind`. Faults beyond the data are left out.

    In a review, an event that is marked as false is no fault, and an undecided one is ignored.
    """
    ranges = read_ranges(source, samples, request.dialect.date_order)
    if ranges is None:
        return []
    table = ranges.table
    if samples.times is None and samples.elapsed is not None:
        warn(f"{table.source}: the data's times are no dates, so start and end are read as its ids")
    kind = table.find("kind")
    are_ignored = (
        ranges.words(kind, _IS_IGNORED, "fault or ignore") if kind else [False] * len(table)
    )
    real = table.find("real")
    marks = read_marks(ranges, real) if real else [REAL] * len(table)
    # A clock that was set back must not unsort them.
    places = {unit: np.maximum.accumulate(ranges.places[rows]) for unit, rows in timelines.items()}

    faults = []
    outside = []
    for row, units in enumerate(_units_of(ranges, samples, list(timelines), request)):
        if marks[row] == FALSE_ALARM:
            continue
        is_ignored = are_ignored[row] or marks[row] != REAL
        start = ranges.starts[row]
        end = ranges.ends[row]
        spans = {
            unit: _span_in(places[unit], start, end)
            for unit in units
            if start <= min(end, places[unit][-1]) and end >= places[unit][0]
        }
        if spans:
            began = None if samples.times is None else int(start)
            faults.append(Fault(spans, is_ignored, began))
        elif not is_ignored:
            outside.append(row)
    if outside:
        warn(
            f"left out {len(outside)} fault(s) of a time or a unit that the data does not have, "
            f"the first at {table.place(outside[0], 'start')}"
        )
    return faults


def _span_in(places: np.ndarray, start: int, end: int) -> slice:
    return slice(int(places.searchsorted(start)), int(places.searchsorted(end, "right")))


def _units_of(
    ranges: Ranges, samples: Samples, units: list[str], request: Request
) -> list[list[str]]:
    """For each range, the unit that it names if the data has that, or all if it names none."""
    table = ranges.table
    column = table.find("unit") or table.find(samples.preprocessing.feed(request).unit or "unit")
    if column is None:
        if len(units) > 1:
            warn(f"{table.source}: has no column 'unit', so each fault is one of the whole fleet")
        return [units] * len(table)
    keys = as_keys(table.frame[column])
    if samples.units is None:
        named = sorted(set(keys) - {""})
        if len(named) > 1:
            raise InputError(
                f"{table.source}: has the faults of several units ({some_of(named)}), and the "
                "data does not say which it is from. Give those of its own unit"
            )
        return [units] * len(table)
    by_key = {key: [unit] for key, unit in zip(as_keys(units), units, strict=True)}
    return [by_key.get(key, []) if key else units for key in keys]
