"""Finding data files in folders and zip archives, in the order a person would count them."""

import contextlib
import dataclasses
import functools
import io
import os
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from jaxad.core.errors import InputError, warn
from jaxad.data.formats import limits
from jaxad.data.formats.own_files import is_models_arrays, is_ours

LOSSY_SUFFIXES = (".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".wma")
AUDIO_SUFFIXES = (".wav", ".flac", ".aif", ".aiff", ".w64", ".rf64", ".caf", *LOSSY_SUFFIXES)
VIDEO_SUFFIXES = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".wmv", ".asf", ".mpg", ".mpeg",
                  ".mts", ".m2ts", ".flv", ".ogv", ".h264")  # fmt: skip
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
BINARY_SUFFIXES = (*WORKBOOK_SUFFIXES, ".parquet", ".npy", ".npz")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *BINARY_SUFFIXES)

# Hidden files, macOS and Synology side files, and the lock file of an open spreadsheet.
_STRAY_PREFIXES = (".", "~$", "__MACOSX", "@eaDir")

_BYTES_PER_READ = 2**20


@dataclasses.dataclass(frozen=True)
class File:
    """A file on disk, or inside a zip archive.

    Attributes:
        name: its path below the folder that was searched, with forward slashes.
        path: where it is on disk, or where its archive is.
        member: its name inside the archive, if it is in one.
    """

    name: str
    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def suffix(self) -> str:
        """Its suffix in lower case."""
        return PurePosixPath(self.member or self.path.name).suffix.lower()

    @property
    def parts(self) -> tuple[str, ...]:
        """Its whole path, with an archive counted as a folder of the same name."""
        path = Path(os.path.abspath(self.path))  # noqa: PTH100 (links keep the names they have)
        if self.member is None:
            return path.parts
        return (*path.with_suffix("").parts, *PurePosixPath(self.member).parts)

    def open(self) -> BinaryIO:
        try:
            if self.member is None:
                return self.path.open("rb")
            archive = _open_archive(self.path, _read_stamp(self.path))
            size = archive.getinfo(self.member).file_size
            limits.check_size(self, size, limits.UNPACKED_BYTES, "bytes when unpacked")
            return io.BytesIO(archive.read(self.member))
        except (OSError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(f"{self}: cannot be read ({error})") from error

    def fingerprint(self) -> str:
        """Changes whenever the content does."""
        return f"{self.path.resolve()}|{self.member}|{_read_stamp(self.path)}"


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts numbers inside names by value, and ignores case.

    >>> sorted(["clip10.wav", "Clip2.wav", "clip1.wav"], key=natural_key)
    ['clip1.wav', 'Clip2.wav', 'clip10.wav']
    """
    pieces = re.split(r"(\d+)", name.casefold())
    # Splitting at a group puts the numbers at the odd places.
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def find_files(
    root: str | Path, suffixes: Collection[str], archives: bool = False, ours: bool = False
) -> list[File]:
    """The files with these suffixes at or below `root`, in natural order.

    With `archives`, a zip file is searched like a folder, for what has not been unpacked from it.
    With `ours`, a folder's files include those that jaxad wrote.
    """
    root = Path(root).expanduser()
    if not root.exists():
        raise InputError(f"{root}: no such file or folder")
    base = root if root.is_dir() else root.parent
    loose = []
    zip_files = []
    for path in walk(root):
        name = path.relative_to(base).as_posix()
        if path.suffix.lower() in suffixes:
            if ours or path == root or not is_ours(path):
                loose.append(File(name, path))
        elif archives and path.suffix.lower() == ".zip":
            zip_files.append(File(name, path))
    packed = [file for archive in zip_files for file in _list_packed(archive, suffixes, loose)]
    return sorted(loose + packed, key=lambda file: natural_key(file.name))


def walk(root: Path) -> Iterator[Path]:
    """Every file at or below `root`, through links, without hidden and stray ones, or models."""
    return _walk(root, set()) if root.is_dir() else iter([root])


def _list_packed(archive: File, suffixes: Collection[str], loose: list[File]) -> list[File]:
    """Lists an archive's files, but for those that also lie unpacked, under whatever name."""
    path = archive.path
    folder = path.with_suffix("")
    advice = "To read the archive instead, give it as DATA"
    # A folder of its own name is its copy, even if files have since been weeded out.
    if any(file.path.is_relative_to(folder) for file in loose):
        warn(f"{path}: left out, as it lies beside its unpacked folder. {advice}")
        return []
    try:
        entries = _open_archive(path, _read_stamp(path)).infolist()
    except InputError:
        if folder.is_dir():  # what it held has been unpacked, and is of another kind
            return []
        raise
    members = [
        member
        for member in entries
        if PurePosixPath(member.filename).suffix.lower() in suffixes
        and not any(part.startswith(_STRAY_PREFIXES) for part in member.filename.split("/"))
    ]
    if not members:
        return []
    unpacked = _list_checksums(loose, {member.file_size for member in members})
    names = [
        member.filename for member in members if (member.file_size, member.CRC) not in unpacked
    ]
    if len(names) < len(members):
        warn(
            f"{path}: {len(members) - len(names)} of its {len(members)} files are left out, as "
            f"they also lie unpacked. {advice}"
        )
    stem = archive.name[: -len(".zip")]
    return [File(f"{stem}/{name}", path, name) for name in names]


def _list_checksums(files: list[File], sizes: set[int]) -> set[tuple[int, int]]:
    """Returns the size and the checksum of each file that has one of these sizes."""
    checksums = set()
    for file in files:
        with contextlib.suppress(InputError, OSError):  # its reader will say so
            stamp = _read_stamp(file.path)
            size = stamp[0]
            if size in sizes:
                checksums.add((size, _compute_crc(file.path, stamp)))
    return checksums


@functools.lru_cache(maxsize=2**16)  # a watched folder is listed again for each new file
def _compute_crc(path: Path, stamp: tuple[int, ...]) -> int:
    """Computes the checksum that a zip archive would list. `stamp` only keys the cache."""
    crc = 0
    with path.open("rb") as stream:
        while block := stream.read(_BYTES_PER_READ):
            crc = zlib.crc32(block, crc)
    return crc


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:  # a link back up the tree
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror})") from error
    for path in entries:
        if path.name.startswith(_STRAY_PREFIXES) or is_models_arrays(path):
            continue
        if path.is_dir():
            yield from _walk(path, seen)
        else:
            yield path


def _read_stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    # The change time catches a replacement that kept the size and the modification time.
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@functools.lru_cache(maxsize=4)
def _open_archive(path: Path, stamp: tuple[int, ...]) -> zipfile.ZipFile:
    """Stays open while the file is unchanged: listing a large archive per member is quadratic."""
    try:
        return zipfile.ZipFile(path)
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a whole zip archive ({error})") from error
