"""What a table's columns mean to a model. It is learned once, from the training data."""

import copy
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.rows import as_rows
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.long_form import LongForm
from jaxad.data.formats.tables.readings import SensorReader, learn_spellings
from jaxad.data.formats.tables.roles import AS_ASKED, holds_numbers, why_not_a_feature
from jaxad.data.formats.tables.sensor_cells import SensorFormat
from jaxad.data.formats.tables.table import INNER_KEY
from jaxad.kinds.column import (
    Column,
    Joined,
    category_column,
    number_column,
    warn_of_a_lone_extreme,
)
from jaxad.kinds.cycles import encode_numbers

IS_THE_LABEL = "it is the label"


@dataclasses.dataclass(frozen=True)
class Schema:
    """The columns that become features.

    Attributes:
        used: in the order of the features.
        in_file: the training file's columns, used or not, in order.
        has_header: whether those names came from a header.
        long: where the training file had its tags and values, if it was in long form.
        joined: those of the `used` that came from other files.
    """

    used: tuple[Column, ...] = ()
    in_file: tuple[str, ...] = ()
    has_header: bool = False
    long: LongForm | None = dataclasses.field(default=None, compare=False)
    joined: tuple[Joined, ...] = dataclasses.field(default=(), compare=False)

    @classmethod
    def of_array(cls, data: Any) -> "Schema":
        """For bare `[rows, features]`, whose columns are numbered."""
        as_rows(data)
        columns = enumerate(np.asarray(data).T)
        used = tuple(number_column(str(n), np.asarray(values, float)) for n, values in columns)
        return cls(used, tuple(column.name for column in used))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.used]

    @property
    def own_names(self) -> list[str]:
        """Those of the columns that the data must have itself."""
        joined = {column.name for column in self.joined}
        return [name for name in self.names if name not in joined]

    @property
    def numeric_names(self) -> list[str]:
        return [column.name for column in self.used if not (column.levels or column.is_cycle)]

    @property
    def cycle(self) -> str | None:
        """The column that numbers a log's cycles. It is the last."""
        return self.used[-1].name if self.used and self.used[-1].is_cycle else None

    @property
    def widths(self) -> list[int]:
        """How many features each column becomes."""
        return [column.width for column in self.used]

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """`[features]`, in float64."""
        return np.repeat([column.offset for column in self.used], self.widths)

    @functools.cached_property
    def _moduli(self) -> dict[int, float]:
        firsts = np.cumsum([0, *self.widths]).tolist()
        return {at: x.modulus for at, x in zip(firsts, self.used, strict=False) if x.modulus}

    def positions(self, names: Sequence[str]) -> list[int]:
        """The features that these columns become."""
        owners = [name_key(column.name) for column in self.used for _ in range(column.width)]
        unknown = [name for name in names if name_key(name) not in owners]
        if unknown:
            raise InputError(f"{some_of(unknown)}: not among the columns {some_of(self.names, 12)}")
        wanted = set(map(name_key, names))
        return [position for position, owner in enumerate(owners) if owner in wanted]

    def owner_of(self, feature: int) -> Column:
        return self.used[np.searchsorted(np.cumsum(self.widths), feature, "right")]

    def needs_pivot(self, table: Table) -> bool:
        """Whether a table has our long form, or messages of which we do not take each as a row."""
        if self.long:
            return bool(table.envelope or self.long.found_in(table))
        if not table.envelope:
            return False
        return not any(name in table.envelope or INNER_KEY.match(name) for name in self.names)

    def fits(self, table: Table) -> bool:
        """Whether the table has these columns as it stands, with nothing to pivot or join."""
        if not self.used or self.needs_pivot(table):
            return False
        if not table.has_header:
            return table.frame.shape[1] == len(self.in_file)
        return not self.has_header or all(map(table.find, self.own_names))

    def match(self, table: Table) -> Table:
        """The table under our names: its own, or by position if either side has no header."""
        if not (self.has_header and table.has_header):
            return self._match_by_position(table)
        missing = [name for name in self.own_names if table.find(name) is None]
        if missing and table.is_sparse and table.is_piece:  # these rows have no value for them
            frame = table.frame.reindex(columns=[*table.frame, *missing])
            return dataclasses.replace(table, frame=frame)
        if missing:
            raise lacks_columns(table.source, missing, list(table.frame))
        return table

    def check_joined(self, table: Table) -> Table:
        """Refuses a table that lacks a joined column. Part of a sparse one may have none of it."""
        missing = [column.name for column in self.joined if table.find(column.name) is None]
        if not missing:
            return table
        if not (table.is_sparse and table.is_piece):
            raise lacks_joined(table.source, missing)
        warn(str(lacks_joined(table.source, missing)))
        return dataclasses.replace(
            table, frame=table.frame.reindex(columns=[*table.frame, *missing])
        )

    def centre(self, x: Any) -> Any:
        """Raw `[..., features]` in float32, less the offsets, which come off before rounding."""
        values = x if isinstance(x, jax.Array) else np.asarray(x)
        if values.shape[-1:] != self.offsets.shape:
            raise InputError(
                f"the model takes [..., {len(self.offsets)}] features, not shape {values.shape}"
            )
        if isinstance(values, jax.Array) or isinstance(self.offsets, jax.Array):
            offsets = jnp.asarray(self.offsets, jnp.result_type(values, jnp.float32))
            return (values - offsets).astype(np.float32)
        with np.errstate(over="ignore"):
            if not (self.offsets.any() or self.cycle or self._moduli):
                return values.astype(np.float32, copy=False)
            centred = np.empty(values.shape, np.float32)
            np.subtract(values, self.offsets, centred, casting="unsafe")
        for feature, modulus in self._moduli.items():
            counts = values[..., feature].astype(float)
            np.mod(
                counts, modulus, centred[..., feature], where=np.isfinite(counts), casting="unsafe"
            )
        if self.cycle:
            centred[..., -1] = encode_numbers(values[..., -1])
        return centred

    def per_column(self, parts: Any) -> Any:
        """`[..., features]` to `[..., columns]`: a category's levels are added up."""
        if max(self.widths) == 1:
            return parts
        owners = np.repeat(np.arange(len(self.used)), self.widths)
        sums = jnp.zeros((*parts.shape[:-1], len(self.used)), parts.dtype)
        return sums.at[..., owners].add(parts)

    def arrays(self) -> dict[str, np.ndarray]:
        return self._arrays

    @functools.cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        numbers = np.array([(c.offset, c.fill - c.offset) for c in self.used], np.float32)
        offsets, fills = np.repeat(numbers.reshape(-1, 2), self.widths, 0).T
        return {"offsets": offsets, "fills": fills}

    def with_arrays(self, arrays: dict[str, Any]) -> "Schema":
        if not all(isinstance(array, np.ndarray) and array.ndim == 1 for array in arrays.values()):
            traced = copy.copy(self)
            vars(traced).update(offsets=arrays["offsets"], _arrays=arrays)
            return traced
        offsets = arrays["offsets"].tolist()
        fills = arrays["fills"].tolist()
        firsts = np.cumsum([0, *self.widths])
        used = tuple(
            dataclasses.replace(column, offset=offsets[first], fill=offsets[first] + fills[first])
            for column, first in zip(self.used, firsts, strict=False)
        )
        return dataclasses.replace(self, used=used)

    def _match_by_position(self, table: Table) -> Table:
        width = table.frame.shape[1]
        choices = self.names, self.own_names, list(self.in_file)
        names_by_width = {len(names): names for names in choices}
        if width not in names_by_width:
            raise InputError(
                f"{table.source}: has {width} columns and the model was fitted on "
                f"{len(self.in_file)}; without a header they are matched by position"
            )
        if self.has_header != table.has_header and not table.is_piece:
            warn(f"{table.source}: matched by position, since it or the model has no header")
        return dataclasses.replace(table, frame=table.frame.set_axis(names_by_width[width], axis=1))


