"""Reading the events that someone has marked as real or false, in the report or a spreadsheet."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.events.ranges import Ranges, as_keys, read_ranges
from jaxad.events.runs import timelines_of

_COLUMNS = ("real", "label", "fault")
# The apostrophe that the report puts before a note, so that a spreadsheet does not run it.
_GUARD = re.compile(r"\A'(?='*[ \n]*[=+\-@\t\r])")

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
    ranges = read_ranges(events, samples, date_order, keep=["note"])
    if ranges is None:
        return Review(marks, notes)
    table = ranges.table
    column = next(filter(None, map(table.find, _COLUMNS)), None)
    if column is None:
        raise InputError(
            f"{table.source}: has no column 'real'. Add one, with 1 for each event that was a "
            "fault and 0 for each false alarm"
        )
    event_marks = read_marks(ranges, column)
    rows = zip(event_marks, _read_notes(ranges), _find_samples(ranges, samples), strict=True)
    for row, (mark, note, within) in enumerate(rows):
        if mark == REAL and not len(within):
            place = table.place(row, "start")
            raise InputError(f"{place}: no sample of the data is in this event, or at its ends")
        marks[within] = np.maximum(marks[within], mark)
        if mark == REAL and note:
            notes[within] = note
    return Review(marks, notes)


def read_marks(ranges: Ranges, column: str) -> list[int]:
    return ranges.words(column, _MEANINGS, "1, 0 or nothing")


def _read_notes(ranges: Ranges) -> list[str]:
    table = ranges.table
    column = table.find("note")
    if column is None or table.kept is None:
        return [""] * len(table)
    return ["" if pd.isna(note) else _GUARD.sub("", str(note)) for note in table.kept[column]]


def _find_samples(ranges: Ranges, samples: Samples) -> Iterator[np.ndarray]:
    """The positions of each event's samples."""
    table, places, starts, ends, positions = ranges
    units = np.zeros(len(samples)) if samples.units is None else as_keys(samples.units)
    event_units = np.zeros(len(table))
    if samples.units is not None:
        event_units = as_keys(table.frame[table.require("unit")])
    is_exact = ((positions >= 0) & (units[positions] == event_units[:, None])).all(1)
    if is_exact.any():
        in_order = np.concatenate(list(timelines_of(samples.preprocessing, samples).values()))
        ranks = np.argsort(in_order)
    for row in range(len(table)):
        if is_exact[row]:
            first, last = np.sort(ranks[positions[row]])
            yield in_order[first : last + 1]
        else:
            within = np.flatnonzero((places >= starts[row]) & (places <= ends[row]))
            yield within[units[within] == event_units[row]]
