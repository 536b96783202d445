"""The Universal File Format's time responses: data set 58, as text or binary."""

import io
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.instruments.rates import is_a_clock
from jaxad.data.formats.instruments.signal import Signal
from jaxad.data.formats.readers import needing

_FUNCTION = 58
_GENERAL, _TIME_RESPONSE = 0, 1  # types of function
_ACCELERATION, _FREQUENCY = 12, 18  # types of axis
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_DATES = ("%d-%b-%y %H:%M:%S", "%d-%b-%Y %H:%M:%S", "ISO8601")
_OTHER_FUNCTIONS = "also hold spectra or other functions, which are left out"


def read(file: File) -> list[Signal]:
    functions = _functions(file)
    responses = [own for own in functions if _is_a_time_response(own)]
    if not responses:
        found = f"only {len(functions)} spectra or other functions" if functions else "none"
        raise InputError(f"{file}: vibration is a time response in data set 58; it has {found}")
    responses.sort(key=lambda own: own.get("ordinate_spec_data_type") != _ACCELERATION)
    remarks = (_OTHER_FUNCTIONS,) * (len(responses) < len(functions))
    return [
        signal._replace(remarks=remarks)
        for response, name in zip(responses, _names(responses), strict=True)
        for signal in _signals(response, name, file)
    ]


def _functions(file: File) -> list[dict[str, Any]]:
    with needing("pyuff", file):
        import pyuff

    with file.open() as stream:
        size = stream.seek(0, io.SEEK_END)
        limits.check_size(file, size, limits.UNPACKED_BYTES, "bytes")
        stream.seek(max(0, size - 256))
        if not stream.read().rstrip(b" \r\n\0\x1a").endswith(b"  -1"):  # pyuff would drop that set
            raise InputError(f"{file}: truncated or not UFF (its last data set does not end in -1)")
    try:
        uff = pyuff.UFF(str(file.path))
        return [uff.read_sets(int(n)) for n in np.flatnonzero(uff.get_set_types() == _FUNCTION)]
    except Exception as error:  # pyuff raises nothing narrower
        raise InputError(f"{file}: damaged or not UFF ({error})") from error


def _is_a_time_response(function: dict[str, Any]) -> bool:
    is_general = function["func_type"] == _GENERAL
    is_timed = is_general and function.get("abscissa_spec_data_type") != _FREQUENCY
    is_real = not np.iscomplexobj(function["data"])
    return is_real and (is_timed or function["func_type"] == _TIME_RESPONSE)


def _names(responses: list[dict[str, Any]]) -> list[str]:
    """Their titles if those tell them apart, or else their nodes and directions, such as `3+Z`."""
    titles = [own["id1"].strip().replace("/", " ") for own in responses]
    points = [
        f"{own['rsp_node']}{'-' if way < 0 else '+'}{_DIRECTIONS[abs(way) % 7]}".rstrip("+")
        for own in responses
        for way in [int(own["rsp_dir"])]
    ]
    for names in (titles, points):
        if len(set(names) - {"", "NONE"}) == len(names):
            return names
    return [f"{point}({number})" for number, point in enumerate(points, 1)]


def _signals(response: dict[str, Any], name: str, file: File) -> list[Signal]:
    """The response, and its times if they are uneven."""
    count, step = response["num_pts"], response["abscissa_inc"]
    values, times = response["data"][:count], response["x"][:count]
    if len(values) < count:
        raise InputError(f"{file}: {name!r} is truncated after {len(values)} of {count} samples")
    dates = (pd.to_datetime(response["id3"].strip(), format=f, errors="coerce") for f in _DATES)
    start = next((date.to_datetime64() for date in dates if not pd.isna(date)), None)
    signal = Signal(values, name, start=start)
    if not response["abscissa_spacing"]:
        return [signal, Signal(times, f"{name}/time")] if is_a_clock(times) else [signal]
    per_second = 1000 if response.get("abscissa_axis_units_lab", "").strip() == "ms" else 1
    if step == 1:  # which may only count samples
        return [signal._replace(slow_rate=1.0 if per_second == 1 else None)]
    return [signal._replace(rate=per_second / step if step > 0 else None)]
