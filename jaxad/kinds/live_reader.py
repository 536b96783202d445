"""A stream's tables, in wide or long form, as samples. What they give never depends on the cuts."""

import collections
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.readings import ROWS_FOR_A_HABIT, clear_unreadable
from jaxad.data.formats.tables.stream import Expected
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.kinds.live_widening import LiveWidener
from jaxad.kinds.machines import unit_names
from jaxad.kinds.rows import RowReader


class Piece(NamedTuple):
    """Some rows of a stream.

    Attributes:
        samples: the rows.
        has_reading: `[rows, columns]`, whether each of the schema's `own_names` had a value.
        other_keys: for each column that the training data lacked, `[rows]`: where it is filled.
    """

    samples: Samples
    has_reading: np.ndarray
    other_keys: dict[str, np.ndarray]

    def select(self, is_kept: np.ndarray) -> "Piece":
        others = {name: is_filled[is_kept] for name, is_filled in self.other_keys.items()}
        return Piece(self.samples[is_kept], self.has_reading[is_kept], others)


class LiveReader:
    """Takes one file's tables. One that it refuses leaves no trace, so its lines can be retried.

    Args:
        rows: converts wide tables.
        widener: makes long ones wide.
        saved: what `to_dict` gave, for this model or for another.

    Attributes:
        rows: as given.
        expected: by which a header is known.
    """

    def __init__(self, rows: RowReader, widener: LiveWidener, saved: dict[str, Any]) -> None:
        schema = rows.schema
        self.rows = rows
        self.expected = Expected(schema.own_names, schema.in_file, schema.has_header, schema.long)
        self._widener = widener
        self._slips = collections.Counter[str](saved.get("slips", {}))
        self._known_keys = set(map(name_key, [*schema.names, *schema.in_file]))
        if rows.placer and saved.get("date_order"):
            rows.placer.date_order = saved["date_order"]

    @property
    def is_holding(self) -> bool:
        """Whether some rows wait for more of their readings."""
        return bool(len(self._widener.assembler))

    @property
    def clock_period(self) -> int:
        return self.rows.placer.clock_period if self.rows.placer else 0

    def to_dict(self) -> dict[str, Any]:
        return {
            "date_order": self.rows.placer and self.rows.placer.date_order,
            "slips": dict(self._slips),
            "long": self._widener.to_dict(),
        }

    def take(self, table: Table) -> Piece | None:
        """Gives the rows that are whole with this table, if any are."""
        form = self._widener.find_form(table)
        if form:
            return self._convert_assembled(self._widener.add(table, form))
        self._check_keys(table)
        if self.rows.placer:
            table = self.rows.placer.clear_impossible_times(table)
        return self._convert(table, is_assembled=False)

    def take_overdue(self, file: File, is_idle: bool) -> Piece | None:
        """Gives the rows that have waited too long for a reading."""
        rows = list(self._widener.assembler.take_overdue(is_idle))
        return self._convert_assembled(self._widener.to_table(rows, file))

    def take_all(self, file: File, is_final: bool) -> Piece | None:
        """Gives the rows that wait. Unless no more can come, each machine's latest waits on."""
        rows = self._widener.assembler.take_all(is_final)
        return self._convert_assembled(self._widener.to_table(rows, file))

    def find_unit(self, table: Table) -> str:
        """Gives the machine of a table's first row, or nothing if that cannot be told."""
        unit = self.rows.placer and self.rows.placer.unit
        try:
            return str(unit_names(table, unit)[0]) if unit else ""
        except InputError:
            return ""

    def _check_keys(self, table: Table) -> None:
        """An object with none of the model's columns, such as a status, is no row."""
        if not table.is_sparse:
            return
        names = self.rows.schema.names
        present = list(filter(None, map(table.find, names)))
        has_none = table.frame[present].isna().all(axis=1)
        # Alone, an object shows whether it has those keys with no values.
        if has_none.any() and (len(table) > 1 or not present):
            raise InputError(
                f"has none of the model's columns {some_of(names)}; it has {some_of(table.frame)}"
            )

    def _convert_assembled(self, table: Table | None) -> Piece | None:
        """Its lines have been taken, so they cannot be retried."""
        if table is None:
            return None
        try:
            return self._convert(table, is_assembled=True)
        except InputError as error:
            warn(f"{error}. {len(table)} row(s) are left out")
            return None

    def _convert(self, table: Table, is_assembled: bool) -> Piece:
        try:
            samples = self.rows.convert(table)
        except InputError as error:
            samples = self._convert_readable_cells(table, error, is_assembled)
        self.rows.report(table.source, is_live=True)
        others = {name: table.frame[name].notna().to_numpy() for name in self._find_others(table)}
        return Piece(samples, self.rows.has_reading, others)

    def _convert_readable_cells(
        self, table: Table, error: InputError, is_assembled: bool
    ) -> Samples:
        """A cell that is no reading may be of a garbled line, which is refused with the `error`.

        It costs only itself if it is infinite, is a line of its own, or is its sensor's habit.
        """
        table = self.rows.schema.match(table)
        problems = []
        slips = []
        for column in self.rows.schema.used:
            if column.levels or column.is_cycle or table.find(column.name) is None:
                continue
            is_ranged = self.rows.placer is not None
            table, errors = clear_unreadable(table, column.name, column.spelling, is_ranged)
            problems += list(errors.values())[:1]
            is_habit = self._slips[column.name] + 1 >= ROWS_FOR_A_HABIT
            if not (is_assembled or is_habit or _are_infinite(list(errors))):
                slips.append(column.name)
        if not problems or (slips and len(table) > 1):
            raise error
        samples = self.rows.convert(table)
        if slips:
            self._slips.update(slips)
            with warnings.catch_warnings(action="ignore"):  # what was counted of that row
                self.rows.report(table.source, is_live=True)
            raise error
        for problem in problems:
            warn(f"{problem}. Such cells are read as missing")
        return samples

    def _find_others(self, table: Table) -> list[str]:
        if not table.has_header:
            return []
        others = [name for name in table.frame if name_key(name) not in self._known_keys]
        return [name for name in others if name not in table.envelope and not is_named_time(name)]


def _are_infinite(cells: Sequence[object]) -> bool:
    return all(isinstance(cell, float) and math.isinf(cell) for cell in cells)
