"""From a table in long form to one with a row for each time and a column for each tag."""

import dataclasses
import warnings
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, warn
from jaxad.data.formats import limits
from jaxad.data.formats.tables.cells import name_key, tidy
from jaxad.data.formats.tables.listing import rotation_of
from jaxad.data.formats.tables.long_form import (
    LongForm,
    given_long_form,
    likely_long_form,
    measures_in,
)
from jaxad.data.formats.tables.long_rows import firsts_of, numbered, rows_of, scan_of, scan_starts
from jaxad.data.formats.tables.quality import bad_readings
from jaxad.data.formats.tables.quantities import is_same_unit
from jaxad.data.formats.tables.roles import looks_like_a_label
from jaxad.data.formats.tables.table import Part, Table
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.data.formats.tables.times import TimeColumns, find_times

_MOST_CELLS = 2**29  # 4 GiB of float64
_REPEATS = 0.25  # of the readings; if more share a time and a tag, another column tells them apart


class Roles(NamedTuple):
    """The columns that the user or a model has given a job.

    Attributes:
        time: the times, by name or as a model has them.
        unit: the machine, or `file` or `folder`.
        label: the label.
        carried: others that the wide table must have.
        ignored: those to leave out.
    """

    time: str | TimeColumns | None = None
    unit: str | None = None
    label: str | None = None
    carried: Sequence[str] = ()
    ignored: Sequence[str] = ()


def widen(
    table: Table, roles: Roles, known: LongForm | None = None
) -> tuple[Table, LongForm | None]:
    """The wide table and where it came from; or if the table is not long, itself and None.

    Args:
        table: as it was read.
        roles: of its columns.
        known: the form of a model's training data.
    """
    if table.dialect.long == ():
        return table, None
    form, is_sure = known and known.found_in(table), True
    if table.dialect.long:
        form = dataclasses.replace(given_long_form(table), scan=known.scan if known else None)
    is_guessed = form is None
    if form is None:
        taken = _found(table, [roles.unit, roles.label, *roles.ignored])
        form, is_sure = likely_long_form(table, taken) or (None, False)
    if form is None or (timing := _times(table, form, roles, is_sure)) is None:
        if form and not is_guessed:
            raise InputError(f"{table.source}: is in long form, and has no times. Give --time")
        return table, None
    clock, times = timing
    if form.quality in _found(table, roles.ignored):
        form = dataclasses.replace(form, quality=None)
    machines = _machines(table, roles.unit)
    if is_guessed:
        form = _with_all_tags(table, form, times, machines, [*clock, roles.label, *roles.ignored])
        tags = _tags(table, form)[0]
        if not tags.any() or not (is_sure or _share_times(times, tags, machines)):
            return table, None
    wide, form = _pivoted(table, form, roles, clock, times, machines)
    tell = warn if is_guessed else progress.say
    tell(
        f"{table.source}: is in long form, so the {len(table)} readings in {form.value!r} become "
        f"{len(wide)} rows, with a column for each {'+'.join(form.tags)!r}. "
        "If wrong, give --long TAG,VALUE or --no-long"
    )
    return wide, form


def _found(table: Table, names: Collection[str | None]) -> list[str]:
    return list(dict.fromkeys(found for name in names if name and (found := table.find(name))))


def _times(
    table: Table, form: LongForm, roles: Roles, is_sure: bool
) -> tuple[list[str], np.ndarray] | None:
    """The columns of times, and `[rows]` in nanoseconds."""
    time = roles.time
    if not isinstance(time, TimeColumns) or len(_found(table, time.names)) < len(time.names):
        name = time if isinstance(time, str) else None
        time = find_times(table, name, [*form.tags, form.value])
    if time is None and is_sure and (named := [n for n in table.frame if is_named_time(n)]):
        time = find_times(table, named[0])  # too few to pass for a log's
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the wide table's times will give them
        times = time.read(table) if time else None
    if time is None or times is None:
        return None
    values = pd.Series(times.values.astype("M8[ns]"))
    if (empty := int(values.isna().sum())) and is_sure:
        warn(f"{table.source}: {empty} reading(s) have no time, and take that of the one before")
    return _found(table, time.names), values.ffill().bfill().to_numpy().view(np.int64)


def _machines(table: Table, unit: str | None) -> np.ndarray:
    if unit and (column := table.find(unit)):
        return _levels(table.frame[column])[0]
    names = [rotation_of(part.name).name if unit == "file" else "" for part in table.parts]
    if unit == "folder":
        names = [str(PurePosixPath(part.name).parent) for part in table.parts]
    return pd.factorize(np.array(names, object))[0][table.files]


def _levels(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell's number and each number's text, in any case of letters. Empty is a text too."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = [
        "" if pd.isna(cell) else f"{cell:.15g}" if isinstance(cell, float) else tidy(cell)
        for cell in distinct
    ]
    merged = pd.factorize(np.array([name_key(text) for text in texts], object))[0]
    return merged[codes], [texts[i] for i in np.unique(merged, return_index=True)[1]]


def _tags(table: Table, form: LongForm) -> tuple[np.ndarray, list[str]]:
    levels = [_levels(table.frame[name]) for name in form.tags]
    tags = numbered(*(codes for codes, _ in levels))
    parts = [[texts[codes[row]] for codes, texts in levels] for row in firsts_of(tags)]
    return tags, [".".join(filter(None, own)) for own in parts]


