"""From bytes that may stop anywhere to whole lines, without what a power cut left in them."""

import collections
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.compressed import open_bytes
from jaxad.data.formats.tables.damage import is_cut_short, without_nuls

CHUNK_BYTES = 2**23
"""Of a file at a time: enough that a chunk's fixed costs are small, and little memory."""
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_LONGEST_LINE = 64 * limits.COLUMNS  # bytes: a number takes far fewer than 64
_ROWS_COMPARED = 200  # to tell how a last line should have ended
_NEIGHBOURS = 3  # lines on each side that show what a whole row looks like
_LONGEST_ROW = 1000  # lines that quoted cells may span; beyond that, the quote is a stray one


class Lines(NamedTuple):
    """Consecutive lines of a file, and the number of the first."""

    text: str
    first: int
    path: Path

    def numbered(self) -> Iterator[tuple[int, str]]:
        return enumerate(io.StringIO(self.text), self.first)

    def split_at(self, offset: int) -> tuple["Lines", "Lines"]:
        """Those before the line that starts at this character, and the rest."""
        number = self.first + self.text.count("\n", 0, offset)
        return self._replace(text=self.text[:offset]), Lines(self.text[offset:], number, self.path)

    def end_of_line(self, offset: int = 0) -> int:
        """Where the line after the one with this character starts."""
        return self.text.find("\n", offset) + 1 or len(self.text)


class Decoder:
    """Decodes one file, a block at a time.

    Attributes:
        encoding: the user's, or the one that the file's start showed. None while that is ASCII.
        line: how many lines it has given.
    """

    def __init__(
        self, path: Path, encoding: str | None, line: int = 0, errors: str = "strict"
    ) -> None:
        self.encoding = encoding
        self.line = line
        self._path = path
        self._errors = errors
        self._recent = collections.deque[str](maxlen=_ROWS_COMPARED)

    def take(self, data: bytes, is_final: bool) -> tuple[Lines, int]:
        """The lines that have ended, or all if the data `is_final`; and how many bytes they took.

        >>> lines, used = Decoder(Path("log.csv"), None).take(b"a,b\\r\\n1,2\\r\\n3,", False)
        >>> lines.text, used
        ('a,b\\n1,2\\n', 10)
        """
        encoding = self._encoding_of(data, is_final)
        used = len(data) if is_final else _end_of_lines(data, encoding)
        text = self._decode(data[:used], encoding, is_final).replace("\ufeff", "")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            text = self._drop_nuls(text)

        *ended, unended = text.rsplit("\n", _ROWS_COMPARED + 1)
        is_header_or_bulk = not self.line or len(ended) > _ROWS_COMPARED
        self._recent.extend(ended[1:] if is_header_or_bulk else ended)
        lines = Lines(text, self.line + 1, self._path)
        self.line += text.count("\n") + bool(unended)
        if unended and is_cut_short(unended, list(self._recent)):
            warn(
                f"{self._path}: left out line {self.line}, the last, which is cut short "
                f"({unended[-40:]!r}). If it is whole, end it with a line break"
            )
            lines = lines._replace(text=text.removesuffix(unended))
        return lines, used

    def _encoding_of(self, data: bytes, is_final: bool) -> str:
        is_start = not self.line
        if self.encoding and self.encoding.lower().replace("_", "-") not in ("utf-16", "utf-32"):
            return self.encoding
        # A run of NULs is damage. Taken out in pairs, it leaves the rest in step.
        sample = re.sub(rb"(?:\0\0){2,}", b"", data) if b"\0" in data else data
        if not is_final:
            end = max(sample.rfind(b"\n"), sample.rfind(b"\r")) + 1
            sample = sample[: end - end % 4 if b"\0" in sample else end]
        if sample.isascii() and b"\0" not in sample:
            return "utf-8"

        is_utf8 = sample.decode(errors="ignore").encode() == sample  # which is never by chance
        candidates = ["utf_8" if is_utf8 else "cp1252", *(_WIDE if is_start else ())]
        # With more code pages to choose from, it takes one for another.
        # Numbers and symbols look like noise to it, so no text is too messy.
        match = charset_normalizer.from_bytes(sample, cp_isolation=candidates, threshold=1).best()
        is_strict = self._errors == "strict"
        if match is None and is_strict and b"\0" in sample:
            raise InputError(f"{self._path}: is a binary file, not a table of text")
        encoding = match.encoding.replace("_", "-") if match else "utf-8"
        if encoding in ("utf-16", "utf-32"):  # later blocks have no mark of their byte order
            encoding += "-le" if data.startswith(b"\xff") else "-be"

        # In a stream, a line of noise must not decide how all later ones are read.
        first_line = sample.partition(b"\n")[0]
        if is_strict or (
            is_start and not (first_line.isascii() and encoding in ("cp1252", "utf-8"))
        ):
            self.encoding = encoding
        if self.encoding == "cp1252":
            word = re.search(r"[\w ]*[^\x00-\x7f][\w ]*", str(match))
            example = f" ({word[0].strip()[:40]!r})" if word else ""
            warn(
                f"{self._path}: is not Unicode; read as cp1252{example}. If wrong, give --encoding"
            )
        return encoding

    def _decode(self, data: bytes, encoding: str, is_final: bool) -> str:
        try:
            return data.decode(encoding, self._errors)
        except UnicodeDecodeError as error:
            before = data[: error.start].decode(encoding)
            if is_final and error.end == len(data):  # it was cut within its last character
                return before
            line = self.line + before.count("\n") + 1
            raise InputError(
                f"{self._path}, line {line}: is not {encoding} text. Mend it, or give --encoding"
            ) from error
        except LookupError as error:
            raise InputError(f"--encoding: {error}") from error

    def _drop_nuls(self, text: str) -> str:
        """With every line where it was."""
        earlier = list(self._recent)[-_NEIGHBOURS:]
        lines = earlier + re.sub("\0+", "\0", text).split("\n")
        damaged = []
        broken = []
        for place in [place for place, line in enumerate(lines) if "\0" in line]:
            near = lines[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]
            near = [line.strip("\0") for line in near if line is not lines[place]]
            near = [line for line in near if line.strip() and "\0" not in line]
            damaged.append(self.line + place - len(earlier) + 1)
            lines[place], is_broken = without_nuls(lines[place], near if damaged[-1] > 1 else [])
            if is_broken:
                broken.append(damaged[-1])

        message = (
            f"{self._path}: left out the NUL bytes on {len(damaged)} line(s), as a power cut "
            f"leaves them ({some_of(damaged)})"
        )
        if broken:
            message += (
                f", and {len(broken)} broken row(s) beside them, on line(s) {some_of(broken)}"
            )
        warn(message)
        return "\n".join(lines[len(earlier) :])


