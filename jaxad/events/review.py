"""Reading a copy of `jaxad events`' table, in which someone has marked the real and the false."""

from typing import Any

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


def read_review(events: Any, samples: Samples, date_order: str | None) -> np.ndarray:
    """Gives `[samples]` marks. Where events overlap, the mark that teaches the least counts."""
    marks = np.full(len(samples), UNMARKED)
    ranges = read_ranges(events, samples, date_order)
    if ranges is None:
        return marks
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
    for row, mark in enumerate(ranges.words(column, _MEANINGS, "1, 0 or nothing")):
        within = np.flatnonzero((places >= starts[row]) & (places <= ends[row]))
        within = within[units[within] == event_units[row]]
        if mark == REAL and not len(within):
            place = table.place(row, "start")
            raise InputError(f"{place}: no sample of the data is in this event, or at its ends")
        marks[within] = np.maximum(marks[within], mark)
    return marks
