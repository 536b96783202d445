"""A log's samples as a `Series`, and its machines as the members of a state."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND, Series
from jaxad.kinds import timeline
from jaxad.kinds.local_time import find_shifts
from jaxad.kinds.machines import numbers_of
from jaxad.kinds.placing import UnknownUnitWarning

if TYPE_CHECKING:
    from jaxad.kinds.log import Log


def make_series(log: "Log", samples: Samples) -> Series:
    """Gives each row its machine and its place in time, and adds what its siblings read."""
    values = log.schema.centre(samples.data) if log.schema.used else samples.data
    if values.ndim != 2 or not len(values):
        raise InputError(f"expected a non-empty [rows, features] array, not {values.shape}")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(f"row {row}, column {column} is infinite, or too large for float32")

    unit = number_units(log, samples)
    run = np.zeros(len(samples), int) if samples.sequence is None else samples.sequence
    is_unknown = unit < 0
    if is_unknown.any():  # a run of blank rows, which touches no other
        values = np.where(is_unknown[:, None], np.nan, values)
        run = np.where(is_unknown, -1, run)
        unit = unit.clip(0)
    machine = unit
    if log.has_pool and (is_new := unit == len(log.units)).any():  # each in runs of its own
        machine = np.where(is_new, len(log.units) + pd.factorize(samples.units)[0], unit)
        run = np.where(is_new, machine * (run.max() + 1) + run, run)
    intervals = per_member(log, log.intervals)
    gaps = per_member(log, log.gaps)

    times = samples.stamps if log.time else None
    is_timed = times is not None and (samples.times is not None or not log.has_calendar)
    if times is None:
        counts = pd.Series(machine).groupby(machine).cumcount().to_numpy()
        times = counts * np.round(intervals[unit] * SECOND).astype(int)
    place = timeline.places_of(times, unit, run, log.has_calendar and not samples.is_utc)
    offsets = log.schema.offsets
    shift = find_shifts(log.clocks, samples, unit) if log.clocks else None
    metered = tuple(meter.feature for meter in log.meters)
    series = Series(values, times, place, unit, run, intervals, gaps, offsets, is_timed, shift)
    series = dataclasses.replace(series, out_of_range=samples.out_of_range, metered=metered)
    if not log.siblings:
        return series
    siblings = np.full((len(samples), log.sibling_count), np.nan, np.float32)
    if samples.siblings is not None:  # a row with no cell is still to have no score
        siblings = np.where(series.is_blank[:, None], siblings, samples.siblings)
    return series.with_features(siblings)


def number_units(log: "Log", samples: Samples) -> np.ndarray:
    """`[rows]`, the member that judges each, or -1 if none does."""
    if samples.units is None:
        return np.zeros(len(samples), int)
    numbers = numbers_of(samples.units, log.units)
    return np.where(numbers < 0, len(log.units), numbers) if log.has_pool else numbers


def number_unit(log: "Log", unit: Any) -> Any:
    """A machine's number, from that or from its name."""
    if unit is None and len(log.units) > 1:
        raise InputError(
            f"the model has {len(log.units)} units ({some_of(log.units)}), so say which one "
            f"the rows come from: with a column {log.unit!r}, or as unit="
        )
    if unit is None or isinstance(unit, jax.Array):
        return unit
    number = numbers_of(np.array([unit]), log.units)[0] if isinstance(unit, str) else unit
    if not 0 <= number < max(1, len(log.units)):
        known = some_of(log.units) or "none"
        problem = f"the model has no unit {unit!r}; it has {known}"
        if not (log.has_pool and isinstance(unit, str)):
            raise InputError(problem)
        warn(f"{problem}. Its rows are judged by the fleet's normal", UnknownUnitWarning)
        number = len(log.units)
    return np.int32(number)


def per_member(log: "Log", of_units: tuple[float, ...]) -> np.ndarray:
    """`[members]` intervals or gaps. A pool's is the median."""
    values = np.resize(of_units, max(1, len(log.units)))
    return np.append(values, np.sort(values)[len(values) // 2]) if log.has_pool else values
