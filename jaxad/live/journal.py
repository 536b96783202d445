"""What has been taken from a pipe since the last save, in files of the state's folder."""

import collections
import errno
import os
import stat
from pathlib import Path
from typing import BinaryIO, NamedTuple

from jaxad.live.incoming import Incoming

_PATTERN = "pipe.*.journal"
_FIRST = "first"  # marks the file with which a run began, since the sender may then be another


class Entry(NamedTuple):
    """Some bytes of the pipe, and whether they are the first that a run took."""

    data: bytes
    starts_run: bool


class Journal:
    """Numbered files, each removed once a saved state covers it.

    Args:
        folder: the state's.
        saved: the `place` at the last save.
        descriptor: of the source, if nothing of it has been read into a buffer.

    Attributes:
        place: the number of the file that was given last, and how many of its bytes were.
    """

    def __init__(self, folder: Path, saved: list[int] | None, descriptor: int | None) -> None:
        self.place = saved or [0, 0]
        self._folder = folder
        self._file: BinaryIO | None = None
        self._is_first = True
        files = sorted(folder.glob(_PATTERN), key=_number_of)
        self._backlog = collections.deque(x for x in files if _number_of(x) >= self.place[0])
        self._latest = max([self.place[0], *map(_number_of, files)])
        can_splice = descriptor is not None and hasattr(os, "splice") and _is_pipe(descriptor)
        self._pipe = descriptor if can_splice else None

    def replay(self, size: int) -> Entry | None:
        """The next of what earlier runs took and no saved state covers, if there is any."""
        while self._backlog:
            path = self._backlog[0]
            offset = self.place[1] if _number_of(path) == self.place[0] else 0
            with path.open("rb") as stream:
                stream.seek(offset)
                data = stream.read(size)
            if data:
                self.place = [_number_of(path), offset + len(data)]
                return Entry(data, not offset and _FIRST in path.name)
            self._backlog.popleft()
        return None

    def take(self, source: Incoming, size: int) -> bytes:
        """Moves what has come from the source into the journal, and gives it."""
        file = self._file or self._open_next()
        offset = file.tell()
        if not self._splice(file, size):
            _write_all(file, source.read(size))
        file.seek(offset)
        data = file.read()
        self.place = [self._latest, offset + len(data)]
        self._is_first &= not data
        return data

    def sync(self) -> None:
        """Has what was taken survive a power cut, before any line tells of it."""
        if self._file:
            os.fsync(self._file.fileno())

    def prune(self) -> None:
        """Removes the files that the state, which has just been saved, covers."""
        self.close()
        for path in self._folder.glob(_PATTERN):
            if path not in self._backlog:
                path.unlink()

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _open_next(self) -> BinaryIO:
        self._latest += 1
        mark = f".{_FIRST}" if self._is_first else ""
        path = self._folder / _PATTERN.replace("*", f"{self._latest}{mark}")
        self._file = path.open("w+b", buffering=0)
        return self._file

    def _splice(self, file: BinaryIO, size: int) -> bool:
        """Linux moves the bytes in one call, so that a kill finds each in the pipe or the file."""
        if self._pipe is None:
            return False
        try:
            os.splice(self._pipe, file.fileno(), size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS):  # a drive that cannot do it
                raise
            self._pipe = None
        return self._pipe is not None


def _number_of(path: Path) -> int:
    return int(path.name.split(".")[1])


def _is_pipe(descriptor: int) -> bool:
    return stat.S_ISFIFO(os.fstat(descriptor).st_mode)


def _write_all(file: BinaryIO, data: bytes) -> None:
    while data:  # an unbuffered file may take only some
        data = data[file.write(data) :]
