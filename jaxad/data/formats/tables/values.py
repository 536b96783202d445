"""From a file's raw cells to named columns of numbers or text."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.tables.cells import EMPTY_MARKS, Kind, kind_of, name_key, tidy, to_number
from jaxad.data.formats.tables.header import is_units, units_in
from jaxad.data.formats.tables.quantities import is_same_unit
from jaxad.data.formats.tables.table import Dialect, NoRows, Part, Table

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|min|max|count|std)\b\W*")
PERCENTAGES = "(from percentages)"
"""The unit of a column whose cells were written as `12%`."""
_PERCENT = re.compile(r"\d\s*%\s*$")
PROBED_CELLS = 200
_LONGEST_FOOTER = 20


class Grid(NamedTuple):
    """The cells below a file's header, indexed by their line in it.

    Attributes:
        cells: numbers, text, dates, or any mix.
        names: the header, if there is one.
        width: how many columns a row should have.
        decimal: the file's decimal mark, if it is known.
        is_typed_in: whether blank rows and remarks are layout. In an array every row is a sample.
        missed: the lines that say `NaN` or the like in place of every reading. They are samples.
        units: the units that the header gives to columns.
        asides: the columns that the format says are no readings, with what they are.
        is_sparse: a file may lack a column that others of its folder have.
        filled: the columns that the top of the file has cells in, and that so stay when empty.
        may_have_footer: these are the file's last rows, so they may end in totals or remarks.
        read_verbatim: gives the cells as they were written, where `cells` are already parsed.
    """

    cells: pd.DataFrame
    names: list[str] | None
    width: int
    decimal: str | None = None
    is_typed_in: bool = True
    missed: Sequence[int] = ()
    units: Mapping[str, str] = {}
    asides: Mapping[str, str] = {}
    is_sparse: bool = False
    filled: frozenset[int] = frozenset()
    may_have_footer: bool = True
    read_verbatim: Callable[[], pd.DataFrame] | None = None


def find_decimal(
    cells: Iterable[str],
    path: Path,
    delimiter: str | None = None,
    rows: Sequence[Sequence[str]] = (),
) -> str | None:
    """The mark that most of the telling cells use: `1,5` tells, and `1,500` does not.

    The `rows` that hold the cells, if given, can show that the mark may group thousands.
    """
    votes: collections.Counter[str] = collections.Counter()
    doubtful = {}
    for cell in cells:
        marks = [mark for mark in ".," if to_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif marks and (mark := re.search("[.,]", cell)):
            doubtful[mark[0]] = cell.strip()
    if votes:
        return votes.most_common(1)[0][0]
    if not doubtful:
        return None
    decimal = "," if "," in doubtful else "."
    doubt = f"{path}: {doubtful[decimal]!r} could have decimals or thousands"
    if delimiter == ";" and not _has_bare_numbers_beside(decimal, rows):
        warn(f"{doubt}; read as decimals. If wrong, give --decimal")
    elif delimiter == ";" or decimal == ",":
        raise InputError(f"{doubt}. Give --decimal , or --decimal .")
    return decimal


def _has_bare_numbers_beside(mark: str, rows: Sequence[Sequence[str]]) -> bool:
    """Whether a column has `950` beside `1,020`. A logger always writes its decimals."""
    for column in itertools.zip_longest(*rows, fillvalue=""):
        numbers = [cell for cell in column if to_number(cell, mark) and re.search(r"\d", cell)]
        if 0 < sum(mark in cell for cell in numbers) < len(numbers):
            return True
    return False


def to_table(
    grid: Grid,
    file: File,
    dialect: Dialect,
    keep: Sequence[str] = (),
    first: int = 0,
    decimals: dict[int, str] | None = None,
) -> Table:
    """Drops what is not data, names the columns, and makes each one numbers or text.

    Args:
        grid: the cells of one chunk.
        file: where they are from.
        dialect: what the user says of it.
        keep: the columns to copy as they were written.
        first: how many rows of the file came before.
        decimals: the columns with a decimal mark of their own. The first chunk fills it in.

    Raises:
        NoRows: if nothing is left.
    """
    decimals = {} if decimals is None else decimals
    frame, marks = _convert_rows(grid, file.path, decimals)
    if not first:
        decimals |= marks
    names = _name_columns(grid, frame, file.path)
    lines = frame.index.to_numpy()
    table = Table(
        frame[list(names)].set_axis(list(names.values()), axis=1).reset_index(drop=True),
        str(file.path),
        (Part(file.name, str(file.path), lines, first),),
        has_header=grid.names is not None,
        dialect=dialect,
        units={**grid.units, **dict.fromkeys(columns_of_percentages(grid), PERCENTAGES)},
        asides=grid.asides,
        is_sparse=grid.is_sparse,
        is_piece=first > 0,
    )
    if not keep:
        return table

    wanted = set(map(table.find, keep))
    names = {place: name for place, name in names.items() if name in wanted}
    written = grid.read_verbatim() if grid.read_verbatim else grid.cells.apply(whole_if_possible)
    kept = written.reindex(index=lines, columns=list(names)).set_axis(list(names.values()), axis=1)
    return dataclasses.replace(table, kept=kept.reset_index(drop=True))


def whole_if_possible(column: pd.Series) -> pd.Series:
    """An empty cell makes a column of whole numbers floats, which would be written with `.0`."""
    if column.dtype.kind != "f":
        return column
    values = column.dropna()
    is_exact = (values.abs() < 2**53) & (values % 1 == 0)
    return column.astype("Int64") if is_exact.all() else column


def _convert_rows(
    grid: Grid, path: Path, decimals: Mapping[int, str]
) -> tuple[pd.DataFrame, dict[int, str]]:
    """The rows of data, and the columns that show a decimal mark of their own."""
    cells = grid.cells
    limits.check_size(path, cells.shape[1], limits.COLUMNS, "columns")
    if grid.is_typed_in:
        cells = _without_notes(_without_blanks(cells), grid, path)
    columns = {}
    marks = {}
    for place, (_, column) in enumerate(cells.items()):
        columns[place], mark = _convert(column, decimals.get(place, grid.decimal), path)
        if mark:
            marks[place] = mark
    frame = pd.DataFrame(columns, index=cells.index, copy=False)
    if grid.is_typed_in:
        frame = _without_blanks(frame)
    if grid.missed:
        frame = frame.reindex(frame.index.union(grid.missed))
    if frame.empty:
        raise NoRows(f"{path}: has no rows of data")

    if frame.shape[1] > grid.width:
        is_long = frame.iloc[:, grid.width :].notna().any(axis=1)
        if is_long.any():
            model = "the header" if grid.names else "the other rows"
            raise InputError(
                f"{path}, line {is_long.idxmax()}: has more than the {grid.width} cells of "
                f"{model}. Is a comma in a cell unquoted?"
            )
    return frame.reindex(columns=range(len(grid.names or []) or grid.width)), marks


def _name_columns(grid: Grid, frame: pd.DataFrame, path: Path) -> dict[int, str]:
    """Each column's name by its place. One with no name and no cells is left out."""
    header = grid.names or [""] * grid.width
    places = [
        place
        for place, name in enumerate(header)
        if name or place in grid.filled or frame[place].notna().any()
    ]
    if not places:
        raise NoRows(f"{path}: has no rows of data")
    if grid.names is None:  # an empty column in the middle keeps the others' numbers in place
        return {place: str(place - places[0]) for place in range(places[0], places[-1] + 1)}
    names = {place: header[place] or f"unnamed {place}" for place in places}
    repeated = [name for name, count in collections.Counter(names.values()).items() if count > 1]
    if repeated:
        raise InputError(f"{path}: more than one column is named {some_of(map(repr, repeated))}")
    return names


