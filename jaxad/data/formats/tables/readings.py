"""Sensors' columns as numbers, whatever stands among them: units, status words or sentinels.

`learn_spellings` looks at the training data. What it finds is kept in the model, and
a `SensorReader` applies it to that data and to all later data alike.
"""

import collections
import dataclasses
from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables import sentinels
from jaxad.data.formats.tables.cells import name_key, tidy, to_number
from jaxad.data.formats.tables.quantities import is_common_unit, split_quantity
from jaxad.data.formats.tables.sensor_cells import (
    NO_GUESSING,
    PROBED_CELLS,
    SensorFormat,
    SensorValues,
    is_word,
    make_cell_error,
    parse_sensor,
)
from jaxad.data.formats.tables.status_words import side_of_range
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.values import PERCENTAGES

ROWS_FOR_A_HABIT = 3  # an unknown word in fewer rows is more likely a slip
_MOST_WORDS = 0.5  # of a column; with more, it holds no readings
_VARIED = 10  # distinct numbers; fewer, among words, may be a category's levels
_MOST_LISTED = 12  # units or marks in one warning, so that it stays readable
_BEFORE_DIGITS = "+-\u2212.,$\u20ac\u00a3\u00a5"
_KNOWN_SENTINELS = np.array(sorted(sentinels.KNOWN), np.float32)
_LARGEST = float(np.finfo(np.float32).max)
_STATUS = "hold a status word, and are read as missing"
_SENTINEL = "hold a sentinel, and are read as missing"
_BEYOND_RANGE = "are beyond their sensor's range"
_ADVICE = {
    _STATUS: f"If wrong, give --missing {NO_GUESSING}",
    _SENTINEL: f"If wrong, give --missing {NO_GUESSING}",
    _BEYOND_RANGE: "If that only means no reading, give it to --missing",
}


def learn_spellings(table: Table, names: Collection[str]) -> tuple[Table, dict[str, SensorFormat]]:
    """Finds which of the columns `names` hold readings, and how those are written.

    Returns:
        The table with those columns as numbers, and the format of each.
    """
    given = _make_given_formats(table, names)
    has_habit = _count_rows_with_words(table, given) >= ROWS_FOR_A_HABIT
    word_share = _MOST_WORDS if has_habit else 0.0
    formats = dict(given)
    converted = {}
    guessed_marks = []
    for name, given_format in given.items():
        try:
            sensor = parse_sensor(table, name, given_format, word_share)
        except InputError:  # it is raised again if the column is used
            continue
        numbers, span = sentinels.find_sentinels(sensor.values[np.isfinite(sensor.values)])
        if given_format.guesses:
            sensor = sensor.mask(numbers)
        if sensor.marks or table.frame[name].dtype != float:
            converted[name] = sensor.values
        formats[name] = dataclasses.replace(sensor.format, span=span)
        new_marks = [mark for mark in sensor.marks if mark not in given_format.missing]
        guessed_marks += [mark for mark in new_marks if not side_of_range(mark)]

    # A logger has one way to say that a reading is missing, so each column may yet show it.
    marks = list(dict.fromkeys(guessed_marks))
    formats = {name: _add_marks(sensor_format, marks) for name, sensor_format in formats.items()}
    if converted:
        table = dataclasses.replace(table, frame=table.frame.copy(deep=False))
        for name, values in converted.items():
            table.frame[name] = values
    return table, formats


