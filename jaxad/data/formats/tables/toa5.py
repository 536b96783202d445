"""Campbell Scientific's TOA5: a line on the logger, then names, units and processing, then rows."""

import itertools
import re

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.data.formats.tables.cells import tidy
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text import cells_in_line, cells_on_lines
from jaxad.data.formats.tables.text_file import TextFile
from jaxad.data.formats.tables.values import Grid

NAME = "TOA5"
_START = re.compile(r'"?TOA5"?([,;\t])')
_TIMESTAMP, _RECORD = "TS", "RN"  # in the line of units


def recognises(head: str) -> bool:
    return bool(_START.match(head))


def read(file: TextFile, dialect: Dialect) -> Grid:
    """Files that were joined end to end repeat the header, which must then be the same."""
    header: list[list[str]] = []
    rows, delimiter, lines = {}, ",", file.lines()
    for number, line in lines:
        if start := _START.match(line):
            delimiter = start[1]
            found = [cells_in_line(text, delimiter) for _, text in itertools.islice(lines, 3)]
            if len(found) < 3:
                raise InputError(f"{file.path}, line {number}: a TOA5 header has four lines")
            if header and found[:2] != header[:2]:
                raise InputError(
                    f"{file.path}, line {number}: starts a table with other fields or units. "
                    "Split the file there"
                )
            header = found
        elif line.strip():
            rows[number] = line
    names = [tidy(name) for name in header[0]]
    decimal = dialect.decimal or ("." if delimiter == "," else None)
    cells = cells_on_lines(rows, file.path, delimiter, decimal, len(names))
    # A logger writes INF for a reading beyond its range.
    is_beyond = cells.isin([np.inf, -np.inf, "INF", "-INF", "+INF"])
    if count := int(is_beyond.to_numpy().sum()):
        warn(f"{file.path}: {count} cell(s) of INF are read as missing")
        cells = pd.DataFrame(cells.mask(is_beyond))
    units = dict(zip(names, map(tidy, header[1]), strict=False))
    return Grid(
        cells,
        names,
        len(names),
        decimal,
        units={name: unit for name, unit in units.items() if unit not in ("", _TIMESTAMP, _RECORD)},
        asides={name: "the logger's record number" for name in units if units[name] == _RECORD},
    )
