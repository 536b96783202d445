"""Campbell Scientific's TOA5: a line on the logger, then names, units and processing, then rows."""

import re
from collections.abc import Sequence

from jaxad.data.formats.tables.cells import tidy
from jaxad.data.formats.tables.delimiters import cells_in_line
from jaxad.data.formats.tables.text import TextLayout

HEADER_LINES = 4
START = re.compile(r'"?TOA5"?([,;\t])')
_TIMESTAMP = "TS"  # this and the next stand in the line of units
_RECORD = "RN"


def layout_of(header: Sequence[str], decimal: str | None) -> TextLayout:
    """From the four lines of a header."""
    start = START.match(header[0])
    assert start is not None
    delimiter = start[1]
    names = [tidy(name) for name in cells_in_line(header[1], delimiter)]
    units = dict(zip(names, map(tidy, cells_in_line(header[2], delimiter)), strict=False))
    return TextLayout(
        delimiter,
        decimal or ("." if delimiter == "," else None),
        names,
        len(names),
        units={name: unit for name, unit in units.items() if unit not in ("", _TIMESTAMP, _RECORD)},
        non_readings={
            name: "the logger's record number" for name in units if units[name] == _RECORD
        },
        marks_overflow=True,
    )
