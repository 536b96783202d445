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
    """Returns the wanted channel. They count in the file's order, the likeliest vibration first.

    Args:
        place: the file, for messages.
        arrays: all its arrays, each named by its path, such as `group/channel`.
        wanted: a `column` may be a whole path, its last part, or any part that only one has.
    """
    numeric = [_dates_to_seconds(array) for array in arrays if array.values.dtype.kind in "iufM"]
    clocks = []
    channels = []
    for array in numeric:
        if array.values.shape[-1] < FEWEST_SAMPLES:
            continue
        if is_a_clock(array.values):
            clocks.append(array)
        else:
            channels.append(array)
    if not channels:
        shapes = some_of(f"{array.name} {array.values.shape}" for array in numeric)
        raise InputError(f"{place}: holds no signal; its arrays of numbers are {shapes or 'none'}")
    chosen = _pick_channel(place, channels, wanted)
    clock_rates = (
        rate_of_clock(clock.values, str(clock.name))
        for clock in clocks
        if len(clock.values) == chosen.values.shape[-1]
    )
    return chosen._replace(implied_rate=next(filter(None, clock_rates), chosen.implied_rate))


def _pick_channel(place: object, channels: list[Signal], wanted: Wanted) -> Signal:
    """Returns the wanted one under its short name, with a remark if the choice is in doubt."""
    paths = [str(channel.name) for channel in channels]
    channels = [
        channel._replace(name=name)
        for channel, name in zip(channels, shorten_names(paths), strict=True)
    ]
    longest = max(channel.values.size for channel in channels)
    order = sorted(range(len(channels)), key=lambda i: _unlikeliness(channels[i], longest))
    names = [str(channels[i].name) for i in order]
    number = _find_column(place, wanted.column, [paths[i] for i in order], names)
    remarks = []
    if number is None:
        number = wanted.channel
        if not 0 <= number < len(names):
            raise InputError(f"{place}: has the channels {some_of(names)}, so no channel {number}")
        if wanted.column and len(names) > 1:
            remarks.append(f"have no channel {wanted.column!r}, so {names[number]!r} is read")
        elif len(names) > 1 and number == 0:
            remarks.append(others_left_out(names))
    chosen = channels[order[number]]
    return chosen._replace(remarks=(*chosen.remarks, *remarks))


def others_left_out(names: Sequence[str]) -> str:
    return (
        f"have {len(names)} channels ({some_of(names, 8)}), of which the first is read "
        "(--config.vibration.column=NAME or --config.vibration.channel=N takes another)"
    )


def _dates_to_seconds(signal: Signal) -> Signal:
    if signal.values.dtype.kind != "M":
        return signal
    return signal._replace(values=(signal.values - signal.values[0]) / np.timedelta64(1, "s"))


def _unlikeliness(signal: Signal, longest: int) -> tuple[bool, ...]:
    """A sort key: another sensor's name counts most against a channel, and being constant least."""
    name = str(signal.name)
    return (
        bool(_OTHER_SENSOR.search(name)),
        not VIBRATION_NAME.search(name),
        2 * signal.values.size < longest,
        bool(np.all(signal.values == signal.values.flat[0])),
    )


def _find_column(
    place: object, column: str | None, paths: list[str], names: list[str]
) -> int | None:
    if not column:
        return None
    word = column.strip().casefold()
    part = re.compile(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])")
    exact = [i for i, name in enumerate(names) if word in (name.casefold(), paths[i].casefold())]
    matches = exact[:1] or [i for i, path in enumerate(paths) if part.search(path.casefold())]
    if len(matches) > 1:
        raise InputError(
            f"{place}: {column!r} may be any of {some_of(paths[i] for i in matches)}. "
            "Give one as --config.vibration.column"
        )
    return matches[0] if matches else None
