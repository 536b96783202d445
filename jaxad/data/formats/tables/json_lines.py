"""Tables saved as one JSON object on each line, as an MQTT client writes them, or as their list."""

import json
import re
from typing import Any

import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.tables.cells import tidy
from jaxad.data.formats.tables.decoding import Lines
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.nested import flatten, without_empty_parents
from jaxad.data.formats.tables.table import Dialect

# Numbers stay text, so that they are read exactly as a CSV's are.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_REMARK = re.compile(r"#|//|```")
_START = re.compile(rf'(?:\s*(?:{_REMARK.pattern})[^\r\n]*+)*+\s*(\[\s*)?{{\s*"')
_START_OF_DOCUMENT = re.compile(r"\s*(\[|{ *\n)")
_BETWEEN = re.compile(r"[\s,]*")


def recognises(head: str) -> bool:
    return bool(_START.match(head))


def is_document(head: str) -> bool:
    """Whether it is a list of objects, or objects that each take several lines."""
    return recognises(head) and bool(_START_OF_DOCUMENT.match(head))


def read(lines: Lines, dialect: Dialect) -> Grid:
    """A row for each line. An inner key is `outer.inner`, and one that is lacking an empty cell."""
    rows = []
    remarks = []
    for number, line in lines.numbered():
        if _REMARK.match(line.lstrip()):
            remarks.append(number)
        elif line.strip(" \t\n\x1a"):
            try:
                rows.append((number, _cells_of(_DECODER.decode(line))))
            except (ValueError, RecursionError) as error:
                if line.endswith("\n") or number == 1:
                    raise _not_an_object(lines, number, error) from error
                warn(f"{lines.path}: left out line {number}, the last, which is cut short")
    if remarks:
        warn(f"{lines.path}: left out line(s) {some_of(remarks)}: a comment")
    return _to_grid(rows, lines, dialect)


def read_document(lines: Lines, dialect: Dialect) -> Grid:
    text = lines.text.rstrip()
    if text.lstrip().startswith("["):
        text = text.replace("[", " ", 1).removesuffix("]")
    rows = []
    line = 1
    counted = end = 0
    while (gap := _BETWEEN.match(text, end)) and (start := gap.end()) < len(text):
        line += text.count("\n", counted, start)
        counted = start
        try:
            value, end = _DECODER.raw_decode(text, start)
            rows.append((line, _cells_of(value)))
        except (ValueError, RecursionError) as error:
            raise _not_an_object(lines, line, error) from error
    if len(rows) == 1 and any(re.search(r"\.1(\.|$)", key) for key in rows[0][1]):
        raise InputError(
            f"{lines.path}: is one JSON object with lists. Save an object for each row"
        )
    return _to_grid(rows, lines, dialect)


def _not_an_object(lines: Lines, number: int, cause: Exception) -> InputError:
    return InputError(f"{lines.path}, line {number}: is not a JSON object ({cause})")


def _to_grid(rows: list[tuple[int, dict[str, str]]], lines: Lines, dialect: Dialect) -> Grid:
    keys = dict.fromkeys(key for _, row in rows for key in row)
    limits.check_size(lines.path, len(keys), limits.COLUMNS, "columns")
    numbers = pd.Index([number for number, _ in rows], dtype=int)
    if not numbers.is_unique:
        numbers = pd.RangeIndex(1, len(rows) + 1)
    cells = pd.DataFrame([row for _, row in rows], numbers, list(keys), dtype=object)
    cells = without_empty_parents(cells.mask(cells == ""))
    names = [tidy(name) for name in cells]
    cells = cells.set_axis(range(len(names)), axis=1)
    return Grid(cells, names, len(names), dialect.decimal or ".", is_typed_in=False, is_sparse=True)


def _cells_of(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError("it has no keys")
    return {name: "" if cell is None else str(cell) for name, cell in flatten(value).items()}
