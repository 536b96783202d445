"""Which events a report lists, and which it shows close up."""

import collections
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxad.events.faults import Fault
from jaxad.events.fleet import rank_units
from jaxad.events.log import EventLog
from jaxad.kinds.views import CloseUp, EventViews, Track

_MOST_CLOSE_UPS = 20  # this keeps a page quick to open
_LEAST_MARGIN = 60  # samples on each side of an event, which show what normal looks like
_STILL_OPEN = 15  # an event within so many samples of its unit's last has not been seen to end


def event_views(log: EventLog, faults: Sequence[Fault], are_caught: Sequence[bool]) -> EventViews:
    tracks = _with_faults(_tracks(log), faults, are_caught)
    listed = _by_importance(log.table)
    close_ups = [
        _close_up(log, number, tracks[log.events[number].unit])
        for number in listed.index[:_MOST_CLOSE_UPS]
    ]
    is_open = [event.last in tracks[event.unit].rows[-_STILL_OPEN:] for event in log.events]
    ranking = rank_units(log.table, np.array(is_open, bool))
    missing = [unit for unit, track in tracks.items() if len(track.missed)]
    return EventViews(
        [tracks[unit] for unit in dict.fromkeys([*ranking.index, *missing, *tracks])],
        ranking,
        log.table.set_axis(log.table.index + 1),
        listed["units"].set_axis(listed.index + 1),
        [view for view in close_ups if view.sensors],
        log.ends,
    )


def _by_importance(events: pd.DataFrame) -> pd.DataFrame:
    """The most severe first, with the worst event of a common cause standing for all of them."""
    counts = events.groupby("common_cause")["unit"].nunique()
    ranked = events.sort_values(["severity", "peak_score"], ascending=False, kind="stable")
    causes = ranked["common_cause"]
    ranked = ranked.assign(units=causes.map(counts).fillna(1).astype(int))
    return ranked[causes.isna() | ~causes.duplicated()]


def _tracks(log: EventLog) -> dict[str, Track]:
    numbers = log.table.groupby("unit").indices
    tracks = {}
    place = np.zeros(len(log.scores), int)
    for unit, sequences in log.sequences.items():
        rows = np.concatenate(sequences)
        place[rows] = np.arange(len(rows))
        breaks = np.cumsum([len(sequence) for sequence in sequences])[:-1]
        tracks[unit] = Track(unit, rows, breaks, place[log.ends[numbers.get(unit, [])]])
    return tracks


def _with_faults(
    tracks: dict[str, Track], faults: Sequence[Fault], are_caught: Sequence[bool]
) -> dict[str, Track]:
    ends = collections.defaultdict[tuple[str, bool], list[tuple[int, int]]](list)
    for fault, is_caught in zip(faults, are_caught, strict=True):
        for unit, span in fault.spans.items():
            ends[unit, is_caught].append((span.start, max(span.start, span.stop - 1)))

    def spans_of(unit: str, is_caught: bool) -> np.ndarray:
        return np.array(sorted(ends[unit, is_caught]), int).reshape(-1, 2)

    return {
        unit: track._replace(caught=spans_of(unit, True), missed=spans_of(unit, False))
        for unit, track in tracks.items()
    }


def _close_up(log: EventLog, number: int, whole: Track) -> CloseUp:
    event = log.events[number]
    first = int(np.flatnonzero(whole.rows == event.first)[0])
    last = first + event.samples - 1
    margin = max(_LEAST_MARGIN, event.samples // 2)
    bounds = np.array([0, *whole.breaks, len(whole.rows)])
    start = max(bounds[bounds <= first][-1], first - margin)
    rows = whole.rows[start : min(bounds[bounds > last][0], last + margin + 1)]
    track = Track(event.unit, rows, np.zeros(0, int), np.array([[first, last]]) - start)
    sensors = log.comparisons(event, rows)
    overlay = log.overlay(whole, slice(first, last + 1), next(iter(sensors))) if sensors else None
    return CloseUp(number + 1, track, sensors, overlay)
