"""Warnings for a run that lasts months: each cause is told once, and bad rows at a bounded rate."""

import contextlib
import re
import time
import warnings
from collections.abc import Callable, Iterator

from jaxad.core.errors import DataWarning, warn
from jaxad.live.lines import Line

_MOST_CAUSES = 1000  # which bounds the memory
_SKIPS_PER_MINUTE = 10  # so that a broken logger does not fill a disk with warnings
_LONGEST_MESSAGE = 500  # characters; a bad cell is quoted, and may be of any length
_LENGTH_OF_A_CAUSE = 40  # characters; after those, a message lists particulars
_PARTICULARS = re.compile(r"\d+|'[^']*'")


class Notices:
    """Gives `DataWarning`s in bounded memory, and keeps the readers' lines for the loop.

    Args:
        count_bad: is given the machine of each bad row, or nothing if that is unknown.
    """

    def __init__(self, count_bad: Callable[[str], None]) -> None:
        self._count_bad = count_bad
        self._lines: list[Line] = []
        self._told = set[str]()
        self._minute = 0.0
        self._in_minute = 0
        self._untold = 0
        self.skips = 0

    def tell(self, line: Line) -> None:
        self._lines.append(line)

    def take_lines(self) -> list[Line]:
        lines = self._lines
        self._lines = []
        return lines

    def once(self, cause: str, message: str) -> None:
        """Warns unless it has already, of this cause."""
        if cause not in self._told and len(self._told) < _MOST_CAUSES:
            self._told.add(cause)
            warn(message)

    def skipped(self, problem: object, unit: str = "") -> None:
        """Warns of a row or a file that is left out."""
        self._count_bad(unit)
        if not self._in_minute or time.monotonic() - self._minute > 60:
            self.flush()
            self._minute = time.monotonic()
            self._in_minute = 0
        self.skips += 1
        self._in_minute += 1
        if self._in_minute > _SKIPS_PER_MINUTE:
            self._untold += 1
        else:
            warn(f"{str(problem)[:_LONGEST_MESSAGE]} (skipped)")

    def flush(self) -> None:
        """Counts the skips that have had no warning of their own."""
        if untold := self._untold:
            self._untold = 0
            warn(f"{untold} more bad row(s) or file(s) were skipped")

    @contextlib.contextmanager
    def of_readers(self) -> Iterator[None]:
        """The readers warn at each call. Of a block that ends well, what is new is passed on."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield
        for warning in caught:
            message = str(warning.message)
            cause = _PARTICULARS.sub("", message.split(": ", 1)[-1])[:_LENGTH_OF_A_CAUSE]
            self.once(cause, message)
