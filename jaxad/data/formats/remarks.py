"""Counting what was reinterpreted or left out in many files, in one warning for each cause."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from jaxad.core.errors import some_of, warn
from jaxad.data.formats.files import File, find_files

_UNREAD_ARCHIVES = (".7z", ".rar", ".tar", ".tgz")


def warn_of_remarks(files: Sequence[File], remarks: Iterable[Iterable[str]], noun: str) -> None:
    """`remarks` has each file's, worded to follow "3 of 20 recordings"."""
    named: dict[str, list[File]] = {}
    for file, own in zip(files, remarks, strict=True):
        for remark in own:
            named.setdefault(remark, []).append(file)
    for remark, some in named.items():
        names = some_of([file.name for file in some], 3)
        warn(f"{len(some)} of {len(files)} {noun} {remark}: {names}")


def warn_of_unread(root: Path, suffixes: Collection[str], advice: str) -> None:
    """Names the files that may hold more data, in a format or an archive that is not read."""
    if not root.expanduser().is_dir():
        return
    found = find_files(root, (*suffixes, *_UNREAD_ARCHIVES, ".gz"))
    names = [f.name for f in found if f.suffix != ".gz" or f.name.lower().endswith(".tar.gz")]
    if names:
        warn(
            f"{root}: left out {len(names)} file(s) in a format that is not read: "
            f"{some_of(names, 3)}. {advice}, or unpack them"
        )
