"""Reading a compressed table a piece at a time, without unpacking it anew for each piece."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from typing import BinaryIO

from jaxad.core.errors import InputError
from jaxad.data.formats.compressed import open_bytes
from jaxad.data.formats.files import File
from jaxad.data.formats.tables.listing import is_compressed


class Unpacker:
    """Keeps the contents of the latest compressed file in a temporary one."""

    def __init__(self) -> None:
        self._copy: BinaryIO | None = None
        self._stamp: tuple[object, ...] | None = None

    @contextlib.contextmanager
    def open(self, file: File) -> Iterator[BinaryIO]:
        """Any file's contents, in a stream that can seek. A damaged one is an `OSError`."""
        if not is_compressed(file):
            with file.path.open("rb") as stream:
                yield stream
            return
        status = file.path.stat()
        stamp = file.path, status.st_size, status.st_mtime_ns
        if self._copy is None or stamp != self._stamp:
            self.close()
            self._copy = tempfile.TemporaryFile()  # noqa: SIM115 (until `close`)
            try:
                with open_bytes(file.path) as stream:
                    shutil.copyfileobj(stream, self._copy)
            except InputError as error:
                raise OSError(str(error)) from error
            self._stamp = stamp
        yield self._copy

    def close(self) -> None:
        if self._copy:
            self._copy.close()
        self._copy = self._stamp = None
