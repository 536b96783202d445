"""Reading one sensor's column as numbers, given how its cells are written."""

import collections
import dataclasses
import math
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats.tables import sentinels
from jaxad.data.formats.tables.cells import name_key, tidy, to_number
from jaxad.data.formats.tables.conversion import find_decimal
from jaxad.data.formats.tables.quantities import is_same_unit, split_quantity
from jaxad.data.formats.tables.status_words import is_status
from jaxad.data.formats.tables.table import Dialect, Table

NO_GUESSING = "none"
"""The value of `--missing` that turns off well-known status words and sentinels."""
PROBED_CELLS = 200  # of a column: enough to show how it is written
_FLOAT32_ERROR = 1e-7  # relative; a mark may have been stored in float32


@dataclasses.dataclass(frozen=True)
class SensorFormat:
    """How a column's readings were written in the training data.

    Attributes:
        unit: in its cells, or in the file's header.
        decimal: the decimal mark beside that unit.
        span: its least and greatest reading, by which a sentinel is told from a reading.
        missing: the words and numbers that stand for no reading.
        guesses: whether well-known status words and sentinels do so too.
    """

    unit: str | None = None
    decimal: str | None = None
    span: tuple[float, float] | None = None
    missing: tuple[str, ...] = ()
    guesses: bool = True

    def apply_missing_flag(self, name: str, missing: Collection[str]) -> "SensorFormat":
        """Adds what `--missing` says of the column `name`: `VALUE`, `NAME=VALUE` or `none`."""
        entries = (entry.rpartition("=") for entry in missing)
        values = [value for column, _, value in entries if name_key(column) in ("", name_key(name))]
        if not values:
            return self
        marks = [tidy(value) for value in values if name_key(value) != NO_GUESSING]
        if NO_GUESSING in map(name_key, values):
            return dataclasses.replace(self, missing=tuple(marks), guesses=False)
        return dataclasses.replace(self, missing=tuple(dict.fromkeys([*self.missing, *marks])))

    def is_missing(self, text: str) -> bool:
        """Whether a cell's text stands for no reading."""
        is_listed = name_key(text) in map(name_key, self.missing)
        return is_listed or (self.guesses and is_status(text))

    @property
    def missing_numbers(self) -> set[float]:
        numbers = (to_number(mark, ".") for mark in self.missing)
        return {sentinels.round_off(number) for number in numbers if number is not None}


class SensorValues(NamedTuple):
    """One sensor's column as numbers.

    Attributes:
        values: `[rows]` in float64, with NaN for no reading.
        format: the sensor's, with any unit that these cells show.
        marks: how often each word or number stood for no reading.
    """

    values: np.ndarray
    format: SensorFormat
    marks: collections.Counter[str]

    def mask(self, numbers: Iterable[float]) -> "SensorValues":
        """Replaces these numbers by NaN, and counts them among the marks."""
        values = self.values
        marks = self.marks.copy()
        for number in numbers:
            is_mark = _is_mark(values, number)
            if is_mark.any():
                marks[f"{sentinels.round_off(number):.12g}"] += int(is_mark.sum())
                values = np.where(is_mark, np.nan, values)
        return SensorValues(values, self.format, marks)


def parse_sensor(
    table: Table, name: str, sensor_format: SensorFormat, word_share: float
) -> SensorValues:
    """Converts a sensor's column.

    Args:
        table: the rows.
        name: the column.
        sensor_format: how it was written so far.
        word_share: if at most this share of its cells are words, any word means no reading.

    Raises:
        InputError: for a cell that is neither a reading nor missing, or is in another unit.
    """
    cells = table.frame[name]
    unit = table.units.get(name)
    if unit:
        check_unit(table.dialect, f"{table.source}, column {name!r}", unit, sensor_format)
        sensor_format = dataclasses.replace(sensor_format, unit=sensor_format.unit or unit)
    if cells.dtype == float:
        sensor = SensorValues(cells.to_numpy(), sensor_format, collections.Counter())
    else:
        sensor = _parse_texts(table, name, sensor_format, word_share)
    return sensor.mask(sensor_format.missing_numbers)


def check_unit(dialect: Dialect, place: str, unit: str, sensor_format: SensorFormat) -> None:
    """Refuses another unit than that of the training data."""
    if sensor_format.unit and dialect.check_units and not is_same_unit(unit, sensor_format.unit):
        raise InputError(
            f"{place}: the unit is {unit}, where the training data has {sensor_format.unit}. "
            "Convert the readings, or if those are the same, give --no-check-units"
        )


