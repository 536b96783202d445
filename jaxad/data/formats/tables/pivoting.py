"""From a table in long form to one with a row for each time and a column for each tag."""

import dataclasses
import warnings
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import DataWarning, InputError, warn
from jaxad.data.formats import limits
from jaxad.data.formats.tables import melting
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.listing import rotation_of
from jaxad.data.formats.tables.long_form import (
    EVERY_FIELD,
    LongForm,
    find_unit_columns,
)
from jaxad.data.formats.tables.long_rows import (
    WideRows,
    assign_rows,
    estimate_scan,
    factorize_names,
    find_firsts,
    find_scan_starts,
    number_groups,
)
from jaxad.data.formats.tables.quality import find_bad_readings
from jaxad.data.formats.tables.quantities import is_same_unit
from jaxad.data.formats.tables.roles import looks_like_a_label
from jaxad.data.formats.tables.table import Part, Table
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.data.formats.tables.times import TimeColumns, find_times

_MOST_CELLS = 2**29  # 4 GiB of float64
_UNKNOWN_LABEL = 0.5  # ranks between normal and anomalous


class Roles(NamedTuple):
    """The columns that the user or a model has given a job.

    Attributes:
        time: the times, by name or as a model has them.
        unit: the machine, or `file` or `folder`.
        label: the label.
        carried: others that the wide table must have.
        ignored: those to leave out.
        sensors: a model's. Other tags make no row of their own.
        may_guess_unit: without `unit`, a topic or a tag of messages may name the machine.
    """

    time: str | TimeColumns | None = None
    unit: str | None = None
    label: str | None = None
    carried: Sequence[str] = ()
    ignored: Sequence[str] = ()
    sensors: Sequence[str] = ()
    may_guess_unit: bool = False


class Keys(NamedTuple):
    """When and on which machine each reading was taken.

    Attributes:
        time_columns: the columns that make up the time.
        times: `[readings]`, in nanoseconds.
        machines: `[readings]`, numbered from 0.
    """

    time_columns: list[str]
    times: np.ndarray
    machines: np.ndarray


def find_time_columns(
    table: Table, form: LongForm, given: str | TimeColumns | None, is_sure: bool = True
) -> TimeColumns | None:
    """Finds the times of a table in long form. They are `given` by a user or by a model."""
    if isinstance(given, TimeColumns) and len(find_all(table, given.names)) == len(given.names):
        return given
    if form.value == EVERY_FIELD and not isinstance(given, str):
        return melting.find_message_times(table)
    columns = find_times(table, given if isinstance(given, str) else None, [*form.tags, form.value])
    if columns is None and is_sure:  # the times may be too few to pass for a log's
        named = [name for name in table.frame if is_named_time(name)]
        return find_times(table, named[0]) if named else None
    return columns


def find_all(table: Table, names: Collection[str | None]) -> list[str]:
    """Finds those of the columns that the table has, each once."""
    columns = [table.find(name) for name in names if name]
    return list(dict.fromkeys(filter(None, columns)))


def read_keys(table: Table, form: LongForm, roles: Roles, is_sure: bool) -> Keys | None:
    """Reads each reading's time and machine. The result is None if the table has no times."""
    columns = find_time_columns(table, form, roles.time, is_sure)
    if columns is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the wide table's times will give them
        times = columns.read(table)
    if times is None:
        return None
    values = pd.Series(times.values.astype("M8[ns]"))
    empty = int(values.isna().sum())
    if empty and is_sure:
        warn(f"{table.source}: {empty} reading(s) have no time, and take that of the one before")
    nanoseconds = values.ffill().bfill().to_numpy().view(np.int64)
    return Keys(find_all(table, columns.names), nanoseconds, _number_machines(table, roles.unit))


