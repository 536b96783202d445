"""Which columns of a log are its sensors."""

import dataclasses
from collections.abc import Collection, Sequence

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.series import Series
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.readings import learn_spellings
from jaxad.data.formats.tables.roles import ONLY_RISES, counts_rows, why_not_a_feature
from jaxad.data.formats.tables.time_names import restates
from jaxad.detectors.logs.meters import Meter
from jaxad.kinds.meter_columns import Steps, find_meters, is_a_clock
from jaxad.kinds.schema import Schema, choose_columns

_IS_A_CLOCK = "it only ever rises at one rate, like a clock or a counter of rows"


def choose_log_columns(
    table: Table,
    series: Series,
    *,
    placing: Collection[str],
    has_calendar: bool,
    ignore: Sequence[str],
    context: Sequence[str],
    use: Sequence[str],
) -> tuple[Schema, tuple[Meter, ...], dict[str, str]]:
    """The sensors and the context, their meters, and why each other column is left out.

    Args:
        table: the training rows.
        series: their times and units.
        placing: the columns that hold those.
        has_calendar: the times are dates.
        ignore: columns to leave out.
        context: columns that explain the others.
        use: columns to take as they are, although they look like a time, an id, a label or a meter.
    """
    forced = [*context, *map(table.require, use)]
    free = [name for name in table.frame if name not in (*forced, *placing)]
    times = series.times.view("M8[ns]")
    restating = [name for name in free if has_calendar and restates(name, table.frame[name], times)]
    ignore = [*ignore, *placing, *restating]
    schema, left_out = choose_columns(table, ignore, [*forced, *_find_risers(table, free)])
    sensors = set(schema.names) - set(context)
    if not sensors:
        raise InputError(f"{table.source}: has only context, and no sensor that it explains")

    numbers = _read_numbers(table, schema, set(schema.names) - set(map(table.require, use)))
    clocks = [
        name
        for name, values in numbers.items()
        if name in sensors and _keeps_time(name, values, series)
    ]
    if 0 < len(clocks) < len(sensors):  # in a log of nothing else, they are what is watched
        kept = tuple(column for column in schema.used if column.name not in clocks)
        schema = dataclasses.replace(schema, used=kept)
        left_out |= dict.fromkeys(clocks, _IS_A_CLOCK)
    left_out |= dict.fromkeys(restating, "part of a date or time")
    left_out = {name: why for name, why in left_out.items() if name not in placing}
    meters = find_meters(numbers, schema, series)
    moduli = {schema.owner_of(x.feature).name: x.period for x in meters if x.is_counter}
    used = tuple(dataclasses.replace(x, modulus=moduli.get(x.name, 0)) for x in schema.used)
    return dataclasses.replace(schema, used=used), meters, left_out


def _find_risers(table: Table, names: Sequence[str]) -> list[str]:
    """A table has no use for a column that only rises, but a log can judge its rate."""
    numbers = table.frame[names].select_dtypes("number")
    most_falls = len(table.parts) - 1
    rising = [name for name, cells in numbers.items() if (cells.diff() < 0).sum() <= most_falls]
    return [name for name in rising if why_not_a_feature(table, name) == ONLY_RISES]


def _read_numbers(table: Table, schema: Schema, names: set[str]) -> dict[str, np.ndarray]:
    # A sentinel would pass for a counter's reset.
    marked = [c.name for c in schema.used if not c.levels and (c.empty or c.spelling.unit)]
    numbers = learn_spellings(table, marked)[0].frame.select_dtypes("number")
    return {name: numbers[name].to_numpy(float) for name in numbers if name in names}


def _keeps_time(name: str, values: np.ndarray, series: Series) -> bool:
    return counts_rows(np.diff(values[series.order])) or is_a_clock(name, Steps.of(values, series))
