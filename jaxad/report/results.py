"""All that the report of `score` and `events` shows, as plain data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.kinds.views import EventViews, View
from jaxad.thresholds import Thresholds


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
