"""Choosing the vibration among all the named arrays in a file."""

import re
from collections.abc import Sequence

import numpy as np

from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.vibration.rates import is_a_clock, rate_of_clock
from jaxad.data.formats.vibration.signal import Signal, Wanted

FEWEST_SAMPLES = 32  # a shorter array is a setting or a label
_VIBRATION = re.compile(r"(?i:vib|acc(?!ur)|drive)|(?<![A-Za-z])(DE|gs)(?![A-Za-z])")
_OTHER_SENSOR = re.compile(
    r"tach|rpm|speed|current|temp|torque|force|load|label|trigger|encoder", re.IGNORECASE
)


def choose(place: object, arrays: Sequence[Signal], wanted: Wanted) -> Signal:
    """The wanted one. Channels count in the file's order, with the likeliest vibration first.

    Args:
        place: the file, for messages.
        arrays: all its real arrays, each named by its path, such as `group/channel`.
        wanted: a `column` may be a whole path, its last part, or any part that only one has.
    """
    long = [array for array in arrays if array.values.shape[-1] >= FEWEST_SAMPLES]
    is_clock = [is_a_clock(array.values) for array in long]
    signals = _with_short_names([a for a, clock in zip(long, is_clock, strict=True) if not clock])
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


def _with_short_names(signals: list[Signal]) -> list[tuple[str, Signal]]:
    """A struct or a group may be named after its file, and a model must find its channel."""
    paths = [str(signal.name) for signal in signals]
    names = paths
    for depth in range(max((path.count("/") for path in paths), default=0), 0, -1):
        shorter = ["/".join(path.split("/")[-depth:]) for path in paths]
        names = shorter if len(set(shorter)) == len(paths) else names
    return [(p, s._replace(name=n)) for p, s, n in zip(paths, signals, names, strict=True)]


def _unlikeliness(signal: Signal, longest: int) -> tuple[bool, ...]:
    name, values = str(signal.name), signal.values
    return (
        bool(_OTHER_SENSOR.search(name)),
        not _VIBRATION.search(name),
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
