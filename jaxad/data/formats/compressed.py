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


def only_member(path: Path) -> str | None:
    """The name of the file in a zip archive that holds just one."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", n)]
    except _DAMAGE:
        return None
    return names[0] if len(names) == 1 and not names[0].endswith(".npy") else None


def _open_zip(path: Path) -> Any:
    if (member := only_member(path)) is None:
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
    """The content, unpacked as it is read, and refused once that passes the size limit."""
    with path.open("rb") as stream:
        start = stream.read(10)
    opener = next((found for magic, found in _OPENERS.items() if re.match(magic, start)), None)
    return io.BufferedReader(_Unpacked(opener(path), path)) if opener else path.open("rb")


class _Unpacked(io.RawIOBase):
    def __init__(self, stream: io.BufferedIOBase, path: Path) -> None:
        self._stream, self._path, self._unpacked = stream, path, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(buffer)
        except _DAMAGE as error:
            raise InputError(f"{self._path}: is damaged or cut short ({error})") from error
        self._unpacked = unpacked = self._unpacked + count
        limits.check_size(self._path, unpacked, limits.UNPACKED_BYTES, "bytes or more unpacked")
        return count

    def close(self) -> None:
        self._stream.close()
        super().close()
