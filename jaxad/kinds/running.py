"""When a machine runs, as a user says it: a column, a comparison and a value."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.tables.cells import name_key, to_number
from jaxad.detectors.logs.layout import Running
from jaxad.kinds.column import Column, level_of
from jaxad.kinds.schema import Schema

_CONDITION = re.compile(r"(.*?[^<>=!\s])\s*([<>=!]=|[<>=])\s*([^<>=!\s][^<>=!]*)")
_QUOTES = "'\"`"
_BETWEEN_LEVELS = 0.5  # a category's feature is 0 or 1


class Condition(NamedTuple):
    """The three parts of what the user wrote."""

    column: str
    comparison: str
    value: str


def parse_condition(text: str) -> Condition:
    """Splits the text. No part of it is ever run as code.

    >>> parse_condition("Motor speed>=1e3"), parse_condition("state = 'RUN'").value
    (Condition(column='Motor speed', comparison='>=', value='1e3'), 'RUN')
    """
    match = _CONDITION.fullmatch(text.strip())
    if not match:
        raise InputError(
            f'--running takes a column, a comparison and a value, as in "speed > 0", not {text!r}. '
            "The comparisons are >, >=, <, <=, == and !=; a shell needs quotes round them"
        )
    column, comparison, value = match.groups()
    comparison = "==" if comparison == "=" else comparison
    return Condition(column.strip(_QUOTES), comparison, value.strip(_QUOTES))


@dataclasses.dataclass(frozen=True)
class RunningRule:
    """A condition in the terms of a schema's features.

    Attributes:
        text: the condition, for messages.
        feature: the one that is compared.
        comparison: a key of `COMPARISONS`.
        value: with the feature's offset taken off.
    """

    text: str
    feature: int
    comparison: str
    value: float

    @classmethod
    def of(cls, condition: Condition, schema: Schema) -> "RunningRule":
        columns = {name_key(column.name): column for column in schema.used if not column.is_cycle}
        column = columns.get(name_key(condition.column))
        if column is None:
            raise InputError(
                f"--running: {condition.column!r} must be a sensor or context, and not a column "
                "that is empty, ignored, or the time, the unit, the cycle or the label"
            )
        text = f"{column.name} {condition.comparison} {condition.value}"
        feature = schema.positions([column.name])[0]
        if column.levels:
            comparison = ">" if condition.comparison == "==" else "<"
            return cls(text, feature + _find_level(condition, column), comparison, _BETWEEN_LEVELS)
        value = _read_number(condition.value)
        if value is None:
            raise InputError(
                f"--running: {column.name!r} holds numbers, and {condition.value!r} is none"
            )
        return cls(text, feature, condition.comparison, value - column.offset)

    def to_layout(self) -> Running:
        return Running(self.feature, self.comparison, self.value)

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """`[rows]` booleans for centred `[rows, features]`. An empty cell does not count."""
        return self.to_layout().holds(rows) & ~np.isnan(rows[:, self.feature])


def _read_number(text: str) -> float | None:
    """With a decimal point, or else a decimal comma."""
    numbers = (to_number(text, mark) for mark in ".,")
    return next((number for number in numbers if number is not None and np.isfinite(number)), None)


def _find_level(condition: Condition, column: Column) -> int:
    known = f"{column.name!r} is a category of {some_of(column.levels, 12)}"
    if condition.comparison not in ("==", "!="):
        raise InputError(f"--running: {known}, so it takes == or !=, not {condition.comparison}")
    number = _read_number(condition.value)
    level = level_of(condition.value if number is None else number)
    if level not in column.levels:
        raise InputError(f"--running: {known}, and is never {condition.value!r} in the history")
    return column.levels.index(level)
