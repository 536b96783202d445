"""What tables and logs share: a schema, and one way from their files to their samples."""

import abc
import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.ahead import ahead
from jaxad.core.errors import InputError, some_of
from jaxad.core.inputs import Inputs
from jaxad.core.samples import Samples
from jaxad.data.formats.tables import Dialect, Table, read_table, table_of, thinning
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.joining import join_chunks
from jaxad.data.formats.tables.listing import find_tables
from jaxad.data.formats.tables.reader import read_chunks
from jaxad.data.formats.tables.roles import groups_of, label_in
from jaxad.data.formats.tables.times import UnsettledDates, with_its_index
from jaxad.data.formats.tables.widening import Widened, may_be_widened
from jaxad.detectors.registry import Method
from jaxad.kinds.base import Arrival, Description, Feed, Kind
from jaxad.kinds.divided_fleet import choose_own_files
from jaxad.kinds.encoder import Encoder
from jaxad.kinds.live_reader import LiveReader
from jaxad.kinds.live_widening import LiveWidener
from jaxad.kinds.placing import Placer
from jaxad.kinds.request import Request
from jaxad.kinds.rows import RowReader, kept_columns
from jaxad.kinds.schema import IS_THE_LABEL, Schema
from jaxad.kinds.timeline import is_shuffled
from jaxad.kinds.views import Scored, Traces, View
from jaxad.kinds.widening import assign_roles

_SENSORS_PLOTTED = 3  # in a report; the close-ups of events show the others


