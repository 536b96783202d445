"""Assessing a large table or log a piece at a time, with the result of assessing it whole."""

import collections
import contextlib
import dataclasses
import functools
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.ahead import ahead
from jaxad.core.detector import all_finite
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND, Series
from jaxad.data.formats.tables.pieces import NeedsWholeFile
from jaxad.events.alarm_file import AlarmFile
from jaxad.events.excess import Excess, find_excess
from jaxad.kinds import Request
from jaxad.kinds.pieces import read_in_pieces
from jaxad.model.assessment import (
    Assessment,
    Causes,
    assessment_of,
    ranked,
    summary_of,
    warn_of_blanks,
)
from jaxad.model.model import Model

_Scored = tuple[Samples, np.ndarray, np.ndarray | None]


def assess_in_pieces(
    model: Model, path: Path, request: Request, explain: bool
) -> Generator[Assessment, None, None]:
    """Reads one piece and scores another while the caller has a third.

    Raises:
        NeedsWholeFile: at any point. The pieces so far may then be wrong.
        InputError: if a piece cannot be read or scored. The whole file may tell better why.
    """
    causes: Causes = "all" if explain else "alarms"
    pieces, blanks = ahead(read_in_pieces(path.expanduser(), model.preprocessing, request)), 0
    with contextlib.closing(pieces), contextlib.closing(ahead(_scored(model, pieces))) as scored:
        for samples, scores, parts in scored:
            blanks += samples.is_blank.sum()
            yield assessment_of(model, samples, causes, scores, parts)
    warn_of_blanks(blanks)


class Findings:
    """What an `Assessment` says of all its samples, gathered from those of the pieces."""

    def __init__(self, model: Model) -> None:
        self._model, self._alarms = model, AlarmFile(model.preprocessing)
        self._counts, self._blame = collections.Counter[str](), collections.Counter[str]()

    def add(self, piece: Assessment) -> None:
        assert piece.alarm_parts is not None
        self._counts.update(piece.table["decision"].value_counts().to_dict())
        self._blame.update(piece.blame.to_dict())
        self._alarms.add(piece.samples, piece.is_alarm, piece.alarm_parts)

    def summary(self) -> str:
        return summary_of(self._counts)

    @property
    def blame(self) -> pd.Series:
        return ranked(self._blame)

    @functools.cached_property
    def excess(self) -> Excess | None:
        return find_excess(self._alarms, self._model)

    def close(self) -> None:
        self._alarms.close()


def _scored(model: Model, pieces: Generator[Samples, None, None]) -> Generator[_Scored, None, None]:
    units = collections.defaultdict[int, _Unit](lambda: _Unit(model))
    for samples in pieces:
        if not model.has_memory:
            yield samples, model.score_all(samples), None
            continue
        if not isinstance(series := model.preprocessing.inputs_of(samples), Series):
            raise NeedsWholeFile("only a log's memory goes on from piece to piece")
        found = [
            units[number].advance(series[rows], has_times=samples.stamps is not None)
            for number, rows in enumerate(series.of_each_unit())
            if len(rows)
        ]
        scores, parts = (series.pooled(np.concatenate(each)) for each in zip(*found, strict=True))
        yield samples, all_finite(scores), model.preprocessing.per_column(parts)


class _Unit:
    """One machine's rows, scored in the very batches of a whole log, and so rounded alike.

    Padding would get into the memory, so the latest batch is scored again with the next rows. The
    row before that batch is kept too, since it tells whether there is a gap.
    """

    def __init__(self, model: Model) -> None:
        self._stream, self._state = model._scorer.bulk_stream, model.state
        self._memory: Any = self._stream.start(model.state)
        self._tail: Series | None = None
        self._skipped = 0

    def advance(self, rows: Series, has_times: bool) -> tuple[np.ndarray, np.ndarray]:
        """The scores and the parts of its next rows."""
        count, tail = len(rows), self._tail
        if tail is not None and not has_times:  # they were counted from the piece's first row
            start = tail.times[-1] + round(rows.intervals[rows.unit[0]] * SECOND)
            rows = dataclasses.replace(rows, times=start + rows.times)
        rows = rows if tail is None else tail.followed_by(rows)
        memory, found = self._memory, []
        for batch, real in rows.batches(self._skipped):
            self._memory = memory
            memory, reading = self._stream.advance(self._state, memory, batch)
            found.append((reading.score, reading.parts, real))
        latest = len(rows) - found[-1][-1]
        self._skipped = min(latest, 1)
        self._tail = rows[np.arange(latest - self._skipped, len(rows))]
        # Fetched only now, so that the device has never had to wait for the next batch.
        scores = np.concatenate([np.asarray(scores)[:real] for scores, _, real in found])
        parts = np.concatenate([np.asarray(parts)[:real] for _, parts, real in found])
        return scores[-count:], parts[-count:]
