"""Cutting delimited text at its headers, which a logger repeats and sometimes changes."""

import itertools
import re
from collections.abc import Sequence

from jaxad.core.errors import InputError, warn
from jaxad.data.formats.tables import delimiters, toa5
from jaxad.data.formats.tables.cells import CellType, kind_of, name_key, tidy
from jaxad.data.formats.tables.decoding import Lines
from jaxad.data.formats.tables.delimiters import cells_in_line
from jaxad.data.formats.tables.header import is_units, units_in
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.text import TextLayout

_NAMES_SOUGHT = 3  # a new header may lack one or two, and each costs a pass over the text
_EDGE = r'[^\s,;|"]'  # what cannot stand beside a name that fills its cell


class Sections:
    """Follows the layout of one file through its blocks of lines.

    Args:
        layout: of the first lines, if it is known.
        dialect: what the user says of the file.
        is_live: the lines come from a stream, in which a header is nothing to warn of.

    Attributes:
        layout: of the latest lines.
    """

    def __init__(
        self,
        layout: TextLayout | None,
        dialect: Dialect,
        is_live: bool = False,
    ) -> None:
        self.layout = layout
        self._dialect = dialect
        self._is_live = is_live
        self._toa5_header: list[str] = []
        self._is_below_header = False
        self.expect((layout and layout.names) or ())

    def expect(self, names: Sequence[str]) -> None:
        """Takes the names by which a header is known. At first they are those of the layout."""
        self._keys = set(map(name_key, names))
        words = sorted((name for name in names if kind_of(name) is CellType.TEXT), key=len)
        sought = [word.lower() for word in (*words[-_NAMES_SOUGHT:], "TOA5")]
        # The name comes first in each pattern, since that lets the search skip ahead.
        self._patterns = {
            word: re.compile(f"{name}(?<!{_EDGE}{name})(?!{_EDGE})")
            for word, name in zip(sought, map(re.escape, sought), strict=True)
        }

    def cut(self, lines: Lines) -> list[tuple[Lines, TextLayout | None]]:
        """Each run of rows with its layout. A header that changes nothing becomes an empty line."""
        sections = []
        taken = 0
        for start in [*self._find_headers(lines), len(lines.text)]:
            section, lines = lines.split_at(start - taken)
            taken = start
            rows = self._skip_header(section)
            if self.layout and not self.layout.decimal:
                decimal = self.layout.find_decimal(rows, self._is_live)
                self.layout = self.layout._replace(decimal=decimal)
            if section.text:
                sections.append((rows, self.layout))
        runs = itertools.groupby(sections, key=lambda section: section[1])
        return [(_join([rows for rows, _ in run]), layout) for layout, run in runs]

    def check_end(self, lines: Lines) -> None:
        if self._toa5_header:
            raise InputError(f"{lines.path}: ends within a TOA5 header, which has four lines")

    def _find_headers(self, lines: Lines) -> list[int]:
        """The offsets of the lines that start one."""
        text = lines.text
        patterns = [pattern for word, pattern in self._patterns.items() if _may_hold(text, word)]
        if not patterns:
            return []
        lowered = text.lower() if text.isascii() else "".join(c.lower()[0] for c in text)
        places = (match.start() for pattern in patterns for match in pattern.finditer(lowered))
        starts = {text.rfind("\n", 0, place) + 1 for place in places}
        candidates = {start: text[start : lines.end_of_line(start)] for start in sorted(starts)}
        return [
            start
            for start, line in candidates.items()
            if toa5.START.match(line) or self._layout_in(line)
            if not delimiters.is_within_quotes(text, start)
        ]

    def _skip_header(self, lines: Lines) -> Lines:
        """Takes in whatever lines of a header stand first."""
        while lines.text:
            line, rest = lines.split_at(lines.end_of_line())
            if not self._take(line):
                break
            lines = rest
        return lines

    def _take(self, line: Lines) -> bool:
        """Whether the line is part of a header."""
        may_be_units = self._is_below_header
        self._is_below_header = False
        if self._toa5_header or toa5.START.match(line.text):
            self._toa5_header.append(line.text)
            if len(self._toa5_header) == toa5.HEADER_LINES:
                self.layout = toa5.layout_of(self._toa5_header, self._dialect.decimal)
                self._toa5_header = []
            return True

        if layout := self._layout_in(line.text, is_top=line.first == 1):
            if not self._is_live:
                warn(f"{line.path}: left out line(s) {line.first}: a repeated header")
            if self.layout is None or self.layout.names != layout.names:
                self.layout = layout
            elif self._is_live:  # a restarted logger may have other units, or state none
                self.layout = layout._replace(decimal=self.layout.decimal)
            self._is_below_header = True
            return True

        if may_be_units and self.layout:
            cells = cells_in_line(line.text, self.layout.delimiter)
            if is_units(cells) and CellType.NUMBER not in map(kind_of, cells):
                self.layout = self.layout._replace(units=units_in(cells, self.layout.names or []))
                return True
        return False

    def _layout_in(self, line: str, is_top: bool = False) -> TextLayout | None:
        """The line as a header, if it has half of the wanted names and no readings."""
        if not self._keys or self._dialect.header is False or line.startswith("# "):
            return None
        given = delimiters.parse_delimiter(self._dialect.delimiter)
        cuts = {
            delimiter: [tidy(cell) for cell in cells_in_line(line, delimiter)]
            for delimiter in ([given] if given else delimiters.DELIMITERS)
        }
        counts = {
            delimiter: len(self._keys & {*map(name_key, cuts[delimiter])}) for delimiter in cuts
        }
        delimiter = max(counts, key=counts.__getitem__)
        names = cuts[delimiter]
        kinds = {kind_of(name) for name in names if name_key(name) not in self._keys}
        if 2 * counts[delimiter] < len(self._keys) or kinds & {CellType.NUMBER, CellType.DATE}:
            return None
        # Blanks also cut a remark or a title into words, of which some may be names.
        is_blank_delimited = self.layout is None or self.layout.delimiter == delimiters.BLANKS
        has_all_names = counts[delimiter] == len(self._keys)
        if delimiter == delimiters.BLANKS and not (is_blank_delimited and has_all_names):
            return None
        # Further down, names such as 0, 1, 2 could as well be readings.
        has_words = any(
            kind_of(name) is CellType.TEXT for name in names if name_key(name) in self._keys
        )
        if not (has_words or is_top):
            return None
        return TextLayout(delimiter, self._dialect.decimal, names, len(names))


def _may_hold(text: str, word: str) -> bool:
    """Rows of numbers lack most letters, and one letter is found far sooner than a word."""
    return not text.isascii() or all(letter in text or letter.upper() in text for letter in word)


def _join(runs: list[Lines]) -> Lines:
    """With empty lines for those between the runs, so that each line keeps its number."""
    texts = [runs[0].text]
    for before, run in itertools.pairwise(runs):
        skipped = run.first - before.first - before.text.count("\n")
        texts += ["\n" * skipped, run.text]
    return runs[0]._replace(text="".join(texts))
