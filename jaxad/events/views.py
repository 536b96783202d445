"""Which events a report lists, and which it shows close up."""

import numpy as np

from jaxad.events.log import EventLog
from jaxad.kinds.views import CloseUp, EventViews, Track

# These keep a page quick to open; `jaxad events` lists all.
_MOST_LISTED = 100
_MOST_CLOSE_UPS = 20
_LEAST_MARGIN = 60  # samples on each side of an event, which show what normal looks like


def event_views(log: EventLog) -> EventViews:
    ranked = _by_importance(log)
    tracks = _tracks(log)
    listed = ranked[:_MOST_LISTED]
    close_ups = [
        _close_up(log, number, tracks[log.events[number].unit])
        for number in ranked[:_MOST_CLOSE_UPS].tolist()
    ]
    by_alarms = sorted(tracks.values(), key=lambda track: -log.is_alarm[track.rows].sum())
    table = log.table.iloc[listed].set_axis(listed + 1)
    return EventViews(
        by_alarms, table, [view for view in close_ups if view.sensors], log.ends[listed]
    )


def _by_importance(log: EventLog) -> np.ndarray:
    """The longest and the strongest in turn, since either may be the one that matters."""
    alarms, peaks = np.array([(e.alarms, e.peak_score) for e in log.events]).reshape(-1, 2).T
    by_length = np.lexsort((-peaks, -alarms))
    by_peak = np.lexsort((-alarms, -peaks))
    in_turn = np.stack([by_length, by_peak], 1).ravel()
    return in_turn[np.sort(np.unique(in_turn, return_index=True)[1])]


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


def _close_up(log: EventLog, number: int, whole: Track) -> CloseUp:
    event = log.events[number]
    first = int(np.flatnonzero(whole.rows == event.first)[0])
    last = first + event.samples - 1
    margin = max(_LEAST_MARGIN, event.samples // 2)
    bounds = np.array([0, *whole.breaks, len(whole.rows)])
    start = max(bounds[bounds <= first][-1], first - margin)
    rows = whole.rows[start : min(bounds[bounds > last][0], last + margin + 1)]
    track = Track(event.unit, rows, np.zeros(0, int), np.array([[first, last]]) - start)
    return CloseUp(number + 1, track, log.comparisons(event, rows))