class SensorReader:
    """Converts the sensors of one source, chunk by chunk, and counts what was not just a number.

    Args:
        formats: of the sensors in the training data, by their names.
        ranged: those for which a reading beyond the range is infinite. For the others a word such
            as `OVER` is missing, and `inf` is an error.
        is_live: an unknown word is an error however many rows of its chunk have words.
    """

    def __init__(
        self,
        formats: Mapping[str, SensorFormat],
        ranged: Collection[str] = (),
        is_live: bool = False,
    ) -> None:
        self._is_live = is_live
        self._formats = dict(formats)
        self._ranged = set(ranged)
        self._rows_with_words = 0
        self._unknown_word: InputError | None = None
        self._marks = {name: collections.Counter[str]() for name in formats}
        self._units: dict[str, str | None] = {}

    def read(self, table: Table) -> dict[str, np.ndarray]:
        """Reads each sensor in float64, with NaN for no reading. An error leaves no trace here.

        Raises:
            InputError: for a cell that is neither a reading nor missing, or is in another unit.
        """
        columns = {name: table.require(name) for name in self._formats}
        word_share = 1.0 if self._rows_with_words >= ROWS_FOR_A_HABIT else _MOST_WORDS
        if self._is_live:
            word_share = 0.0
        sensors = {}
        for name, column in columns.items():
            sensor_format = self._formats[name].apply_missing_flag(name, table.dialect.missing)
            is_ranged = name in self._ranged
            sensors[name] = _read_sensor(table, column, sensor_format, word_share, is_ranged)

        self._rows_with_words += _count_rows_with_words(table, columns.values())
        for name, sensor in sensors.items():
            self._formats[name] = sensor.format  # a unit that one chunk shows holds for the next
            self._marks[name].update(sensor.marks)
            if sensor.marks and not self._unknown_word:
                self._unknown_word = _find_unknown_word(table, columns[name], sensor.format)
            if sensor.format.decimal and _has_quantities(table.frame[columns[name]]):
                self._units[name] = sensor.format.unit
        return {name: sensor.values for name, sensor in sensors.items()}

    def check_words(self) -> None:
        """Refuses an unknown word, unless the rows so far show that the logger has that habit."""
        error = self._unknown_word
        self._unknown_word = None
        if error and self._rows_with_words < ROWS_FOR_A_HABIT:
            self._rows_with_words = 0
            self._forget_counts()
            raise error

    def report(self, source: str) -> None:
        """Warns of what has been counted since the last report."""
        self.check_words()
        if self._units:
            where = some_of(
                (f"{name} in {unit}" for name, unit in self._units.items()), _MOST_LISTED
            )
            warn(
                f"{source}: the cells of {len(self._units)} column(s) hold a unit, and are read as "
                f"numbers: {where}. To leave one out, give --ignore"
            )
        self._report_marks(source)
        self._forget_counts()

    def _forget_counts(self) -> None:
        self._units.clear()
        for marks in self._marks.values():
            marks.clear()

    def _report_marks(self, source: str) -> None:
        counts = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
        names = collections.defaultdict[str, dict[str, None]](dict)
        for name, marks in self._marks.items():
            for mark, count in sorted(marks.items()):
                meaning = _STATUS if to_number(mark, ".") is None else _SENTINEL
                if name in self._ranged and _side_of(mark, self._formats[name]):
                    meaning = _BEYOND_RANGE
                counts[meaning][mark] += count
                names[meaning][name] = None
        for meaning in filter(counts.get, _ADVICE):
            commonest = counts[meaning].most_common()
            listed = some_of((f"{mark!r} ({count})" for mark, count in commonest), _MOST_LISTED)
            warn(
                f"{source}: {counts[meaning].total()} cell(s) {meaning}: {listed}, in "
                f"{some_of(names[meaning])}. {_ADVICE[meaning]}"
            )


def clear_unreadable(
    table: Table, name: str, trained: SensorFormat, is_ranged: bool
) -> tuple[Table, dict[object, InputError]]:
    """Empties those of a sensor's cells that could not be read if they came alone.

    Returns:
        The table, and what is wrong with each distinct such cell.
    """
    column = table.require(name)
    cells = table.frame[column]
    numbers = cells if cells.dtype == float else pd.to_numeric(cells, errors="coerce")
    is_odd = cells.notna().to_numpy() & ~(np.abs(numbers.to_numpy(float)) <= _LARGEST)
    sensor_format = trained.apply_missing_flag(name, table.dialect.missing)

    def find_error(rows: np.ndarray) -> InputError | None:
        some = dataclasses.replace(
            table,
            frame=table.frame[[column]].iloc[rows],
            parts=(table.parts[0]._replace(lines=table.lines[rows]),),
            placer=lambda row, _: table.place(rows[row], column),
        )
        try:
            _read_sensor(some, column, sensor_format, 0.0, is_ranged)
        except InputError as error:
            return error
        return None

    odd_rows = np.flatnonzero(is_odd & ~cells.duplicated().to_numpy())
    if not (len(odd_rows) and find_error(odd_rows)):
        return table, {}
    errors = {cells.iloc[row]: error for row in odd_rows if (error := find_error(np.array([row])))}
    frame = table.frame.assign(**{column: cells.mask(cells.isin(list(errors))).infer_objects()})
    return dataclasses.replace(table, frame=frame), errors


