"""Writes CSV as pandas would, at Arrow's speed, and so that users' text stays text.

Arrow's own writer would quote every word and write 1.0 as 1, so it only converts and joins cells.
"""

import re
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# A number, or a path such as MIMII's -6_dB_fan/..., which no spreadsheet can take for a formula.
_HARMLESS = re.compile(r"[+-]\.?\d[\d.,]*(?:[eE][+-]?\d+)?|[+-]\d+_?dB[\w./:-]*")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
# Between these sizes, neither NumPy nor Arrow writes a number with an exponent.
_SMALLEST_PLAIN = 1e-3
_LARGEST_PLAIN = 1e5
_ROWS_AT_ONCE = 2**16  # bounds the text that is in memory


def write_csv(frame: pd.DataFrame, stream: TextIO, header: bool = True) -> None:
    """Writes the table without its index. A missing value is an empty cell."""
    if header:
        stream.write(",".join(_format_cell(name) for name in frame.columns) + "\n")
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        stream.write(_format_rows(frame.iloc[start : start + _ROWS_AT_ONCE]))


def _format_cell(cell: object) -> str:
    """Puts an apostrophe before text that a spreadsheet would run, and quotes it if need be.

    >>> _format_cell("=1+1"), _format_cell("-6_dB_fan/a.wav"), _format_cell("a,b")
    ("'=1+1", '-6_dB_fan/a.wav', '"a,b"')
    """
    text = str(cell)
    if isinstance(cell, str) and _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
        text = f"'{text}"
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _format_rows(frame: pd.DataFrame) -> str:
    import pyarrow.compute as pc

    columns = [_format_column(column).cast(pa.binary()) for _, column in frame.items()]
    empty_cell = b'""' if len(columns) == 1 else b""  # readers skip a line with nothing on it
    columns = [cells.fill_null(empty_cell) for cells in columns]
    lines = pc.binary_join_element_wise(*columns, b",")
    all_lines = pa.ListArray.from_arrays([0, len(lines)], lines)
    return pc.binary_join(all_lines, b"\n")[0].as_py().decode(errors="surrogatepass") + "\n"


def _format_column(column: pd.Series) -> pa.Array:
    """Returns `[rows]` cells in UTF-8, with null for a missing value."""
    if column.dtype in (np.float32, np.float64):
        return _format_floats(column.to_numpy())
    if column.dtype.kind in "iu":
        return pa.Array.from_pandas(column.array).cast(pa.string())
    is_missing = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = _format_column(pd.Series(column.cat.categories))
        return categories.take(pa.array(column.cat.codes.to_numpy(), mask=is_missing))
    if column.dtype.kind in "Mm":
        column = column.astype(str)  # gives all its times the same decimals
    # A file's name need not be valid UTF-8, which Arrow's strings must be.
    cells = [_format_cell(cell).encode(errors="surrogatepass") for cell in column.tolist()]
    return pa.array(cells, pa.binary(), mask=is_missing)


def _format_floats(values: np.ndarray) -> pa.Array:
    """Converts with Arrow, except the whole, tiny and huge numbers that it spells differently."""
    import pyarrow.compute as pc

    is_missing = np.isnan(values)
    is_plain = (abs(values) > _SMALLEST_PLAIN) & (abs(values) < _LARGEST_PLAIN)
    is_plain &= values != values.round()
    needs_numpy = ~is_plain & ~is_missing
    cells = pa.array(values, mask=is_missing).cast(pa.string())
    replacements = pa.array(values[needs_numpy].astype(str), pa.string())
    return pc.replace_with_mask(cells, needs_numpy, replacements)
