"""A table as it was read, which remembers where each cell came from."""

import dataclasses
import difflib
import functools
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.tables.cells import name_key, tidy
from jaxad.data.formats.tables.labels import known_label, label_key, label_meanings

IN_THE_ENVELOPE = "it is part of the message's envelope"
NAMES_THE_SENDER = "it names the message's sender"
INNER_KEY = re.compile(r"^(payload|fields)\.")


@dataclasses.dataclass(frozen=True)
class Dialect:
    """How a table was saved. What is left as None is worked out from the file.

    Attributes:
        encoding: of a text file, by Python's name for it.
        delimiter: between a text file's cells.
        decimal: the decimal mark, `.` or `,`.
        header: whether the columns have a row of names.
        sheet: the name of a workbook's sheet. By default the fullest.
        missing: words or numbers that stand for no reading, each perhaps as `COLUMN=VALUE`.
            With `none` among them, no others do.
        long: in a table with a row for each reading, its columns of tags, values and perhaps
            quality. Empty if the table is not in that form.
        normal: the labels that mean normal. All others then mean anomalous. `none` stands for
            an empty cell.
        date_order: of dates such as 04/07/16: `dmy`, `mdy` or `ymd`.
        check_units: whether to refuse a column whose unit changes.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()
    long: Sequence[str] | None = None
    normal: Sequence[str] = ()
    date_order: str | None = None
    check_units: bool = True


class NoRows(InputError):
    """A file, or a chunk of one, holds no data."""


class Part(NamedTuple):
    """One file's share of a table.

    Attributes:
        name: the file's, below the folder that was read.
        path: the file's.
        lines: `[rows]`, where each row stands in the file.
        first: how many of its rows came in earlier chunks.
        chosen: `[rows]`, their `numbers`, if rows between them were left out.
    """

    name: str
    path: str
    lines: np.ndarray
    first: int = 0
    chosen: np.ndarray | None = None

    @property
    def numbers(self) -> np.ndarray:
        """`[rows]`, each one's among the file's rows, from 0."""
        return self.first + np.arange(len(self.lines)) if self.chosen is None else self.chosen


@dataclasses.dataclass(frozen=True)
class Table:
    """The rows of one file or of a folder's files in natural order, or a chunk of them.

    Attributes:
        frame: columns of float64 where the cells are numbers, and of text otherwise. An empty cell
            is NaN. Columns without a header are named `0`, `1` and so on.
        source: the path that was read.
        parts: the files.
        has_header: whether the columns have names of their own.
        dialect: what the user said of it.
        units: the units that its header gives to columns.
        non_readings: the columns, here or dropped, that its format says are no readings, and why.
        is_sparse: its format leaves out a column that has no values.
        is_piece: it goes on from earlier rows of its file, so nothing is sniffed from it.
        placer: replaces `place`, if the cells are not where the file had them.
        kept: the columns that were asked for, as they were written.
    """

    frame: pd.DataFrame
    source: str
    parts: tuple[Part, ...]
    has_header: bool
    dialect: Dialect = Dialect()
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    non_readings: Mapping[str, str] = dataclasses.field(default_factory=dict)
    is_sparse: bool = False
    is_piece: bool = False
    placer: Callable[[int, str], str] | None = None
    kept: pd.DataFrame | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def ids(self) -> np.ndarray:
        """Each row's number, from 0; in a folder, `file:number`."""
        if self.parts[0].path == self.source:
            return self.parts[0].numbers
        return np.array([f"{part.name}:{i}" for part in self.parts for i in part.numbers.tolist()])

    @property
    def is_thinned(self) -> bool:
        """Whether it has only stretches of its files."""
        return self.parts[0].chosen is not None

    @property
    def stretches(self) -> np.ndarray:
        """`[rows]`: the number of each one's run of rows that follow one another in a file."""
        numbers = np.concatenate([part.numbers for part in self.parts])
        return np.append(0, np.cumsum((np.diff(numbers) != 1) | (np.diff(self.files) != 0)))

    @property
    def files(self) -> np.ndarray:
        """`[rows]`: the position in `parts` of each row's file."""
        return np.repeat(np.arange(len(self.parts)), [len(part.lines) for part in self.parts])

    @property
    def lines(self) -> np.ndarray:
        """`[rows]`: where each row stands in its file."""
        return np.concatenate([part.lines for part in self.parts])

    @functools.cached_property
    def envelope(self) -> list[str]:
        """The columns, here or dropped, that came from around the contents of messages."""
        reasons = (IN_THE_ENVELOPE, NAMES_THE_SENDER)
        return [name for name, reason in self.non_readings.items() if reason in reasons]

    def in_order(self, rows: np.ndarray) -> "Table":
        """One file's table with its rows rearranged."""
        (part,) = self.parts
        frame = self.frame.iloc[rows].reset_index(drop=True)
        moved = part._replace(lines=part.lines[rows])
        return dataclasses.replace(self, frame=frame, parts=(moved,))

    def place(self, row: int, column: str) -> str:
        """Where a cell is, for a message."""
        if self.placer:
            return self.placer(row, column)
        return f"{self.parts[self.files[row]].path}, line {self.lines[row]}, column {column!r}"

    @functools.cached_property
    def _columns_by_key(self) -> dict[str, list[str]]:
        columns: dict[str, list[str]] = {}
        for column in self.frame:
            columns.setdefault(name_key(column), []).append(column)
        return columns

    @functools.cached_property
    def parsed(self) -> dict[Hashable, Any]:
        """What readers have made of its columns, so that times are not parsed again."""
        return {}

    def find(self, name: str) -> str | None:
        """The column that has this name in any case or padding. Without a header, `-1` is last.

        In messages, `payload.flow` and `fields.flow` find `flow`, and `host` finds `tags.host`.
        """
        key = name_key(name)
        columns = self._columns_by_key
        matches = columns.get(key, [])
        if not matches and self.envelope:
            matches = columns.get(INNER_KEY.sub("", key)) or columns.get(f"tags.{key}", [])
        if len(matches) > 1:
            return tidy(name) if tidy(name) in matches else None
        if not matches and name == "-1":
            return self.frame.columns[-1]
        return matches[0] if matches else None

    def require(self, name: str) -> str:
        """Like `find`, but a missing column is an error that suggests the nearest name."""
        column = self.find(name)
        if column is None:
            close = difflib.get_close_matches(name, list(self.frame), n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It has {some_of(self.frame, 12)}"
            raise InputError(f"{self.source}: has no column {name!r}. {hint}")
        return column

    def numbers(self, name: str, allow_empty: bool = False) -> np.ndarray:
        """A column of finite numbers, or an error that names the first cell that is not one."""
        column = self.require(name)
        cells = self.frame[column]
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        empty = cells.isna().to_numpy()
        bad = ~(np.abs(values) <= np.finfo(np.float32).max) & ~(empty & allow_empty)
        if bad.any():
            row = int(bad.argmax())
            found = "an empty cell" if empty[row] else repr(str(cells.iloc[row]))
            raise InputError(f"{self.place(row, column)}: expected a finite number, found {found}")
        return values

    def marks(self, name: str) -> np.ndarray:
        """`[rows]`: 0 for normal, 1 for anomalous, and NaN for a label that is empty or unknown."""
        codes, distinct = pd.factorize(self.frame[self.require(name)])
        keys = [label_key(cell) for cell in distinct]
        counts = np.bincount(codes[codes >= 0], minlength=len(keys))
        counts_by_key = pd.Series(counts).groupby(keys).sum().to_dict()
        meanings, of_empty = label_meanings(counts_by_key, self.dialect.normal)
        return np.array([*map(meanings.get, keys), of_empty], float)[codes]

    def labels(self, name: str, is_blank: np.ndarray | None = None) -> np.ndarray:
        """A column of 0 for normal and 1 for anomalous, which may be written as words.

        A row that `is_blank` is never learnt from, so it needs no label.
        """
        column = self.require(name)
        cells = self.frame[column]
        marks = self.marks(column)
        is_unknown = np.isnan(marks) if is_blank is None else np.isnan(marks) & ~is_blank
        if is_unknown.any():
            row = int(is_unknown.argmax())
            problem = f"{cells.iloc[row]}. Give the labels that mean normal to --normal"
            if pd.isna(cells.iloc[row]):
                problem = "an empty cell. If those mean normal, give --normal none"
            raise InputError(
                f"{self.place(row, column)}: a label is 0 (normal) or 1 (anomalous), not "
                f"{problem}; if the column is no label, give it to --ignore"
            )
        keys = set(map(label_key, cells[~np.isnan(marks)].unique()))
        if not self.dialect.normal and keys - {"0", "1"}:
            normal, anomalous = (cells[marks == mark] for mark in (0, 1))
            is_guessed = None in map(known_label, keys)
            (warn if is_guessed else progress.say)(
                f"{self.source}: in {column!r}, {len(normal)} row(s) are normal "
                f"({some_of(normal.unique()) or 'none'}) and {len(anomalous)} anomalous "
                f"({some_of(anomalous.unique()) or 'none'}). If wrong, give --normal"
            )
        return (marks == 1).astype(int)
