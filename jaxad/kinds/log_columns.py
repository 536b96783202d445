"""Which columns of a log are its sensors."""

from collections.abc import Collection, Sequence

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.series import Series
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.readings import learn_spellings
from jaxad.data.formats.tables.roles import counts_rows
from jaxad.data.formats.tables.time_names import restates
from jaxad.kinds import timeline
from jaxad.kinds.schema import Schema, choose_columns

_IS_A_COUNTER = "it only ever rises with time, like a counter or a clock"


def choose_log_columns(
    table: Table,
    series: Series,
    *,
    placing: Collection[str],
    has_calendar: bool,
    ignore: Sequence[str],
    context: Sequence[str],
    use: Sequence[str],
) -> tuple[Schema, dict[str, str]]:
    """The sensors and the context, and why each column with no other job is left out.

    Args:
        table: the training rows.
        series: their times and units.
        placing: the columns that hold those.
        has_calendar: the times are dates.
        ignore: columns to leave out.
        context: columns that explain the others.
        use: columns to keep although they look like a time, an id or a label.
    """
    forced = [*context, *map(table.require, use)]
    free = [name for name in table.frame if name not in (*forced, *placing)]
    times = series.times.view("M8[ns]")
    restating = [name for name in free if has_calendar and restates(name, table.frame[name], times)]
    ignore = [*ignore, *placing, *restating]
    schema, left_out = choose_columns(table, ignore, forced)
    sensors = set(schema.names) - set(context)
    if not sensors:
        raise InputError(f"{table.source}: has only context, and no sensor that it explains")

    counters = _find_counters(table, series, schema, sensors - set(forced))
    if 0 < len(counters) < len(sensors):  # in a log of nothing else, they are what is watched
        schema, _ = choose_columns(table, [*ignore, *counters], forced)
        left_out |= dict.fromkeys(counters, _IS_A_COUNTER)
    left_out |= dict.fromkeys(restating, "part of a date or time")
    return schema, {name: why for name, why in left_out.items() if name not in placing}


def _find_counters(table: Table, series: Series, schema: Schema, names: set[str]) -> list[str]:
    # A sentinel would pass for a counter's reset.
    marked = [c.name for c in schema.used if not c.levels and (c.empty or c.spelling.unit)]
    numbers = learn_spellings(table, marked)[0].frame.select_dtypes("number")
    return [name for name in numbers if name in names and _counts(numbers[name].to_numpy(), series)]


def _counts(values: np.ndarray, series: Series) -> bool:
    return timeline.only_grows(values, series) or counts_rows(np.diff(values[series.order]))
