"""One column of a table as features: a number, or a category's levels."""

import dataclasses

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of, warn
from jaxad.core.time_text import duration_text
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.sensor_cells import SensorFormat
from jaxad.data.formats.tables.sentinels import lone_extreme
from jaxad.kinds.filling import Factors

_FINEST = 1e4  # times its scatter; at a higher level, float32 keeps under three digits of that


@dataclasses.dataclass(frozen=True)
class Joined:
    """A column of a log that came from another file.

    Attributes:
        name: the model's for it.
        name_in_file: which differs where the data or an earlier file had that name too.
        rank: how many of the files before its own had such a column.
        patience: the seconds after which an entry is stale, unless it lasts until the next.
    """

    name: str
    name_in_file: str
    rank: int = 0
    patience: float | None = None

    def describe(self) -> str:
        lasts = f"for {duration_text(self.patience)}" if self.patience else "until the next"
        return f"{self.name} (an entry holds {lasts})"


@dataclasses.dataclass(frozen=True)
class Column:
    """A column that a model uses.

    Attributes:
        name: as in the training file.
        fill: the training median, which stands in for an empty cell that nothing else explains.
        offset: taken off in float64, where float32 would lose the column's variation.
        modulus: for a counter, which is taken modulo this in float64 for the same reason.
        levels: a category's values, each of which becomes a 0/1 feature.
        is_cycle: it numbers a log's cycles, so its feature only shows where they change.
        spelling: how its numbers were written, so that later files are read alike.
        empty: how many of its training cells held no reading.
        filled: how many held one; 0 in a model that was saved without this count.
        factors: how it moves with a table's other columns of numbers.
    """

    name: str
    fill: float = 0.0
    offset: float = 0.0
    modulus: float = dataclasses.field(default=0.0, kw_only=True, compare=False)
    levels: tuple[str, ...] = ()
    is_cycle: bool = False
    # These shape no computation, so models that differ in them share their traces.
    spelling: SensorFormat = dataclasses.field(default=SensorFormat(), compare=False)
    empty: int = dataclasses.field(default=0, compare=False)
    filled: int = dataclasses.field(default=0, kw_only=True, compare=False)
    factors: Factors | None = dataclasses.field(default=None, compare=False)

    @property
    def width(self) -> int:
        return len(self.levels) or 1

    def describe(self) -> str:
        """What the training data showed of it."""
        text = f"a category: {some_of(self.levels, 8)}" if self.levels else "numbers"
        if self.is_cycle:
            text = "the cycle's id"
        if self.spelling.span:
            low, high = self.spelling.span
            text = f"always {low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
        if self.spelling.unit:
            text += f" {self.spelling.unit}"
        if self.empty:
            text += f", {self.empty} missing"
        return text


def number_column(name: str, values: np.ndarray) -> Column:
    median = float(np.nanmedian(values))
    is_fine_grained = 0 < _FINEST * np.nanstd(values - median) < abs(median)
    return Column(name, median, float(np.float32(median)) if is_fine_grained else 0.0)


def warn_of_a_lone_extreme(
    table: Table, name: str, values: np.ndarray, spelling: SensorFormat
) -> None:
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
