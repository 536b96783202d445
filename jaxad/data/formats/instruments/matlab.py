"""The signals in a MATLAB file, at any depth of structs and cells."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxad.data.formats.files import File
from jaxad.data.formats.instruments.matlab_variables import load_variables
from jaxad.data.formats.instruments.rates import add_rates, list_rates
from jaxad.data.formats.instruments.signal import FEWEST_SAMPLES, MOST_CHANNELS, Signal

_CWRU_NAME = re.compile(r"X(\d+)_(\w+_time)")
_MOST_CHANNELS_IN_ROWS = 4  # three axes and their times; more rows are snapshots
_SURELY_A_SNAPSHOT = 1024  # samples in a row
_VALUE_FIELDS = ("data", "values", "value", "y", "signal")  # these go by their struct's name
_DATE_NAME = re.compile(r"t|ts|(date|time)\w*|\w*_(date|time)", re.IGNORECASE)
_DATENUM_1970 = 719_529  # MATLAB counts days from the year 0
_DATENUM_2100 = 767_011
_MS_IN_A_DAY = 86_400_000  # such a count holds nothing much finer


def read(file: File) -> list[Signal]:
    """Reads every array of numbers, each named by its path."""
    variables = _remove_cwru_numbers(load_variables(file), file)
    return list(_find_signals(variables, "", []))


def _remove_cwru_numbers(variables: dict[str, Any], file: File) -> dict[str, Any]:
    """`X097_DE_time` becomes `DE_time`. Some files also hold another's, which keep their names."""
    matches = [match for match in map(_CWRU_NAME.fullmatch, variables) if match]
    numbers = {int(match[1]) for match in matches}
    in_file_name = numbers & {int(number) for number in re.findall(r"\d+", file.path.stem)}
    file_number = max(in_file_name or numbers, default=None)
    short_names = {match[0]: match[2] for match in matches if int(match[1]) == file_number}
    renamed = {short: variables[name] for name, short in short_names.items()}
    return renamed | {name: value for name, value in variables.items() if name not in short_names}


def _find_signals(value: Any, path: str, rates: list[float]) -> Iterator[Signal]:
    """`rates` are those that the structs around the value state, the nearest first."""
    if isinstance(value, dict):
        rates = list_rates(value) + rates
        name = _read_name(value)
        for key, inner in value.items():
            label = name if name and key.lower() in _VALUE_FIELDS else key
            yield from _find_signals(inner, f"{path}/{label}".lstrip("/"), rates)
    elif isinstance(value, list):
        shapes = {getattr(inner, "shape", ()) for inner in value}
        are_equal_vectors = len(shapes) == 1 and len(shapes.pop()) == 1
        if are_equal_vectors and len(value) > MOST_CHANNELS:
            yield add_rates(Signal(np.stack(value), path), rates)
        else:
            for number, inner in enumerate(value, 1):
                yield from _find_signals(inner, f"{path}({number})", rates)
    elif isinstance(value, np.ndarray) and value.ndim == 1:
        yield add_rates(Signal(_convert_datenums(value, path), path), rates)
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        yield from (add_rates(signal, rates) for signal in _split_matrix(value, path))


def _read_name(struct: dict[str, Any]) -> str:
    for key, value in struct.items():
        if key.lower() == "name" and isinstance(value, str):
            return value.strip()
    return ""


def _convert_datenums(values: np.ndarray, path: str) -> np.ndarray:
    """Taken for seconds, the days of a log with a row each second would give 86.4 kHz."""
    is_named = _DATE_NAME.fullmatch(path.rpartition("/")[2])
    if not is_named or not _DATENUM_1970 < values.min() <= values.max() < _DATENUM_2100:
        return values
    return np.round((values.astype(float) - _DATENUM_1970) * _MS_IN_A_DAY).astype("M8[ms]")


def _split_matrix(matrix: np.ndarray, path: str) -> Iterator[Signal]:
    """Channels are named as MATLAB would index them."""
    rows, columns = matrix.shape
    if columns <= MOST_CHANNELS:
        yield from (Signal(values, f"{path}(:,{n})") for n, values in enumerate(matrix.T, 1))
    elif rows <= _MOST_CHANNELS_IN_ROWS:
        yield from (Signal(values, f"{path}({n},:)") for n, values in enumerate(matrix, 1))
    elif max(rows, columns) >= FEWEST_SAMPLES:
        is_by_row = columns >= min(rows, _SURELY_A_SNAPSHOT)
        remark = f"hold a matrix, each {'row' if is_by_row else 'column'} of it read as a snapshot"
        yield Signal(matrix if is_by_row else matrix.T, path, remarks=(remark,))
