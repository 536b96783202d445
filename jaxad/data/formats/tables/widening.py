"""From a table in long form to one with a row for each time and a column for each tag."""

import dataclasses
import warnings
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.tables import melting, senders
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.listing import rotation_of
from jaxad.data.formats.tables.long_form import (
    EVERY_FIELD,
    Guess,
    LongForm,
    find_message_quality,
    find_unit_columns,
    guess_long_form,
    parse_long_flag,
)
from jaxad.data.formats.tables.long_rows import (
    WideRows,
    assign_rows,
    count_groups,
    estimate_scan,
    factorize_names,
    find_firsts,
    find_scan_starts,
    number_groups,
)
from jaxad.data.formats.tables.quality import find_bad_readings
from jaxad.data.formats.tables.quantities import is_same_unit
from jaxad.data.formats.tables.roles import AS_ASKED, looks_like_a_label
from jaxad.data.formats.tables.table import Part, Table
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.data.formats.tables.times import TimeColumns, find_times

_MOST_CELLS = 2**29  # 4 GiB of float64
_REPEATS = 0.25  # of the readings; if more share a time and a tag, another column tells them apart
_FEWEST_TAGS_AT_A_TIME = 1.5  # on average; with fewer, the tags may be a category of the rows
_MOST_FILLED = 0.5  # of the cells; JSON objects with more are rows, and not parts of rows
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


class Widened(NamedTuple):
    """A wide table, the form that it came from if that was long, and its column of machines."""

    table: Table
    form: LongForm | None = None
    unit: str | None = None


class _Keys(NamedTuple):
    """When and on which machine each reading was taken.

    Attributes:
        time_columns: the columns that make up the time.
        times: `[readings]`, in nanoseconds.
        machines: `[readings]`, numbered from 0.
    """

    time_columns: list[str]
    times: np.ndarray
    machines: np.ndarray


def widen(table: Table, roles: Roles, known: LongForm | None = None) -> Widened:
    """Pivots a table in long form, or one of messages. Any other is given back as it is.

    Args:
        table: as it was read.
        roles: of its columns.
        known: the form of a model's training data.
    """
    form = find_stated_form(table, roles, known)
    if form and form.value == EVERY_FIELD:
        return _widen_messages(table, form, roles)
    if form:
        keys = _read_keys(table, form, roles, is_sure=True)
        if keys is None:
            raise InputError(f"{table.source}: is in long form, and has no times. Give --time")
        wide, form = _pivot(table, form, roles, keys)
        progress.say(_describe(table, wide, form))
        return Widened(wide, form, roles.unit)
    if table.dialect.long == ():
        return Widened(table)
    widened = _widen_by_guess(table, roles) or _join_fragments(table, roles)
    return widened or Widened(table)


def find_stated_form(table: Table, roles: Roles, known: LongForm | None) -> LongForm | None:
    """Finds the form that the user, a model or the envelopes of messages give a table."""
    if table.dialect.long == ():
        return None
    form = known.found_in(table) if known else None
    scan = known.scan if known else None
    if table.dialect.long:
        form = dataclasses.replace(parse_long_flag(table), scan=scan)
    if form is None and table.envelope:
        form = LongForm((), EVERY_FIELD, find_message_quality(table), scan=scan)
    if form and form.quality in find_all(table, roles.ignored):
        form = dataclasses.replace(form, quality=None)
    return form


def guess_form(table: Table, roles: Roles) -> Guess | None:
    """Finds the form that a table's columns suggest."""
    return guess_long_form(table, find_all(table, [roles.unit, roles.label, *roles.ignored]))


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


def melt_messages(
    table: Table, form: LongForm, roles: Roles, time: TimeColumns
) -> tuple[Table, LongForm, Roles]:
    """Gives messages in long form, with the form that they have and the roles of their columns.

    Without a model, the tags that `form` lacks and the column of machines are learnt from them.
    """
    unit = table.find(roles.unit) if roles.unit else None
    ignored = find_all(table, roles.ignored)
    times = find_all(table, time.names)
    readings = melting.list_readings(table, form, [*times, *ignored, *filter(None, [unit])])
    if not roles.sensors and len(readings.rows):
        readings = senders.drop_statuses(readings, table.source)
        keys = _read_keys(table, form, roles._replace(time=time), is_sure=False)
        if keys and not form.tags:
            named = readings.senders.drop(columns=ignored, errors="ignore")
            may_guess = roles.may_guess_unit and not roles.unit
            tags, unit = senders.choose_tags(
                readings._replace(senders=named), keys.times, unit, may_guess
            )
            form = dataclasses.replace(form, tags=tags)

    asked = [name for name in find_all(table, roles.carried) if name in table.envelope]
    carried = [*times, *filter(None, [unit]), *asked]
    long = melting.melt(table, readings, form, carried, unit, roles.sensors)
    as_written = list(filter(table.find, roles.ignored))
    reasons = dict.fromkeys(as_written, AS_ASKED) | dict(table.non_readings)
    long = dataclasses.replace(long, non_readings=reasons)
    return long, form, roles._replace(time=time, unit=roles.unit or unit)


