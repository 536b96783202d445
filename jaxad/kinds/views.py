"""What a kind wants drawn, as plain data. `report` draws it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.detector import Reading


class Scored(NamedTuple):
    """What a model made of some samples.

    Attributes:
        scores: `[samples]`.
        is_alarm: `[samples]`.
        threshold: the upper one.
        blamed: names, the most blamed first.
        readings: scores data again, as `Model.readings` does.
        explain: as `Model.explain_all` does.
    """

    scores: np.ndarray
    is_alarm: np.ndarray
    threshold: float
    blamed: list[str]
    readings: Callable[[Any], Iterator[tuple[int, Reading]]]
    explain: Callable[[Any], np.ndarray]


class Comparison(NamedTuple):
    """A sensor's readings beside what was expected of them, in its own unit.

    Attributes:
        seen: `[rows]`, NaN where there was no reading.
        expected: `[rows]`.
        spread: the standard deviation of their difference on normal data, if known.
        step: that of its change from one reading to the next, if known.
        hold: how many equal readings in a row are still usual.
        sides: `[rows]`: 1 for a reading above the sensor's range, and -1 below it, if any is.
        patience: for how many rows in a row it is still usual to have no reading.
        quantity: what is compared, in words, if it is not the reading as it stands.
    """

    seen: np.ndarray
    expected: np.ndarray
    spread: float | None = None
    step: float | None = None
    hold: float = np.inf
    sides: np.ndarray | None = None
    patience: float = np.inf
    quantity: str = ""


class Track(NamedTuple):
    """One unit's samples in time order.

    Attributes:
        unit: its name, which is empty if there are no units.
        rows: the samples' positions in the input.
        breaks: where in `rows` a sequence starts after another.
        events: `[events, 2]`, where in `rows` each one's first and last alarm are.
        caught: `[faults, 2]`, likewise for the known faults that were caught.
        missed: and for the others.
    """

    unit: str
    rows: np.ndarray
    breaks: np.ndarray
    events: np.ndarray
    caught: np.ndarray = np.zeros((0, 2), int)
    missed: np.ndarray = np.zeros((0, 2), int)


class Cycle(NamedTuple):
    """A sensor's `[rows]` readings in one cycle, and their `[rows]` places along it, from 0."""

    places: np.ndarray
    readings: np.ndarray


class Overlay(NamedTuple):
    """A sensor in an event's worst cycle, and in usual ones. It reads as in a `Comparison`.

    Attributes:
        odd: that cycle.
        usual: a few of the same unit's that no event touches. There may be none.
        learnt: the model's own. Without one, the `usual` are aligned by their best match.
    """

    odd: Cycle
    usual: list[Cycle]
    learnt: Cycle | None = None


class CloseUp(NamedTuple):
    """An event, with some samples before and after it.

    Attributes:
        number: its place among all events by their start, from 1.
        track: those samples.
        sensors: the blamed ones' readings there, the most blamed first.
        overlay: of the first of those, if the machine repeats a cycle.
    """

    number: int
    track: Track
    sensors: dict[str, Comparison]
    overlay: Overlay | None = None


class EventViews(NamedTuple):
    """What a report shows of the events.

    Attributes:
        tracks: of every unit, the one that most needs attention first.
        ranking: a row for each unit that has events, in that order.
        table: that of `jaxad events`, by the events' numbers.
        listed: by those numbers, the events to list, the most important first. One stands for
            all those of a common cause, and its value counts their units.
        close_ups: of the first of those, where their causes have readings.
        places: `[events, 2]`, the input positions of each one's first and last alarm.
    """

    tracks: list[Track]
    ranking: pd.DataFrame
    table: pd.DataFrame
    listed: pd.Series
    close_ups: list[CloseUp]
    places: np.ndarray


class Traces(NamedTuple):
    """Some sensors' readings, each `[samples]`, by name."""

    readings: dict[str, np.ndarray]
    is_alarm: np.ndarray


class Panel(NamedTuple):
    """A frame, its forecast if there is one, and its anomaly map."""

    title: str
    frame: np.ndarray
    expected: np.ndarray | None
    map: np.ndarray


class Panels(NamedTuple):
    """Some frames, and the unit of their pixels if that is known."""

    panels: list[Panel]
    unit: str = ""


class Days(NamedTuple):
    """Scores by the hour, for each sequence. The arrays are `[frames]`."""

    names: np.ndarray
    hours: np.ndarray
    scores: np.ndarray
    flagged: np.ndarray
    threshold: float
    unit: str


class Clip(NamedTuple):
    """A recording's `[frames, bands]` in decibels, and its `[samples]` if the file is at hand."""

    title: str
    frames: np.ndarray
    waveform: np.ndarray | None


class OddClips(NamedTuple):
    """The strongest alarms among some recordings.

    Attributes:
        alarms: each with `[bands]` shares of the blame.
        normal: one that raised no alarm, if there is any.
        usual: `[bands]`, the mean level of those.
        hz: `[bands]`, their centres.
        sample_rate: in Hz.
        hop: the seconds between frames.
    """

    alarms: list[tuple[Clip, np.ndarray]]
    normal: Clip | None
    usual: np.ndarray | None
    hz: np.ndarray
    sample_rate: int
    hop: float


class Bearing(NamedTuple):
    """A run's condition.

    Attributes:
        trends: each indicator's `[samples]` in decibels.
        is_alarm: `[samples]`.
        hz: `[lines]`.
        envelopes: `[lines]` amplitudes of the envelope spectrum, by the samples that they are of.
        defects: each part's frequency, if the geometry is known.
    """

    trends: dict[str, np.ndarray]
    is_alarm: np.ndarray
    hz: np.ndarray
    envelopes: dict[str, np.ndarray]
    defects: dict[str, float]


View = Traces | Panels | Days | OddClips | Bearing
