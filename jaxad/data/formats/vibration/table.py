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
from jaxad.data.formats.tables import Table, lvm, read_table
from jaxad.data.formats.tables.roles import IS_A_TIME, holds_numbers, why_not_a_feature
from jaxad.data.formats.vibration.channels import Wanted, others_left_out

_LVM_ROUNDING = 5e-7  # seconds: by default its times have six decimals
_AXES = 3  # more columns than an accelerometer has may be a table of other sensors
_HEADER_BYTES = 4096  # are searched for a line that states the rate
_RATE_LINE = re.compile(
    rf"^[#%\"\s]*(?:{RATE_NAME})(?: ?[(\[](k?)hz[)\]])?[\"\s:=,;]+(\d+(?:[.,]\d+)?) ?(k?)(?:hz)?"
    r"[\"\s,;]*$",
    re.IGNORECASE | re.MULTILINE,
)


def read(file: File, wanted: Wanted) -> Signal:
    """Reads the wanted column, and any rate that the file's times or remarks give."""
    table = read_table(file.path)
    names, clocks = _find_channels_and_clocks(table)
    step = lvm.read_step(file.path) if file.suffix == lvm.SUFFIX else None
    is_all_channels = wanted.is_snapshot or bool(step)
    name, remarks = _choose_column(file, table, names, wanted, is_all_channels)
    _warn_of_gaps(file, table.parts[0].lines)
    values = table.numbers(name).astype(np.float32)
    signal = Signal(values, name if table.has_header else None, remarks=remarks)
    for clock in clocks:
        times = table.frame[clock].to_numpy()
        if times.dtype.kind == "f" and len(times) > 1 and is_a_clock(times):
            signal = signal._replace(implied_rate=rate_of_clock(times, clock), step=step_of(times))
    if step and step != 1:  # LabVIEW writes 1 where it has none
        return _add_stated_rate(signal, step, table.frame.iloc[:, 0])
    return signal._replace(implied_rate=_rate_above_the_header(file) or signal.implied_rate)


def _find_channels_and_clocks(table: Table) -> tuple[list[str], list[str]]:
    if table.frame.shape[1] == 1:
        return list(table.frame), []
    reasons = {name: why_not_a_feature(table, name) for name in table.frame}
    channels = [
        name
        for name, reason in reasons.items()
        if not reason and holds_numbers(table.frame[name].dropna())
    ]
    return channels, [name for name, reason in reasons.items() if reason == IS_A_TIME]


def _choose_column(
    file: File, table: Table, names: list[str], wanted: Wanted, is_all_channels: bool
) -> tuple[str, tuple[str, ...]]:
    """Returns the one of `names` to read, and any remark on that choice."""
    named = table.find(wanted.column) if wanted.column else None
    is_named = named in names
    channel = names.index(str(named)) if is_named else wanted.channel
    most = MOST_CHANNELS if is_all_channels or is_named else _AXES
    if not 0 <= channel < len(names) <= most:
        raise InputError(
            f"{file}: vibration is 1 to {most} columns of numbers, and channel {channel} is "
            f"wanted; it has {some_of(names) or 'none'}. --config.vibration.column=NAME takes "
            "one of more"
        )
    if wanted.column and not is_named and len(names) > 1:
        warn(f"{file}: has no column {wanted.column!r}, so {names[channel]!r} is read")
    elif len(names) > _AXES and not is_named and channel == 0:
        return names[channel], (others_left_out(names),)
    return names[channel], ()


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
    is_gap = steps > steps.min(initial=2)  # some programs leave every other line empty
    if is_gap.any():
        after = some_of(lines[:-1][is_gap])
        warn(f"{file}: has no sample after line(s) {after}, so what follows comes early")


def _rate_above_the_header(file: File) -> float | None:
    """Reads a line such as `Sample rate: 25.6 kHz`."""
    with file.open() as stream:
        start = stream.read(_HEADER_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    match = _RATE_LINE.search(start)
    if not match:
        return None
    kilo_before, number, kilo_after = match.groups()
    rate = float(number.replace(",", "."))
    if kilo_before or kilo_after:
        rate *= 1000
    return rate if is_plausible(rate) else None