def as_melted(form: LongForm, long: Table) -> LongForm:
    """Gives the form that messages have after `melt_messages`."""
    quality = form.quality and long.find(form.quality)
    return dataclasses.replace(form, tags=(melting.SENSOR,), value=melting.VALUE, quality=quality)


def _widen_by_guess(table: Table, roles: Roles) -> Widened | None:
    guess = guess_form(table, roles)
    keys = _read_keys(table, guess.form, roles, guess.is_sure) if guess else None
    if guess is None or keys is None:
        return None
    form = _add_tag_columns(table, guess.form, roles, keys)
    tags, names = number_tags(table, form)
    if len(names) < 2 or not (guess.is_sure or _do_tags_share_times(tags, keys)):
        return None
    wide, form = _pivot(table, form, roles, keys)
    warn(_describe(table, wide, form))
    return Widened(wide, form, roles.unit)


def _describe(table: Table, wide: Table, form: LongForm) -> str:
    return (
        f"{table.source}: is in long form, so the {len(table)} readings in {form.value!r} become "
        f"{len(wide)} rows, with a column for each {'+'.join(form.tags)!r}. "
        "If wrong, give --long TAG,VALUE or --no-long"
    )


def _join_fragments(table: Table, roles: Roles) -> Widened | None:
    """Takes JSON objects for messages, if each has few of the keys and several share a time."""
    form = LongForm((), EVERY_FIELD)
    if roles.sensors or not table.is_sparse:
        return None
    time = find_time_columns(table, form, roles.time)
    if time is None or time.count_dates(table) < len(table):
        return None
    taken = find_all(table, [*time.names, roles.unit])
    is_filled = table.frame.drop(columns=taken).select_dtypes("number").notna().to_numpy()
    if not is_filled.size or is_filled.mean() > _MOST_FILLED:
        return None
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        widened = _pivot_messages(table, form, roles, time)
    if len(table) < _FEWEST_TAGS_AT_A_TIME * len(widened.table):
        return None
    return _widen_messages(table, form, roles)


def _widen_messages(table: Table, form: LongForm, roles: Roles) -> Widened:
    time = find_time_columns(table, form, roles.time)
    if time is None:
        raise InputError(f"{table.source}: its messages have no times. Give --time")
    widened = _pivot_messages(table, form, roles, time)
    progress.say(f"{table.source}: its {len(table)} messages become {len(widened.table)} rows.")
    if widened.unit != roles.unit:
        assert widened.unit is not None
        machines = some_of(widened.table.frame[widened.unit].unique())
        warn(
            f"{table.source}: {widened.unit!r} is taken to name the machines: {machines}. "
            f"If they are parts of one, give --long '{widened.unit},{EVERY_FIELD}'"
        )
    return widened


def _pivot_messages(table: Table, form: LongForm, roles: Roles, time: TimeColumns) -> Widened:
    long, form, roles = melt_messages(table, form, roles, time)
    melted = as_melted(form, long)
    keys = _read_keys(long, melted, roles, is_sure=True) if len(long) else None
    if keys is None:
        raise InputError(f"{table.source}: none of its messages has a reading and a time")
    wide, melted = _pivot(long, melted, roles, keys)
    return Widened(wide, dataclasses.replace(form, good=melted.good, scan=melted.scan), roles.unit)


def find_all(table: Table, names: Collection[str | None]) -> list[str]:
    """Finds those of the columns that the table has, each once."""
    columns = [table.find(name) for name in names if name]
    return list(dict.fromkeys(filter(None, columns)))


def _read_keys(table: Table, form: LongForm, roles: Roles, is_sure: bool) -> _Keys | None:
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
    return _Keys(find_all(table, columns.names), nanoseconds, _number_machines(table, roles.unit))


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


def _add_tag_columns(table: Table, form: LongForm, roles: Roles, keys: _Keys) -> LongForm:
    """Adds the columns, such as a host, without which one tag has several readings at a time."""
    taken = find_all(table, [*keys.time_columns, roles.label, *roles.ignored])
    skipped = {*taken, form.value, form.quality, *form.tags}
    series = number_groups(
        keys.machines, table.files, factorize_names(table.frame[form.tags[0]])[0]
    )
    slots = count_groups(series, keys.times)
    for name in table.frame:
        if slots > (1 - _REPEATS) * len(table):
            break
        if name in skipped or 2 * table.frame[name].nunique() > len(table):
            continue
        finer_series = number_groups(series, factorize_names(table.frame[name])[0])
        finer_slots = count_groups(finer_series, keys.times)
        if finer_slots > (1 + _REPEATS) * slots:
            form = dataclasses.replace(form, tags=(*form.tags[:-1], name, form.tags[-1]))
            series = finer_series
            slots = finer_slots
    return form


def _do_tags_share_times(tags: np.ndarray, keys: _Keys) -> bool:
    moments = number_groups(keys.machines, keys.times)
    return bool(count_groups(moments, tags) >= _FEWEST_TAGS_AT_A_TIME * (moments.max() + 1))


def _pivot(table: Table, form: LongForm, roles: Roles, keys: _Keys) -> tuple[Table, LongForm]:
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


def _align_scans(table: Table, keys: _Keys, scan: float) -> np.ndarray:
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
    table: Table, keys: _Keys, wide_rows: WideRows, is_wanted: np.ndarray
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
