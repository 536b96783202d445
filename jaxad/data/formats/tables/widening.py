"""Finding out whether a table is in long form or holds messages, and having it pivoted."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from jaxad.core import progress
from jaxad.core.errors import DataWarning, InputError, some_of, warn
from jaxad.data.formats.tables import melting, senders
from jaxad.data.formats.tables.long_form import (
    EVERY_FIELD,
    Guess,
    LongForm,
    find_message_quality,
    guess_long_form,
    parse_long_flag,
)
from jaxad.data.formats.tables.long_rows import (
    count_groups,
    factorize_names,
    number_groups,
)
from jaxad.data.formats.tables.pivoting import (
    Keys,
    Roles,
    find_all,
    find_time_columns,
    number_tags,
    pivot,
    read_keys,
)
from jaxad.data.formats.tables.roles import AS_ASKED
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.times import TimeColumns

_REPEATS = 0.25  # of the readings; if more share a time and a tag, another column tells them apart
_FEWEST_TAGS_AT_A_TIME = 1.5  # on average; with fewer, the tags may be a category of the rows
_MOST_FILLED = 0.5  # of the cells; JSON objects with more are rows, and not parts of rows


class Widened(NamedTuple):
    """A wide table, the form that it came from if that was long, and its column of machines."""

    table: Table
    form: LongForm | None = None
    unit: str | None = None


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
        keys = read_keys(table, form, roles, is_sure=True)
        if keys is None:
            raise InputError(f"{table.source}: is in long form, and has no times. Give --time")
        wide, form = pivot(table, form, roles, keys)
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


def may_be_widened(table: Table, roles: Roles) -> bool:
    """Whether `widen` might change it, as far as that shows without pivoting."""
    if table.dialect.long == ():
        return False
    return bool(table.is_sparse or find_stated_form(table, roles, None) or guess_form(table, roles))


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
        keys = read_keys(table, form, roles._replace(time=time), is_sure=False)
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
    keys = read_keys(table, guess.form, roles, guess.is_sure) if guess else None
    if guess is None or keys is None:
        return None
    form = _add_tag_columns(table, guess.form, roles, keys)
    tags, names = number_tags(table, form)
    if len(names) < 2 or not (guess.is_sure or _do_tags_share_times(tags, keys)):
        return None
    wide, form = pivot(table, form, roles, keys)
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
    keys = read_keys(long, melted, roles, is_sure=True) if len(long) else None
    if keys is None:
        raise InputError(f"{table.source}: none of its messages has a reading and a time")
    wide, melted = pivot(long, melted, roles, keys)
    return Widened(wide, dataclasses.replace(form, good=melted.good, scan=melted.scan), roles.unit)


def _add_tag_columns(table: Table, form: LongForm, roles: Roles, keys: Keys) -> LongForm:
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


def _do_tags_share_times(tags: np.ndarray, keys: Keys) -> bool:
    moments = number_groups(keys.machines, keys.times)
    return bool(count_groups(moments, tags) >= _FEWEST_TAGS_AT_A_TIME * (moments.max() + 1))
