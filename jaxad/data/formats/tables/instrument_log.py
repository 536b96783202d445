"""A TDMS, MAT or UFF file as a table: its channels side by side, after their times."""

import collections
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.files import File
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.instruments.rates import LOWEST_RATE, step_of
from jaxad.data.formats.instruments.signal import (
    FEWEST_SAMPLES,
    VIBRATION_NAME,
    Signal,
    shorten_names,
)
from jaxad.data.formats.remarks import warn_of_remarks
from jaxad.data.formats.tables.binary import frame_to_grid
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.time_names import is_named_time, unit_in
from jaxad.data.formats.tables.time_numbers import durations

_SECOND = np.timedelta64(1, "s")
_TIME_DECIMALS = 6  # of a second: rounding lets the times of channels at different rates meet


class _Channel(NamedTuple):
    """A signal, and the channel that holds its times, if one does."""

    signal: Signal
    clock: Signal | None


def holds_log(file: File) -> bool:
    """Whether all its channels are too slow to be vibration.

    A low rate may also be a placeholder, or be in kHz. So if the file is not definite, channels
    that are all named like vibration are taken at their word.
    """
    channels, _ = _pair_with_clocks(INSTRUMENTS[file.suffix](file))
    channels = [channel for channel in channels if channel.signal.values.dtype.kind in "iuf"]
    if not channels or any(_find_rate(channel) >= LOWEST_RATE for channel in channels):
        return False
    is_definite = any(channel.signal.rate or _is_dated(channel) for channel in channels)
    names = [_leaf(channel.signal) for channel in channels]
    return is_definite or not all(map(VIBRATION_NAME.search, names))


def read_instrument(path: Path, dialect: Dialect) -> Grid:
    """Reads the channels. Those of different rates share the rows whose times agree."""
    file = File(path.name, path)
    signals = INSTRUMENTS[file.suffix](file)
    channels, too_short = _pair_with_clocks(signals)
    if not channels:
        raise InputError(f"{path}: holds no channels of readings")
    if too_short:
        warn(f"{path}: left out {some_of(too_short)}, as too short to be readings")
    warn_of_remarks([file], [signals[0].remarks], "files")
    indexes = [_make_index(channel) for channel in channels]
    if len({(index.name, index.dtype) for index in indexes}) > 1:
        raise InputError(
            f"{path}: its channels do not all have times of one form, so they cannot be aligned. "
            "Save each group of channels to its own file"
        )
    series = {
        str(channel.signal.name): pd.Series(channel.signal.values, index)
        for channel, index in zip(channels, indexes, strict=True)
    }
    columns = _join_segments(series)
    names = dict(zip(columns, shorten_names(list(columns)), strict=True))
    aligned = {names[full_name]: _number_repeats(column) for full_name, column in columns.items()}
    frame = pd.concat(aligned, axis=1, sort=True).droplevel(1)
    units = {
        names[str(signal.name)]: signal.unit
        for signal, _ in channels
        if signal.unit and signal.name in names
    }
    return frame_to_grid(frame, dialect)._replace(units=units)


def _leaf(signal: Signal) -> str:
    """The signal's name without its groups."""
    return str(signal.name).rpartition("/")[2]


def _pair_with_clocks(signals: list[Signal]) -> tuple[list[_Channel], list[str]]:
    """Returns the channels of readings, and the names of arrays too short to be among them."""
    vectors = [vector for signal in signals for vector in _split_matrix(signal)]
    fewest = min(FEWEST_SAMPLES, max((len(vector.values) for vector in vectors), default=0))
    too_short = [str(vector.name) for vector in vectors if len(vector.values) < fewest]
    vectors = [vector for vector in vectors if len(vector.values) >= fewest]
    clocks = [vector for vector in vectors if _is_clock(vector)]
    sensors = [vector for vector in vectors if not _is_clock(vector)]
    return [_Channel(sensor, _find_clock(sensor, clocks)) for sensor in sensors], too_short


def _find_clock(sensor: Signal, clocks: list[Signal]) -> Signal | None:
    """Of the clocks that are as long as the sensor, finds the one that shares most groups."""
    groups = set(str(sensor.name).split("/"))

    def count_shared_groups(clock: Signal) -> int:
        return len(groups.intersection(str(clock.name).split("/")[:-1]))

    equally_long = [clock for clock in clocks if len(clock.values) == len(sensor.values)]
    return max(equally_long, key=count_shared_groups, default=None)


def _split_matrix(signal: Signal) -> list[Signal]:
    """Makes a sensor of each row of a matrix. In a file of vibration they would be snapshots."""
    if signal.values.ndim == 1:
        return [signal]
    rows = enumerate(signal.values, 1)
    return [signal._replace(values=row, name=f"{signal.name}({n})") for n, row in rows]


def _is_clock(signal: Signal) -> bool:
    """Whether it holds times. The name counts, since counters and temperatures also only rise."""
    values = signal.values
    if values.dtype.kind not in "iuf":
        return values.dtype.kind == "M"
    return is_named_time(_leaf(signal)) and bool((values[1:] >= values[:-1]).all())


def _is_dated(channel: _Channel) -> bool:
    if channel.clock is not None:
        return channel.clock.values.dtype.kind == "M"
    return channel.signal.start is not None


def _find_rate(channel: _Channel) -> float:
    """Finds the rate in Hz. If nothing tells, it is infinite, so that the user is asked for it."""
    signal, clock = channel
    if signal.rate or clock is None or clock.values[-1] <= clock.values[0]:
        return signal.rate or signal.slow_rate or np.inf
    if clock.values.dtype.kind == "M":
        return 1 / step_of((clock.values - clock.values[0]) / _SECOND)
    unit = np.timedelta64(1, unit_in(_leaf(clock)) or "s")  # type: ignore[call-overload]
    return _SECOND / unit / step_of(clock.values)


def _make_index(channel: _Channel) -> pd.Index:
    """Makes an index of its times, or if it has none, an unnamed one of its samples' numbers."""
    signal, clock = channel
    if clock is not None:
        return _localize(pd.Index(clock.values, name=_leaf(clock)), clock)
    rate = signal.rate or signal.slow_rate
    if not rate:
        return pd.Index(np.arange(len(signal.values)))
    seconds = (signal.offset + np.arange(len(signal.values)) / rate).round(_TIME_DECIMALS)
    if signal.start is None:
        return pd.Index(seconds, name="time (s)")
    return _localize(pd.Index(signal.start + durations(seconds, "s"), name="time"), signal)


def _localize(times: pd.Index, signal: Signal) -> pd.Index:
    if not isinstance(times, pd.DatetimeIndex):
        return times
    return times.as_unit("ns").tz_localize("UTC" if signal.is_utc else None)


def _join_segments(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Groups that follow one another in time, with a channel of one name, continue that channel."""
    namesakes = collections.defaultdict(list)
    for path in columns:
        namesakes[path.rpartition("/")[2]].append(path)
    joined = {}
    for paths in namesakes.values():
        whole = pd.concat([columns[path] for path in paths])
        if whole.index.is_monotonic_increasing:
            joined[paths[0]] = whole
        else:
            joined |= {path: columns[path] for path in paths}
    return joined


def _number_repeats(column: pd.Series) -> pd.Series:
    """Adds a second level to its index, which tells apart readings that have one time."""
    repeats = column.groupby(level=0, dropna=False).cumcount().to_numpy()
    return column.set_axis(pd.MultiIndex.from_arrays([column.index, repeats]))
