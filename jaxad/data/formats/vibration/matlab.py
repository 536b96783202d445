"""The signals in a MATLAB file, at any depth of structs and cells."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxad.data.formats.files import File
from jaxad.data.formats.vibration.channels import FEWEST_SAMPLES, choose
from jaxad.data.formats.vibration.matlab_variables import load_variables
from jaxad.data.formats.vibration.rates import rate_among
from jaxad.data.formats.vibration.signal import MOST_CHANNELS, Signal, Wanted

_CWRU_NAME = re.compile(r"X(\d+)_(\w+_time)")
_MOST_CHANNELS_IN_ROWS = 4  # three axes and their times; more rows are snapshots
_SURELY_A_SNAPSHOT = 1024  # samples in a row
_VALUES = ("data", "values", "value", "y", "signal")


def read(file: File, wanted: Wanted) -> Signal:
    variables = _without_cwru_numbers(load_variables(file), file)
    return choose(file, list(_signals(variables, "", None)), wanted)


def _without_cwru_numbers(variables: dict[str, Any], file: File) -> dict[str, Any]:
    """`X097_DE_time` becomes `DE_time`. Some files also hold another's, which keep their names."""
    found = {name: match for name in variables if (match := _CWRU_NAME.fullmatch(name))}
    numbers = {int(match[1]) for match in found.values()}
    in_name = numbers & {int(number) for number in re.findall(r"\d+", file.path.stem)}
    own = max(in_name or numbers, default=None)
    renamed = {m[2]: variables[name] for name, m in found.items() if int(m[1]) == own}
    return renamed | {
        k: v for k, v in variables.items() if k not in found or int(found[k][1]) != own
    }


def _signals(value: Any, path: str, rate: float | None) -> Iterator[Signal]:
    """`rate` is the nearest that a struct around the value states."""
    if isinstance(value, dict):
        rate = rate_among(value) or rate
        names = (v for key, v in value.items() if key.lower() == "name" and isinstance(v, str))
        name = next(names, "").strip()
        for key, inner in value.items():
            label = name if name and key.lower() in _VALUES else key
            yield from _signals(inner, f"{path}/{label}".lstrip("/"), rate)
    elif isinstance(value, list):
        shapes = {getattr(inner, "shape", ()) for inner in value}
        if len(value) > MOST_CHANNELS and len(shapes) == 1 and len(shapes.pop()) == 1:
            yield Signal(np.stack(value), path, rate)
        else:
            for number, inner in enumerate(value, 1):
                yield from _signals(inner, f"{path}({number})", rate)
    elif isinstance(value, np.ndarray) and value.ndim == 1:
        yield Signal(value, path, rate)
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        yield from _of_matrix(value, path, rate)


def _of_matrix(matrix: np.ndarray, path: str, rate: float | None) -> Iterator[Signal]:
    """Channels are named as MATLAB would index them."""
    rows, columns = matrix.shape
    if columns <= MOST_CHANNELS:
        yield from (Signal(own, f"{path}(:,{n})", rate) for n, own in enumerate(matrix.T, 1))
    elif rows <= _MOST_CHANNELS_IN_ROWS:
        yield from (Signal(own, f"{path}({n},:)", rate) for n, own in enumerate(matrix, 1))
    elif max(rows, columns) >= FEWEST_SAMPLES:
        is_by_row = columns >= min(rows, _SURELY_A_SNAPSHOT)
        remark = f"hold a matrix, each {'row' if is_by_row else 'column'} of it read as a snapshot"
        yield Signal(matrix if is_by_row else matrix.T, path, rate, remarks=(remark,))
