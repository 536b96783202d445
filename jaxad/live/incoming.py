"""Asking a stream whether it has bytes, on systems with and without `select` for pipes."""

import contextlib
import io
import queue
import select
import threading
from typing import BinaryIO

from jaxad.live.source import BYTES_AT_ONCE

_BLOCKS_AHEAD = 16  # of at most `BYTES_AT_ONCE`; then the writer waits, as at any full pipe


class Incoming:
    """A stream that cannot be asked, such as bytes in memory. A read may wait for data."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def is_ready(self, seconds: float) -> bool:
        """Whether to read, after waiting at most this long."""
        return True

    def has_more(self) -> bool:
        """Whether another read is sure not to wait."""
        return False

    def read(self, size: int) -> bytes:
        """What has come, about `size` bytes at most; nothing at the end."""
        return getattr(self._stream, "read1", self._stream.read)(size)


class _Selected(Incoming):
    def is_ready(self, seconds: float) -> bool:
        return bool(select.select([self._stream], [], [], seconds)[0])

    def has_more(self) -> bool:
        return self.is_ready(0)


class _Threaded(Incoming):
    """On Windows `select` takes only sockets, so a thread waits for the pipe.

    It reads below the stream's buffer, as Python aborts at exit if a thread holds that one's lock.
    So the first read, which empties the buffer, is made here and may wait.
    """

    def __init__(self, stream: BinaryIO, raw: io.RawIOBase) -> None:
        super().__init__(stream)
        self._blocks = queue.Queue[bytes | Exception](_BLOCKS_AHEAD)
        self._next: bytes | Exception | None = None
        self._thread = threading.Thread(target=self._fill, args=[raw], daemon=True)

    def is_ready(self, seconds: float) -> bool:
        if self._thread.ident is None:
            return True
        if self._next is None:
            with contextlib.suppress(queue.Empty):
                self._next = self._blocks.get(timeout=seconds)
        return self._next is not None

    def has_more(self) -> bool:
        return self.is_ready(0)

    def read(self, size: int) -> bytes:
        if self._thread.ident is None:
            first = super().read(size)
            self._thread.start()
            return first
        block = self._blocks.get() if self._next is None else self._next
        self._next = None
        if isinstance(block, Exception):
            raise block
        return block

    def _fill(self, raw: io.RawIOBase) -> None:
        try:
            while block := raw.read(BYTES_AT_ONCE):
                self._blocks.put(block)
            self._blocks.put(b"")
        except Exception as error:  # for the reader to raise
            self._blocks.put(error)


def incoming(stream: BinaryIO) -> Incoming:
    """The best way to follow this stream on this system."""
    with contextlib.suppress(OSError, TypeError):
        select.select([stream], [], [], 0)
        return _Selected(stream)
    raw = getattr(stream, "raw", None)
    return _Threaded(stream, raw) if isinstance(raw, io.RawIOBase) else Incoming(stream)
