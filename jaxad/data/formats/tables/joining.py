"""One table from the files of a folder."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables.quantities import is_same_unit
from jaxad.data.formats.tables.table import Part, Table
from jaxad.data.formats.tables.time_search import search

_PROBED_ROWS = 200


def joined(tables: list[Table]) -> Table:
    """The rows of all, whose columns are matched by name."""
    if len(tables) == 1:
        return tables[0]
    longest = max(tables, key=len)
    frames, units, asides = [], dict(longest.units), dict(longest.asides)
    parts: list[Part] = []
    for table in tables:
        names = {table.find(name): name for name in longest.frame}
        if table.has_header and longest.has_header and set(names) == {None}:
            warn(f"{table.source}: left out, as it shares no column with {longest.source}")
            continue
        differing = [name for name in longest.frame if table.find(name) is None]
        differing += [name for name in table.frame if name not in names]
        if differing and not (table.is_sparse or longest.is_sparse):
            raise InputError(
                f"{table.source} and {longest.source} differ in the columns {some_of(differing)}"
            )
        for own, unit in table.units.items():
            usual = units.setdefault(names.get(own, own), unit)
            if table.dialect.check_units and not is_same_unit(unit, usual):
                raise InputError(
                    f"{table.source}: has {own!r} in {unit}, and another file has it in {usual}. "
                    "If those are the same, give --no-check-units"
                )
        frames.append(table.frame.rename(columns=names))
        parts += table.parts
        asides |= table.asides
    frame = pd.concat(frames, ignore_index=True)
    return dataclasses.replace(longest, frame=frame, parts=tuple(parts), units=units, asides=asides)


def as_one_log(tables: list[Table]) -> list[Table]:
    """A rotated log's files, under the header that only some may have, and the oldest first."""
    named = next((table for table in tables if table.has_header), None)
    tables = [_under_header(table, named) if named else table for table in tables]
    # Some loggers count up, and others give the newest file the lowest number.
    starts = [_start(table) for table in tables]
    if any(start is None for start in starts):
        return tables
    order = np.argsort(np.array(starts), kind="stable").tolist()
    steps = {later - earlier for earlier, later in itertools.pairwise(order[:-1])}
    is_plain = steps <= {-1} or steps == {1}  # any other order is more likely a misread date
    return [tables[position] for position in order] if is_plain else tables


def _under_header(table: Table, named: Table) -> Table:
    if table.has_header or table.frame.shape[1] != named.frame.shape[1]:
        return table
    warn(f"{table.source}: has no header, so it takes that of {named.source}")
    frame = table.frame.set_axis(named.frame.columns, axis=1)
    return dataclasses.replace(table, frame=frame, has_header=True)


def _start(table: Table) -> np.datetime64 | None:
    top = table.in_order(np.arange(min(len(table), _PROBED_ROWS)))
    choice = search(top, list(top.frame))
    if choice is None or not choice[1].is_dated.any() or choice[1].doubt is not None:
        return None
    return choice[1].values[~np.isnat(choice[1].values)].min()