def is_word(text: str) -> bool:
    """Whether the text has no digit."""
    return not any(letter.isdecimal() for letter in text)


def make_cell_error(table: Table, name: str, is_bad: np.ndarray | pd.Series) -> InputError:
    """Makes the error for the first of the `[rows]` cells that `is_bad` marks as no number."""
    row = int(is_bad.argmax())
    cell = str(table.frame[name].iloc[row])
    return InputError(
        f"{table.place(row, name)}: expected a finite number, found {cell!r}. "
        "If that stands for no reading, give it to --missing"
    )


def _is_mark(values: np.ndarray, mark: float) -> np.ndarray:
    is_exact = mark % 1 == 0 and abs(mark) < sentinels.HUGE
    if is_exact or not math.isfinite(mark):
        return values == mark
    return abs(values - mark) <= _FLOAT32_ERROR * abs(mark)


def _parse_texts(
    table: Table, name: str, sensor_format: SensorFormat, word_share: float
) -> SensorValues:
    """Parses each distinct cell of a column with text once."""
    codes, distinct = pd.factorize(table.frame[name].astype(object))
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    numbers = np.full(len(distinct) + 1, np.nan)  # an empty cell's code, -1, gets the last
    texts = {code: cell for code, cell in enumerate(distinct) if isinstance(cell, str)}
    bare_codes = [code for code in range(len(distinct)) if code not in texts]
    numbers[bare_codes] = distinct[bare_codes].to_numpy(float)
    word_codes = [code for code, text in texts.items() if is_word(text)]
    takes_any_word = sensor_format.guesses and counts[word_codes].sum() <= word_share * counts.sum()

    marks = collections.Counter[str]()
    digits = {}
    first_codes: dict[str, int] = {}  # of each unit
    for code, text in texts.items():
        quantity = split_quantity(text)
        if quantity and not is_status(quantity[1]):
            digits[code] = quantity[0]
            first_codes.setdefault(quantity[1], code)
        elif sensor_format.is_missing(text) or (takes_any_word and is_word(text)):
            marks[tidy(text)] += int(counts[code])
        else:
            number = to_number(text, table.dialect.decimal or ".")
            if number is None:
                raise make_cell_error(table, name, codes == code)
            numbers[code] = number
            bare_codes.append(code)
    if not digits:
        return SensorValues(numbers[codes], sensor_format, marks)

    first_rows = {unit: int((codes == code).argmax()) for unit, code in first_codes.items()}
    if sensor_format.unit is None:
        has_unit = np.isin(codes, list(digits))
        unit = _accept_first_unit(table, name, first_rows, has_unit, np.isin(codes, bare_codes))
        sensor_format = dataclasses.replace(sensor_format, unit=unit)
    for unit, row in first_rows.items():
        check_unit(table.dialect, table.place(row, name), unit, sensor_format)
    decimal = _choose_decimal(table, list(digits.values()), sensor_format.decimal)
    for code, text in digits.items():
        number = to_number(text, decimal)
        if number is None:
            raise make_cell_error(table, name, codes == code)
        numbers[code] = number
    return SensorValues(numbers[codes], dataclasses.replace(sensor_format, decimal=decimal), marks)


def _accept_first_unit(
    table: Table,
    name: str,
    first_rows: Mapping[str, int],
    has_unit: np.ndarray,
    is_bare: np.ndarray,
) -> str:
    """Takes the first unit for a sensor that had none, if most cells of its file have a unit.

    Among bare numbers, `950 mV` may be the one reading that is in another unit.
    """
    unit, row = next(iter(first_rows.items()))
    in_file = table.files == table.files[row]
    is_usual = has_unit[in_file].sum() > is_bare[in_file].sum()
    if table.dialect.check_units and (table.is_piece or not is_usual):
        raise InputError(
            f"{table.place(row, name)}: expected a finite number with no unit, found "
            f"{table.frame[name].iloc[row]!r}. If the others are in {unit} too, give "
            "--no-check-units"
        )
    return unit


def _choose_decimal(table: Table, numbers: list[str], earlier: str | None) -> str:
    """Chooses the decimal mark of numbers that stood beside a unit."""
    if table.dialect.decimal:
        return table.dialect.decimal
    probe = numbers[:PROBED_CELLS]
    marks = [mark for mark in ".," if all(to_number(text, mark) is not None for text in probe)]
    if len(marks) == 1:
        return marks[0]
    return earlier or find_decimal(numbers, Path(table.source)) or "."
