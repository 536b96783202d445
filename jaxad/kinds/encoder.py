"""From a table's cells to a model's features."""

import collections
import dataclasses
import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of, warn
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.readings import SensorReader
from jaxad.kinds.column import Column, level_of
from jaxad.kinds.cycles import encode_cycles
from jaxad.kinds.filling import ROWS_AT_ONCE, fit_factors, infer_missing
from jaxad.kinds.schema import Schema


class Encoder:
    """Converts the chunks of one source by a schema, and counts the cells that a user is told of.

    Args:
        schema: the model's.
        sensors: the columns that are judged. A row with none of them is blank.
        fills: empty cells are filled. Otherwise they are NaN, and a sensor's reading beyond its
            range is infinite.
        is_live: as for a `SensorReader`.

    Attributes:
        has_reading: for each column, `[rows]` of the latest chunk: whether it had a finite value.
    """

    def __init__(
        self, schema: Schema, sensors: Collection[str], fills: bool, is_live: bool = False
    ) -> None:
        self.has_reading: dict[str, np.ndarray] = {}
        self._schema = schema
        self._sensors = set(sensors)
        self._fills = fills
        numeric = set(schema.numeric_names)
        formats = {column.name: column.spelling for column in schema.used if column.name in numeric}
        self._reader = SensorReader(formats, () if fills else numeric, is_live)
        self._unseen_levels = collections.defaultdict[str, dict[str, None]](dict)
        self._empty = collections.Counter[str]()

    def encode(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """`[rows, features]`, in float64 if there are offsets; and `[rows]`, which are blank.

        The table has been through `Schema.match`.
        """
        offsets = self._schema.offsets
        features = np.empty((len(table), len(offsets)), float if offsets.any() else np.float32)
        readings = self._reader.read(table)
        if cycle := self._schema.cycle:
            readings[cycle] = encode_cycles(table, cycle)
        inferred = self._infer_missing(readings)
        is_blank = np.ones(len(table), bool)
        start = 0
        for column in self._schema.used:
            target = features[:, start : start + column.width]
            start += column.width
            if column.levels:
                cells = table.frame[table.require(column.name)]
                is_empty = cells.isna().to_numpy()
                target[:] = self._one_hot(cells, column)
            else:
                is_empty = np.isnan(readings[column.name])
                target[:, 0] = readings[column.name]
            self.has_reading[column.name] = ~is_empty & np.isfinite(target[:, 0])
            target[is_empty] = column.fill if self._fills else np.nan
            if column.name in inferred:
                target[:, 0] = np.nan_to_num(inferred[column.name], nan=column.fill)
            self._empty[column.name] += int(is_empty.sum())
            if column.name in self._sensors:
                is_blank &= is_empty
            else:  # context is not judged, so beyond its range it is only unknown
                target[np.isinf(target)] = np.nan
        return features, is_blank

    def report(self, source: str) -> None:
        """Warns of what has been counted since the last report."""
        empty = self._empty
        self._empty = collections.Counter()
        self._reader.report(source)
        for name in filter(self._unseen_levels.get, self._schema.names):
            levels = some_of(self._unseen_levels.pop(name))
            warn(f"{source}: {name!r} has values not seen in training: {levels}")
        if empty.total():
            where = some_of(f"{count} in {name}" for name, count in empty.items() if count)
            remedy = "are inferred from the readings before and beside them"
            if self._fills:
                remedy = "were filled from the other readings or the median, or with no category"
            warn(f"{source}: {empty.total()} empty cell(s) {remedy}: {where}")

    def _one_hot(self, cells: pd.Series, column: Column) -> np.ndarray:
        codes, distinct = pd.factorize(cells)
        levels = [level_of(cell) for cell in distinct]
        unseen = [level for level in levels if level not in column.levels]
        self._unseen_levels[column.name].update(dict.fromkeys(unseen))
        # The last row is for the code of an empty cell, which is -1.
        rows = [[level == known for known in column.levels] for level in [*levels, None]]
        return np.array(rows)[codes]

    def _infer_missing(self, readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The columns with `factors`, if any has an empty cell. What stays unknown is NaN."""
        factors = {column.name: column.factors for column in self._schema.used if column.factors}
        if not any(np.isnan(readings[name]).any() for name in factors):
            return {}
        values = np.column_stack([readings[name] for name in factors])
        return dict(zip(factors, infer_missing(values, list(factors.values())).T, strict=True))


def learn_factors(schema: Schema, table: Table) -> Schema:
    """Learns from some of the training rows how the columns of numbers move together."""
    names = schema.numeric_names
    if len(names) < 2:
        return schema
    step = math.ceil(len(table) / ROWS_AT_ONCE)
    some_rows = dataclasses.replace(
        table,
        frame=table.frame.iloc[::step],
        placer=lambda row, column: table.place(row * step, column),
    )
    features, _ = Encoder(schema, names, fills=True).encode(some_rows)
    factors = dict(zip(names, fit_factors(features[:, schema.positions(names)]), strict=True))
    used = tuple(dataclasses.replace(c, factors=factors.get(c.name)) for c in schema.used)
    return dataclasses.replace(schema, used=used)
