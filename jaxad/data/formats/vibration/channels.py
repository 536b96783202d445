"""Choosing the vibration among all the named arrays in a file."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.instruments.rates import is_a_clock, rate_of_clock
from jaxad.data.formats.instruments.signal import (
    FEWEST_SAMPLES,
    VIBRATION_NAME,
    Signal,
    shorten_names,
)

_OTHER_SENSOR = re.compile(
    r"tach|rpm|speed|current|temp|torque|force|load|label|trigger|encoder", re.IGNORECASE
)


class Wanted(NamedTuple):
    """Which channel to read.

    Attributes:
        channel: its number.
        column: its name, which goes first in a file that has it.
        is_snapshot: the file is known to be one, so all its columns are channels.
    """

    channel: int = 0
    column: str | None = None
    is_snapshot: bool = False


def choose(place: object, arrays: Sequence[Signal], wanted: Wanted) -> Signal:
    """The wanted one. Channels count in the file's order, with the likeliest vibration first.

    Args:
        place: the file, for messages.
        arrays: all its arrays, each named by its path, such as `group/channel`.
        wanted: a `column` may be a whole path, its last part, or any part that only one has.
    """
    arrays = [_in_seconds(array) for array in arrays if array.values.dtype.kind in "iufM"]
    long = [array for array in arrays if array.values.shape[-1] >= FEWEST_SAMPLES]
    is_clock = [is_a_clock(array.values) for array in long]
    channels = [array for array, clock in zip(long, is_clock, strict=True) if not clock]
    paths = [str(channel.name) for channel in channels]
    signals = [
        (path, channel._replace(name=name))
        for path, channel, name in zip(paths, channels, shorten_names(paths), strict=True)
    ]
    if not signals:
        found = some_of(f"{array.name} {array.values.shape}" for array in arrays)
        raise InputError(f"{place}: holds no signal; its arrays of numbers are {found or 'none'}")
    longest = max(signal.values.size for _, signal in signals)
    signals.sort(key=lambda pair: _unlikeliness(pair[1], longest))
    names = [str(signal.name) for _, signal in signals]
    number = _number_of(place, wanted.column, [path for path, _ in signals], names)
    remarks = []
    if number is None:
        number = wanted.channel
        if not 0 <= number < len(names):
            raise InputError(f"{place}: has the channels {some_of(names)}, so no channel {number}")
        if wanted.column and len(names) > 1:
            remarks.append(f"have no channel {wanted.column!r}, so {names[number]!r} is read")
        elif len(names) > 1 and not number:
            remarks.append(others_left_out(names))
    chosen = signals[number][1]
    length = chosen.values.shape[-1]
    clocks = [a for a, clock in zip(long, is_clock, strict=True) if clock]
    rates = (rate_of_clock(a.values, str(a.name)) for a in clocks if len(a.values) == length)
    return chosen._replace(
        implied_rate=next(filter(None, rates), chosen.implied_rate),
        remarks=(*chosen.remarks, *remarks),
    )


def others_left_out(names: Sequence[str]) -> str:
    return (
        f"have {len(names)} channels ({some_of(names, 8)}), of which the first is read "
        "(--config.vibration.column=NAME or --config.vibration.channel=N takes another)"
    )


def _in_seconds(signal: Signal) -> Signal:
    if signal.values.dtype.kind != "M":
        return signal
    return signal._replace(values=(signal.values - signal.values[0]) / np.timedelta64(1, "s"))


def _unlikeliness(signal: Signal, longest: int) -> tuple[bool, ...]:
    name, values = str(signal.name), signal.values
    return (
        bool(_OTHER_SENSOR.search(name)),
        not VIBRATION_NAME.search(name),
        2 * values.size < longest,
        bool(np.all(values == values.flat[0])),
    )


def _number_of(place: object, column: str | None, paths: list[str], names: list[str]) -> int | None:
    if not column:
        return None
    word = column.strip().casefold()
    part = re.compile(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])")
    exact = [i for i, name in enumerate(names) if word in (name.casefold(), paths[i].casefold())]
    found = exact[:1] or [i for i, path in enumerate(paths) if part.search(path.casefold())]
    if len(found) > 1:
        raise InputError(
            f"{place}: {column!r} may be any of {some_of(paths[i] for i in found)}. "
            "Give one as --config.vibration.column"
        )
    return found[0] if found else None
