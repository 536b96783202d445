"""The one conversion of a table's rows to `Samples`, for files, data frames and streams alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.samples import Samples
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.sensor_cells import check_unit
from jaxad.data.formats.tables.values import whole_if_possible
from jaxad.kinds.encoder import Encoder
from jaxad.kinds.joining import Joiner
from jaxad.kinds.placing import Placer
from jaxad.kinds.request import Request
from jaxad.kinds.schema import Schema, lacks_columns, lacks_joined


class RowReader:
    """Converts the chunks of one source. Its warnings add up until they are reported.

    Attributes:
        schema: the model's.
        placer: for a log.
    """

    def __init__(
        self, kind: Any, schema: Schema, encoder: Encoder, placer: Placer | None, request: Request
    ) -> None:
        self.schema = schema
        self.placer = placer
        self._kind = kind
        self._encoder = encoder
        self._request = request
        self._joiner = placer and Joiner(request, placer.trained_time, placer.unit)

    def convert(self, table: Table) -> Samples:
        """The chunk's samples, or an error that names the first cell that cannot be read."""
        matched = self.schema.match(table)
        placed = self.placer.place(table) if self.placer else {}
        if self._joiner:
            matched = self._joiner.join(matched, placed, self.schema.joined)
        values, is_blank = self._encoder.encode(self.schema.check_joined(matched))
        samples = Samples.of(values, self._kind, ids=table.ids, is_blank=is_blank, **placed)
        samples = samples.with_infinities_set_apart()
        if self._request.keep:
            samples = samples.replace(kept=kept_columns(table, self._request.keep))
        return self.placer.mark_unknown_units(samples) if self.placer else samples

    def report(self, source: str, is_live: bool = False) -> None:
        self._encoder.report(source)
        if self.placer:
            self.placer.report(source, is_live)
        if self._joiner:
            self._joiner.report(source)

    @property
    def has_reading(self) -> np.ndarray:
        """`[rows, columns]` of the latest chunk: which of the schema's `own_names` had a value."""
        return np.column_stack([self._encoder.has_reading[name] for name in self.schema.own_names])

    def check_header(
        self, names: Sequence[str], units: Mapping[str, str], source: object, is_first: bool
    ) -> None:
        """Refuses a stream's header under which no row could be scored.

        One that is not the first may lack some sensors, which have then stopped.
        """
        keys = set(map(name_key, names))
        needed = [*(self.placer.needed_columns if self.placer else ())]
        if is_first:
            needed = [*self.schema.own_names, *needed]
        missing = [name for name in needed if name_key(name) not in keys]
        if missing:
            raise lacks_columns(source, missing, names)
        given = self._joiner.find_sources(self.schema.joined) if self._joiner else {}
        wanted = [column.name for column in self.schema.joined if column not in given]
        if missing := [name for name in wanted if name_key(name) not in keys]:
            raise lacks_joined(source, missing)
        units_by_key = {name_key(name): unit for name, unit in units.items()}
        for column in self.schema.used:
            if unit := units_by_key.get(name_key(column.name)):
                place = f"{source}, column {column.name!r}"
                check_unit(self._request.dialect, place, unit, column.spelling)


def kept_columns(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The columns as they were written; or as they were read, if they were pivoted."""
    written = pd.DataFrame() if table.kept is None else table.kept.reset_index(drop=True)
    columns = dict.fromkeys(map(table.require, names))
    return pd.DataFrame(
        {
            name: written[name] if name in written else whole_if_possible(table.frame[name])
            for name in columns
        }
    )
