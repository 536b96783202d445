"""Rows on standard input, or on any other stream of bytes."""

from pathlib import Path
from typing import Any, BinaryIO

from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.live.incoming import incoming
from jaxad.live.source import BYTES_AT_ONCE, POLL_SECONDS, Context, Source
from jaxad.live.text_rows import TextRows


class Pipe(Source):
    """It cannot be read again, so all that is saved is its header and its count of rows."""

    can_end = True

    def __init__(
        self, context: Context, stream: BinaryIO, name: str, saved: dict[str, Any] | None
    ) -> None:
        self._stream = incoming(stream)
        self._unfinished = b""
        self._rows = TextRows(context, File(name, Path(name)), saved)
        self._rows.restart()

    def read(self) -> list[Samples] | None:
        blocks = [self._unfinished]
        size = 0
        while size < BYTES_AT_ONCE and not self.has_ended and self._stream.is_ready(0):
            blocks.append(self._stream.read(BYTES_AT_ONCE - size))
            size += len(blocks[-1])
            self.has_ended = not blocks[-1]
            if not self._stream.has_more():
                break
        if not size:
            return None
        data = b"".join(blocks)
        chunks, used = self._rows.take(data)
        self._unfinished = data[used:]
        return chunks

    def rest(self) -> list[Samples]:
        data = self._unfinished
        self._unfinished = b""
        return self._rows.take(data, is_final=True)[0]

    def wait(self) -> None:
        self._stream.is_ready(POLL_SECONDS)

    def to_dict(self) -> dict[str, Any]:
        return self._rows.to_dict()