def _with_all_tags(
    table: Table, form: LongForm, times: np.ndarray, machines: np.ndarray, taken: list[str | None]
) -> LongForm:
    """Adds the columns, such as a host, without which one tag has several readings at a time."""
    skipped = {*_found(table, taken), form.value, form.quality, *form.tags}
    series = numbered(machines, table.files, _levels(table.frame[form.tags[0]])[0])
    count = numbered(series, times).max() + 1
    for name in table.frame:
        if count > (1 - _REPEATS) * len(table):
            break
        if name not in skipped and 2 * table.frame[name].nunique() <= len(table):
            finer = numbered(series, _levels(table.frame[name])[0])
            if (more := numbered(finer, times).max() + 1) > (1 + _REPEATS) * count:
                tags = (*form.tags[:-1], name, form.tags[-1])
                form, series, count = dataclasses.replace(form, tags=tags), finer, more
    return form


def _share_times(times: np.ndarray, tags: np.ndarray, machines: np.ndarray) -> bool:
    moments = numbered(machines, times)
    return bool(numbered(moments, tags).max() + 1 >= 1.5 * (moments.max() + 1))


def _pivoted(
    table: Table,
    form: LongForm,
    roles: Roles,
    clock: list[str],
    times: np.ndarray,
    machines: np.ndarray,
) -> tuple[Table, LongForm]:
    tags, names = _tags(table, form)
    _check_names(table, form, tags, names, clock)
    values = table.frame[form.value]
    if form.quality:
        is_bad, good = bad_readings(table, form.quality, form.good)
        values, form = values.mask(is_bad), dataclasses.replace(form, good=good)
    scan = scan_of(times, tags, machines) if not form.scan else form.scan
    form, starts = dataclasses.replace(form, scan=scan), scan_starts(times, machines, scan)
    if moved := int((starts != times).sum()):
        warn(
            f"{table.source}: {moved} reading(s) follow another tag's within {scan:.3g} s, and "
            "join its row"
        )
    rows, kept, is_merged = rows_of(table, starts, tags, machines, values)
    count = int(rows[kept].max()) + 1
    limits.check_size(table.source, count * len(names), _MOST_CELLS, "cells in wide form")
    origins = np.full((len(names), count), -1)
    origins[tags[kept], rows[kept]] = kept
    earliest = kept[np.argsort(times[kept], kind="stable")]
    has_no_time = table.frame[clock[0]].isna().to_numpy()[earliest]
    earliest = earliest[np.argsort(has_no_time, kind="stable")]
    firsts = earliest[firsts_of(rows[earliest])]

    labels = _found(table, [roles.label])
    labels += [name for name in table.frame if looks_like_a_label(name, table.frame[name])]
    labels = [name for name in labels if name not in (*form.tags, form.value)]
    carried = _found(table, [*clock, roles.unit, *labels, *roles.carried])
    columns = {name: table.frame[name].iloc[firsts].reset_index(drop=True) for name in carried}
    for name in labels:  # a row is anomalous if any of its readings is
        gravity = np.nan_to_num(table.marks(name)[kept], nan=0.5)  # unknown is not normal
        gravest = pd.Series(gravity, kept).groupby(rows[kept]).idxmax()
        columns[name] = table.frame[name].iloc[gravest].reset_index(drop=True)
    cells = np.append(values.to_numpy(), np.nan)
    columns |= {name: pd.Series(cells[origins[i]]).infer_objects() for i, name in enumerate(names)}
    units = _units(table, tags, names, [*carried, *form.tags])

    def place(row: int, column: str) -> str:
        if column in names and (origin := origins[names.index(column), row]) >= 0:
            return f"{table.place(origin, form.value)} ({column})"
        return table.place(firsts[row], column)

    lines = np.concatenate([part.lines for part in table.parts])[firsts]
    parts = [
        part._replace(lines=lines[table.files[firsts] == i]) for i, part in enumerate(table.parts)
    ]
    parts = [Part("", table.source, lines)] if is_merged else [p for p in parts if len(p.lines)]
    rest = [n for n in table.frame if n not in (*columns, *form.tags, form.value, form.quality)]
    asides = dict.fromkeys(rest, "it describes single readings") | dict(table.asides)
    asides = {name: why for name, why in asides.items() if name not in (*names, *form.tags)}
    return dataclasses.replace(
        table,
        frame=pd.DataFrame(columns),
        parts=tuple(parts),
        has_header=True,
        units=units,
        asides=asides,
        placer=place,
        kept=None if table.kept is None else table.kept.filter(carried).iloc[firsts],
    ), form


def _check_names(
    table: Table, form: LongForm, tags: np.ndarray, names: list[str], clock: list[str]
) -> None:
    limits.check_size(table.source, len(names), limits.COLUMNS, "tags", "If wrong, give --no-long")
    for number, name in enumerate(names):
        if not name or name_key(name) in map(name_key, clock):
            problem = f"{name!r} also names the times" if name else "the tag is empty"
            raise InputError(
                f"{table.place(int((tags == number).argmax()), form.tags[-1])}: {problem}"
            )


def _units(table: Table, tags: np.ndarray, names: list[str], taken: list[str]) -> dict[str, str]:
    """Each tag's unit of measure, if a column gives it."""
    units: dict[str, str] = {}
    for column in [name for name in measures_in(list(table.frame)) if name not in taken][:1]:
        codes, texts = _levels(table.frame[column])
        if len(texts) == 1 and len(names) > 1:  # it may as well name the machine
            break
        for row in firsts_of(numbered(tags, codes)).tolist():
            name, unit = names[tags[row]], texts[codes[row]]
            usual = units.setdefault(name, unit) if unit else unit
            if table.dialect.check_units and not is_same_unit(unit, usual):
                raise InputError(
                    f"{table.place(row, column)}: {name!r} changes its unit from {usual} to "
                    f"{unit}. Convert the readings, or if those are the same, give --no-check-units"
                )
    return units
