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
from jaxad.data.formats.tables.cells import CellType, kind_of

LOG_SUFFIXES = (".jsonl", ".ndjson", ".lvm")
_OPEN_SUFFIXES = (".log", ".json")  # these may hold anything, so their first lines decide
_NOTES = ("readme", "license", "licence", "notes", "changelog")
_ENDINGS = "|".join(map(re.escape, (*TEXT_SUFFIXES, *LOG_SUFFIXES, *_OPEN_SUFFIXES)))
_ROTATED = re.compile(rf"(.+(?:{_ENDINGS}))[-._](\d[-._\dT]*)", re.IGNORECASE)
_NUMBERED = re.compile(rf"(.+)\.(\d{{1,3}})({_ENDINGS})", re.IGNORECASE)
_LONGEST_COUNT = 4  # digits; more are a date
_HEAD_BYTES = 2**14  # enough of a file to get past its titles
_PROBED_LINES = 5  # at the end of those bytes, where the rows are data
_LEAST_NUMERIC_SHARE = 1 / 4  # of a table's cells; a program's log is nearly all words


class Rotation(NamedTuple):
    """The name that a file had while it was written, and the number or date that it got then."""

    name: str
    mark: str = ""

    @property
    def is_counted(self) -> bool:
        return self.mark.isdecimal() and len(self.mark) <= _LONGEST_COUNT


def rotation_of(name: str) -> Rotation:
    """Splits a file's name into the name of its log and its rotation's mark.

    >>> rotation_of("a/log.csv.2.gz"), rotation_of("log.csv.gz")
    (Rotation(name='a/log.csv', mark='2'), Rotation(name='log.csv', mark=''))
    """
    name = _strip_compression(name)
    match = _ROTATED.fullmatch(name)
    return Rotation(match[1], match[2]) if match else Rotation(name)


def stem_of(name: str) -> str:
    """Removes the suffixes of format, rotation and compression from a file's name.

    >>> stem_of("a/pump.csv.2.gz")
    'a/pump'
    """
    path = PurePosixPath(rotation_of(name).name)
    while path.suffix.lower() in (*TABLE_SUFFIXES, *LOG_SUFFIXES):
        path = path.with_suffix("")
    return str(path)


def find_tables(path: Path, logs: bool = False) -> list[File]:
    """Lists the tables at `path`. A lone file is one whatever its name; in a folder, suffixes tell.

    With `logs`, there are also loggers' own formats and rotated files, the oldest of those first.
    Beside recordings or frames, such files are more often notes on them.
    """
    if path.is_file():
        return [File(path.name, path)]
    if not logs or not path.is_dir():
        files = find_files(path, (*TABLE_SUFFIXES, *compressed.SUFFIXES))
        return [file for file in files if _is_a_table(file.path, TEXT_SUFFIXES)]
    files = [File(member.relative_to(path).as_posix(), member) for member in walk(path)]
    tables = [file for file in files if _is_a_log(file.path)]
    # Never both, since a table beside an instrument's file is often its export.
    instruments = [file for file in files if file.suffix in INSTRUMENTS]
    return sorted(instruments if len(instruments) > len(tables) else tables, key=_age_key)


def is_text(file: File) -> bool:
    return file.path.suffix.lower() not in (*BINARY_SUFFIXES, *INSTRUMENTS)


def is_compressed(file: File) -> bool:
    return file.path.suffix.lower() in compressed.SUFFIXES


def families(files: Sequence[File]) -> list[list[int]]:
    """Groups the positions of files that were one log, also under names such as `log.1.csv`."""
    names = [rotation_of(file.name).name for file in files]
    present = set(names)
    positions_by_log: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        numbered = _NUMBERED.fullmatch(name)
        unnumbered = numbered[1] + numbered[3] if numbered else name
        log = unnumbered if unnumbered in present else name
        positions_by_log.setdefault(log, []).append(position)
    return [positions for positions in positions_by_log.values() if len(positions) > 1]


def report_others(folder: Path, files: Sequence[File]) -> None:
    """Tells the user of the files in a folder that are not read."""
    read = {file.path for file in files}
    others = [path for path in walk(folder) if path not in read and not is_ours(path)]
    notes = [path.name for path in others if path.stem.lower() in _NOTES]
    copies = [path for path in others if _has_a_plain_copy(path)]
    rest = [
        path for path in others if path.stem.lower() not in _NOTES and not _has_a_plain_copy(path)
    ]
    if notes:
        progress.say(f"{folder}: passed over {len(notes)} file(s) of notes: {some_of(notes)}")
    _warn_of_left_out(folder, copies, "lie beside their unpacked copies")
    _warn_of_left_out(folder, rest, "are not tables")


def _warn_of_left_out(folder: Path, paths: Sequence[Path], reason: str) -> None:
    if paths:
        names = some_of(path.relative_to(folder).as_posix() for path in paths)
        warn(
            f"{folder}: left out {len(paths)} file(s) that by their names {reason}: {names}. "
            "To read one, rename it or give it as DATA"
        )


def _strip_compression(name: str) -> str:
    suffix = PurePosixPath(name).suffix
    return name.removesuffix(suffix) if suffix.lower() in compressed.SUFFIXES else name


def _has_a_plain_copy(path: Path) -> bool:
    return path.suffix.lower() in compressed.SUFFIXES and path.with_suffix("").exists()


def _is_a_table(path: Path, text_suffixes: Sequence[str]) -> bool:
    name = PurePosixPath(_strip_compression(path.name))
    was_compressed = name.name != path.name
    suffixes = text_suffixes if was_compressed else (*text_suffixes, *TABLE_SUFFIXES)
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
            head = stream.read(_HEAD_BYTES).replace(b"\0", b"").decode("latin-1")
    except (InputError, OSError):
        return True  # its reader will say what is wrong
    head = head.lstrip("\xef\xbb\xbf\xff\xfe \r\n")  # byte order marks, and blank lines
    if head.startswith(("{", "[{", "[\n", "[\r")):
        is_one_record = head.count("\n") < 2 and '"time' in head.lower()
        return is_one_record or bool(re.match(r'\[\s*{\s*"|{.*}\s*\n\s*{', head))
    whole_lines = head.splitlines()[:-1]
    rows = [re.split(r"[,;\t|]|(?<=\d) +(?=[-\d])", line) for line in whole_lines[-_PROBED_LINES:]]
    types = [kind_of(cell.strip('"')) for row in rows for cell in row]
    return bool(types) and types.count(CellType.NUMBER) >= _LEAST_NUMERIC_SHARE * len(types)


def _age_key(file: File) -> tuple[object, ...]:
    """Sorts the oldest first: the highest count, or the earliest date. The file in use is last."""
    rotation = rotation_of(file.name)
    count = -int(rotation.mark) if rotation.is_counted else 0
    return natural_key(rotation.name), not rotation.mark, count, natural_key(file.name)