def read_lines(path: Path, encoding: str | None) -> Iterator[tuple[Lines, bool]]:
    """A file's blocks of whole rows, each with whether it is the last."""
    decoder = Decoder(path, encoding)
    held = Lines("", 1, path)
    with open_bytes(path) as stream:
        data = stream.read(CHUNK_BYTES)
        while len(following := stream.read(CHUNK_BYTES)) == CHUNK_BYTES:
            lines, used = decoder.take(data, is_final=False)
            _check_line_length(data[used:], path)
            data = data[used:] + following
            lines = held._replace(text=held.text + lines.text)
            whole, held = lines.split_at(_end_of_rows(lines.text))
            if whole.text:
                yield whole, False
    # A short rest joins the block before it, so that a footer is never a block by itself.
    data += following
    _check_line_length(data, path)
    yield held._replace(text=held.text + decoder.take(data, is_final=True)[0].text), True


def _check_line_length(data: bytes, path: Path) -> None:
    start = data[: 2 * _LONGEST_LINE].replace(b"\0", b"")
    if len(start) > _LONGEST_LINE and not re.search(rb"[\r\n]|{", start[:_LONGEST_LINE]):
        raise InputError(f"{path}: has a line too long for the limit of {limits.COLUMNS:,} columns")


def _end_of_lines(data: bytes, encoding: str) -> int:
    """How many bytes hold lines that have ended."""
    for letter in "\n\r":  # a lone return ends lines only where nothing else does
        try:
            newline = (2 * letter).encode(encoding)[len(letter.encode(encoding)) :]  # no mark
        except LookupError as error:
            raise InputError(f"--encoding: {error}") from error
        stop = len(data) if letter == "\n" else max(0, len(data) - 2 * len(newline) + 1)
        end = data.rfind(newline, 0, stop)
        while end > 0 and end % len(newline):  # parts of two other characters
            end = data.rfind(newline, 0, end + len(newline) - 1)
        if end >= 0:
            return end + len(newline)
    return 0


def _end_of_rows(text: str) -> int:
    """Where the last row starts if a quoted cell of it is still open, and else the text's end."""
    end = len(text)
    quotes = text.count('"')
    for _ in range(_LONGEST_ROW):
        if quotes % 2 == 0:
            return end
        start = text.rfind("\n", 0, end - 1) + 1
        quotes -= text.count('"', start, end)
        end = start
    return len(text)
