"""A sensor's column as numbers, whatever stands among them: units, status words or sentinels.

`learn_spellings` looks at the training data. What it finds is kept in the model, and
a `SensorReader` applies it to that data and to all later data alike.
"""

import collections
import dataclasses
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables import sentinels
from jaxad.data.formats.tables.cells import name_key, tidy, to_number
from jaxad.data.formats.tables.quantities import is_common_unit, is_same_unit, split_quantity
from jaxad.data.formats.tables.status_words import is_status
from jaxad.data.formats.tables.table import Dialect, Table
from jaxad.data.formats.tables.values import PERCENTAGES, find_decimal

NO_GUESSING = "none"
_PROBED_CELLS = 200
_ROWS_FOR_A_HABIT = 3  # an unknown word in fewer rows is more likely a slip
_MOST_WORDS = 0.5  # of a column; with more, it holds no readings
_VARIED = 10  # distinct numbers; fewer, among words, may be a category's levels
_KNOWN = np.array(sorted(sentinels.KNOWN), np.float32)
_LARGEST = float(np.finfo(np.float32).max)


@dataclasses.dataclass(frozen=True)
class Spelling:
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

    def told(self, name: str, missing: Collection[str]) -> "Spelling":
        """With what `--missing` says of the column `name`: `VALUE`, `NAME=VALUE` or `none`."""
        pairs = (entry.rpartition("=") for entry in missing)
        own = [value for column, _, value in pairs if name_key(column) in ("", name_key(name))]
        if not own:
            return self
        marks = [tidy(value) for value in own if name_key(value) != NO_GUESSING]
        if len(marks) < len(own):
            return dataclasses.replace(self, missing=tuple(marks), guesses=False)
        return dataclasses.replace(self, missing=tuple(dict.fromkeys([*self.missing, *marks])))

    @property
    def missing_numbers(self) -> set[float]:
        numbers = (to_number(mark, ".") for mark in self.missing)
        return {sentinels.plain(number) for number in numbers if number is not None}


def learn_spellings(table: Table, names: Collection[str]) -> tuple[Table, dict[str, Spelling]]:
    """The table with those of the columns that hold readings as numbers, and their spellings."""
    for entry in table.dialect.missing:
        if column := entry.rpartition("=")[0]:
            table.require(column)
    told = {name: Spelling().told(name, table.dialect.missing) for name in names}
    told = {name: own for name, own in told.items() if _holds_readings(table.frame[name], own)}
    has_habit = _count_rows_with_words(table, told) >= _ROWS_FOR_A_HABIT
    word_share = _MOST_WORDS if has_habit else 0.0
    spellings, changed, marks = {}, {}, dict[str, None]()
    for name, spelling in told.items():
        try:
            values, spelling, found = _read(table, name, spelling, word_share)
        except InputError:  # it is raised again if the column is used
            spellings[name] = spelling
            continue
        own, span = sentinels.find_sentinels(values[np.isfinite(values)])
        if own and spelling.guesses:
            values = _without(values, own, found)
        if found or table.frame[name].dtype != float:
            changed[name] = values
        spellings[name] = dataclasses.replace(spelling, span=span)
        marks |= dict.fromkeys(mark for mark in found if mark not in told[name].missing)
    # A logger has one way to say that a reading is missing, so each column may yet show it.
    for name, spelling in spellings.items() if marks else ():
        shared = [mark for mark in marks if spelling.guesses and _is_no_reading(mark, spelling)]
        spellings[name] = dataclasses.replace(spelling, missing=(*spelling.missing, *shared))
    if changed:
        table = dataclasses.replace(table, frame=table.frame.copy(deep=False))
        for name, values in changed.items():
            table.frame[name] = values
    return table, spellings


