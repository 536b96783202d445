"""Seeing to it that the pieces of a table have the times that the whole would."""

import dataclasses

import pandas as pd

from jaxad.data.formats.tables.pieces import NeedsWholeFile
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_numbers import EPOCH, EXCEL, epoch_scale
from jaxad.data.formats.tables.time_search import is_mostly_read
from jaxad.data.formats.tables.time_text import ORDERS
from jaxad.data.formats.tables.times import TimeColumns, may_be_half

_FRACTIONS_OF_DAYS = {EXCEL, "D"}  # are rounded to the tick that all of them show


class TimeSpelling:
    """How the pieces so far have written their times.

    The first dates that could have the day or the month first choose for all. The choice stands if,
    in the end, no other order could have read them all.
    """

    def __init__(self) -> None:
        self._spelling: object = None
        self._order: str | None = None
        self._possible = frozenset(ORDERS)

    def with_date_order(self, table: Table) -> Table:
        """The next piece, told of the order that was chosen."""
        if table.dialect.date_order or not self._order:
            return table
        dialect = dataclasses.replace(table.dialect, date_order=self._order)
        return dataclasses.replace(table, dialect=dialect)

    def add(self, table: Table, time: TimeColumns) -> None:
        """Takes a piece from `with_date_order`, whose times are to be read from these columns."""
        own = time.as_they_were(table)
        if own is None or not is_mostly_read(own[1]) or may_be_half(table, *own):
            raise NeedsWholeFile("its times have to be searched for")
        columns, reading = own
        is_dated, forms = bool(reading.is_dated.any()), reading.forms
        if not (is_dated or forms) or _FRACTIONS_OF_DAYS & set(forms.values()):
            raise NeedsWholeFile("its times are clocks that pass midnight, or fractions of days")
        if not all(pd.api.types.is_float_dtype(table.frame[name]) for name in forms):
            raise NeedsWholeFile("its times are both text and numbers")
        scales = [epoch_scale(table.frame[n].to_numpy()) for n in forms if forms[n] == EPOCH]
        spelling = columns, forms, scales, is_dated, bool(reading.is_zoned.any())
        self._spelling = self._spelling or spelling
        if spelling != self._spelling:
            raise NeedsWholeFile("the spelling of its times changes")
        if reading.possible is not None:
            self._possible &= reading.possible
            if not table.dialect.date_order:
                self._order = reading.order or ORDERS[0]

    def finish(self) -> None:
        if self._order and self._possible != {self._order}:
            raise NeedsWholeFile("only the steps between all its dates tell day from month")
