"""From a file's bytes to its text: which encoding, and without what a power cut left."""

import codecs
import dataclasses
import io
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TextIO

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.compressed import open_bytes, open_text
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.damage import is_cut_short, without_nuls

LONGEST_LINE = 64 * limits.COLUMNS
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850", "cp932",
    "gbk", "cp949", "big5", "latin-1",
)  # fmt: skip
_END = 2**16  # characters kept of a file's start and of its end
_ROWS_COMPARED = 200
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_NEWLINE = re.compile(r"\r\n?|\n")


@dataclasses.dataclass(frozen=True)
class TextFile:
    """A file that is known to decode.

    Attributes:
        path: where it is.
        encoding: by Python's name for it.
        head: its first characters.
        tail: its last.
        is_damaged: it has NULs, or ends within a character.
        size: its bytes, once unpacked.
        is_cut: its last line was cut short, and so `size` ends before that.
        mended: the text to read in place of the file's, with every line where it was.
    """

    path: Path
    encoding: str
    head: str
    tail: str
    is_damaged: bool
    size: int
    is_cut: bool = False
    mended: str | None = None

    def open(self) -> TextIO:
        if self.mended is None:
            return open_text(self.path, self.encoding, self.size if self.is_cut else None)
        return io.StringIO(self.mended)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, unless it is longer than the widest table's."""
        with self.open() as stream:
            for number, line in enumerate(iter(lambda: stream.readline(LONGEST_LINE), ""), 1):
                if len(line) == LONGEST_LINE:
                    raise InputError(
                        f"{self.path}: has a line too long for the limit of "
                        f"{limits.COLUMNS:,} columns"
                    )
                yield number, line.lstrip("\ufeff")


def text_file(path: Path, encoding: str | None, known_words: Collection[str]) -> TextFile:
    """Finds the encoding unless it is given, and leaves out damaged lines with a warning."""
    try:
        file = _scanned(path, encoding) if encoding else _decoded(path, known_words)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path}: is not {encoding} text ({error}). Give --encoding") from error
    if file.is_damaged:
        text = _without_nuls(_whole_text(file), path)
        file = dataclasses.replace(file, head=text[:_END], tail=text[-_END:], mended=text)
    if file.tail.endswith(("\n", "\r")):
        return file
    *earlier, last = _NEWLINE.split(file.tail)
    if not is_cut_short(last, earlier[1:][-_ROWS_COMPARED:]):
        return file
    if file.mended is None:
        size = file.size - (len(last.encode(file.encoding)) - len("".encode(file.encoding)))
        file = dataclasses.replace(file, size=size, is_cut=True)
    else:
        file = dataclasses.replace(file, mended=file.mended[: file.mended.rfind("\n") + 1])
    with file.open() as stream:
        number = 1 + sum(1 for _ in stream)
    warn(
        f"{path}: left out line {number}, the last, which is cut short ({last[-40:]!r}). "
        "If it is whole, end it with a line break"
    )
    return file


def _scanned(path: Path, encoding: str) -> TextFile:
    decoder = codecs.getincrementaldecoder(encoding)()
    head, tail, has_nuls, is_ascii, size = "", "", False, True, 0
    with open_bytes(path) as stream:
        while block := stream.read(2**20):
            text, size = decoder.decode(block), size + len(block)
            head, tail = head or text[:_END], (tail + text[-_END:])[-_END:]
            has_nuls, is_ascii = has_nuls or "\0" in text, is_ascii and text.isascii()
    is_unfinished = bool(decoder.getstate()[0])
    if is_unfinished and is_ascii and encoding.startswith("utf-8"):  # more likely a code page
        decoder.decode(b"", final=True)
    return TextFile(path, encoding, head.lstrip("\ufeff"), tail, has_nuls or is_unfinished, size)


def _whole_text(file: TextFile) -> str:
    with io.TextIOWrapper(open_bytes(file.path), file.encoding, "ignore") as stream:
        blocks = iter(lambda: stream.read(2**20), "")
        return "".join(re.sub("\0+", "\0", block) for block in blocks).lstrip("\ufeff")


def _without_nuls(text: str, path: Path) -> str:
    lines = text.split("\n")
    damaged = [i for i, line in enumerate(lines) if "\0" in line]
    broken = []
    for i in damaged:
        near = [line.strip("\0") for line in lines[max(0, i - 3) : i] + lines[i + 1 : i + 4]]
        near = [line for line in near if line.strip() and "\0" not in line]
        lines[i], is_broken = without_nuls(lines[i], near if i else [])
        broken += [i + 1] * is_broken
    if damaged:
        lost = f", and {len(broken)} broken row(s) beside them, on line(s) {some_of(broken)}"
        warn(
            f"{path}: left out the NUL bytes on {len(damaged)} line(s), as a power cut leaves them "
            f"({some_of(i + 1 for i in damaged)}){lost * bool(broken)}"
        )
    return "\n".join(lines)


def _decoded(path: Path, known_words: Collection[str]) -> TextFile:
    with open_bytes(path) as stream:
        head = stream.read(_END)
    if wide := _wide_encoding(head, path):
        if file := _tried(path, wide):
            return file
        raise InputError(f"{path}: is not {wide} text throughout. Give --encoding")
    if file := _tried(path, "utf-8-sig"):
        return file
    as_utf8 = head.decode("utf-8", "replace")
    if 0 < 2 * as_utf8.count("\ufffd") < sum(not letter.isascii() for letter in as_utf8):
        line = as_utf8[: as_utf8.index("\ufffd")].count("\n") + 1
        raise InputError(
            f"{path}, line {line}: has a byte that is not UTF-8, unlike the rest of the file. "
            "Mend it, or give --encoding"
        )

    # Bytes do not say which code page they are in, but a model's column names can.
    def matches(code_page: str) -> int:
        text = name_key(head.decode(code_page, "replace"))
        return sum(name_key(word) in text for word in known_words if not word.isascii())

    likely = sorted(CODE_PAGES, key=matches, reverse=True)
    found = next(filter(None, (_tried(path, code_page) for code_page in likely)))
    if not matches(found.encoding):
        word = re.search(r"[\w ]*[^\x00-\x7f][\w ]*", found.head)
        sample = f" ({word[0].strip()[:40]!r})" if word else ""
        warn(f"{path}: is not Unicode; read as {found.encoding}{sample}. If wrong, give --encoding")
    return found


def _wide_encoding(head: bytes, path: Path) -> str | None:
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return None
    head = re.sub(rb"(?:\0\0){2,}", b"", head)  # in pairs, so that the rest keeps its parity
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) >= len(head) / 4 > 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROLS.findall(head)) > len(head) / 100 or even + odd > max(3, len(head) / 4):
        raise InputError(f"{path}: is a binary file, not a table of text")
    return None


def _tried(path: Path, encoding: str) -> TextFile | None:
    try:
        return _scanned(path, encoding)
    except UnicodeError:
        return None
