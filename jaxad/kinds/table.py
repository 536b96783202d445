"""Tables, whose rows are judged one by one."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading, State, stream_of
from jaxad.core.errors import InputError
from jaxad.core.inputs import Batch, Inputs, RowInputs
from jaxad.core.rows import as_rows
from jaxad.core.samples import Samples
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.widening import Widened
from jaxad.kinds import shaped
from jaxad.kinds.base import Adapter, Prepared, Traits, prepare_timed, values_of
from jaxad.kinds.encoder import learn_factors
from jaxad.kinds.request import Request
from jaxad.kinds.schema import Schema, choose_columns
from jaxad.kinds.tabular import Tabular, as_table, convert_chunks
from jaxad.kinds.views import Comparison
from jaxad.kinds.widening import to_wide_form


@dataclasses.dataclass(frozen=True)
class PlainTable(Tabular):
    """Rows that have no order. An empty cell is filled from the row's other readings.

    Attributes:
        shape: of a sample, if it has several axes; learned, not set. Its numbers are the columns.
    """

    name = "table"
    traits = Traits("a table", "blend", has_sensors=True)
    _fills_empty_cells = True

    shape: tuple[int, ...] | None = None

    def adapt_member(self, detector: Detector) -> Detector:
        return shaped.on_rows(detector, self.shape) if self.shape else detector

    def adapt(self, detector: Detector) -> Adapter:
        if self.shape:
            return shaped.adapt_to_shape(detector, self.shape)
        return adapt_to_rows(detector, self.schema)

    def inputs(self, data: Any) -> Inputs:
        if isinstance(data, Inputs):
            raise InputError(f"a model of a table takes rows, not {type(data).__name__}")
        if self.shape and not isinstance(data, Samples):
            data = shaped.flatten(data, self.shape)
        return RowInputs(as_rows(self._centre(values_of(data))))

    def prepare(self, x: Any, times: Any, unit: Any, has_memory: bool) -> Prepared:
        if self.shape:
            centred = shaped.unflatten(self._centre(shaped.flatten(x, self.shape)), self.shape)
            return prepare_timed(centred, times, unit, has_memory)
        return prepare_timed(self._centre(x), times, unit, has_memory)

    def is_blank(self, x: Any) -> Any:
        if not self._has_names(x):
            return None
        table = self.schema.match(as_table(x))
        is_blank = table.frame[list(map(table.require, self.names))].isna().all(axis=1).to_numpy()
        return is_blank if x.ndim == 2 else is_blank[0]

    def compare(
        self, state: State, samples: Samples, rows: np.ndarray, blamed: Sequence[str]
    ) -> dict[str, Comparison]:
        """A row has no past to forecast it from, so the training median is what is expected."""
        comparisons = {}
        for name, feature in self.plain_sensors.items():
            if name in blamed:
                seen = samples.data[rows, feature]
                # Rounded as the readings are, so that a filled cell is neither high nor low.
                fill = self.schema.owner_of(feature).fill
                median = np.full(len(seen), fill, np.result_type(seen, np.float32))
                comparisons[name] = Comparison(seen.astype(float), median.astype(float))
        return comparisons

    def _read_array(self, data: Any, request: Request) -> Samples:
        rows = shaped.flatten(data, self.shape) if self.shape else data
        return super()._read_array(rows, request)

    def _learn(
        self, table: Table, request: Request, ignore: Sequence[str]
    ) -> tuple[Tabular, dict[str, str]]:
        return learn_table(table, request, ignore)

    def _to_wide_form(self, table: Table, request: Request) -> Widened:
        return to_wide_form(table, self.schema, request, time=None, unit=None)

    def _convert(self, tables: Iterable[Table], request: Request) -> Iterator[Samples]:
        return (samples for samples, _ in convert_chunks(self._open_rows(request), tables))


def learn_table(
    table: Table, request: Request, ignore: Sequence[str]
) -> tuple[PlainTable, dict[str, str]]:
    schema, left_out = choose_columns(table, ignore, request.use)
    return PlainTable(learn_factors(schema, table)), left_out


def adapt_to_rows(detector: Detector, schema: Schema, derived: int = 0) -> Adapter:
    """The detector may take some `derived` features after the schema's, which raw rows lack."""
    stream = stream_of(detector)
    width = sum(schema.widths)

    def per_column(parts: Any) -> Any:
        return schema.per_column(parts[..., :width] if derived else parts)

    def advance(state: State, memory: Any, batch: Batch) -> tuple[Any, Reading]:
        if derived:
            values = jnp.pad(batch.values, [(0, 0), (0, derived)], constant_values=np.nan)
            batch = batch._replace(values=values)
        memory, reading = stream.advance(state, memory, batch)
        if derived and reading.expected is not None:
            reading = reading._replace(expected=reading.expected[..., :width])
        return memory, reading._replace(parts=per_column(reading.parts))

    return Adapter(detector, advance, per_column, (str(width),))