def _number_machines(table: Table, unit: str | None) -> np.ndarray:
    """Numbers each reading's machine, as `[readings]`."""
    column = table.find(unit) if unit else None
    if column:
        return factorize_names(table.frame[column])[0]
    if unit == "file":
        names = [rotation_of(part.name).name for part in table.parts]
    elif unit == "folder":
        names = [str(PurePosixPath(part.name).parent) for part in table.parts]
    else:
        names = [""] * len(table.parts)
    return pd.factorize(np.array(names, object))[0][table.files]


def number_tags(table: Table, form: LongForm) -> tuple[np.ndarray, list[str]]:
    """Returns each reading's tag as a number, and each number's name."""
    columns = [factorize_names(table.frame[name]) for name in form.tags]
    tags = number_groups(*(codes for codes, _ in columns))
    names = []
    for row in find_firsts(tags):
        parts = [texts[codes[row]] for codes, texts in columns]
        names.append(".".join(filter(None, parts)))
    return tags, names


def pivot(table: Table, form: LongForm, roles: Roles, keys: Keys) -> tuple[Table, LongForm]:
    """Returns the wide table, and the form with what the readings showed of quality and scan."""
    tags, names = number_tags(table, form)
    _check_names(table, form, tags, names, keys.time_columns)
    values = table.frame[form.value]
    if form.quality:
        is_bad, good = find_bad_readings(table, form.quality, form.good)
        values = values.mask(is_bad)
        form = dataclasses.replace(form, good=good)
    scan = form.scan or estimate_scan(keys.times, tags, keys.machines)
    form = dataclasses.replace(form, scan=scan)
    wide_rows = assign_rows(table, _align_scans(table, keys, scan), tags, keys.machines, values)
    is_wanted = _mark_wanted(names, roles)[tags]
    wide_rows = wide_rows.keep_rows_with(is_wanted)
    rows, kept, merges_files = wide_rows

    row_count = int(rows[kept].max()) + 1
    limits.check_size(table.source, row_count * len(names), _MOST_CELLS, "cells in wide form")
    origins = np.full((len(names), row_count), -1)  # each wide cell's reading, or -1 for none
    origins[tags[kept], rows[kept]] = kept
    firsts = _find_first_readings(table, keys, wide_rows, is_wanted)

    labels = _find_labels(table, form, roles)
    carried = find_all(table, [*keys.time_columns, roles.unit, *labels, *roles.carried])
    columns = {name: table.frame[name].iloc[firsts].reset_index(drop=True) for name in carried}
    for name in labels:
        columns[name] = _take_worst_labels(table, name, wide_rows)
    cells = np.append(values.to_numpy(), np.nan)  # so that the origin -1 gives NaN
    for tag, name in enumerate(names):
        columns[name] = pd.Series(cells[origins[tag]]).infer_objects()

    def place(row: int, column: str) -> str:
        origin = origins[names.index(column), row] if column in names else -1
        if origin >= 0:
            return f"{table.place(origin, form.value)} ({column})"
        return table.place(firsts[row], column)

    wide = dataclasses.replace(
        table,
        frame=pd.DataFrame(columns),
        parts=_narrow_parts(table, firsts, merges_files),
        has_header=True,
        units=read_units(table, tags, names, [*carried, *form.tags]),
        non_readings=_list_non_readings(table, form, names, carried),
        placer=place,
        kept=None if table.kept is None else table.kept.filter(carried).iloc[firsts],
    )
    return wide, form


def _align_scans(table: Table, keys: Keys, scan: float) -> np.ndarray:
    """Gives the readings of one pass over the tags one time, and warns if any moves."""
    starts = find_scan_starts(keys.times, keys.machines, scan)
    moved = int((starts != keys.times).sum())
    if moved:
        warn(
            f"{table.source}: {moved} reading(s) follow another tag's within {scan:.3g} s, and "
            "join its row"
        )
    return starts


def _mark_wanted(names: list[str], roles: Roles) -> np.ndarray:
    """Says which of the tags are a model's. If none is, a later step says so."""
    keys = set(map(name_key, roles.sensors))
    is_wanted = np.array([name_key(name) in keys for name in names])
    return is_wanted if is_wanted.any() else ~is_wanted


