"""A table with a column for each channel, such as a CSV or one of IMS's snapshots."""

import re

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.files import File
from jaxad.data.formats.instruments.rates import (
    RATE_NAME,
    is_a_clock,
    is_plausible,
    rate_of_clock,
    step_of,
)
from jaxad.data.formats.instruments.signal import MOST_CHANNELS, Signal
from jaxad.data.formats.tables import lvm, read_table
from jaxad.data.formats.tables.roles import IS_A_TIME, holds_numbers, why_not_a_feature
from jaxad.data.formats.vibration.channels import Wanted, others_left_out

_LVM_ROUNDING = 5e-7  # seconds: by default its times have six decimals
_AXES = 3  # more columns than an accelerometer has may be a table of other sensors
_RATE_LINE = re.compile(
    rf"^[#%\"\s]*(?:{RATE_NAME})(?: ?[(\[](k?)hz[)\]])?[\"\s:=,;]+(\d+(?:[.,]\d+)?) ?(k?)(?:hz)?"
    r"[\"\s,;]*$",
    re.IGNORECASE | re.MULTILINE,
)


def read(file: File, wanted: Wanted) -> Signal:
    """Times and remarks beside the channels are passed over."""
    table = read_table(file.path)
    names, clocks = list(table.frame), []
    if len(names) > 1:
        reasons = {name: why_not_a_feature(table, name) for name in names}
        names = [n for n in names if not reasons[n] and holds_numbers(table.frame[n].dropna())]
        clocks = [name for name, why in reasons.items() if why == IS_A_TIME]
    channel, column, remarks = wanted.channel, wanted.column, []
    is_named = column and (found := table.find(column)) in names
    step = lvm.read_step(file.path) if file.suffix == lvm.SUFFIX else None
    most = MOST_CHANNELS if wanted.is_snapshot or is_named or step else _AXES
    if is_named:
        channel = names.index(found)
    if not 0 <= channel < len(names) <= most:
        raise InputError(
            f"{file}: vibration is 1 to {most} columns of numbers, and channel {channel} is "
            f"wanted; it has {some_of(names) or 'none'}. --config.vibration.column=NAME takes "
            "one of more"
        )
    if column and not is_named and len(names) > 1:
        warn(f"{file}: has no column {column!r}, so {names[channel]!r} is read")
    elif len(names) > _AXES and not is_named and not channel:
        remarks.append(others_left_out(names))
    _warn_of_gaps(file, table.parts[0].lines)
    name = names[channel]
    values = table.numbers(name).astype(np.float32)
    signal = Signal(values, name if table.has_header else None, remarks=tuple(remarks))
    for clock in clocks:
        times = table.frame[clock].to_numpy()
        if times.dtype.kind == "f" and len(times) > 1 and is_a_clock(times):
            signal = signal._replace(implied_rate=rate_of_clock(times, clock), step=step_of(times))
    if step and step != 1:  # LabVIEW writes 1 where it has none
        return _add_stated_rate(signal, step, table.frame.iloc[:, 0])
    return signal._replace(implied_rate=_rate_above_the_header(file) or signal.implied_rate)


def _add_stated_rate(signal: Signal, step: float, clock: pd.Series) -> Signal:
    """25.6 kHz may be stated as a step of 0.000039, and then only the times tell it exactly."""
    if round(step, 6) != step:
        return signal._replace(rate=1 / step)
    stamps = pd.to_datetime(clock, unit="s" if clock.dtype.kind == "f" else None)
    seconds = (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy()
    timed_rate = rate_of_clock(seconds, "") if len(seconds) > 1 and is_a_clock(seconds) else None
    rate = timed_rate if timed_rate and abs(1 / timed_rate - step) <= _LVM_ROUNDING else 1 / step
    return signal._replace(rate=rate, rate_error=_LVM_ROUNDING / step)


def _warn_of_gaps(file: File, lines: np.ndarray) -> None:
    steps = np.diff(lines)
    if (is_gap := steps > steps.min(initial=2)).any():  # some programs leave every other line empty
        after = some_of(lines[:-1][is_gap])
        warn(f"{file}: has no sample after line(s) {after}, so what follows comes early")


def _rate_above_the_header(file: File) -> float | None:
    """From a line such as `Sample rate: 25.6 kHz`."""
    with file.open() as stream:
        start = stream.read(4096).replace(b"\0", b"").decode("ascii", "ignore")
    if not (found := _RATE_LINE.search(start)):
        return None
    rate = float(found[2].replace(",", ".")) * (1000 if found[1] or found[3] else 1)
    return rate if is_plausible(rate) else None