def lacks_columns(source: object, missing: Sequence[str], present: Sequence[str]) -> InputError:
    return InputError(
        f"{source}: lacks the model's column {some_of(map(repr, missing))}; "
        f"it has {some_of(present, 12)}"
    )


def lacks_joined(source: object, missing: Sequence[str]) -> InputError:
    return InputError(
        f"{source}: lacks {some_of(map(repr, missing), 12)}, which the model took from another "
        "file. Give that file to --join"
    )


def choose_columns(
    table: Table, ignore: Sequence[str] = (), use: Sequence[str] = ()
) -> tuple[Schema, dict[str, str]]:
    """Picks the features, and says why each other column is left out.

    Args:
        table: the training rows.
        ignore: columns to leave out.
        use: columns to keep although they look like a time, an id or a label.
    """
    ignored = {
        table.require(name) for name in ignore if name not in table.non_readings or table.find(name)
    }
    forced = set(map(table.require, use))
    table, spellings = learn_spellings(table, [name for name in table.frame if name not in ignored])
    used = []
    left_out = {name: why for name, why in table.non_readings.items() if name not in table.frame}
    for name, cells in table.frame.items():
        filled = cells.dropna()
        is_unread = name in spellings and cells.dtype != float and not holds_numbers(filled)
        if name in ignored:
            left_out[name] = AS_ASKED
        elif filled.empty:
            left_out[name] = "it is empty"
        elif (
            is_unread and name not in table.non_readings
        ):  # as with two units; this says what is wrong
            _read_sensor(table, name, spellings[name])
        elif name not in forced and (reason := why_not_a_feature(table, name)):
            left_out[name] = reason
        else:
            column = _learn_column(table, name, filled, spellings.get(name))
            empty = len(cells) - len(filled)
            used.append(dataclasses.replace(column, empty=empty, filled=len(filled)))
    if not used:
        reasons = some_of(f"{name} ({reason})" for name, reason in left_out.items())
        raise InputError(f"{table.source}: has no column to learn from. Left out: {reasons}")
    return Schema(tuple(used), tuple(table.frame), table.has_header), left_out


def _learn_column(
    table: Table, name: str, filled: pd.Series, spelling: SensorFormat | None
) -> Column:
    cells = table.frame[name]
    if spelling is None and not holds_numbers(filled):
        return category_column(name, cells)
    spelling = spelling or SensorFormat()
    is_read = cells.dtype == float and not np.isinf(cells).any()
    values = cells.to_numpy() if is_read else _read_sensor(table, name, spelling)
    warn_of_a_lone_extreme(table, name, values, spelling)
    return dataclasses.replace(number_column(name, values), spelling=spelling)


def _read_sensor(table: Table, name: str, spelling: SensorFormat) -> np.ndarray:
    reader = SensorReader({name: spelling})
    values = reader.read(table)[name]
    reader.check_words()
    return values