@dataclasses.dataclass(frozen=True)
class Tabular(Kind):
    """A kind whose samples are rows, and whose columns are matched by name.

    Attributes:
        schema: the columns that become features.
    """

    _fills_empty_cells: ClassVar[bool]

    schema: Schema = dataclasses.field(default_factory=Schema)

    def read(self, data: Any, request: Request) -> Iterator[Samples]:
        if isinstance(data, Path):
            yield from self._read_files(data, request)
        elif isinstance(data, pd.DataFrame) and (self.schema.has_header or not self.schema.used):
            table = table_of(with_its_index(data), request.dialect, self._verbatim(request))
            yield self._read_whole(table, request, data.index.to_numpy())
        elif isinstance(data, Inputs):
            raise InputError(f"a model of a table takes rows, not {type(data).__name__}")
        else:
            yield self._read_array(data, request)

    def feed(self, request: Request) -> Feed:
        def arrivals(path: Path) -> list[Arrival]:
            return [Arrival(file) for file in find_tables(path, logs=True)]

        def read(arrival: Arrival) -> Samples:
            table = read_table(arrival.file.path, request.dialect, self._verbatim(request))
            part = table.parts[0]._replace(name=arrival.file.name)
            table = self._to_wide_form(dataclasses.replace(table, parts=(part,)), request).table
            reader = self._open_rows(request)
            samples = reader.convert(table)
            reader.report(table.source, is_live=True)
            return samples

        def open_rows(saved: dict[str, Any]) -> LiveReader:
            rows = self._open_rows(request, is_live=True)
            roles = assign_roles(self.schema, request, time, unit)
            widener = LiveWidener(
                self.schema, roles, rows.placer, self._step, request.dialect, saved.get("long")
            )
            return LiveReader(rows, widener, saved)

        placer = self._make_placer(request)
        time = placer.trained_time if placer else None
        unit = placer.unit if placer else None
        own = self.schema.own_names
        columns = [column for column in self.schema.used if column.name in own]
        return Feed(arrivals, read, open_rows, unit, columns=columns)

    def describe(self, samples: Samples) -> Description:
        used = [
            f"{column.name} (a category of {column.width})" if column.levels else column.name
            for column in self.schema.used
        ]
        summary = f"Using {len(used)} columns: {some_of(used, 200)}"
        return Description(summary, lambda: _list_facts(self.schema, samples))

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        targets = np.atleast_1d(np.asarray(options.get("targets")))
        if name == "regression" and targets.dtype.kind == "U":
            options = options | {"targets": self._place_targets(targets.tolist())}
        return self, options

    def arrays(self) -> dict[str, np.ndarray]:
        return self.schema.arrays()

    def with_arrays(self, arrays: dict[str, Any]) -> Self:
        return dataclasses.replace(self, schema=self.schema.with_arrays(arrays))

    @property
    def names(self) -> list[str]:
        return self.schema.names

    @property
    def plain_sensors(self) -> dict[str, int]:
        firsts = np.cumsum([0, *self.schema.widths]).tolist()
        pairs = zip(self.schema.used, firsts, strict=False)
        return {column.name: feature for column, feature in pairs if not column.levels}

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        numeric = self.schema.numeric_names
        sensors = [name for name in scored.blamed if name in numeric][:_SENSORS_PLOTTED]
        readings = {name: samples.data[:, self.schema.positions([name])[0]] for name in sensors}
        return [Traces(readings, scored.is_alarm)] if readings else []

    # What a table and a log each do in their own way

    @abc.abstractmethod
    def _learn(
        self, table: Table, request: Request, ignore: Sequence[str]
    ) -> tuple["Tabular", dict[str, str]]:
        """The settings for a training table, and why each column that they lack is left out."""

    @abc.abstractmethod
    def _to_wide_form(self, table: Table, request: Request) -> Widened: ...

    @abc.abstractmethod
    def _convert(self, tables: Iterable[Table], request: Request) -> Iterator[Samples]:
        """The samples of one source's chunks, with its warnings."""

    def _make_placer(self, request: Request) -> Placer | None:
        return None

    def _place_targets(self, names: list[str]) -> list[int]:
        return self.schema.positions(names)

    @property
    def _step(self) -> float:
        """The usual seconds between rows, if they have times."""
        return 0.0

    @property
    def _sensors(self) -> list[str]:
        """The columns that are judged. A row with none of them is blank."""
        return self.names

    # Reading

    def _verbatim(self, request: Request) -> list[str]:
        """The columns that are needed as they were written. A long id has too many digits else."""
        cycle = self.schema.cycle if self.schema.used else request.cycle
        return [*request.keep, *([cycle] if isinstance(cycle, str) else [])]

    def _read_files(self, path: Path, request: Request) -> Iterator[Samples]:
        needs_every_row = self.schema.used or request.unit or request.group or request.dialect.long
        if request.may_thin and not needs_every_row:
            if (samples := self._read_stretches(path, request)) is not None:
                yield samples
                return
            progress.say(f"{path}: may have to be pivoted or sorted, so it is read again and held.")

        # Columns are chosen, and labels understood, by looking at all the rows.
        is_whole = bool(
            not self.schema.used or request.label or request.group or request.seeks_label
        )
        choose = list if self.schema.used else functools.partial(choose_own_files, request.unit)
        chunks = read_chunks(path, request.dialect, self._verbatim(request), is_whole, choose)
        with contextlib.closing(chunks if is_whole else ahead(chunks)) as tables:
            head = next(tables)
            if not is_whole and self.schema.fits(head):
                yield from self._convert(itertools.chain([head], tables), request)
                return
            rest = list(tables)
        if rest:
            progress.say(f"{path}: does not have the model's columns as it stands, so it is held.")
        yield self._read_whole(join_chunks([head, *rest]), request)

    def _read_stretches(self, path: Path, request: Request) -> Samples | None:
        """Training rows in bounded memory; or None if some of them cannot stand for all."""
        keep = self._verbatim(request)
        (table,) = read_chunks(path, request.dialect, keep, True, most_cells=thinning.MOST_CELLS)
        if not table.is_thinned:
            return self._read_whole(table, request)
        may_be_sensor_files = len(table.parts) > 1 and not table.has_header
        if may_be_sensor_files or may_be_widened(
            table, assign_roles(self.schema, request, None, None)
        ):
            return None
        samples = self._read_whole(table, request)
        if samples.stamps is not None and is_shuffled(samples.stamps):
            return None
        progress.say(f"Kept {len(table):,} rows, in {table.stretches[-1] + 1} stretches.")
        return samples.replace(is_thinned=True)

    def _read_array(self, data: Any, request: Request) -> Samples:
        kind = self if self.schema.used else dataclasses.replace(self, schema=Schema.of_array(data))
        kept = kept_columns(table_of(pd.DataFrame(data)), request.keep) if request.keep else None
        return Samples.of(np.atleast_1d(np.asarray(data)), kind, kept=kept)

    def _read_whole(self, table: Table, request: Request, ids: np.ndarray | None = None) -> Samples:
        """With labels and groups. Before fitting, it also learns the columns."""
        table, long, unit = self._to_wide_form(table, request)
        if not self.schema.used:  # the topics of messages may have named the machines
            request = dataclasses.replace(request, unit=request.unit or unit)
        is_named = table.has_header or not self.schema.used or request.label
        named = table if is_named else self.schema.match(table)
        label = request.label or self._find_label(named, request)

        kind: Tabular = self
        left_out: dict[str, str] = {}
        if not self.schema.used:
            labels = [table.require(label)] if label else []
            kind, left_out = self._learn(table, request, [*request.ignore, *labels])
            kind = dataclasses.replace(kind, schema=dataclasses.replace(kind.schema, long=long))
            left_out |= dict.fromkeys(labels, IS_THE_LABEL)

        (samples,) = kind._convert([table], request)
        if not self.schema.used or request.seeks_label:
            samples = kind._for_learning(samples)
        if not self.schema.used:
            samples = kind._learn_from_samples(samples)
        return samples.replace(
            ids=samples.ids if ids is None or long else ids,
            labels=named.labels(label, samples.is_blank) if label else None,
            are_labels_guessed=not request.label and name_key(label or "label") != "label",
            groups=groups_of(table, request.group) if request.group else None,
            left_out=left_out,
        )

    def _learn_from_samples(self, samples: Samples) -> Samples:
        """The training samples, with a kind that has learnt what only their features show."""
        return samples

    def _for_learning(self, samples: Samples) -> Samples:
        """Readies samples whose blank rows are about to be left out."""
        return samples

    def _find_label(self, table: Table, request: Request) -> str | None:
        seeks_label = not self.schema.used if request.seeks_label is None else request.seeks_label
        if not seeks_label:
            return None
        # A column that said `Normal` throughout the training data has passed for a category.
        features = [column.name for column in self.schema.used if len(column.levels) != 1]
        placer = self._make_placer(request)
        cycle = request.cycle if isinstance(request.cycle, str) else None
        others = filter(None, [placer.unit if placer else None, request.group, cycle])
        return label_in(
            table, [*features, *others, *request.context, *request.use, *request.ignore]
        )

    def _open_rows(self, request: Request, is_live: bool = False) -> RowReader:
        encoder = Encoder(self.schema, self._sensors, self._fills_empty_cells, is_live)
        return RowReader(self, self.schema, encoder, self._make_placer(request), request)

    # Raw values

    def _has_names(self, x: Any) -> bool:
        """Whether these are a data frame, or one of its rows, that is matched by name."""
        is_row = isinstance(x, pd.Series) and not isinstance(x.index, pd.RangeIndex)
        return self.schema.has_header and (is_row or isinstance(x, pd.DataFrame))

    def _centre(self, x: Any) -> Any:
        """Raw `[..., features]` as `Schema.centre` gives them."""
        if not self._has_names(x):
            return self.schema.centre(x)
        table = self.schema.match(as_table(x, keep=self._verbatim(Request())))
        encoder = Encoder(self.schema, self._sensors, self._fills_empty_cells)
        features, _ = encoder.encode(self.schema.check_joined(table))
        encoder.report(table.source)
        return self.schema.centre(features if x.ndim == 2 else features[0])


