"""Keeping stretches from all through a table that is too large to hold, as it is read."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxad.core import progress
from jaxad.data.formats.tables.joining import stack_chunks
from jaxad.data.formats.tables.table import Table

MOST_CELLS = 25_000_000
"""That `fit` holds of a file. Its copies of so many take under a gigabyte."""
_STRETCHES = 256  # that are kept: many, so that a brief way of running is among them
_FEWEST_ROWS = 512  # in one of a wide table, since a log's memory starts afresh in each
# The fractions of its multiples spread evenly however few are kept, and follow no rhythm.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class _Stretch(NamedTuple):
    file: int
    rank: float  # the highest goes first
    table: Table


class Sieve:
    """Takes chunks in turn, and holds at most about so many cells of them."""

    def __init__(self, most_cells: float) -> None:
        self._is_thinned = False
        self._most_cells = most_cells
        self._cells = 0
        self._ranked = 0
        self._held: list[_Stretch] = []

    def add(self, file: int, chunk: Table) -> None:
        """Takes the next chunk, of the file that has this number."""
        self._cells += chunk.frame.size
        self._held += self._cut(file, chunk) if self._is_thinned else [_Stretch(file, 0, chunk)]
        if self._cells > self._most_cells and not self._is_thinned:
            self._is_thinned = True
            progress.say("There are too many rows to hold, so stretches of them are kept.")
            chunks = self._held[::-1]
            self._held = []
            while chunks:  # each is freed once it is cut
                file, _, chunk = chunks.pop()
                self._held += self._cut(file, chunk)
        # The latest stays, since a log's model must know how its history ended.
        while self._cells > self._most_cells and len(self._held) > 1:
            place = np.argmax([stretch.rank for stretch in self._held[:-1]])
            self._cells -= self._held.pop(place).table.frame.size

    def take(self) -> dict[int, Table]:
        """Gives up what it holds, as one table for each file's number."""
        chunks: dict[int, list[Table]] = {}
        for stretch in self._held:
            chunks.setdefault(stretch.file, []).append(stretch.table)
        self._held = []
        return {file: self._stack(chunks.pop(file)) for file in list(chunks)}

    def _stack(self, chunks: list[Table]) -> Table:
        table = stack_chunks(chunks)
        if not self._is_thinned:
            return table
        numbers = np.concatenate([chunk.parts[0].numbers for chunk in chunks])
        part = table.parts[0]._replace(chosen=numbers)
        return dataclasses.replace(table, parts=(part,), is_piece=False)

    def _cut(self, file: int, chunk: Table) -> Iterator[_Stretch]:
        (part,) = chunk.parts
        size = max(_FEWEST_ROWS, self._most_cells / _STRETCHES / chunk.frame.shape[1])
        for rows in np.array_split(np.arange(len(chunk)), max(1, round(len(chunk) / size))):
            table = dataclasses.replace(
                chunk,
                frame=chunk.frame.iloc[rows].copy(),  # a view would keep the whole chunk
                parts=(part._replace(lines=part.lines[rows], first=part.first + int(rows[0])),),
                kept=None if chunk.kept is None else chunk.kept.iloc[rows],
            )
            yield _Stretch(file, self._ranked * _GOLDEN_RATIO % 1, table)
            self._ranked += 1
