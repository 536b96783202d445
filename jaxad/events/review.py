"""Reading a copy of `jaxad events`' table, in which someone has marked the real and the false."""

from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.events.ranges import as_keys, read_ranges

_COLUMNS = ("real", "label", "fault")

UNMARKED, FALSE_ALARM, UNDECIDED, REAL = range(4)
"""What a review says of a sample. An event with an empty cell is `UNDECIDED`."""

_MEANINGS = {
    **dict.fromkeys(("1", "x", "y", "yes", "true", "real", "fault"), REAL),
    **dict.fromkeys(("0", "n", "no", "false"), FALSE_ALARM),
    "": UNDECIDED,
}


class Review(NamedTuple):
    """What someone has said of each sample.

    Attributes:
        marks: `[samples]`. Where events overlap, the mark that teaches the least counts.
        notes: `[samples]` texts: the note of the real event that each is in, or else "".
    """

    marks: np.ndarray
    notes: np.ndarray


def read_review(events: Any, samples: Samples, date_order: str | None) -> Review:
    """Reads a file or a data frame with `start`, `end` and `real`, and perhaps `note`."""
    marks = np.full(len(samples), UNMARKED)
    notes = np.full(len(samples), "", object)
    ranges = read_ranges(events, samples, date_order)
    if ranges is None:
        return Review(marks, notes)
    table, places, starts, ends = ranges
    column = next(filter(None, map(table.find, _COLUMNS)), None)
    if column is None:
        raise InputError(
            f"{table.source}: has no column 'real'. Add one, with 1 for each event that was a "
            "fault and 0 for each false alarm"
        )
    units = np.zeros(len(samples)) if samples.units is None else as_keys(samples.units)
    event_units = np.zeros(len(table))
    if samples.units is not None:
        event_units = as_keys(table.frame[table.require("unit")])
    note_column = table.find("note")
    event_notes = table.frame[note_column].fillna("") if note_column else [""] * len(table)
    event_notes = [str(note) for note in event_notes]
    for row, mark in enumerate(ranges.words(column, _MEANINGS, "1, 0 or nothing")):
        within = np.flatnonzero((places >= starts[row]) & (places <= ends[row]))
        within = within[units[within] == event_units[row]]
        if mark == REAL and not len(within):
            place = table.place(row, "start")
            raise InputError(f"{place}: no sample of the data is in this event, or at its ends")
        marks[within] = np.maximum(marks[within], mark)
        if mark == REAL and event_notes[row]:
            notes[within] = event_notes[row]
    return Review(marks, notes)
