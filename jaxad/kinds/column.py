"""One column of a table as features: a number, or a category's levels."""

import collections
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of, warn
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.readings import Remarks, Spelling
from jaxad.data.formats.tables.sentinels import lone_extreme
from jaxad.kinds.filling import Factors


@dataclasses.dataclass(frozen=True)
class Column:
    """A column that a model uses.

    Attributes:
        name: as in the training file.
        fill: the training median, which stands in for an empty cell that nothing else explains.
        offset: taken off in float64, where float32 would lose the column's variation.
        levels: a category's values, each of which becomes a 0/1 feature.
        spelling: how its numbers were written, so that later files are read alike.
        empty: how many of its training cells held no reading.
        factors: how it moves with a table's other columns of numbers.
    """

    name: str
    fill: float = 0.0
    offset: float = 0.0
    levels: tuple[str, ...] = ()
    # These shape no computation, so models that differ in them share their traces.
    spelling: Spelling = dataclasses.field(default=Spelling(), compare=False)
    empty: int = dataclasses.field(default=0, compare=False)
    factors: Factors | None = dataclasses.field(default=None, compare=False)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Column":
        spelling = Spelling.from_dict(fields.get("spelling", {}))
        if factors := fields.get("factors"):
            factors = Factors(**factors | {"loadings": tuple(factors["loadings"])})
        parsed = {"levels": tuple(fields["levels"]), "spelling": spelling, "factors": factors}
        return cls(**fields | parsed)

    @property
    def width(self) -> int:
        return len(self.levels) or 1

    def in_words(self) -> str:
        """What the training data showed of it."""
        what = f"a category: {some_of(self.levels, 8)}" if self.levels else "numbers"
        if span := self.spelling.span:
            what = (
                f"always {span[0]:.6g}" if span[0] == span[1] else f"{span[0]:.6g} to {span[1]:.6g}"
            )
        unit = f" {self.spelling.unit}" if self.spelling.unit else ""
        return what + unit + f", {self.empty} missing" * bool(self.empty)


def number_column(name: str, values: np.ndarray) -> Column:
    median = float(np.nanmedian(values))
    is_fine_grained = 0 < 1e4 * np.nanstd(values - median) < abs(median)
    return Column(name, median, float(np.float32(median)) if is_fine_grained else 0.0)


def warn_of_a_lone_extreme(table: Table, name: str, values: np.ndarray, spelling: Spelling) -> None:
    if spelling.guesses and spelling.span and (value := lone_extreme(values, spelling.span)):
        warn(
            f"{table.source}: {name!r} is exactly {value:.12g} in {(values == value).sum()} rows, "
            "far from all its other readings, which can blind a detector. If that stands for no "
            f"reading, give --missing={value:.12g}"
        )


def category_column(name: str, cells: pd.Series) -> Column:
    return Column(name, levels=tuple(sorted({*map(level_of, cells.dropna().unique())})))


def level_of(cell: object) -> str:
    return f"{cell:g}" if isinstance(cell, float) else name_key(cell)


@dataclasses.dataclass
class CellCounts:
    """The cells that a user is told of, in a table or in all the pieces of one.

    Attributes:
        remarks: on the sensors.
        unseen: for each category, the values that training did not have.
        empty: for each column, how many cells held no reading.
    """

    remarks: Remarks = dataclasses.field(default_factory=Remarks)
    unseen: dict[str, dict[str, None]] = dataclasses.field(default_factory=dict)
    empty: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)

    def report(self, source: str, are_filled: bool) -> None:
        self.remarks.report(source)
        for name, levels in self.unseen.items():
            if levels:
                warn(f"{source}: {name!r} has values not seen in training: {some_of(levels)}")
        if total := self.empty.total():
            where = some_of(f"{count} in {name}" for name, count in self.empty.items() if count)
            remedy = "are inferred from the readings before and beside them"
            if are_filled:
                remedy = "were filled from the other readings or the median, or with no category"
            warn(f"{source}: {total} empty cell(s) {remedy}: {where}")


def one_hot(table: Table, column: Column, counts: CellCounts) -> np.ndarray:
    codes, distinct = pd.factorize(table.frame[table.require(column.name)])
    levels = [level_of(cell) for cell in distinct]
    unseen = dict.fromkeys(level for level in levels if level not in column.levels)
    counts.unseen.setdefault(column.name, {}).update(unseen)
    return np.array([[level == known for known in column.levels] for level in [*levels, None]])[
        codes
    ]
