"""Following a file as `tail -F` does, without losing the end of one that is rotated."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any, BinaryIO

from jaxad.core import progress
from jaxad.core.errors import warn
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.live.bookmark import Bookmark
from jaxad.live.source import BYTES_AT_ONCE, Context, Source
from jaxad.live.text_rows import TextRows


class GrowingFile(Source):
    """Reads from the start, or from what was `saved`. Rows count on through a rotation."""

    def __init__(self, context: Context, path: Path, saved: dict[str, Any] | None) -> None:
        self._path = path
        self._stream: BinaryIO | None = None
        self._inode: int | None = saved["inode"] if saved else None
        self._rows = TextRows(context, File(path.name, path), saved and saved["rows"])
        self._bookmark = Bookmark(*saved["bookmark"]) if saved else Bookmark()

    def read(self) -> list[Samples] | None:
        stream = self._stream
        if not (stream and self._bookmark.fits(stream)):
            stream = self._use(self._search())
        if stream and (chunks := self._take(stream, is_final=False)) is not None:
            return chunks
        # Until the new file has something, the logger may still be writing to the old one.
        if (present := _try_to_open(self._path)) is None:
            return None
        is_same = stream is not None and os.path.sameopenfile(stream.fileno(), present.fileno())
        if is_same or not os.fstat(present.fileno()).st_size:
            present.close()
            return None
        if self._bookmark.fits(present):  # replaced by a longer copy, as rsync does
            self._use(present)
            return []
        if stream and (chunks := self._take_last(stream)) is not None:
            present.close()
            return chunks
        if stream:
            progress.say(f"{self._path} was rotated; reading the new one from its start.")
            if between := self._rotated_after(stream):
                present.close()
                present = between
        else:
            warn(
                f"{self._path}: was truncated or replaced, so it is read from its start. "
                f"Whatever it had after line {self._rows.text.line} is lost"
            )
        self._use(present)
        self._bookmark = Bookmark()
        self._rows.text.restart()
        return self._take(present, is_final=False) or []  # so that a saved bookmark knows the file

    def rest(self) -> list[Samples]:
        return (self._stream and self._take(self._stream, is_final=True)) or []

    def list_texts(self) -> list[TextRows]:
        return [self._rows]

    def to_dict(self) -> dict[str, Any]:
        return {"bookmark": self._bookmark, "inode": self._inode, "rows": self._rows.to_dict()}

    def close(self) -> None:
        self._use(None)

    def _take(self, stream: BinaryIO, is_final: bool) -> list[Samples] | None:
        if not (data := self._bookmark.next_bytes(stream, BYTES_AT_ONCE)):
            return None
        chunks, used = self._rows.take(data, is_final)
        self._bookmark = Bookmark.at(stream, self._bookmark.offset + used)
        return chunks if used else None

    def _take_last(self, stream: BinaryIO) -> list[Samples] | None:
        """More of a file that the logger has left. A line that lacks cells was cut off."""
        if (chunks := self._take(stream, is_final=False)) is not None:
            return chunks
        if self._rows.text.could_be_whole(self._bookmark.next_bytes(stream, BYTES_AT_ONCE)):
            return self._take(stream, is_final=True)
        self._rows.skip_line("was cut off")
        return None

    def _rotated_after(self, stream: BinaryIO) -> BinaryIO | None:
        """The next of `log.csv.2`, `log.csv.1` and the like, if there were several rotations."""
        numbered = re.compile(re.escape(self._path.name) + r"[-._]\d[-._\d]*")
        with contextlib.suppress(OSError):
            ended = os.fstat(stream.fileno()).st_mtime_ns
            copies = [p for p in self._path.parent.iterdir() if numbered.fullmatch(p.name)]
            dated = sorted((p.stat().st_mtime_ns, p) for p in copies if p.stat().st_size)
            for later in filter(None, (_try_to_open(p) for written, p in dated if written > ended)):
                if not self._bookmark.fits(later):  # or it is a copy of the one just read
                    return later
                later.close()
        return None

    def _use(self, stream: BinaryIO | None) -> BinaryIO | None:
        if self._stream:
            self._stream.close()
        self._stream = stream
        if stream:
            self._inode = os.fstat(stream.fileno()).st_ino
        return stream

    def _search(self) -> BinaryIO | None:
        """The file that was being read: under its name, or as a rotated copy beside it."""
        paths = [self._path]
        stem = self._path.name.partition(".")[0]
        with contextlib.suppress(OSError):
            beside = [p for p in self._path.parent.iterdir() if p.name.startswith(stem)]
            if self._bookmark.offset:
                paths += sorted(beside, key=lambda path: -path.stat().st_size)
            # If only a header was read, the contents cannot tell the files apart.
            paths = sorted(paths, key=lambda p: not p.exists() or p.stat().st_ino != self._inode)
        for stream in filter(None, map(_try_to_open, paths)):
            if self._bookmark.fits(stream):
                return stream
            stream.close()
        return None


def _try_to_open(path: Path) -> BinaryIO | None:
    """Unbuffered, or a check of the contents might see what they were before."""
    try:
        return path.open("rb", buffering=0) if path.is_file() else None
    except FileNotFoundError:
        return None
