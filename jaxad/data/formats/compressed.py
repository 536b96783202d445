"""Opening a file that may be compressed by gzip, bzip2, xz, Zstandard or zip, whatever its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from jaxad.core.errors import InputError
from jaxad.data.formats import limits

SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_NOT_CONTENT = re.compile(r"/$|(^|/)(\.|__MACOSX)")  # a zip archive's folders and hidden files
_MAGIC_BYTES = 10  # the longest signature, which is bzip2's


def only_member(path: Path) -> str | None:
    """Gives the name of the file in a zip archive that holds just one, or else None."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not _NOT_CONTENT.search(name)]
    except _DAMAGE:
        return None
    return names[0] if len(names) == 1 and not names[0].endswith(".npy") else None


def _open_zip(path: Path) -> Any:
    member = only_member(path)
    if member is None:
        raise InputError(f"{path}: is not a whole zip archive of one table. Unpack it")
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.open(member)  # which keeps the file open
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot be unpacked ({error})") from error


def _open_zstandard(path: Path) -> Any:
    import pyarrow

    return pyarrow.input_stream(path, compression="zstd")


_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": _open_zstandard,
    rb"PK\x03\x04": _open_zip,
}


def open_bytes(path: Path) -> BinaryIO:
    """Opens the content, which is unpacked as it is read, and refused past the size limit."""
    with path.open("rb") as stream:
        start = stream.read(_MAGIC_BYTES)
    for magic, opener in _OPENERS.items():
        if re.match(magic, start):
            return io.BufferedReader(_Unpacked(opener(path), path))
    return path.open("rb")


class _Unpacked(io.RawIOBase):
    """Counts the bytes that a decompressor gives, and reports its errors as `InputError`."""

    def __init__(self, stream: io.BufferedIOBase, path: Path) -> None:
        self._stream = stream
        self._path = path
        self._size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(buffer)
        except _DAMAGE as error:
            raise InputError(f"{self._path}: is damaged or cut short ({error})") from error
        self._size += count
        limits.check_size(self._path, self._size, limits.UNPACKED_BYTES, "bytes or more unpacked")
        return count

    def close(self) -> None:
        self._stream.close()
        super().close()
