"""Bringing a whole table into a model's form: a row for each time, and a column for each sensor."""

import dataclasses

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.long_form import LongForm
from jaxad.data.formats.tables.sensor_files import join_sensor_files
from jaxad.data.formats.tables.times import TimeColumns
from jaxad.data.formats.tables.widening import Roles, widen
from jaxad.kinds.request import Request
from jaxad.kinds.schema import Schema


def to_wide_form(
    table: Table, schema: Schema, request: Request, time: TimeColumns | None, unit: str | None
) -> tuple[Table, LongForm | None]:
    """The wide table, and where it had its tags and values if it was long.

    Args:
        table: all the rows.
        schema: a model's, or an empty one.
        request: what the user says about the data.
        time: that model's columns of times.
        unit: its column of machines.
    """
    if schema.fits(table):
        return table, None
    are_rows = request.dialect.long == () or request.unit or request.group
    if not are_rows:
        table = join_sensor_files(table)
    has_names = all(map(table.find, schema.own_names)) or not schema.has_header
    if schema.used and has_names and not (schema.long and schema.long.found_in(table)):
        return table, None

    named = [name for name in (request.group, request.cycle) if isinstance(name, str)]
    carried = [*request.keep, *request.context, *request.use, *named]
    roles = Roles(
        time=request.time or time,
        unit=request.unit or unit,
        label=request.label,
        carried=[*carried, *schema.names],
        ignored=request.ignore,
    )
    wide, long = widen(table, roles, schema.long)
    if long and schema.used:
        wide = _add_absent_tags(wide, table, schema)
    return wide, long


def _add_absent_tags(wide: Table, long: Table, schema: Schema) -> Table:
    absent = [name for name in schema.own_names if wide.find(name) is None]
    if len(absent) == len(schema.own_names):
        raise InputError(
            f"{long.source}: has none of the model's tags {some_of(schema.own_names)}; "
            f"it has {some_of(wide.frame, 12)}"
        )
    if absent:
        warn(f"{long.source}: has no reading of the {len(absent)} tag(s) {some_of(absent)}")
    known = {wide.find(name) for name in (*schema.in_file, *schema.names)} | set(long.frame)
    new = [name for name in wide.frame if name not in known]
    if new:
        warn(f"{long.source}: left out {len(new)} tag(s) that the model lacks: {some_of(new)}")
    return dataclasses.replace(wide, frame=wide.frame.reindex(columns=[*wide.frame, *absent]))