class SensorReader:
    """Converts the sensors of one source, chunk by chunk, and counts what was not just a number.

    Args:
        spellings: of the sensors in the training data, by their names.
    """

    def __init__(self, spellings: Mapping[str, Spelling]) -> None:
        self._spellings = dict(spellings)
        self._rows_with_words = 0
        self._unknown_word: InputError | None = None
        self._marks = {name: collections.Counter[str]() for name in spellings}
        self._units: dict[str, str | None] = {}

    def read(self, table: Table) -> dict[str, np.ndarray]:
        """Each column in float64, with NaN for no reading. After an error, nothing is remembered.

        Raises:
            InputError: for a cell that is neither a reading nor missing, or is in another unit.
        """
        columns = {name: table.require(name) for name in self._spellings}
        spellings = {
            columns[name]: spelling.told(name, table.dialect.missing)
            for name, spelling in self._spellings.items()
        }
        word_share = 1.0 if self._rows_with_words >= _ROWS_FOR_A_HABIT else _MOST_WORDS
        results = {
            name: _read_sensor(table, column, spellings[column], word_share)
            for name, column in columns.items()
        }

        self._rows_with_words += _count_rows_with_words(table, spellings)
        for name, (_, spelling, marks) in results.items():
            self._spellings[name] = spelling  # a unit that one chunk shows holds for the next
            self._marks[name].update(marks)
            if marks and not self._unknown_word:
                self._unknown_word = _find_unknown_word(table, columns[name], spelling)
            if spelling.decimal and _has_text(table, columns[name]):
                self._units[name] = spelling.unit
        return {name: values for name, (values, _, _) in results.items()}

    def check_words(self) -> None:
        """Refuses an unknown word, unless the rows so far show that the logger has that habit."""
        error = self._unknown_word
        self._unknown_word = None
        if error and self._rows_with_words < _ROWS_FOR_A_HABIT:
            self._rows_with_words = 0
            self._forget_counts()
            raise error

    def report(self, source: str) -> None:
        """Warns of what has been counted since the last report."""
        self.check_words()
        if self._units:
            where = some_of((f"{name} in {unit}" for name, unit in self._units.items()), 12)
            warn(
                f"{source}: the cells of {len(self._units)} column(s) hold a unit, and are read as "
                f"numbers: {where}. To leave one out, give --ignore"
            )
        self._report_marks(source, "a status word", are_numbers=False)
        self._report_marks(source, "a sentinel", are_numbers=True)
        self._forget_counts()

    def _forget_counts(self) -> None:
        self._units.clear()
        for marks in self._marks.values():
            marks.clear()

    def _report_marks(self, source: str, sort: str, are_numbers: bool) -> None:
        counts = collections.Counter[str]()
        names = dict[str, None]()
        for name, marks in self._marks.items():
            for mark, count in sorted(marks.items()):
                if (to_number(mark, ".") is not None) == are_numbers:
                    counts[mark] += count
                    names[name] = None
        if counts:
            listed = some_of((f"{mark!r} ({count})" for mark, count in counts.most_common()), 12)
            warn(
                f"{source}: {counts.total()} cell(s) hold {sort}, and are read as missing: "
                f"{listed}, in {some_of(names)}. If wrong, give --missing {NO_GUESSING}"
            )


def _read_sensor(
    table: Table, column: str, trained: Spelling, word_share: float
) -> tuple[np.ndarray, Spelling, collections.Counter[str]]:
    values, spelling, marks = _read(table, column, trained, word_share)
    if spelling.guesses and spelling.span:
        low, high = spelling.span
        outside = np.unique(values[(values < low) | (values > high)])
        is_suspect = np.isin(outside.astype("f4"), _KNOWN) if _fits(outside) else outside != 0
        suspects = outside[is_suspect | (abs(outside) > sentinels.HUGE)].tolist()
        confirmed = [value for value in suspects if sentinels.is_sentinel(value, spelling.span)]
        values = _without(values, confirmed, marks)
    if not _fits(values):
        raise _not_a_number(table, int((abs(values) > _LARGEST).argmax()), column)
    _check_percentages(table, column, values, trained)
    return values, spelling, marks


def _check_percentages(table: Table, name: str, values: np.ndarray, spelling: Spelling) -> None:
    """`45%` is 0.45, which a file with no such sign may have written either way."""
    is_marked, was_marked = table.units.get(name) == PERCENTAGES, spelling.unit == PERCENTAGES
    is_checked = table.dialect.check_units and is_marked != was_marked
    if not is_checked or not spelling.span or np.isnan(values).all():
        return
    usual = float(np.nanmedian(values))
    other = usual * 100 if is_marked else usual / 100
    if sentinels.is_far(usual, spelling.span) and not sentinels.is_far(other, spelling.span):
        raise InputError(
            f"{table.source}: {name!r} is written {'with' if is_marked else 'without'} %, unlike "
            "in the training data, and so is off by a factor of 100: 45% is read as 0.45. "
            "Write it as in training, or if it is right, give --no-check-units"
        )


