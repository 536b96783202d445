"""Tables saved as one JSON object on each line, as an MQTT client writes them, or as their list."""

import re
from collections.abc import Iterator

import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.tables.cells import tidy
from jaxad.data.formats.tables.decoding import Lines
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.messages import DECODER, Message, unwrap
from jaxad.data.formats.tables.nested import without_empty_parents
from jaxad.data.formats.tables.table import Dialect

_REMARK = re.compile(r"#|//|```")
_START = re.compile(rf'(?:\s*(?:{_REMARK.pattern})[^\r\n]*+)*+\s*(\[\s*)?{{\s*"')
_START_OF_DOCUMENT = re.compile(r"\s*(\[|{ *\n)")
_BETWEEN = re.compile(r"[\s,]*")


def recognises(head: str) -> bool:
    return bool(_START.match(head))


def is_document(head: str) -> bool:
    """Whether it is a list of objects, or objects that each take several lines."""
    return recognises(head) and bool(_START_OF_DOCUMENT.match(head))


def is_object(line: str) -> bool:
    try:
        return bool(list(_decode_line(line)))
    except (ValueError, RecursionError):
        return False


def read(lines: Lines, dialect: Dialect) -> Grid:
    """A row for each message. An inner key is `outer.inner`, and a lacking one an empty cell."""
    rows: list[tuple[int, Message]] = []
    remarks = []
    for number, line in lines.numbered():
        if _REMARK.match(line.lstrip()):
            remarks.append(number)
        elif line.strip(" \t\n\x1a"):
            try:
                rows += [(number, message) for message in _decode_line(line)]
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
    rows: list[tuple[int, Message]] = []
    line = 1
    counted = end = 0
    while (gap := _BETWEEN.match(text, end)) and (start := gap.end()) < len(text):
        line += text.count("\n", counted, start)
        counted = start
        try:
            value, end = DECODER.raw_decode(text, start)
            rows += [(line, message) for message in unwrap(value)]
        except (ValueError, RecursionError) as error:
            raise _not_an_object(lines, line, error) from error
    if len(rows) == 1 and any(re.search(r"\.1(\.|$)", key) for key in rows[0][1].cells):
        raise InputError(
            f"{lines.path}: is one JSON object with lists. Save an object for each row"
        )
    if len({line for line, _ in rows}) < len(rows):  # a line's number would not find a row
        rows = [(number, message) for number, (_, message) in enumerate(rows, 1)]
    return _to_grid(rows, lines, dialect)


def _not_an_object(lines: Lines, number: int, cause: Exception) -> InputError:
    return InputError(f"{lines.path}, line {number}: is not a JSON object ({cause})")


def _decode_line(line: str) -> Iterator[Message]:
    """A line may hold several batches, since an older Telegraf does not end them with a break."""
    rest = line.strip()
    while rest:
        value, end = DECODER.raw_decode(rest)
        yield from unwrap(value)
        rest = rest[end:].lstrip()


def _to_grid(rows: list[tuple[int, Message]], lines: Lines, dialect: Dialect) -> Grid:
    keys = dict.fromkeys(key for _, message in rows for key in message.cells)
    limits.check_size(lines.path, len(keys), limits.COLUMNS, "columns")
    texts = [
        {key: str(cell) for key, cell in message.cells.items() if cell not in (None, "")}
        for _, message in rows
    ]
    numbers = pd.Index([number for number, _ in rows], dtype=int)
    cells = without_empty_parents(pd.DataFrame(texts, numbers, list(keys), dtype=object))
    names = [tidy(name) for name in cells]
    envelope = {key: role for _, message in rows for key, role in message.envelope.items()}
    return Grid(
        cells.set_axis(range(len(names)), axis=1),
        names,
        len(names),
        dialect.decimal or ".",
        is_typed_in=False,
        non_readings={tidy(key): role for key, role in envelope.items()},
        is_sparse=True,
    )
