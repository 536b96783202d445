"""All that the report of `score` and `events` shows, as plain data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.events.evaluation import Catch
from jaxad.events.faults import Fault
from jaxad.kinds.views import EventViews, View
from jaxad.thresholds import Thresholds


class FaultResults(NamedTuple):
    """Events set against known faults.

    Attributes:
        measures: as `Model.evaluate` names them.
        catches: what became of each fault.
        faults: where each is.
        curve: the measures of events, with a row for each of some thresholds.
    """

    measures: dict[str, Any]
    catches: list[Catch]
    faults: list[Fault]
    curve: pd.DataFrame


def summarize_faults(measures: dict[str, Any]) -> str:
    """Puts the measures of events into words."""
    rate = measures["false_events_per_week"]
    weekly = f", which is {rate:,.{2 if rate < 10 else 0}f} a week for a machine" if rate else ""
    return (
        f"Caught {measures['caught']:,} of {measures['faults']:,} fault(s), with "
        f"{measures['false_events']:,} false event(s){weekly}. Events cover "
        f"{measures['in_alarm']:.1%} of the healthy samples. Event F1 is {measures['f1']:.2f}."
    )


class AlarmResults(NamedTuple):
    """What a model made of some samples.

    Attributes:
        samples: those.
        table: `id`, `score`, `decision` and `causes` for each.
        is_alarm: `[samples]`.
        blame: for each sensor, in how many alarms it has the largest share; most first.
        summary: the counts of the decisions, in words.
        excess: the notice, if far too many samples alarm.
        events: those to list and to draw.
        views: what the kind of data wants drawn.
        thresholds: the model's.
        method: its name.
        options: its factory's arguments.
        columns: what it can blame.
        faults: if any are known.
        command: the words of `jaxad update` for this model and data. It is empty for a report made
            in Python, and None if there is to be no review.
    """

    samples: Samples
    table: pd.DataFrame
    is_alarm: np.ndarray
    blame: pd.Series
    summary: str
    excess: str | None
    events: EventViews
    views: Sequence[View]
    thresholds: Thresholds
    method: str
    options: dict[str, Any]
    columns: list[str]
    faults: FaultResults | None = None
    command: Sequence[str] | None = ()
