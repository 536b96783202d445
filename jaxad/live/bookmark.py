"""A place in a file, which knows the file by its contents, since names and inodes get reused."""

import zlib
from typing import BinaryIO, NamedTuple

from jaxad.data.formats.tables.stream import LONGEST_LINE

_BYTES_COMPARED = 1024  # several rows, so more than a header that all files share


class Bookmark(NamedTuple):
    """How many bytes have been read, and a checksum of the first and the last of them."""

    offset: int = 0
    checksum: int = 0

    @classmethod
    def at(cls, stream: BinaryIO, offset: int) -> "Bookmark":
        size = min(offset, _BYTES_COMPARED)
        checksum = 0
        for start in (0, offset - size):
            stream.seek(start)
            checksum = zlib.crc32(stream.read(size), checksum)
        return cls(offset, checksum)

    def fits(self, stream: BinaryIO) -> bool:
        """Whether this is the file that was read, or a copy of it."""
        return self == self.at(stream, self.offset)

    def next_bytes(self, stream: BinaryIO, count: int) -> bytes:
        """So many bytes, or more if those hold no line's end."""
        stream.seek(self.offset)
        data = stream.read(count)
        if len(data) == count and b"\n" not in data and b"\r" not in data:
            data += stream.read(LONGEST_LINE - count)
        return data
