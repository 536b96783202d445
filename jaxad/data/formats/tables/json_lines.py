"""Tables saved as one JSON object on each line, as an MQTT client writes them, or as their list."""

import json
import re
from typing import Any

import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.tables.cells import tidy
from jaxad.data.formats.tables.nested import flatten, without_empty_parents
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text_file import TextFile
from jaxad.data.formats.tables.values import Grid

NAME = "JSON lines"
# Numbers stay text, so that they are read exactly as a CSV's are.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_REMARK = re.compile(r"#|//|```")
_START = re.compile(rf'(?:\s*(?:{_REMARK.pattern})[^\r\n]*+)*+\s*(\[\s*)?{{\s*"')
_BETWEEN = re.compile(r"[\s,]*")


def recognises(head: str) -> bool:
    return bool(_START.match(head))


def cells_in(line: str) -> dict[str, str]:
    """Each value as text. Those of an inner object or list are named `outer.inner`.

    >>> cells_in('{"Flow": 1.50, "heat": null, "oil": {"is low": true}, "axes": [7]}')
    {'Flow': '1.50', 'heat': '', 'oil.is low': 'True', 'axes.0': '7'}
    """
    try:
        return _cells_of(_DECODER.decode(line))
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not a JSON object ({error})") from error


def read(file: TextFile, dialect: Dialect) -> Grid:
    """A key that an object lacks is an empty cell."""
    first = file.head.lstrip().partition("\n")[0].strip()
    rows = _of_document(file) if first.startswith("[") or first == "{" else _of_lines(file)
    keys = dict.fromkeys(key for _, row in rows for key in row)
    limits.check_size(file.path, len(keys), limits.COLUMNS, "columns")
    lines = pd.Index([line for line, _ in rows])
    lines = lines if lines.is_unique else pd.RangeIndex(1, len(rows) + 1)
    cells = pd.DataFrame([row for _, row in rows], lines, list(keys), dtype=object)
    cells = without_empty_parents(cells.mask(cells == ""))
    names = [tidy(name) for name in cells]
    cells = cells.set_axis(range(len(names)), axis=1)
    return Grid(cells, names, len(names), dialect.decimal or ".", is_typed_in=False, is_sparse=True)


def _of_lines(file: TextFile) -> list[tuple[int, dict[str, str]]]:
    rows, remarks = [], []
    for number, line in file.lines():
        try:
            if _REMARK.match(line.lstrip()):
                remarks.append(number)
            elif line.strip(" \t\n\x1a"):
                rows.append((number, cells_in(line)))
        except InputError as error:
            if line.endswith("\n") or not rows:
                raise InputError(f"{file.path}, line {number}: {error}") from error
            warn(f"{file.path}: left out line {number}, the last, which is cut short")
    if remarks:
        warn(f"{file.path}: left out line(s) {some_of(remarks)}: a comment")
    return rows


def _of_document(file: TextFile) -> list[tuple[int, dict[str, str]]]:
    """A list of objects, or objects that each take several lines."""
    with file.open() as stream:
        text = stream.read().lstrip("\ufeff").rstrip()
    if text.lstrip().startswith("["):
        text = text.replace("[", " ", 1).removesuffix("]")
    rows, line, counted, end = [], 1, 0, 0
    while (gap := _BETWEEN.match(text, end)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            found, end = _DECODER.raw_decode(text, start)
            rows.append((line, _cells_of(found)))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file.path}, line {line}: is not a JSON object ({error})") from error
    if len(rows) == 1 and any(re.search(r"\.1(\.|$)", key) for key in rows[0][1]):
        raise InputError(f"{file.path}: is one JSON object with lists. Save an object for each row")
    return rows


def _cells_of(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError("it has no keys")
    return {name: "" if cell is None else str(cell) for name, cell in flatten(value).items()}
