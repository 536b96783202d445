"""Which files of a folder are tables, and in what order a logger wrote those that it rotated."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from jaxad.core import progress
from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import compressed
from jaxad.data.formats.files import (
    BINARY_SUFFIXES,
    TABLE_SUFFIXES,
    TEXT_SUFFIXES,
    File,
    find_files,
    natural_key,
    walk,
)
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.own_files import is_ours
from jaxad.data.formats.tables.cells import Kind, kind_of

LOG_SUFFIXES = (".jsonl", ".ndjson", ".lvm")
_OPEN_SUFFIXES = (".log", ".json")  # these may hold anything, so their first lines decide
_NOTES = ("readme", "license", "licence", "notes", "changelog")
_ENDINGS = "|".join(re.escape(s) for s in (*TEXT_SUFFIXES, *LOG_SUFFIXES, *_OPEN_SUFFIXES))
_ROTATED = re.compile(rf"(.+(?:{_ENDINGS}))[-._](\d[-._\dT]*)", re.IGNORECASE)
_NUMBERED = re.compile(rf"(.+)\.(\d{{1,3}})({_ENDINGS})", re.IGNORECASE)
_LONGEST_COUNT = 4  # digits; more are a date


class Rotation(NamedTuple):
    """The name that a file had while it was written, and the number or date that it got then."""

    name: str
    mark: str = ""

    @property
    def is_counted(self) -> bool:
        return self.mark.isdecimal() and len(self.mark) <= _LONGEST_COUNT


def rotation_of(name: str) -> Rotation:
    """
    >>> rotation_of("a/log.csv.2.gz"), rotation_of("log.csv.gz")
    (Rotation(name='a/log.csv', mark='2'), Rotation(name='log.csv', mark=''))
    """
    name = _unpacked(name)
    found = _ROTATED.fullmatch(name)
    return Rotation(found[1], found[2]) if found else Rotation(name)


def stem_of(name: str) -> str:
    """
    >>> stem_of("a/pump.csv.2.gz")
    'a/pump'
    """
    path = PurePosixPath(rotation_of(name).name)
    while path.suffix.lower() in (*TABLE_SUFFIXES, *LOG_SUFFIXES):
        path = path.with_suffix("")
    return str(path)


def find_tables(path: Path, logs: bool = False) -> list[File]:
    """A file is a table whatever its name; in a folder, the suffix decides.

    With `logs`, there are also loggers' own formats and rotated files, the oldest of those first.
    Beside recordings or frames, such files are more often notes on them.
    """
    if path.is_file():
        return [File(path.name, path)]
    if not logs or not path.is_dir():
        found = find_files(path, (*TABLE_SUFFIXES, *compressed.SUFFIXES))
        return [file for file in found if _is_a_table(file.path, TEXT_SUFFIXES)]
    files = [File(each.relative_to(path).as_posix(), each) for each in walk(path)]
    tables = [file for file in files if _is_a_log(file.path)]
    # Never both, since a table beside an instrument's file is often its export.
    instruments = [file for file in files if file.suffix in INSTRUMENTS]
    return sorted(instruments if len(instruments) > len(tables) else tables, key=_age)


def is_text(file: File) -> bool:
    return file.path.suffix.lower() not in (*BINARY_SUFFIXES, *INSTRUMENTS)


def is_compressed(file: File) -> bool:
    return file.path.suffix.lower() in compressed.SUFFIXES


def families(files: Sequence[File]) -> list[list[int]]:
    """The positions of the files that were one log, also under names such as `log.1.csv`."""
    names = {rotation_of(file.name).name for file in files}
    found: dict[str, list[int]] = {}
    for position, file in enumerate(files):
        name = rotation_of(file.name).name
        if (numbered := _NUMBERED.fullmatch(name)) and numbered[1] + numbered[3] in names:
            name = numbered[1] + numbered[3]
        found.setdefault(name, []).append(position)
    return [positions for positions in found.values() if len(positions) > 1]


def report_others(folder: Path, files: Sequence[File]) -> None:
    """Counts the files in a folder that are not read."""
    read = {file.path for file in files}
    others = [path for path in walk(folder) if path not in read and not is_ours(path)]
    notes = [path.name for path in others if path.stem.lower() in _NOTES]
    copies = [path for path in others if _has_a_plain_copy(path)]
    rest = [
        path for path in others if path.stem.lower() not in _NOTES and not _has_a_plain_copy(path)
    ]
    if notes:
        progress.say(f"{folder}: passed over {len(notes)} file(s) of notes: {some_of(notes)}")
    for paths, why in ((copies, "lie beside their unpacked copies"), (rest, "are not tables")):
        if paths:
            names = some_of(path.relative_to(folder).as_posix() for path in paths)
            warn(
                f"{folder}: left out {len(paths)} file(s) that by their names {why}: {names}. "
                "To read one, rename it or give it as DATA"
            )


def _unpacked(name: str) -> str:
    suffix = PurePosixPath(name).suffix
    return name.removesuffix(suffix) if suffix.lower() in compressed.SUFFIXES else name


def _has_a_plain_copy(path: Path) -> bool:
    return path.suffix.lower() in compressed.SUFFIXES and path.with_suffix("").exists()


def _is_a_table(path: Path, text_suffixes: Sequence[str]) -> bool:
    name = PurePosixPath(_unpacked(path.name))
    suffixes = text_suffixes if name.name != path.name else (*text_suffixes, *TABLE_SUFFIXES)
    is_wanted = name.suffix.lower() in suffixes and name.stem.lower() not in _NOTES
    return is_wanted and not _has_a_plain_copy(path)


def _is_a_log(path: Path) -> bool:
    if _is_a_table(path, (*TEXT_SUFFIXES, *LOG_SUFFIXES)):
        return not is_ours(path)
    rotation = rotation_of(path.name)
    name = PurePosixPath(rotation.name)
    if _has_a_plain_copy(path) or name.stem.lower() in _NOTES:
        return False
    if name.suffix.lower() in _OPEN_SUFFIXES:
        return not is_ours(path) and _starts_like_a_table(path)
    if path.suffix.lower() == ".zip" and not rotation.mark:
        member = PurePosixPath(compressed.only_member(path) or "")
        is_text = member.suffix.lower() in (*TEXT_SUFFIXES, *LOG_SUFFIXES)
        return is_text and not path.with_name(member.name).exists()
    return bool(rotation.mark)


def _starts_like_a_table(path: Path) -> bool:
    try:
        with compressed.open_bytes(path) as stream:
            head = stream.read(2**14).replace(b"\0", b"").decode("latin-1")
    except (InputError, OSError):
        return True  # its reader will say what is wrong
    head = head.lstrip("\xef\xbb\xbf\xff\xfe \r\n")
    if head.startswith(("{", "[{", "[\n", "[\r")):
        is_lone = head.count("\n") < 2 and '"time' in head.lower()
        return is_lone or bool(re.match(r'\[\s*{\s*"|{.*}\s*\n\s*{', head))
    rows = [re.split(r"[,;\t|]|(?<=\d) +(?=[-\d])", line) for line in head.splitlines()[-6:-1]]
    kinds = [kind_of(cell.strip('"')) for row in rows for cell in row]
    return 4 * kinds.count(Kind.NUMBER) >= len(kinds) > 0


def _age(file: File) -> tuple[object, ...]:
    """A higher count is older, and so is an earlier date. The file in use comes last."""
    rotation = rotation_of(file.name)
    count = -int(rotation.mark) if rotation.is_counted else 0
    return natural_key(rotation.name), not rotation.mark, count, natural_key(file.name)
