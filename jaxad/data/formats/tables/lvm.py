"""LabVIEW's measurement files: a header, then segments of channels, each perhaps with its own.

The `lvm_read` package is not used, since it unpickles a file that lies beside the data.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats.tables.cells import name_key, tidy, to_number
from jaxad.data.formats.tables.decoding import Lines, read_lines
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text import cells_on_lines
from jaxad.data.formats.tables.time_numbers import durations
from jaxad.data.formats.tables.time_text import parse_texts

NAME = "LabVIEW's LVM"
SUFFIX = ".lvm"
_X = "X_Value"
_COMMENT = "Comment"
_TAG = re.compile(r"(?!NaN|Inf)[A-Za-z*]")
_LABVIEW_EPOCH = np.datetime64("1904-01-01", "ns")
_ABSOLUTE = 2e9  # seconds; no run lasts so long, so they count from the epoch
_EPOCH_DECIMALS = 6  # float64 holds seconds since the epoch no more finely


class _Segment(NamedTuple):
    """A segment's header.

    Attributes:
        line: the number of the line that names its channels.
        tags: the cells of each line, by its first. They stand in the columns of the channels.
    """

    line: int
    tags: dict[str, list[str]]

    def cell(self, tag: str, column: int) -> str:
        cells = self.tags.get(tag, [])
        return tidy(cells[column]) if column < len(cells) else ""


def recognises(head: str) -> bool:
    """Whether a file that starts with `head` is in this format."""
    return head.startswith("LabVIEW Measurement")


def read_step(path: Path) -> float | None:
    """Reads the seconds between samples from the first `Delta_X`. None for any other format."""
    head = next(read_lines(path, None))[0].text
    stated = re.search(r"^Delta_X(.)\1*(.+?)(\1|\s|$)", head, re.MULTILINE)
    if not recognises(head) or not stated or re.search(r"^X_Dimension\W+Freq", head, re.MULTILINE):
        return None
    step = to_number(stated[2].replace(",", "."), ".")
    return step if step and step > 0 else None


def read(file: Lines, dialect: Dialect) -> Grid:
    """Reads the channels, beside a `time` that is made from each segment's start and x values."""
    declared = re.search(r"^Separator(.)", file.text, re.MULTILINE)
    delimiter = declared[1] if declared else "\t"
    segments, rows = _split_segments(file, delimiter)
    first = segments[0]
    names = [_unescape(name) for name in first.tags[_X]]
    channels = [column for column, name in enumerate(names) if name not in (_X, _COMMENT, "")]
    decimal = dialect.decimal or first.cell("Decimal_Separator", 1)
    decimal = decimal or _guess_decimal(next(iter(rows.values())), delimiter)
    cells = cells_on_lines(rows, file.path, delimiter, decimal, len(names))
    if not channels or decimal not in (".", ","):
        raise InputError(f"{file.path}, line {first.line}: is not a header of LabVIEW's channels")

    filled = [column for column in channels if cells[column].notna().any()] or channels
    x = _read_x(file, cells, segments, names, filled, decimal)
    if name_key(first.cell("X_Dimension", filled[0]) or "time") == "time":
        cells[0] = _to_times(x, cells.index.to_numpy(), segments, filled[0])
        names[0] = _X if "time" in map(name_key, names) else "time"
    else:
        cells[0] = x

    other_x_columns = {column for column, name in enumerate(names) if column > 0 and name == _X}
    kept = [column for column in cells if column not in other_x_columns]
    units = {names[column]: _unescape(first.cell("Y_Unit_Label", column)) for column in channels}
    names = [names[column] for column in kept if column < len(names)]
    return Grid(
        cells[kept].set_axis(range(len(kept)), axis=1),
        names,
        len(names),
        decimal,
        is_typed_in=False,
        units={name: unit for name, unit in units.items() if unit},
        non_readings={_COMMENT: "LabVIEW's comments"} if _COMMENT in names else {},
    )


def _guess_decimal(row: str, delimiter: str) -> str:
    """Guesses the decimal mark from a row's first reading."""
    reading = row.split(delimiter)[:2][-1]
    return "," if "," in reading else "."