def columns_of_percentages(grid: Grid) -> list[str]:
    """Those whose first cells end in `%`. They are read as fractions."""
    top = grid.cells.head(_LONGEST_FOOTER)
    return [
        name
        for name, (_, cells) in zip(grid.names or (), top.items(), strict=False)
        if cells.dtype.kind not in "fi" and any(_PERCENT.search(str(cell)) for cell in cells)
    ]


def blank_rows(cells: pd.DataFrame) -> np.ndarray:
    """`[rows]`: whether every cell is empty. The first column mostly shows that none is."""
    is_blank = np.ones(len(cells), bool)
    for _, column in cells.items():
        is_blank &= column.isna().to_numpy()
        if not is_blank.any():
            break
    return is_blank


def is_free_text(column: pd.Series) -> bool:
    """Whether it has many different texts and seemingly no number, as times and ids do."""
    probe = column.iloc[:: max(1, len(column) // (2 * PROBED_CELLS))].dropna().unique()
    distinct = probe if len(probe) > PROBED_CELLS else column.dropna().unique()
    if len(distinct) <= PROBED_CELLS or pd.api.types.infer_dtype(column) != "string":
        return False
    texts = distinct[:: len(distinct) // PROBED_CELLS].tolist()
    return Kind.NUMBER not in (kind_of(text) for text in texts if ":" not in text)


def _without_blanks(cells: pd.DataFrame) -> pd.DataFrame:
    is_blank = blank_rows(cells)
    return cells[~is_blank] if is_blank.any() else cells


def _without_notes(cells: pd.DataFrame, grid: Grid, path: Path) -> pd.DataFrame:
    """Drops comments, repeats of the header, and totals or remarks below the last row."""
    names = grid.names or []
    filled = [column for _, column in cells.iloc[:, :3].items() if column.notna().any()]
    if not filled or pd.api.types.is_numeric_dtype(filled[0]):
        return cells
    first = filled[0].astype(str).str.strip()

    def is_alone(rows: Any) -> Any:
        return cells.iloc[rows].notna().to_numpy().sum(-1) * 2 <= cells.shape[1]

    is_note = np.zeros(len(cells), bool)
    if len(marked := np.flatnonzero(first.str.startswith("#").to_numpy(bool))):
        is_note[marked] = first.iloc[marked].str.startswith("# ").to_numpy(bool) | (
            is_alone(marked) & first.iloc[marked].str.match("#[^A-Z]|#$").to_numpy(bool)
        )
    for row in np.flatnonzero(first.isin(names)).tolist():
        is_note[row] |= {tidy(cell) for cell in cells.iloc[row].dropna()} <= set(names)
        if is_note[row] and grid.units and row + 1 < len(cells):
            is_note[row + 1] |= _repeats_units(cells.iloc[row + 1], grid, path)
    footer_lines = _LONGEST_FOOTER if grid.may_have_footer else 0
    for row in range(len(cells) - 1, max(0, len(cells) - footer_lines), -1):
        kinds = {kind_of(str(cell)) for cell in cells.iloc[row].dropna()} - {Kind.EMPTY}
        is_summary = _SUMMARY.fullmatch(name_key(first.iloc[row]))
        is_remark = kinds <= {Kind.TEXT} and is_alone(row)
        if not (is_note[row] or is_remark or is_summary):
            break
        is_note[row] = True
    if is_note.any():
        lines = some_of(cells.index[is_note])
        warn(f"{path}: left out line(s) {lines}: a comment, a total or a repeated header")
    return cells[~is_note] if is_note.any() else cells


def _repeats_units(row: pd.Series, grid: Grid, path: Path) -> bool:
    """Whether the row below a repeated header has its units, which must not have changed."""
    texts = ["" if pd.isna(cell) else str(cell) for cell in row]
    if not is_units(texts):
        return False
    for name, unit in units_in(texts, grid.names or []).items():
        if not is_same_unit(unit, grid.units.get(name, unit)):
            raise InputError(
                f"{path}, line {row.name}: {name!r} changes its unit from {grid.units[name]} to "
                f"{unit}. Split the file there"
            )
    return True


def _convert(column: pd.Series, decimal: str | None, path: Path) -> tuple[pd.Series, str | None]:
    """float64 if every cell is a number or empty; otherwise text, among which numbers stay so.

    It also gives the decimal mark, if the column has another than `decimal`.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float), None
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "Mm":
        write = _dates_as_text if column.dtype.kind == "M" else _durations_as_text
        codes, times = pd.factorize(column)  # a fleet's units share theirs
        return write(pd.Series(times)).reindex(codes).set_axis(column.index), None
    if is_free_text(column):
        return column.where(~column.str.strip().str.lower().isin(EMPTY_MARKS)), None
    codes, distinct = pd.factorize(column.astype(object))
    texts = [cell for cell in distinct if isinstance(cell, str)]
    decimal = decimal or find_decimal(texts, path) or "."
    # A column may have a mark of its own, such as a logger's seconds among localised readings.
    for mark in (decimal, "," if decimal == "." else "."):
        values = [_value(cell, mark) for cell in distinct]
        if all(isinstance(value, float) for value in values):
            numbers = pd.Series(np.array([*values, np.nan])[codes], column.index)
            return numbers, None if mark == decimal else mark
    values = [_value(cell, decimal) for cell in distinct]
    return pd.Series(np.array([*values, np.nan], object)[codes], column.index, object), None


def _dates_as_text(column: pd.Series) -> pd.Series:
    """ISO 8601, in full. pandas is slow to write offsets, so they are added afterwards."""
    dates = pd.DatetimeIndex(column)
    local = dates.tz_localize(None)
    if dates.tz is None:
        return pd.Series(local.astype(str), column.index)
    codes, offsets = pd.factorize(local - dates.tz_convert(None))
    if (local == local.normalize()).all() or (offsets.seconds % 60).to_numpy().any():
        return column.astype(str)
    minutes = offsets // pd.Timedelta(minutes=1)
    zones = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02d}:{abs(m) % 60:02d}" for m in minutes]
    return pd.Series(local.astype(str) + pd.Index(zones)[codes], column.index)


def _durations_as_text(column: pd.Series) -> pd.Series:
    """Such as `2 days 01:30:00`. pandas writes dates far faster, so the clock is cut from one."""
    days, rest = np.divmod(pd.TimedeltaIndex(column).to_numpy(), np.timedelta64(1, "D"))
    clocks = pd.DatetimeIndex(np.datetime64(0, "s") + rest).astype(str).str[10:]
    codes, distinct = pd.factorize(days)
    return pd.Series(
        pd.Index([f"{n} days" for n in distinct], dtype=str)[codes] + clocks, column.index
    )


def _value(cell: object, decimal: str) -> float | str:
    if isinstance(cell, int | float | np.number):
        return float(cell)
    number = to_number(str(cell), decimal)
    return tidy(cell) if number is None else number
