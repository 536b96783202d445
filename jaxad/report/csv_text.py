"""CSV in which users' text stays text."""

import importlib.util
import re
from typing import Any, TextIO

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# A number, or a path such as MIMII's -6_dB_fan/..., which no spreadsheet can take for a formula.
_HARMLESS = re.compile(r"[+-]\.?\d[\d.,]*(?:[eE][+-]?\d+)?|[+-]\d+_?dB[\w./:-]*")
_PLAIN_SIZES = 1e-3, 1e5  # of numbers that neither NumPy nor Arrow writes with an exponent
_ROWS_AT_ONCE = 2**16


def as_text(cell: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would run as a formula.

    >>> as_text("=1+1"), as_text("-6_dB_fan/a.wav"), as_text(-1.5)
    ("'=1+1", '-6_dB_fan/a.wav', -1.5)
    """
    is_risky = isinstance(cell, str) and _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell)
    return f"'{cell}" if is_risky else cell


def write_csv(frame: pd.DataFrame, stream: TextIO, header: bool = True) -> None:
    """As `to_csv` does. Plain numbers and words go through Arrow, which is far faster."""
    is_plain = frame.shape[1] > 1 and all(_is_plain(column) for _, column in frame.items())
    if is_plain and importlib.util.find_spec("pyarrow"):
        _through_pandas(frame.iloc[:0], stream, header)
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            stream.write(_lines_of(frame.iloc[start : start + _ROWS_AT_ONCE]))
    else:
        _through_pandas(frame, stream, header)


def _through_pandas(frame: pd.DataFrame, stream: TextIO, header: bool) -> None:
    safe = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype.kind == "O":
            safe[name] = column.map(as_text, na_action="ignore")
    safe.rename(columns=as_text).to_csv(stream, index=False, header=header, lineterminator="\n")


def _is_plain(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return all(isinstance(word, str) and word.isalpha() for word in column.dtype.categories)
    return column.dtype in (np.int64, np.float32)


def _lines_of(frame: pd.DataFrame) -> str:
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = [_cells_of(column) for _, column in frame.items()]
    lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_py() + "\n"


def _cells_of(column: pd.Series) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.array(column).cast(pa.string())
    if column.dtype != np.float32:
        return cells
    values = column.to_numpy()
    is_plain = (abs(values) > _PLAIN_SIZES[0]) & (abs(values) < _PLAIN_SIZES[1])
    is_other = ~(is_plain & (values != values.round()) | np.isnan(values))  # Arrow writes 1.0 as 1
    return pc.replace_with_mask(
        cells, is_other, pa.array(values[is_other].astype(str), pa.string())
    )