def convert_chunks(reader: RowReader, tables: Iterable[Table]) -> Iterator[tuple[Samples, Table]]:
    """Converts each. A file's start grows until its dates show whether the day comes first."""
    held: list[Table] = []
    source = ""
    for table in tables:
        table = join_chunks([*held, table])
        source = table.source
        try:
            samples = reader.convert(table)
        except UnsettledDates:
            if table.is_piece:
                raise
            held = [table]
            continue
        held = []
        yield samples.replace(source=source), table
    for table in held:
        reader.convert(table)  # nothing has settled them, which this says
    reader.report(source)


def as_table(
    x: pd.DataFrame | pd.Series,
    dialect: Dialect = Dialect(),  # noqa: B008 (frozen)
    keep: Sequence[str] = (),
) -> Table:
    frame = with_its_index(x) if x.ndim == 2 else pd.DataFrame([x.to_dict()])
    return table_of(frame, dialect, keep)


def _list_facts(schema: Schema, samples: Samples) -> dict[str, str]:
    facts = {}
    if long := schema.long:
        facts["Form"] = f"long: tags in {'+'.join(long.tags)}, values in {long.value}"
        if long.quality:
            facts["Form"] += f", quality in {long.quality}"
    facts["Columns used"] = "\n".join(f"{c.name}: {c.describe()}" for c in schema.used)

    empty = sum(column.empty for column in schema.used)
    cells = len(samples) * len(schema.used)
    missing = [f"{empty} of {cells} cells ({empty / cells:.1%})" if empty else "none"]
    if samples.is_blank.any():
        missing.append(f"{samples.is_blank.sum()} row(s) have no reading")
    marks = dict.fromkeys(mark for column in schema.used for mark in column.spelling.missing)
    if marks:
        missing.append(f"read as missing: {some_of(marks, 12)}")
    return facts | {"Missing values": "; ".join(missing)}
