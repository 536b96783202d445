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
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text import cells_on_lines
from jaxad.data.formats.tables.time_numbers import durations
from jaxad.data.formats.tables.time_text import parse_texts
from jaxad.data.formats.tables.values import Grid

NAME = "LabVIEW's LVM"
SUFFIX = ".lvm"
_X, _COMMENT = "X_Value", "Comment"
_TAG = re.compile(r"(?!NaN|Inf)[A-Za-z*]")
_LABVIEW_EPOCH = np.datetime64("1904-01-01", "ns")
_ABSOLUTE = 2e9  # seconds; no run lasts so long, so they count from the epoch


class _Segment(NamedTuple):
    """The line of its names, and each tag's cells, which stand in the columns of its channels."""

    line: int
    tags: dict[str, list[str]]

    def cell(self, tag: str, column: int) -> str:
        cells = self.tags.get(tag, [])
        return tidy(cells[column]) if column < len(cells) else ""


def recognises(head: str) -> bool:
    return head.startswith("LabVIEW Measurement")


def read_step(path: Path) -> float | None:
    """The seconds between samples, from the first `Delta_X`. None for any other format."""
    head = next(read_lines(path, None))[0].text
    stated = re.search(r"^Delta_X(.)\1*(.+?)(\1|\s|$)", head, re.MULTILINE)
    if not recognises(head) or not stated or re.search(r"^X_Dimension\W+Freq", head, re.MULTILINE):
        return None
    step = to_number(stated[2].replace(",", "."), ".")
    return step if step and step > 0 else None


def read(file: Lines, dialect: Dialect) -> Grid:
    """The channels, beside a `time` that is made from each segment's start and its x values."""
    declared = re.search(r"^Separator(.)", file.text, re.MULTILINE)
    delimiter = declared[1] if declared else "\t"
    segments, rows = _segments(file, delimiter)
    first = segments[0]
    names = [_unescaped(name) for name in first.tags[_X]]
    channels = [i for i, name in enumerate(names) if name not in (_X, _COMMENT, "")]
    has_commas = delimiter != "," and "," in next(iter(rows.values())).split(delimiter)[:2][-1]
    decimal = dialect.decimal or first.cell("Decimal_Separator", 1) or ".,"[has_commas]
    cells = cells_on_lines(rows, file.path, delimiter, decimal, len(names))
    if not channels or decimal not in (".", ","):
        raise InputError(f"{file.path}, line {first.line}: is not a header of LabVIEW's channels")
    filled = [i for i in channels if cells[i].notna().any()] or channels
    x = _x_values(file, cells, segments, names, filled, decimal)
    if name_key(first.cell("X_Dimension", filled[0]) or "time") == "time":
        cells[0] = _times(x, cells.index.to_numpy(), segments, filled[0])
        names[0] = _X if "time" in map(name_key, names) else "time"
    else:
        cells[0] = x
    kept = [i for i in cells if i == 0 or i >= len(names) or names[i] != _X]
    units = {names[i]: _unescaped(first.cell("Y_Unit_Label", i)) for i in channels}
    names = [names[i] for i in kept if i < len(names)]
    return Grid(
        cells[kept].set_axis(range(len(kept)), axis=1),
        names,
        len(names),
        decimal,
        is_typed_in=False,
        units={name: unit for name, unit in units.items() if unit},
        asides={_COMMENT: "LabVIEW's comments"} if _COMMENT in names else {},
    )


def _segments(file: Lines, delimiter: str) -> tuple[list[_Segment], dict[int, str]]:
    segments: list[_Segment] = []
    tags: dict[str, list[str]] = {}
    rows, is_special = {}, False
    for number, line in file.numbered():
        if is_special or line.startswith("***Start_Special***"):
            is_special = not line.startswith("***End_Special***")
        elif _TAG.match(line):
            cells = line.rstrip("\n").split(delimiter)
            tags[cells[0]] = cells
            if cells[0] == _X:
                segments.append(_Segment(number, dict(tags)))
                if any(tags.get(t) != segments[0].tags.get(t) for t in (_X, "Y_Unit_Label")):
                    raise InputError(
                        f"{file.path}, line {number}: starts a segment with other channels or "
                        "units. Save each set of channels to its own file"
                    )
        elif segments and line.strip(f"{delimiter} \n"):
            rows[number] = line
    if not rows:
        raise InputError(f"{file.path}: has no rows of data below a line that starts with {_X}")
    return segments, rows


def _x_values(
    file: Lines,
    cells: pd.DataFrame,
    segments: list[_Segment],
    names: list[str],
    channels: list[int],
    decimal: str,
) -> np.ndarray:
    """`[rows]`, from the columns of x, or where those are blank, from `X0` and `Delta_X`."""
    written = cells[[i for i, name in enumerate(names) if name == _X]].dropna(axis=1, how="all")
    if written.shape[1]:
        x = written.apply(pd.to_numeric, errors="coerce")
        if (is_bad := (x.isna() & written.notna()).any(axis=1)).any():
            raise InputError(f"{file.path}, line {is_bad.idxmax()}: its {_X} is no number")
        options = x.to_numpy(float)
    else:
        owner = _owners(cells.index.to_numpy(), segments)
        counts = pd.Series(owner).groupby(owner).cumcount().to_numpy()[:, None]
        starts, steps = (
            np.array(
                [[to_number(s.cell(tag, i), decimal) for i in channels] for s in segments], "f8"
            )
            for tag in ("X0", "Delta_X")
        )
        options = np.nan_to_num(starts)[owner] + counts * steps[owner]
    lowest, highest = np.fmin.reduce(options, axis=1), np.fmax.reduce(options, axis=1)
    if (differs := highest > lowest).any():
        raise InputError(
            f"{file.path}, line {cells.index[differs.argmax()]}: its channels were sampled at "
            "different times. Save each rate to its own file"
        )
    return lowest


def _times(x: np.ndarray, lines: np.ndarray, segments: list[_Segment], column: int) -> np.ndarray:
    """Dates, or else the seconds as they are, if the header gives no start."""
    if np.fmin.reduce(x) > _ABSOLUTE:
        return _LABVIEW_EPOCH + durations(x.round(6), "s")
    texts = [
        " ".join(segment.cell(tag, column) or segment.cell(tag, 1) for tag in ("Date", "Time"))
        for segment in segments
    ]
    stamps = parse_texts(texts)
    starts = stamps.dates[:, 0] + stamps.clocks
    if np.isnat(starts).any():
        return x
    # Where x runs on from one segment into the next, it still counts from the earlier start.
    owner = _owners(lines, segments)
    restarts = np.r_[True, (owner[1:] != owner[:-1]) & (x[1:] <= x[:-1])]
    return starts[np.maximum.accumulate(owner * restarts)] + durations(x, "s")


def _owners(lines: np.ndarray, segments: list[_Segment]) -> np.ndarray:
    return np.searchsorted([segment.line for segment in segments], lines) - 1


def _unescaped(text: str) -> str:
    r"""
    >>> _unescaped(r"flow\2C inlet")
    'flow, inlet'
    """
    return tidy(re.sub(r"\\(2C|09|0A|0D|5C)", lambda code: chr(int(code[1], 16)), text))
