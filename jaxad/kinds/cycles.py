"""A log's cycle, as a user gives it: a length in rows, or a column that numbers the cycles."""

import zlib

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key

_CODES = 16_777_213  # the largest prime below 2**24, up to which float32 holds every whole number
_LARGEST_EXACT = 2**53  # above it, float64 skips whole numbers
_FEWEST_ROWS = 2  # a cycle of one row has no course


def split_cycle(cycle: str | int | None, table: Table) -> tuple[str | None, int]:
    """The column and the length, of which one is given. Digits are a length unless a header."""
    if cycle is None:
        return None, 0
    if isinstance(cycle, str) and (
        not cycle.isdecimal() or (table.has_header and table.find(cycle))
    ):
        return table.require(cycle), 0
    rows = int(cycle)
    if rows != float(cycle) or not _FEWEST_ROWS <= rows <= len(table) // 2:
        raise InputError(
            f"--cycle takes a column, or a whole number of rows from {_FEWEST_ROWS} to half of the "
            f"history's {len(table)}, not {cycle}"
        )
    return None, rows


def encode_numbers(numbers: np.ndarray) -> np.ndarray:
    """Cycles' numbers as whole ones that float32 holds exactly. Those are their own codes.

    >>> encode_numbers(np.array([7, 20240131000001, 20240131000002, np.nan])).tolist()
    [7.0, 573523.0, 573524.0, nan]
    """
    numbers = np.asarray(numbers, float)
    with np.errstate(invalid="ignore"):
        return np.where(numbers % 1 > 0, numbers.view(np.uint64) % _CODES, numbers % _CODES)


def encode_cycles(table: Table, name: str) -> np.ndarray:
    """`[rows]` codes of a column's numbers or texts, each from its own cell; NaN if it is empty."""
    column = table.require(name)
    cells = table.frame[column]
    if cells.dtype == float:
        numbers = cells.to_numpy()
        codes = encode_numbers(numbers)
    else:
        positions, distinct = pd.factorize(cells)
        as_numbers = [_hash(cell) if isinstance(cell, str) else cell for cell in distinct]
        numbers = np.array([*as_numbers, np.nan], float)[positions]
        codes = encode_numbers(numbers)

    is_rounded = np.abs(numbers) >= _LARGEST_EXACT
    if is_rounded.any() and table.kept is not None and column in table.kept:
        positions, written = pd.factorize(table.kept[column].to_numpy()[is_rounded])
        codes[is_rounded] = np.array(list(map(_encode_digits, written)))[positions]
    return codes


def _hash(text: str) -> int:
    return zlib.crc32(name_key(text).encode())


def _encode_digits(cell: object) -> int:
    text = str(cell).strip()
    return (int(text) if text.isdecimal() else _hash(text)) % _CODES
