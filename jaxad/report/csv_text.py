"""Writing results so that a file is whole or absent, and users' text stays text."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import pandas as pd

from jaxad.errors import InputError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# A number, or a path such as MIMII's -6_dB_fan/..., which no spreadsheet can take for a formula.
_HARMLESS = re.compile(r"[+-]\d[\d.]*|[+-]\d+_?dB[\w./:-]*")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """A UTF-8 stream whose file replaces `path` only if the block ends without an error."""
    if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device
        with path.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        return
    if path.is_dir():
        raise InputError(f"{path}: is a folder, so it cannot be written as a file")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as stream:
            yield stream
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def as_text(cell: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would run as a formula.

    >>> as_text("=1+1"), as_text("-6_dB_fan/a.wav"), as_text(-1.5)
    ("'=1+1", '-6_dB_fan/a.wav', -1.5)
    """
    is_risky = isinstance(cell, str) and _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell)
    return f"'{cell}" if is_risky else cell


def write_csv(frame: pd.DataFrame, stream: TextIO, header: bool = True) -> None:
    safe = frame.copy(deep=False)
    for name, column in frame.items():
        if not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.map({cell: as_text(cell) for cell in column.dropna().unique()})
    safe.rename(columns=as_text).to_csv(stream, index=False, header=header, lineterminator="\n")
