"""Events seen over a whole fleet: those that start together, and which machines need attention."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxad.events.runs import Event

_FEWEST_UNITS = 3  # two often start together by chance; a large fleet needs its square root
_SHARE_OF_GAP = 0.3  # a gap is some ten rows, so starts within about three rows are together


def number_common_causes(events: Sequence[Event], gaps: Mapping[str, float]) -> pd.Series:
    """Gives the events that start together in many units one number, and the others none.

    Args:
        events: by their start.
        gaps: for each unit of the model, the seconds of silence that end a sequence.
    """
    numbers = pd.Series(pd.NA, range(len(events)), dtype="Int64")
    fewest = max(_FEWEST_UNITS, math.ceil(math.sqrt(len(gaps))))
    if len(gaps) < fewest or not all(isinstance(event.start, pd.Timestamp) for event in events):
        return numbers
    starts = np.array([event.start.value for event in events], np.int64)
    window = int(1e9 * _SHARE_OF_GAP * np.median(list(gaps.values())))
    stops = np.searchsorted(starts, starts + window, "right")
    count = 0
    first = 0
    while first < len(events):
        stop = int(stops[first])
        if len({event.unit for event in events[first:stop]}) < fewest:
            first += 1
            continue
        while stop < len(events) and starts[stop] - starts[stop - 1] <= window:  # the stragglers
            stop += 1
        count += 1
        numbers.iloc[first:stop] = count
        first = stop
    return numbers


def rank_units(events: pd.DataFrame, is_open: np.ndarray) -> pd.DataFrame:
    """Ranks the units that have events: those still in one first, and then by their own severity.

    What many units share is no reason to visit one of them, so it only breaks ties.

    Args:
        events: as `jaxad events` has them.
        is_open: `[events]`, for those that last to the end of their unit's data.
    """
    is_own = events["common_cause"].isna().to_numpy()
    by_unit = events.assign(
        is_open=is_open & is_own, is_shared=~is_own, own_severity=events["severity"] * is_own
    ).groupby("unit")
    worst = events.assign(is_own=is_own).sort_values(["is_own", "severity"]).groupby("unit").last()
    table = pd.DataFrame(
        {
            "in an event now": by_unit["is_open"].any(),
            "own severity": by_unit["own_severity"].sum(),
            "events": by_unit.size(),
            "of a common cause": by_unit["is_shared"].sum(),
            "causes of the worst": worst["causes"],
        }
    )
    return table.sort_values(list(table)[:3], ascending=False, kind="stable")
