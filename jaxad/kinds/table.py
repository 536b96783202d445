"""Tables, whose rows are judged one by one, and whose columns are matched by name."""

import copy
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core.detector import Reading, State, Stream
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.inputs import Batch, Inputs, RowInputs
from jaxad.core.rows import as_rows
from jaxad.core.samples import Samples
from jaxad.data.formats.files import find_files
from jaxad.data.formats.frame_listing import is_manifest
from jaxad.data.formats.images import IMAGE_SUFFIXES
from jaxad.data.formats.tables import Dialect, Table, read_table, table_of
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.listing import find_tables
from jaxad.data.formats.tables.long_form import LongForm
from jaxad.data.formats.tables.readings import Spelling, learn_spellings, read_sensors
from jaxad.data.formats.tables.roles import groups_of, holds_numbers, label_in, why_not_a_feature
from jaxad.data.formats.tables.sensor_files import join_sensor_files
from jaxad.data.formats.tables.times import with_its_index
from jaxad.data.formats.tables.verbatim import verbatim_columns
from jaxad.data.formats.tables.widening import Jobs, widened
from jaxad.kinds.base import IS_THE_LABEL, Arrival, Kind, Request
from jaxad.kinds.column import (
    CellCounts,
    Column,
    category_column,
    number_column,
    one_hot,
    warn_of_a_lone_extreme,
)
from jaxad.kinds.filling import fit_factors, infer_missing
from jaxad.kinds.views import Comparison, Scored, Traces, View

_SENSORS_PLOTTED = 3


