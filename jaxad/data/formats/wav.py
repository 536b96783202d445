"""Compares the length in a WAV's header with its file.

Decoders either trust the header or ignore it. Only this comparison tells a recording that was left
unfinished from a copy that was cut short, and sound from the tags after it.
"""

import enum
import io
import re
import struct
from typing import BinaryIO

from jaxad.core.errors import InputError

BIG_ENDIAN_MAGIC = b"RIFX"
_MAGICS = (b"RIFF", b"RF64", BIG_ENDIAN_MAGIC)
_FIRST_CHUNK = 12  # bytes into the file
_CHUNK_HEADER_BYTES = 8  # a name and a length
# A recorder that streams writes about 2 or 4 GiB, less its header and rounded to whole samples.
_PLACEHOLDERS = (2**31, 2**32)
_PLACEHOLDER_SLACK = 2**17
_LEAST_LONG_PLACEHOLDER = 2**62  # in RF64's 64 bits; no file is so long
_LEAST_UNCOUNTED_BYTES = 512  # fewer after the sound are padding
_TAGS = (b"ID3", b"TAG", b"APETAGEX")


class Length(enum.Enum):
    """What a header's length is worth."""

    RIGHT = enum.auto()
    PLACEHOLDER = enum.auto()  # the recorder streamed, and could not know it
    STALE = enum.auto()  # the recorder was stopped before it could write it


def check_length(stream: BinaryIO, place: object) -> Length:
    """Judges the length in the header. That of any other format counts as right.

    Raises:
        InputError: if the header promises more than there is, and that is no placeholder.
    """
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    magic = stream.read(4)
    order = ">" if magic == BIG_ENDIAN_MAGIC else "<"
    promised = _seek_sound(stream, order) if magic in _MAGICS else None
    if promised is None:
        return Length.RIGHT
    start = stream.tell()
    present = size - start
    if promised > present:
        if _is_a_placeholder(promised):
            return Length.PLACEHOLDER
        raise InputError(
            f"{place}: truncated; its header promises {promised} bytes of sound, "
            f"and {present} are there"
        )
    if promised < present and _sound_follows(stream, start, promised, size, order):
        return Length.STALE
    return Length.RIGHT


def _seek_sound(stream: BinaryIO, order: str) -> int | None:
    """Moves to the first sample, and returns the bytes of sound that the header promises."""
    long_length = None  # RF64 keeps it in a chunk of its own
    stream.seek(_FIRST_CHUNK)
    while len(header := stream.read(_CHUNK_HEADER_BYTES)) == _CHUNK_HEADER_BYTES:
        name, length = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            return length if long_length is None else long_length
        next_chunk = stream.tell() + length + length % 2
        if name == b"ds64":
            long_length = int.from_bytes(stream.read(16)[8:], "little")  # after the file's length
        stream.seek(next_chunk)
    return None


def _is_a_placeholder(length: int) -> bool:
    is_near_a_top = any(0 <= top - length <= _PLACEHOLDER_SLACK for top in _PLACEHOLDERS)
    return is_near_a_top or length >= _LEAST_LONG_PLACEHOLDER


def _sound_follows(stream: BinaryIO, start: int, promised: int, size: int, order: str) -> bool:
    """Whether what lies after the promised sound is neither a chunk, a tag nor padding."""
    end = start + promised
    for position in {end, end + promised % 2}:  # not every writer pads an odd length
        stream.seek(position)
        after = stream.read(_LEAST_UNCOUNTED_BYTES)
        if after.startswith(_TAGS):
            return False
        is_named = len(after) >= _CHUNK_HEADER_BYTES and re.match(rb"[\w ]{4}", after)
        if is_named and struct.unpack_from(f"{order}I", after, 4)[0] <= size - position:
            return False
    return not promised or (size - end >= _LEAST_UNCOUNTED_BYTES and any(after))
