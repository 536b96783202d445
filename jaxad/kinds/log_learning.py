"""What a log learns from its training table: its pace, its columns and its siblings."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxad.core import shares
from jaxad.core.errors import DataWarning, InputError
from jaxad.core.samples import Samples
from jaxad.core.subsets import evenly_spaced
from jaxad.data.formats.tables import Table
from jaxad.detectors.logs import groups
from jaxad.kinds import timeline
from jaxad.kinds.column import Column
from jaxad.kinds.cycles import split_cycle
from jaxad.kinds.divided_fleet import join_logs
from jaxad.kinds.joining import Joiner
from jaxad.kinds.local_time import learn_clocks
from jaxad.kinds.log_columns import choose_log_columns
from jaxad.kinds.log_series import make_series
from jaxad.kinds.ordering import put_in_order
from jaxad.kinds.placing import Placer
from jaxad.kinds.request import Request
from jaxad.kinds.running import RunningRule, parse_condition
from jaxad.kinds.sibling_choice import choose_siblings, gather_witnesses

if TYPE_CHECKING:
    from jaxad.kinds.log import Log


def learn_log(
    log: "Log", table: Table, request: Request, ignore: Sequence[str], taken: Sequence[str]
) -> tuple["Log", dict[str, str]]:
    """Completes a log's settings, and says why each column that they lack is left out.

    Args:
        log: knows only its times and its units.
        table: the training rows.
        request: the user's.
        ignore: columns to leave out.
        taken: columns to which the user has given a job, and which so are no times.
    """
    time = log.time
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # those come later
        places = make_placer(log, request).place(table)
        (placed,) = put_in_order([(Samples.of(np.zeros((len(table), 0)), log, **places), 0)])
    log = dataclasses.replace(log, has_calendar=placed.times is not None)
    series = timeline.with_its_pace(make_series(log, placed))
    clocks = learn_clocks(placed, series.of_each_unit())

    in_file = tuple(table.frame)
    table, joined, unusable = Joiner(request, time, request.unit).join_all(table, places, taken)
    cycle, cycle_rows = split_cycle(request.cycle, table)
    context = (*map(table.require, request.context), *(column.name for column in joined))
    context = tuple(dict.fromkeys(context))
    placing = [*(time.names if time else ()), request.unit and table.find(request.unit), cycle]
    table = _without_infinities(table)
    schema, meters, left_out = choose_log_columns(
        table,
        series,
        placing=list(filter(None, placing)),
        has_calendar=log.has_calendar,
        ignore=[*ignore, *unusable],
        context=context,
        use=request.use,
    )
    if cycle:
        schema = dataclasses.replace(schema, used=(*schema.used, Column(cycle, is_cycle=True)))
        context = tuple(dict.fromkeys([*context, cycle]))
    joined = [column for column in joined if column.name in schema.names]
    schema = dataclasses.replace(schema, in_file=in_file, joined=tuple(joined))
    if context:  # rows that hold nothing else are not learnt from, and so set no pace
        sensors = [name for name in schema.names if name not in context]
        has_reading = table.frame[sensors].notna().any(axis=1).to_numpy()
        series = timeline.with_its_pace(series[has_reading])
    log = dataclasses.replace(
        log,
        schema=schema,
        context=tuple(name for name in context if name in schema.names),
        intervals=tuple(series.intervals.tolist()),
        gaps=tuple(series.gaps.tolist()),
        cycle_rows=cycle_rows,
        clocks=clocks,
        meters=meters,
    )
    log = join_logs(log)
    left_out = {name: why for name, why in left_out.items() if name not in log.names}
    if request.running is not None:
        running = RunningRule.of(parse_condition(request.running), log.schema)
        log = dataclasses.replace(log, running=running)
    return log, left_out | unusable


def learn_from_samples(log: "Log", samples: Samples) -> Samples:
    """Checks the rule for running, gives a fleet its siblings, and orders a wide log's sensors."""
    has_run = log.running and log.running.holds(log.schema.centre(samples.data)).any()
    if log.running and not any(shares.gather(bool(has_run))):
        column = log.schema.owner_of(log.running.feature)
        raise InputError(
            f"{samples.source}: --running: {log.running.text} never holds in the history, "
            f"where {column.name} is {column.describe()}"
        )
    if len(log.units) > 1 and samples.stamps is not None:
        log, samples = _learn_siblings(log, samples)
    log = dataclasses.replace(log, order=_order_sensors(log, samples))
    return samples.replace(preprocessing=log)


def _learn_siblings(log: "Log", samples: Samples) -> tuple["Log", Samples]:
    sensors = list(log.plain_sensors.values())
    series = make_series(log, samples)
    witnessed = samples
    if shares.is_divided():
        witnessed = gather_witnesses(samples, series)
        series = make_series(log, witnessed) if len(witnessed) else series
    siblings = choose_siblings(witnessed, series, sensors, log.layout.context, log.has_calendar)
    if siblings:
        (samples,) = siblings.add_from(siblings.take_reports(witnessed), [samples])
    return dataclasses.replace(log, siblings=siblings), samples


def _order_sensors(log: "Log", samples: Samples) -> tuple[int, ...]:
    """Gives a wide log's `order`. Each group takes all the context, so that must be narrow."""
    layout = log.layout
    if len(layout.sensors) <= groups.MOST_UNGROUPED or len(layout.context) > groups.GROUP_SIZE:
        return ()
    samples = samples.within_range()
    chosen = evenly_spaced(np.flatnonzero(~samples.is_blank), groups.ROWS_COMPARED)
    rows = make_series(log, samples[chosen]).means()[:, layout.sensors]
    return groups.order_by_relation(np.vstack(shares.gather(rows)))


def carry_context(log: "Log", samples: Samples) -> Samples:
    """Blank rows are not learnt from, so the next row with a reading takes their context."""
    if not log.context or not samples.is_blank.any():
        return samples
    series = make_series(log, samples)
    context = log.layout.context
    in_time = np.ix_(series.order, context[context < samples.data.shape[1]])
    follows_a_reading = np.roll(~samples.is_blank[series.order], 1)
    stretches = np.cumsum(follows_a_reading | series.is_first)
    values = samples.data.copy()
    values[in_time] = pd.DataFrame(values[in_time]).groupby(stretches).ffill()
    return samples.replace(data=values)


def make_placer(log: "Log", request: Request) -> Placer:
    return Placer(log.time, log.unit, log.units, log.clocks, log.has_pool, request)


def _without_infinities(table: Table) -> Table:
    """In a log those are readings beyond a sensor's range, which say nothing of its column."""
    is_infinite = table.frame.eq(np.inf) | table.frame.eq(-np.inf)
    if not is_infinite.any(axis=None):
        return table
    return dataclasses.replace(table, frame=table.frame.mask(is_infinite))
