"""Comparing the length in a WAV's header with the file, which libsndfile does not do."""

import io
import re
import struct
from typing import Any, BinaryIO

from jaxad.core.errors import InputError

# A recorder that streams writes about 2 or 4 GiB, less its header and rounded to whole samples.
_PLACEHOLDERS, _PLACEHOLDER_SLACK = (2**31, 2**32), 2**17
_LEAST_UNCOUNTED_BYTES = 512  # fewer after the sound are padding
_TAGS = (b"ID3", b"TAG", b"APETAGEX")


def with_true_length(stream: BinaryIO, place: object) -> tuple[BinaryIO, bool]:
    """The stream with a header that counts all its sound, and whether the header had too little.

    Raises:
        InputError: if the header promises more than there is, and that is no placeholder.
    """
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    magic = stream.read(12)[:4]
    order = ">" if magic == b"RIFX" else "<"
    long_field = None
    while magic in (b"RIFF", b"RIFX", b"RF64") and len(header := stream.read(8)) == 8:
        name, length = struct.unpack(f"{order}4sI", header)
        start = stream.tell()
        if name == b"ds64":
            long_field = start + 8, int.from_bytes(stream.read(16)[8:], "little")
        if name == b"data":
            field, promised = long_field or (start - 4, length)
            there = size - start
            if promised > there and not _is_a_placeholder(promised):
                raise InputError(
                    f"{place}: truncated; its header promises {promised} bytes of sound, "
                    f"and {there} are there"
                )
            is_short = promised < there and _sound_follows(stream, start, promised, size, order)
            if not is_short and promised <= there:
                break
            if there >= 2**32 and not long_field:
                raise InputError(f"{place}: is over the 4 GiB that a WAV can hold. Save it as RF64")
            patch = struct.pack("<Q" if long_field else f"{order}I", there)
            return io.BufferedReader(_Patched(stream, field, patch)), is_short
        stream.seek(start + length + length % 2)
    stream.seek(0)
    return stream, False


def _is_a_placeholder(length: int) -> bool:
    return length >= 2**62 or any(0 <= top - length <= _PLACEHOLDER_SLACK for top in _PLACEHOLDERS)


def _sound_follows(stream: BinaryIO, start: int, promised: int, size: int, order: str) -> bool:
    """Whether what lies after the promised sound is neither a chunk, a tag nor padding."""
    end = start + promised
    for place in {end, end + promised % 2}:  # not every writer pads an odd length
        stream.seek(place)
        after = stream.read(_LEAST_UNCOUNTED_BYTES)
        if after.startswith(_TAGS):
            return False
        is_named = len(after) >= 8 and re.match(rb"[\w ]{4}", after)
        if is_named and struct.unpack_from(f"{order}I", after, 4)[0] <= size - place:
            return False
    return not promised or (size - end >= _LEAST_UNCOUNTED_BYTES and any(after))


class _Patched(io.RawIOBase):
    """A stream in which a few bytes read differently."""

    def __init__(self, stream: BinaryIO, place: int, patch: bytes) -> None:
        self._stream, self._place, self._patch = stream, place, patch
        stream.seek(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start, data = self._stream.tell(), self._stream.read(len(buffer))
        buffer[: len(data)] = data
        for place, byte in enumerate(self._patch, self._place - start):
            if 0 <= place < len(data):
                buffer[place] = byte
        return len(data)