def _make_given_formats(table: Table, names: Collection[str]) -> dict[str, SensorFormat]:
    """Makes a format from `--missing` alone, for each of the columns that holds readings."""
    for entry in table.dialect.missing:
        column = entry.rpartition("=")[0]
        if column:
            table.require(column)
    formats = {}
    for name in names:
        sensor_format = SensorFormat().apply_missing_flag(name, table.dialect.missing)
        if _holds_readings(table.frame[name], sensor_format):
            formats[name] = sensor_format
    return formats


def _add_marks(sensor_format: SensorFormat, marks: list[str]) -> SensorFormat:
    """Adds those of the `marks` for no reading that cannot be readings of this sensor."""
    if not sensor_format.guesses:
        return sensor_format
    added = [mark for mark in marks if _is_no_reading(mark, sensor_format.span)]
    return dataclasses.replace(sensor_format, missing=(*sensor_format.missing, *added))


def _is_no_reading(mark: str, span: sentinels.Span | None) -> bool:
    number = to_number(mark, ".")
    if number is None or span is None or sentinels.is_sentinel(number, span):
        return True
    return span[0] < span[1] and sentinels.is_far(number, span)


def _read_sensor(
    table: Table, column: str, trained: SensorFormat, word_share: float, is_ranged: bool
) -> SensorValues:
    """`parse_sensor`, with the checks that need the span of the training data."""
    sensor = parse_sensor(table, column, trained, word_share)
    sides = _find_sides(table, column, sensor) if is_ranged else None
    if sides is not None:
        sensor = sensor.mask([np.inf, -np.inf])
    if trained.guesses and trained.span:
        sensor = sensor.mask(_find_new_sentinels(sensor.values, trained.span))
    if not _fit_in_float32(sensor.values):
        raise make_cell_error(table, column, abs(sensor.values) > _LARGEST)
    _check_percentages(table, column, sensor.values, trained)
    if sides is None:
        return sensor
    return sensor._replace(values=np.where(sides, np.copysign(np.inf, sides), sensor.values))


def _find_sides(table: Table, column: str, sensor: SensorValues) -> np.ndarray | None:
    """`[rows]`: 1 above the sensor's range, -1 below it and 0 otherwise; or None if all are 0."""
    words = {mark: side for mark in sensor.marks if (side := _side_of(mark, sensor.format))}
    is_infinite = np.isinf(sensor.values)
    if not (words or is_infinite.any()):
        return None
    sides = np.where(is_infinite, np.sign(sensor.values), 0)
    if words:
        codes, distinct = pd.factorize(table.frame[column])
        sides += np.array([*(words.get(tidy(cell), 0) for cell in distinct), 0])[codes]
    return sides


def _side_of(mark: str, sensor_format: SensorFormat) -> int:
    """A mark that the user gave to `--missing` means no more than that."""
    if name_key(mark) in map(name_key, sensor_format.missing):
        return 0
    return {"inf": 1, "-inf": -1}.get(mark) or side_of_range(mark)


def _find_new_sentinels(values: np.ndarray, span: sentinels.Span) -> list[float]:
    """Finds the well-known sentinels outside the `span`. A vectorised test spares most calls."""
    low, high = span
    outside = values[(values < low) | (values > high)]
    if not len(outside):
        return []
    outside = np.unique(outside)
    if _fit_in_float32(outside):
        is_known = np.isin(outside.astype(np.float32), _KNOWN_SENTINELS)
        outside = outside[is_known | (abs(outside) > sentinels.HUGE)]
    return [value for value in outside.tolist() if sentinels.is_sentinel(value, span)]