@dataclasses.dataclass(frozen=True)
class Columns(Kind):
    """How a table becomes features.

    Attributes:
        used: in the order of the features.
        in_file: the training file's columns, used or not, in order.
        has_header: whether those names came from a header.
        long: where the training file had its tags and values, if it was in long form.
    """

    name, in_words, default_method = "table", "a table", "blend"
    sample_axes, has_one_scale = 1, False
    fills_empty_cells: ClassVar[bool] = True

    used: tuple[Column, ...] = ()
    in_file: tuple[str, ...] = ()
    has_header: bool = False
    long: LongForm | None = dataclasses.field(default=None, compare=False, kw_only=True)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any(not is_manifest(file.path) for file in find_tables(path, logs=True))

    @classmethod
    def for_values(cls, data: Any) -> Self | None:
        return None if getattr(data, "ndim", 2) == 3 else cls()

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        used = [Column.from_dict(column) for column in fields.get("used", ())]
        long = fields.get("long") and LongForm.from_dict(fields["long"])
        return super().from_dict(fields | {"used": used, "long": long})

    @classmethod
    def of_array(cls, data: Any) -> Self:
        """For bare `[rows, features]`, whose columns are numbered."""
        as_rows(data)
        columns = enumerate(np.asarray(data).T)
        used = tuple(number_column(str(n), np.asarray(values, float)) for n, values in columns)
        return cls(used, tuple(column.name for column in used), False)

    def could_read(self, path: Path, seeming: str) -> bool:
        """Matrices of one size, or a table of image names, may be tables or frames."""
        if seeming == "vibration":  # LabVIEW's text is a table at any rate
            return bool(find_files(path, (".lvm",)))
        if seeming != "frames":
            return False
        is_of_images = bool(find_files(path, IMAGE_SUFFIXES)) and not is_manifest(path)
        return bool(find_files(path, (".npy",))) or (not is_of_images and bool(find_tables(path)))

    def read(self, path: Path, request: Request) -> Samples:
        table = read_table(path, request.dialect, self.words)
        are_rows = request.dialect.long == () or bool(request.unit or request.group)
        if not (are_rows or table.frame.shape[1] == len(self.in_file)):
            table = join_sensor_files(table)
        columns, table = self.in_wide_form(table, request)
        return columns._samples_in(table, request)

    def samples_of(self, data: Any, request: Request) -> Samples:
        if isinstance(data, pd.DataFrame) and (self.has_header or not self.used):
            columns, table = self.in_wide_form(as_table(data, request.dialect), request)
            if table.placer:  # its rows are no longer the frame's
                return columns._samples_in(table, request)
            kept = self._kept(table, request, data)
            return self._samples_in(table, request)._replace(ids=data.index.to_numpy(), kept=kept)
        _refuse_other_kinds(data)
        columns = self if self.used else self.of_array(data)
        kept = self._kept(table_of(pd.DataFrame(data)), request) if request.keep else None
        return Samples.of(np.atleast_1d(np.asarray(data)), columns, kept=kept)

    def is_as_fitted(self, table: Table) -> bool:
        """Whether the table has the model's columns as it stands."""
        has_names = all(map(table.find, self.names)) or not self.has_header
        return bool(self.used) and has_names and not (self.long and self.long.found_in(table))

    def in_wide_form(self, table: Table, request: Request) -> tuple[Self, Table]:
        """A table with a row for each time. Before fitting, the settings learn its form."""
        if self.is_as_fitted(table):
            return self, table
        wide, long = widened(table, self._jobs(request), self.long)
        if long is None or not self.used:
            return dataclasses.replace(self, long=long) if long else self, wide
        absent = [name for name in self.names if wide.find(name) is None]
        if len(absent) == len(self.names):
            raise InputError(
                f"{table.source}: has none of the model's tags {some_of(self.names)}; "
                f"it has {some_of(wide.frame, 12)}"
            )
        if absent:
            warn(f"{table.source}: has no reading of the {len(absent)} tag(s) {some_of(absent)}")
        known = {wide.find(name) for name in self.in_file} | set(table.frame)
        if new := [name for name in wide.frame if name not in known]:
            warn(f"{table.source}: left out {len(new)} tag(s) that the model lacks: {some_of(new)}")
        frame = wide.frame.reindex(columns=[*wide.frame, *absent])
        return self, dataclasses.replace(wide, frame=frame)

    def _jobs(self, request: Request) -> Jobs:
        carried = [*request.keep, *request.context, *request.use, *filter(None, [request.group])]
        return Jobs(
            request.time, request.unit, request.label, [*carried, *self.names], request.ignore
        )

    def facts(self, samples: Samples) -> dict[str, str]:
        facts = {}
        if long := self.long:
            quality = f", quality in {long.quality}" if long.quality else ""
            facts["Form"] = f"long: tags in {'+'.join(long.tags)}, values in {long.value}{quality}"
        facts["Columns used"] = "\n".join(f"{c.name}: {c.in_words()}" for c in self.used)
        empty, cells = sum(column.empty for column in self.used), len(samples) * len(self.used)
        marks = dict.fromkeys(mark for column in self.used for mark in column.spelling.missing)
        facts["Missing values"] = (
            (f"{empty} of {cells} cells ({empty / cells:.1%})" if empty else "none")
            + f"; {samples.is_blank.sum()} row(s) have no reading" * bool(samples.is_blank.any())
            + f"; read as missing: {some_of(marks, 12)}" * bool(marks)
        )
        return facts

    def describe(self, samples: Samples) -> str:
        used = [f"{c.name} (a category of {c.width})" if c.levels else c.name for c in self.used]
        return f"Using {len(used)} columns: {some_of(used, 200)}"

    def resolved(self, method: str, options: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
        targets = np.atleast_1d(np.asarray(options.get("targets")))
        are_names = method == "regression" and targets.dtype.kind == "U"
        return options | {"targets": self.positions(targets.tolist())} if are_names else options

    def inputs(self, data: Any) -> Inputs:
        _refuse_other_kinds(data)
        return RowInputs(as_rows(self.centre(data)))

    def prepare(self, x: Any) -> Any:
        return self.centre(x)

    def is_blank(self, x: Any) -> np.ndarray | None:
        if not self._is_named(x):
            return None
        cells = self._matched(as_table(x))
        is_blank = cells.frame[[cells.require(n) for n in self.names]].isna().all(axis=1).to_numpy()
        return is_blank if x.ndim == 2 else is_blank[0]

    def advance(
        self, stream: Stream, state: State, memory: Any, batch: Batch
    ) -> tuple[Any, Reading]:
        memory, found = stream.advance(state, memory, batch)
        return memory, found._replace(parts=self.per_column(found.parts))

    def export_shape(self) -> tuple[str, list[str]]:
        return str(len(self.offsets)), []

    def arrivals(self, path: Path, request: Request) -> list[Arrival]:
        return [Arrival(file) for file in find_tables(path, logs=True)]

    def compare(
        self, state: State, samples: Samples, rows: np.ndarray, blamed: Sequence[str]
    ) -> dict[str, Comparison]:
        """A row has no past to forecast it from, so the training median is what is expected."""
        found, feature = {}, 0
        for column in self.used:
            if column.name in blamed and not column.levels:
                seen = samples.data[rows, feature]
                # Rounded as the readings are, so that a filled cell is neither high nor low.
                median = np.full(len(seen), column.fill, np.result_type(seen, np.float32))
                found[column.name] = Comparison(seen.astype(float), median.astype(float))
            feature += column.width
        return found

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        numeric = {column.name for column in self.used if not column.levels}
        sensors = [name for name in scored.blamed if name in numeric][:_SENSORS_PLOTTED]
        readings = {name: samples.data[:, self.positions([name])[0]] for name in sensors}
        return [Traces(readings, scored.is_alarm)] if readings else []

    def arrays(self) -> dict[str, np.ndarray]:
        numbers = np.array([(c.offset, c.fill - c.offset) for c in self.used], np.float32)
        offsets, fills = np.repeat(numbers.reshape(-1, 2), [c.width for c in self.used], 0).T
        return {"offsets": offsets, "fills": fills}

    def with_arrays(self, arrays: dict[str, Any]) -> Self:
        if not all(isinstance(a, np.ndarray) and a.ndim == 1 for a in arrays.values()):
            traced = copy.copy(self)
            vars(traced)["offsets"] = arrays["offsets"]
            return traced
        offsets, fills = (arrays[name].tolist() for name in ("offsets", "fills"))
        firsts = np.cumsum([0, *(column.width for column in self.used)])
        used = tuple(
            dataclasses.replace(column, offset=offsets[i], fill=offsets[i] + fills[i])
            for column, i in zip(self.used, firsts, strict=False)
        )
        return dataclasses.replace(self, used=used)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.used]

    @property
    def sensors(self) -> list[str]:
        """The columns that are judged. A row with none of them is blank."""
        return self.names

    @property
    def words(self) -> list[str]:
        """The names and category values that a file for this model should hold."""
        units = filter(None, (column.spelling.unit for column in self.used))
        return [*(word for c in self.used for word in (c.name, *c.levels)), *units]

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """`[features]`, in float64."""
        return np.repeat([c.offset for c in self.used], [c.width for c in self.used])

    def encode(
        self, table: Table, counts: CellCounts | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`[rows, features]`, and `[rows]`: whether the cells of all the `sensors` were empty.

        Empty cells are filled, and counted in a warning or else in the `counts`. With offsets the
        values are float64.
        """
        table, noted = self._matched(table), counts or CellCounts()
        features = np.empty((len(table), len(self.offsets)), float if self.offsets.any() else "f4")
        spellings = {c.name: c.spelling for c in self.used if not c.levels}
        readings = read_sensors(table, spellings, noted.remarks)
        fills = self._infer_missing(readings)
        is_blank, start = np.ones(len(table), bool), 0
        sensors = set(self.sensors)
        for column in self.used:
            target = features[:, start : start + column.width]
            start += column.width
            if column.levels:
                is_empty = table.frame[table.require(column.name)].isna().to_numpy()
                target[:] = one_hot(table, column, noted)
            else:
                is_empty = np.isnan(readings[column.name])
                target[:, 0] = readings[column.name]
            target[is_empty] = column.fill if self.fills_empty_cells else np.nan
            if column.name in fills:
                target[:, 0] = np.nan_to_num(fills[column.name], nan=column.fill)
            noted.empty[column.name] += int(is_empty.sum())
            if column.name in sensors:
                is_blank &= is_empty
        if counts is None:
            noted.report(table.source, self.fills_empty_cells)
        return features, is_blank

    def _infer_missing(self, readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The columns with `factors`, if any has an empty cell. What stays unknown is NaN."""
        factors = {column.name: column.factors for column in self.used if column.factors}
        if not any(np.isnan(readings[name]).any() for name in factors):
            return {}
        values = np.column_stack([readings[name] for name in factors])
        return dict(zip(factors, infer_missing(values, list(factors.values())).T, strict=True))

    def _with_factors(self, features: np.ndarray) -> Self:
        """Learns from the training rows how the columns of numbers move together."""
        names = [column.name for column in self.used if not column.levels]
        if len(names) < 2:
            return self
        is_number = np.repeat([not c.levels for c in self.used], [c.width for c in self.used])
        factors = dict(zip(names, fit_factors(features[:, is_number]), strict=True))
        used = tuple(dataclasses.replace(c, factors=factors.get(c.name)) for c in self.used)
        return dataclasses.replace(self, used=used)

    def positions(self, names: Sequence[str]) -> list[int]:
        """The features that these columns become."""
        owners = [name_key(column.name) for column in self.used for _ in range(column.width)]
        wanted = [name_key(name) for name in names]
        if unknown := [name for name in names if name_key(name) not in owners]:
            raise InputError(f"{some_of(unknown)}: not among the columns {some_of(self.names, 12)}")
        return [position for position, owner in enumerate(owners) if owner in wanted]

    def by_name(self, x: Any) -> tuple[Any, np.ndarray | None]:
        """As `encode` for a data frame or one of its rows. Anything else passes as it is."""
        if not self._is_named(x):
            return x, None
        features, is_blank = self.encode(as_table(x))
        return (features, is_blank) if x.ndim == 2 else (features[0], is_blank[0])

    def centre(self, x: Any) -> Any:
        """Raw `[..., features]` in float32, less the offsets, which come off before rounding.

        A data frame, or one of its rows, is matched by name.
        """
        x, _ = self.by_name(x)
        values = x if isinstance(x, jax.Array) else np.asarray(x)
        if values.shape[-1:] != self.offsets.shape:
            raise InputError(
                f"the model takes [..., {len(self.offsets)}] features, not shape {values.shape}"
            )
        if isinstance(values, jax.Array) or isinstance(self.offsets, jax.Array):
            offsets = jnp.asarray(self.offsets, jnp.result_type(values, jnp.float32))
            return (values - offsets).astype(np.float32)
        with np.errstate(over="ignore"):
            if not self.offsets.any():
                return values.astype(np.float32, copy=False)
            return np.subtract(
                values, self.offsets, np.empty(values.shape, np.float32), casting="unsafe"
            )

    def per_column(self, parts: Any) -> Any:
        """`[..., features]` to `[..., columns]`: a category's levels are added up."""
        widths = [column.width for column in self.used]
        if max(widths) == 1:
            return parts
        if isinstance(parts, np.ndarray):
            return np.add.reduceat(parts, np.cumsum([0, *widths[:-1]]), axis=-1)
        owner = np.repeat(np.arange(len(widths)), widths)
        return jnp.zeros((*parts.shape[:-1], len(widths)), parts.dtype).at[..., owner].add(parts)

    def _samples_in(self, table: Table, request: Request) -> Samples:
        columns = self
        left_out = dict[str, str]()
        named = self._matched(table) if self.used and not table.has_header else table
        label = request.label or self._find_label(named, request)
        if not self.used:
            given = [table.require(label)] if label else []
            columns, left_out = self._chosen(table, request, [*request.ignore, *given])
            left_out |= dict.fromkeys(given, IS_THE_LABEL)
        values, is_blank = columns.encode(named)
        if self.fills_empty_cells and not self.used:
            columns = columns._with_factors(values)
            if any(column.empty for column in columns.used):
                values = columns.encode(named, CellCounts())[0]
        labels = (table if request.label else named).labels(label, is_blank) if label else None
        groups = groups_of(table, request.group) if request.group else None
        kept = self._kept(table, request)
        samples = Samples(table.ids, values, columns, labels, groups, is_blank, left_out, kept=kept)
        is_guessed = label is not None and not request.label and name_key(label) != "label"
        return samples._replace(are_labels_guessed=is_guessed)

    def _find_label(self, table: Table, request: Request) -> str | None:
        seeks_label = not self.used if request.seeks_label is None else request.seeks_label
        if not seeks_label:
            return None
        # A column that said `Normal` throughout the training data has passed for a category.
        features = [column.name for column in self.used if len(column.levels) != 1]
        others = filter(None, [self._jobs(request).unit, request.group])
        return label_in(
            table, [*features, *others, *request.context, *request.use, *request.ignore]
        )

    def _kept(
        self, table: Table, request: Request, origin: pd.DataFrame | None = None
    ) -> pd.DataFrame | None:
        if not request.keep:
            return None
        return verbatim_columns(table, request.keep, request.dialect, self.words, origin)

    def _chosen(
        self, table: Table, request: Request, ignore: Sequence[str]
    ) -> tuple[Self, dict[str, str]]:
        """The settings for a training table, and why each column that they lack is left out."""
        chosen, left_out = choose_columns(table, ignore, request.use)
        return self._with_columns(chosen), left_out

    def _with_columns(self, chosen: "Columns") -> Self:
        return dataclasses.replace(
            self, used=chosen.used, in_file=chosen.in_file, has_header=chosen.has_header
        )

    def _is_named(self, x: Any) -> bool:
        is_row = isinstance(x, pd.Series) and not isinstance(x.index, pd.RangeIndex)
        return self.has_header and (is_row or isinstance(x, pd.DataFrame))

    def _matched(self, table: Table) -> Table:
        """The table under our names: its own, or by position if either side has no header."""
        width = table.frame.shape[1]
        by_position = {len(self.used): self.names, len(self.in_file): list(self.in_file)}
        if not (self.has_header and table.has_header):
            if width not in by_position:
                raise InputError(
                    f"{table.source}: has {width} columns and the model was fitted on "
                    f"{len(self.in_file)}; without a header they are matched by position"
                )
            if self.has_header != table.has_header:
                warn(f"{table.source}: matched by position, since it or the model has no header")
            return dataclasses.replace(
                table, frame=table.frame.set_axis(by_position[width], axis=1)
            )
        missing = [name for name in self.names if table.find(name) is None]
        if missing:
            raise InputError(
                f"{table.source}: lacks the model's column {some_of(map(repr, missing))}; "
                f"it has {some_of(table.frame, 12)}"
            )
        return table


def choose_columns(
    table: Table, ignore: Sequence[str] = (), use: Sequence[str] = ()
) -> tuple[Columns, dict[str, str]]:
    """Picks the features, and says why each other column is left out.

    Args:
        table: the training rows.
        ignore: columns to leave out.
        use: columns to keep although they look like a time, an id or a label.
    """
    ignored = {
        table.require(name) for name in ignore if name not in table.asides or table.find(name)
    }
    forced = set(map(table.require, use))
    table, spellings = learn_spellings(table, [name for name in table.frame if name not in ignored])
    used = []
    left_out = {name: why for name, why in table.asides.items() if name not in table.frame}
    for name, cells in table.frame.items():
        filled = cells.dropna()
        found: dict[str, Any] = {"empty": len(cells) - len(filled)}
        is_unread = name in spellings and cells.dtype != float and not holds_numbers(filled)
        if name in ignored:
            left_out[name] = "as asked"
        elif filled.empty:
            left_out[name] = "it is empty"
        elif is_unread and name not in table.asides:  # as with two units
            read_sensors(table, {name: spellings[name]})
        elif name not in forced and (reason := why_not_a_feature(table, name)):
            left_out[name] = reason
        elif name in spellings or holds_numbers(filled):
            found["spelling"] = spelling = spellings.get(name, Spelling())
            is_read = cells.dtype == float and not np.isinf(cells).any()
            values = cells.to_numpy() if is_read else read_sensors(table, {name: spelling})[name]
            warn_of_a_lone_extreme(table, name, values, spelling)
            used.append(dataclasses.replace(number_column(name, values), **found))
        else:
            used.append(dataclasses.replace(category_column(name, cells), **found))
    if not used:
        reasons = some_of(f"{name} ({reason})" for name, reason in left_out.items())
        raise InputError(f"{table.source}: has no column to learn from. Left out: {reasons}")
    return Columns(tuple(used), tuple(table.frame), table.has_header), left_out


def as_table(x: pd.DataFrame | pd.Series, dialect: Dialect = Dialect()) -> Table:  # noqa: B008
    return table_of(with_its_index(x) if x.ndim == 2 else pd.DataFrame([x.to_dict()]), dialect)


def _refuse_other_kinds(data: Any) -> None:
    if isinstance(data, Inputs):
        raise InputError(f"a model of a table takes rows, not {type(data).__name__}")