def _find_first_readings(
    table: Table, keys: Keys, wide_rows: WideRows, is_wanted: np.ndarray
) -> np.ndarray:
    """Finds each wide row's earliest wanted reading, preferring those whose time was written."""
    rows, kept, _ = wide_rows
    has_no_time = table.frame[keys.time_columns[0]].isna().to_numpy()
    order = kept[np.lexsort((keys.times[kept], has_no_time[kept], ~is_wanted[kept]))]
    return order[find_firsts(rows[order])]


def _find_labels(table: Table, form: LongForm, roles: Roles) -> list[str]:
    labels = find_all(table, [roles.label])
    labels += [name for name in table.frame if looks_like_a_label(name, table.frame[name])]
    return [name for name in labels if name not in (*form.tags, form.value)]


def _take_worst_labels(table: Table, name: str, wide_rows: WideRows) -> pd.Series:
    """Labels the wide rows. A row is anomalous if any of its readings is."""
    rows, kept, _ = wide_rows
    severity = np.nan_to_num(table.marks(name)[kept], nan=_UNKNOWN_LABEL)
    worst = pd.Series(severity, kept).groupby(rows[kept]).idxmax()
    return table.frame[name].iloc[worst].reset_index(drop=True)


def _narrow_parts(table: Table, firsts: np.ndarray, merges_files: bool) -> tuple[Part, ...]:
    """Gives the table's parts, with a line for each wide row: that of its first reading."""
    lines = table.lines[firsts]
    if merges_files:
        return (Part("", table.source, lines),)
    files = table.files[firsts]
    parts = [part._replace(lines=lines[files == file]) for file, part in enumerate(table.parts)]
    return tuple(part for part in parts if len(part.lines))


def _list_non_readings(
    table: Table, form: LongForm, names: list[str], carried: list[str]
) -> dict[str, str]:
    """Gives the reason for each column that is no sensor of the wide table."""
    used = {*carried, form.value, form.quality}
    reasons = {name: "it describes single readings" for name in table.frame if name not in used}
    reasons |= table.non_readings
    sensors_and_tags = {*names, *form.tags} - set(table.envelope)
    return {name: reason for name, reason in reasons.items() if name not in sensors_and_tags}


def _check_names(
    table: Table, form: LongForm, tags: np.ndarray, names: list[str], time_columns: list[str]
) -> None:
    limits.check_size(table.source, len(names), limits.COLUMNS, "tags", "If wrong, give --no-long")
    for tag, name in enumerate(names):
        if not name or name_key(name) in map(name_key, time_columns):
            place = table.place(int((tags == tag).argmax()), form.tags[-1])
            problem = f"{name!r} also names the times" if name else "the tag is empty"
            raise InputError(f"{place}: {problem}")


def read_units(
    table: Table, tags: np.ndarray, names: list[str], taken: list[str], is_piece: bool = False
) -> dict[str, str]:
    """Reads each tag's unit of measure, if a column gives it."""
    columns = [name for name in find_unit_columns(list(table.frame)) if name not in taken]
    if not columns:
        return {}
    column = columns[0]
    codes, texts = factorize_names(table.frame[column])
    if len(texts) == 1 and len(names) > 1 and not is_piece:  # it may as well name the machine
        return {}
    units: dict[str, str] = {}
    for row in find_firsts(number_groups(tags, codes)).tolist():
        name = names[tags[row]]
        unit = texts[codes[row]]
        if not unit:
            continue
        first_unit = units.setdefault(name, unit)
        if table.dialect.check_units and not is_same_unit(unit, first_unit):
            raise InputError(
                f"{table.place(row, column)}: {name!r} changes its unit from {first_unit} to "
                f"{unit}. Convert the readings, or if those are the same, give --no-check-units"
            )
    return units