def _split_segments(file: Lines, delimiter: str) -> tuple[list[_Segment], dict[int, str]]:
    """Returns the segments' headers, and the rows of data by their line numbers."""
    segments: list[_Segment] = []
    tags: dict[str, list[str]] = {}
    rows = {}
    is_special = False
    for number, line in file.numbered():
        if is_special or line.startswith("***Start_Special***"):
            is_special = not line.startswith("***End_Special***")
        elif _TAG.match(line):
            cells = line.rstrip("\n").split(delimiter)
            tags[cells[0]] = cells
            if cells[0] == _X:
                segments.append(_Segment(number, dict(tags)))
                if any(tags.get(tag) != segments[0].tags.get(tag) for tag in (_X, "Y_Unit_Label")):
                    raise InputError(
                        f"{file.path}, line {number}: starts a segment with other channels or "
                        "units. Save each set of channels to its own file"
                    )
        elif segments and line.strip(f"{delimiter} \n"):
            rows[number] = line
    if not rows:
        raise InputError(f"{file.path}: has no rows of data below a line that starts with {_X}")
    return segments, rows


def _read_x(
    file: Lines,
    cells: pd.DataFrame,
    segments: list[_Segment],
    names: list[str],
    channels: list[int],
    decimal: str,
) -> np.ndarray:
    """Reads `[rows]` values of x, on which the channels must agree. Blank ones are computed."""
    x_columns = [column for column, name in enumerate(names) if name == _X]
    written = cells[x_columns].dropna(axis=1, how="all")
    if written.shape[1]:
        numbers = written.apply(pd.to_numeric, errors="coerce")
        is_bad = (numbers.isna() & written.notna()).any(axis=1)
        if is_bad.any():
            raise InputError(f"{file.path}, line {is_bad.idxmax()}: its {_X} is no number")
        x_by_channel = numbers.to_numpy(float)
    else:
        x_by_channel = _compute_x(cells.index.to_numpy(), segments, channels, decimal)
    lowest = np.fmin.reduce(x_by_channel, axis=1)
    differs = np.fmax.reduce(x_by_channel, axis=1) > lowest
    if differs.any():
        raise InputError(
            f"{file.path}, line {cells.index[differs.argmax()]}: its channels were sampled at "
            "different times. Save each rate to its own file"
        )
    return lowest


def _compute_x(
    lines: np.ndarray, segments: list[_Segment], channels: list[int], decimal: str
) -> np.ndarray:
    """Computes `[rows, channels]` values of x from each segment's `X0` and `Delta_X`."""
    row_segments = _find_segments(lines, segments)

    def read_tag(tag: str) -> np.ndarray:
        numbers = [
            [to_number(segment.cell(tag, column), decimal) for column in channels]
            for segment in segments
        ]
        return np.array(numbers, float)[row_segments]

    positions = pd.Series(row_segments).groupby(row_segments).cumcount().to_numpy()
    return np.nan_to_num(read_tag("X0")) + positions[:, None] * read_tag("Delta_X")


def _to_times(
    x: np.ndarray, lines: np.ndarray, segments: list[_Segment], column: int
) -> np.ndarray:
    """Turns `[rows]` seconds into dates. If the header gives no start, they stay as they are."""
    if np.fmin.reduce(x) > _ABSOLUTE:
        return _LABVIEW_EPOCH + durations(x.round(_EPOCH_DECIMALS), "s")
    texts = [
        " ".join(segment.cell(tag, column) or segment.cell(tag, 1) for tag in ("Date", "Time"))
        for segment in segments
    ]
    stamps = parse_texts(texts)
    starts = stamps.dates[:, 0] + stamps.clocks
    if np.isnat(starts).any():
        return x
    # Where x runs on from one segment into the next, it still counts from the earlier start.
    row_segments = _find_segments(lines, segments)
    restarts = np.r_[True, (np.diff(row_segments) != 0) & (x[1:] <= x[:-1])]
    counted_from = np.maximum.accumulate(np.where(restarts, row_segments, 0))
    return starts[counted_from] + durations(x, "s")


def _find_segments(lines: np.ndarray, segments: list[_Segment]) -> np.ndarray:
    """Finds the segment that each line number lies in."""
    return np.searchsorted([segment.line for segment in segments], lines) - 1


def _unescape(text: str) -> str:
    r"""Decodes the characters that LabVIEW writes in hexadecimal.

    >>> _unescape(r"flow\2C inlet")
    'flow, inlet'
    """
    return tidy(re.sub(r"\\(2C|09|0A|0D|5C)", lambda code: chr(int(code[1], 16)), text))
