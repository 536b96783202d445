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

# The format's numbers for a data set, for types of function and for types of axis.
_FUNCTION = 58
_GENERAL = 0
_TIME_RESPONSE = 1
_ACCELERATION = 12
_FREQUENCY = 18
_TAIL_BYTES = 256  # enough for the closing line and any padding after it
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_DATES = ("%d-%b-%y %H:%M:%S", "%d-%b-%Y %H:%M:%S", "ISO8601")
_OTHER_FUNCTIONS = "also hold spectra or other functions, which are left out"


def read(file: File) -> list[Signal]:
    """Reads every time response, with accelerations first."""
    functions = _read_functions(file)
    responses = [function for function in functions if _is_a_time_response(function)]
    if not responses:
        content = f"only {len(functions)} spectra or other functions" if functions else "none"
        raise InputError(f"{file}: vibration is a time response in data set 58; it has {content}")
    responses.sort(key=lambda response: response.get("ordinate_spec_data_type") != _ACCELERATION)
    remarks = (_OTHER_FUNCTIONS,) if len(responses) < len(functions) else ()
    return [
        signal._replace(remarks=remarks)
        for response, name in zip(responses, _name_responses(responses), strict=True)
        for signal in _to_signals(response, name, file)
    ]


def _read_functions(file: File) -> list[dict[str, Any]]:
    with needing("pyuff", file):
        import pyuff

    with file.open() as stream:
        size = stream.seek(0, io.SEEK_END)
        limits.check_size(file, size, limits.UNPACKED_BYTES, "bytes")
        stream.seek(max(0, size - _TAIL_BYTES))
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


def _name_point(response: dict[str, Any]) -> str:
    """Returns its node and direction, such as `3+Z`."""
    direction = int(response["rsp_dir"])
    sign = "-" if direction < 0 else "+"
    axis = _DIRECTIONS[abs(direction) % len(_DIRECTIONS)]
    return f"{response['rsp_node']}{sign}{axis}".rstrip("+")


def _name_responses(responses: list[dict[str, Any]]) -> list[str]:
    """Returns their titles if those tell them apart, or else their points."""
    titles = [response["id1"].strip().replace("/", " ") for response in responses]
    points = [_name_point(response) for response in responses]
    for names in (titles, points):
        if len(set(names) - {"", "NONE"}) == len(names):
            return names
    return [f"{point}({number})" for number, point in enumerate(points, 1)]


def _to_signals(response: dict[str, Any], name: str, file: File) -> list[Signal]:
    """Returns the response, and its times if they are uneven."""
    count = response["num_pts"]
    step = response["abscissa_inc"]
    values = response["data"][:count]
    times = response["x"][:count]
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
