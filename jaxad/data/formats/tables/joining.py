"""One table from the chunks of a file, or from the files of a folder."""

import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables.quantities import is_same_unit
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_search import search
from jaxad.data.formats.tables.values import whole_if_possible

_PROBED_ROWS = 200  # of a rotated file, to find when it starts


def join_chunks(chunks: Iterable[Table]) -> Table:
    """What `read_chunks` gave, as one table."""
    runs = itertools.groupby(chunks, lambda chunk: chunk.parts[0].path)
    return join_files([stack_chunks(list(run)) for _, run in runs])


def stack_chunks(chunks: list[Table]) -> Table:
    """The consecutive chunks of one file."""
    first = chunks[0]
    if len(chunks) == 1:
        return first
    units = dict(first.units)
    for chunk in chunks[1:]:
        _check_chunk(chunk, first, units)
        units = {**chunk.units, **units}
    frames = [_rename_like(first, chunk.frame) for chunk in chunks]
    lines = np.concatenate([chunk.parts[0].lines for chunk in chunks])
    return dataclasses.replace(
        first,
        frame=pd.concat(frames, ignore_index=True),
        parts=(first.parts[0]._replace(lines=lines),),
        units=units,
        non_readings={name: why for chunk in chunks for name, why in chunk.non_readings.items()},
        kept=_join_kept(first, chunks),
    )


def join_files(tables: list[Table]) -> Table:
    """The rows of all, whose columns are matched by name."""
    if len(tables) == 1:
        return tables[0]
    longest = max(tables, key=len)
    tables = [table for table in tables if not is_foreign(table, longest)]
    units = dict(longest.units)
    non_readings = dict(longest.non_readings)
    for table in tables:
        differing = _differing_columns(table, longest)
        if differing and not (table.is_sparse or longest.is_sparse):
            raise InputError(
                f"{_name_of(table)} and {_name_of(longest)} differ in the columns "
                f"{some_of(differing)}"
            )
        for name, unit in table.units.items():
            usual = units.setdefault(longest.find(name) or name, unit)
            if table.dialect.check_units and not is_same_unit(unit, usual):
                raise InputError(
                    f"{_name_of(table)}: has {name!r} in {unit}, and another file has it in "
                    f"{usual}. If those are the same, give --no-check-units"
                )
        non_readings |= table.non_readings
    return dataclasses.replace(
        longest,
        frame=pd.concat([_rename_like(longest, t.frame) for t in tables], ignore_index=True),
        parts=tuple(part for table in tables for part in table.parts),
        units=units,
        non_readings=non_readings,
        kept=_join_kept(longest, tables),
    )


def is_foreign(table: Table, usual: Table) -> bool:
    """Whether a file shares no column with its folder's usual one, which it then warns of."""
    if not (table.has_header and usual.has_header) or any(map(table.find, usual.frame)):
        return False
    warn(f"{_name_of(table)}: left out, as it shares no column with {_name_of(usual)}")
    return True


def _name_of(table: Table) -> str:
    return table.parts[0].path


def _check_chunk(chunk: Table, first: Table, units: dict[str, str]) -> None:
    header = f"{_name_of(chunk)}, line {chunk.parts[0].lines[0] - 1}"
    differing = [n for n in _differing_columns(chunk, first) if not n.startswith("unnamed ")]
    if differing and first.has_header and not chunk.is_sparse:
        raise InputError(
            f"{header}: starts a table with other fields ({some_of(differing)}). "
            "Split the file there"
        )
    for name, unit in chunk.units.items():
        if chunk.dialect.check_units and not is_same_unit(unit, units.get(name, unit)):
            raise InputError(
                f"{header}: {name!r} changes its unit from {units[name]} to {unit}. "
                "Split the file there"
            )


def _differing_columns(table: Table, other: Table) -> list[str]:
    lacking = [name for name in other.frame if table.find(name) is None]
    return lacking + [name for name in table.frame if other.find(name) is None]


def _rename_like(usual: Table, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: usual.find(name) or name)


def _join_kept(usual: Table, tables: list[Table]) -> pd.DataFrame | None:
    kept = [_rename_like(usual, table.kept) for table in tables if table.kept is not None]
    return pd.concat(kept, ignore_index=True) if kept else None


def oldest_first(tables: list[Table]) -> list[Table]:
    """A rotated log's files in the order of their times, if those are plain."""
    # Some loggers count up, and others give the newest file the lowest number.
    starts = [_start(table) for table in tables]
    if any(start is None for start in starts):
        return tables
    order = np.argsort(np.array(starts), kind="stable").tolist()
    steps = {later - earlier for earlier, later in itertools.pairwise(order[:-1])}
    is_plain = steps <= {-1} or steps == {1}  # any other order is more likely a misread date
    return [tables[position] for position in order] if is_plain else tables


def under_header(table: Table, named: Table) -> Table:
    """A chunk with no header, under that of another file if it has as many columns."""
    if table.frame.shape[1] != named.frame.shape[1]:
        return table
    if not table.is_piece:
        warn(f"{table.source}: has no header, so it takes that of {named.source}")
    frame = table.frame.set_axis(named.frame.columns, axis=1)
    kept = None if table.kept is None else table.kept.iloc[:, :0]
    if named.kept is not None:
        kept = frame[list(named.kept)].apply(whole_if_possible)
    return dataclasses.replace(table, frame=frame, has_header=True, kept=kept)


def _start(table: Table) -> np.datetime64 | None:
    top = table.in_order(np.arange(min(len(table), _PROBED_ROWS)))
    choice = search(top, list(top.frame))
    if choice is None or not choice[1].is_dated.any() or choice[1].doubt is not None:
        return None
    return choice[1].values[~np.isnat(choice[1].values)].min()
