"""The formats of text that name themselves in their first characters. The rest are delimited."""

from typing import Protocol

from jaxad.data.formats.tables import influx, json_lines, lvm, toa5
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text_file import TextFile
from jaxad.data.formats.tables.values import Grid


class TextFormat(Protocol):
    """A module that reads one format."""

    NAME: str

    def recognises(self, head: str) -> bool: ...

    def read(self, file: TextFile, dialect: Dialect) -> Grid: ...


FORMATS: tuple[TextFormat, ...] = (json_lines, toa5, influx, lvm)


def format_of(head: str) -> TextFormat | None:
    return next((each for each in FORMATS if each.recognises(head)), None)