def _fits(values: np.ndarray) -> bool:
    low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    return bool(max(-low, high) <= _LARGEST)


def _has_text(table: Table, name: str) -> bool:
    cells = table.frame[name]
    return cells.dtype != float and any(map(split_quantity, _texts(_probe(cells))))


def _probe(cells: pd.Series) -> pd.Series:
    filled = cells.dropna()
    return filled.iloc[:: max(1, len(filled) // _PROBED_CELLS)]


def _texts(cells: Any) -> list[str]:
    return [cell for cell in cells if isinstance(cell, str)]


def _is_word(text: str) -> bool:
    return not any(letter.isdecimal() for letter in text)


def _is_missing(text: str, spelling: Spelling) -> bool:
    is_told = name_key(text) in map(name_key, spelling.missing)
    return is_told or (spelling.guesses and is_status(text))


def _is_no_reading(mark: str, spelling: Spelling) -> bool:
    number, span = to_number(mark, "."), spelling.span
    if number is None or span is None:
        return True
    return sentinels.is_sentinel(number, span) or (
        span[0] < span[1] and sentinels.is_far(number, span)
    )


def _holds_readings(cells: pd.Series, spelling: Spelling) -> bool:
    """Whether the cells are numbers in the main, and not a category's levels, ids or times."""
    if cells.dtype == float:
        return True
    probe = _probe(cells)
    texts = _texts(probe)
    if 2 * len(texts) <= len(probe):
        return True
    if not any(text.lstrip("+-\u2212.,$\u20ac\u00a3\u00a5")[:1].isdecimal() for text in texts):
        rest = cells.dropna().unique() if all(_is_missing(t, spelling) for t in texts) else []
        return len(rest) - len(_texts(rest)) >= _VARIED
    texts = [text for text in texts if not _is_missing(text, spelling)]
    found = {text: pair for text in texts if (pair := split_quantity(text))}
    if not found or 2 * sum(text in found for text in texts) <= len(texts):
        return False
    if len(found) < _VARIED and any(text not in found for text in texts):  # `5 kg`, `9 kg`, `bulk`
        return False
    units = {unit for _, unit in found.values()}
    # `1A` and `2A` are names, where `1.5A` and `1 A` are currents.
    is_plain = any(" " in text or not number.isdecimal() for text, (number, _) in found.items())
    if len(units) == 1:
        return is_plain or (len(found) >= _VARIED and is_common_unit(*units))
    return is_plain and len(found) >= _VARIED and any(map(is_common_unit, units))


def _find_unknown_word(table: Table, name: str, spelling: Spelling) -> InputError | None:
    cells = table.frame[name]
    for text in () if cells.dtype == float else _texts(cells.dropna().unique()):
        if _is_word(text) and not _is_missing(text, spelling):
            return _not_a_number(table, int((cells == text).argmax()), name)
    return None


def _count_rows_with_words(table: Table, spellings: Mapping[str, Spelling]) -> int:
    has_word = np.zeros(len(table), bool)
    for name in spellings:
        if (cells := table.frame[name]).dtype != float:
            words = [text for text in _texts(cells.dropna().unique()) if _is_word(text)]
            has_word |= cells.isin(words).to_numpy()
    return int(has_word.sum())


def _read(
    table: Table, name: str, spelling: Spelling, word_share: float
) -> tuple[np.ndarray, Spelling, collections.Counter[str]]:
    """The values, the spelling with any unit that they show, and the marks that were dropped."""
    cells, found = table.frame[name], collections.Counter[str]()
    if unit := table.units.get(name):
        check_unit(table.dialect, f"{table.source}, column {name!r}", unit, spelling)
        spelling = dataclasses.replace(spelling, unit=spelling.unit or unit)
    if cells.dtype == float:
        values = cells.to_numpy()
    else:
        values, spelling = _of_text(table, name, spelling, word_share, found)
    return _without(values, spelling.missing_numbers, found), spelling, found


def _of_text(
    table: Table,
    name: str,
    spelling: Spelling,
    word_share: float,
    found: collections.Counter[str],
) -> tuple[np.ndarray, Spelling]:
    codes, distinct = pd.factorize(table.frame[name].astype(object))
    counts = np.bincount(codes[codes >= 0], minlength=len(distinct))
    numbers = np.full(len(distinct) + 1, np.nan)
    texts = {i: cell for i, cell in enumerate(distinct) if isinstance(cell, str)}
    bare = [i for i in range(len(distinct)) if i not in texts]
    numbers[bare] = distinct[bare].to_numpy(float)
    words = [i for i, text in texts.items() if _is_word(text)]
    takes_any_word = spelling.guesses and counts[words].sum() <= word_share * counts.sum()
    quantities = {}
    for i, text in texts.items():
        pair = split_quantity(text)
        if pair and not is_status(pair[1]):
            quantities[i] = pair
        elif _is_missing(text, spelling) or (takes_any_word and _is_word(text)):
            found[tidy(text)] += int(counts[i])
        elif (number := to_number(text, table.dialect.decimal or ".")) is not None:
            numbers[i] = number
            bare.append(i)
        else:
            raise _not_a_number(table, int((codes == i).argmax()), name)
    if quantities:
        spelling = _with_unit(table, name, spelling, quantities, codes, bare)
        for i, (digits, _) in quantities.items():
            if (number := to_number(digits, spelling.decimal or ".")) is None:
                raise _not_a_number(table, int((codes == i).argmax()), name)
            numbers[i] = number
    return numbers[codes], spelling


def _with_unit(
    table: Table,
    name: str,
    spelling: Spelling,
    quantities: Mapping[int, tuple[str, str]],
    codes: np.ndarray,
    bare: list[int],
) -> Spelling:
    firsts: dict[str, int] = {}
    for i, (_, unit) in quantities.items():
        firsts.setdefault(unit, i)
    rows = {unit: int((codes == i).argmax()) for unit, i in firsts.items()}
    if spelling.unit is None:
        # Among bare numbers, `950 mV` may be the one reading that is in another unit.
        unit, row = next(iter(rows.items()))
        own = codes[table.files == table.files[row]]
        is_usual = np.isin(own, list(quantities)).sum() > np.isin(own, bare).sum()
        if table.dialect.check_units and (table.is_piece or not is_usual):
            raise InputError(
                f"{table.place(row, name)}: expected a finite number with no unit, found "
                f"{table.frame[name].iloc[row]!r}. If the others are in {unit} too, give "
                "--no-check-units"
            )
        spelling = dataclasses.replace(spelling, unit=unit)
    for unit, row in rows.items():
        check_unit(table.dialect, table.place(row, name), unit, spelling)
    digits = [number for number, _ in quantities.values()]
    marks = [
        mark for mark in ".," if all(to_number(n, mark) is not None for n in digits[:_PROBED_CELLS])
    ]
    decimal = table.dialect.decimal or (marks[0] if len(marks) == 1 else spelling.decimal)
    decimal = decimal or find_decimal(digits, Path(table.source)) or "."
    return dataclasses.replace(spelling, decimal=decimal)


def check_unit(dialect: Dialect, place: str, unit: str, spelling: Spelling) -> None:
    """Refuses another unit than that of the training data."""
    if spelling.unit and dialect.check_units and not is_same_unit(unit, spelling.unit):
        raise InputError(
            f"{place}: the unit is {unit}, where the training data has {spelling.unit}. Convert "
            "the readings, or if those are the same, give --no-check-units"
        )


def _without(
    values: np.ndarray, marks: Collection[float], found: collections.Counter[str]
) -> np.ndarray:
    for mark in marks:
        if math.isnan(mark):
            continue
        tolerance = 0 if mark % 1 == 0 and abs(mark) < sentinels.HUGE else 1e-7 * abs(mark)
        is_mark = values == mark if math.isinf(mark) else abs(values - mark) <= tolerance
        if is_mark.any():
            found[f"{sentinels.plain(mark):.12g}"] += int(is_mark.sum())
            values = np.where(is_mark, np.nan, values)
    return values


def _not_a_number(table: Table, row: int, name: str) -> InputError:
    cell = str(table.frame[name].iloc[row])
    return InputError(
        f"{table.place(row, name)}: expected a finite number, found {cell!r}. "
        "If that stands for no reading, give it to --missing"
    )
