"""Counting what was reinterpreted or left out in many files, in one warning for each cause."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from jaxad.core.errors import some_of, warn
from jaxad.data.formats.files import File, find_files

_UNREAD_ARCHIVES = (".7z", ".rar", ".tar", ".tgz")


def warn_of_remarks(files: Sequence[File], remarks: Iterable[Iterable[str]], noun: str) -> None:
    """Warns once of each remark. `remarks` has each file's, to follow "3 of 20 recordings"."""
    names_by_remark: dict[str, list[str]] = {}
    for file, file_remarks in zip(files, remarks, strict=True):
        for remark in file_remarks:
            names_by_remark.setdefault(remark, []).append(file.name)
    for remark, names in names_by_remark.items():
        warn(f"{len(names)} of {len(files)} {noun} {remark}: {some_of(names, 3)}")


def warn_of_unread(root: Path, suffixes: Collection[str], advice: str) -> None:
    """Names the files that may hold more data, in a format or an archive that is not read."""
    if not root.expanduser().is_dir():
        return
    names = [
        file.name
        for file in find_files(root, (*suffixes, *_UNREAD_ARCHIVES, ".gz"))
        if file.suffix != ".gz" or file.name.lower().endswith(".tar.gz")
    ]
    if names:
        warn(
            f"{root}: left out {len(names)} file(s) in a format that is not read: "
            f"{some_of(names, 3)}. {advice}, or unpack them"
        )
