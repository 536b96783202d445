"""Bringing a whole table into a model's form: a row for each time, and a column for each sensor."""

import dataclasses

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.long_form import EVERY_FIELD
from jaxad.data.formats.tables.pivoting import Roles
from jaxad.data.formats.tables.sensor_files import join_sensor_files
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.data.formats.tables.times import TimeColumns
from jaxad.data.formats.tables.widening import Widened, widen
from jaxad.kinds.request import Request
from jaxad.kinds.schema import Schema


def to_wide_form(
    table: Table, schema: Schema, request: Request, time: TimeColumns | None, unit: str | None
) -> Widened:
    """The wide table, and where it had its tags and values if it was long.

    Args:
        table: all the rows.
        schema: a model's, or an empty one.
        request: what the user says about the data.
        time: that model's columns of times.
        unit: its column of machines.
    """
    if schema.fits(table):
        return Widened(table)
    are_rows = request.dialect.long == () or request.unit or request.group
    if not are_rows:
        table = join_sensor_files(table)
    has_names = all(map(table.find, schema.own_names)) or not schema.has_header
    if schema.used and has_names and not schema.needs_pivot(table):
        return Widened(table)

    widened = widen(table, assign_roles(schema, request, time, unit), schema.long)
    if widened.form and schema.used:
        return widened._replace(table=_add_absent_tags(widened, table, schema))
    return widened


def assign_roles(
    schema: Schema, request: Request, time: TimeColumns | None, unit: str | None
) -> Roles:
    """The jobs that the user and a model give to the columns of a long form."""
    named = [name for name in (request.group, request.cycle) if isinstance(name, str)]
    return Roles(
        time=request.time or time,
        unit=request.unit or unit,
        label=request.label,
        carried=[*request.keep, *request.context, *request.use, *named, *schema.names],
        ignored=request.ignore,
        sensors=schema.own_names,
        may_guess_unit=request.kind in (None, "log"),
    )


def _add_absent_tags(widened: Widened, long: Table, schema: Schema) -> Table:
    wide = widened.table
    absent = [name for name in schema.own_names if wide.find(name) is None]
    if len(absent) == len(schema.own_names):
        raise InputError(
            f"{long.source}: has none of the model's tags {some_of(schema.own_names)}; "
            f"it has {some_of(wide.frame, 12)}"
        )
    if absent:
        warn(f"{long.source}: has no reading of the {len(absent)} tag(s) {some_of(absent)}")
    carried = list(long.frame)
    if widened.form and widened.form.value == EVERY_FIELD:  # whose columns are its readings too
        carried = [name for name in carried if name in long.envelope or is_named_time(name)]
    known = {wide.find(name) for name in (*schema.in_file, *schema.names, *carried)}
    new = [name for name in wide.frame if name not in known]
    if new:
        warn(f"{long.source}: left out {len(new)} tag(s) that the model lacks: {some_of(new)}")
    return dataclasses.replace(wide, frame=wide.frame.reindex(columns=[*wide.frame, *absent]))