def _check_percentages(table: Table, name: str, values: np.ndarray, trained: SensorFormat) -> None:
    """`45%` is 0.45, which a file with no such sign may have written either way."""
    has_sign = table.units.get(name) == PERCENTAGES
    had_sign = trained.unit == PERCENTAGES
    if has_sign == had_sign or not table.dialect.check_units:
        return
    if not trained.span or np.isnan(values).all():
        return
    median = float(np.nanmedian(values))
    rescaled = median * 100 if has_sign else median / 100
    if sentinels.is_far(median, trained.span) and not sentinels.is_far(rescaled, trained.span):
        raise InputError(
            f"{table.source}: {name!r} is written {'with' if has_sign else 'without'} %, unlike "
            "in the training data, and so is off by a factor of 100: 45% is read as 0.45. "
            "Write it as in training, or if it is right, give --no-check-units"
        )


def _fit_in_float32(values: np.ndarray) -> bool:
    low = np.fmin.reduce(values, initial=0)
    high = np.fmax.reduce(values, initial=0)
    return bool(max(-low, high) <= _LARGEST)


def _has_quantities(cells: pd.Series) -> bool:
    return cells.dtype != float and any(map(split_quantity, _keep_texts(_probe(cells))))


def _probe(cells: pd.Series) -> pd.Series:
    filled = cells.dropna()
    return filled.iloc[:: max(1, len(filled) // PROBED_CELLS)]


def _keep_texts(cells: Iterable[object]) -> list[str]:
    return [cell for cell in cells if isinstance(cell, str)]


def _list_words(cells: pd.Series) -> list[str]:
    """Lists the distinct cells that are text with no digit."""
    if cells.dtype == float:
        return []
    return [text for text in _keep_texts(cells.dropna().unique()) if is_word(text)]


def _holds_readings(cells: pd.Series, sensor_format: SensorFormat) -> bool:
    """Whether the cells are numbers in the main, and not a category's levels, ids or times."""
    if cells.dtype == float:
        return True
    probe = _probe(cells)
    texts = _keep_texts(probe)
    if 2 * len(texts) <= len(probe):
        return True
    filled_texts = [text for text in texts if not sensor_format.is_missing(text)]
    if any(text.lstrip(_BEFORE_DIGITS)[:1].isdecimal() for text in texts):
        return _are_quantities(filled_texts)
    if filled_texts:
        return False
    # The sensor was mostly off, so its readings must be looked for in the whole column.
    distinct = cells.dropna().unique()
    return len(distinct) - len(_keep_texts(distinct)) >= _VARIED


def _are_quantities(texts: list[str]) -> bool:
    """Whether most of the texts are readings with a unit."""
    splits = {text: split_quantity(text) for text in texts}
    quantities = {text: split for text, split in splits.items() if split}
    if 2 * sum(text in quantities for text in texts) <= len(texts):
        return False
    is_varied = len(quantities) >= _VARIED
    if not is_varied and len(quantities) < len(splits):  # `5 kg`, `9 kg`, `bulk`
        return False
    units = {unit for _, unit in quantities.values()}
    has_common_unit = any(map(is_common_unit, units))
    # `1A` and `2A` are names, where `1.5A` and `1 A` are currents.
    look_measured = any(
        " " in text or not number.isdecimal() for text, (number, _) in quantities.items()
    )
    if len(units) == 1:
        return look_measured or (is_varied and has_common_unit)
    return look_measured and is_varied and has_common_unit


def _find_unknown_word(table: Table, name: str, sensor_format: SensorFormat) -> InputError | None:
    cells = table.frame[name]
    for word in _list_words(cells):
        if not sensor_format.is_missing(word):
            return make_cell_error(table, name, cells == word)
    return None


def _count_rows_with_words(table: Table, names: Iterable[str]) -> int:
    has_word = np.zeros(len(table), bool)
    dtypes = dict(zip(table.frame, table.frame.dtypes, strict=True))
    for name in names:
        if dtypes[name] != np.float64:
            cells = table.frame[name]
            has_word |= cells.isin(_list_words(cells)).to_numpy()
    return int(has_word.sum())
