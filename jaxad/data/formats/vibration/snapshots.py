"""Telling which files are snapshots of one run, and when they were taken."""

import collections
import contextlib
import functools
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.files import TABLE_SUFFIXES, TEXT_SUFFIXES, File
from jaxad.data.formats.frame_times import times_in, without_time
from jaxad.data.formats.vibration import table
from jaxad.data.formats.vibration.channels import Wanted
from jaxad.data.formats.vibration.formats import READERS, reader_of

# A few numbered files that are longer than this are each a machine's whole life.
_LONGEST_SNAPSHOT, _MOST_LIVES = 2**16, 20
_MOST_BYTES = 2**26


class Outline(NamedTuple):
    """What a file holds, as far as it matters for the run that it is in."""

    samples: int
    rate: int | None = None
    start: np.datetime64 | None = None


def stem_of(file: File) -> str:
    """Its name without a suffix. The end of `2004.02.12.10.32.39` is none."""
    name = PurePosixPath(file.name)
    return file.name if name.suffix[1:].isdigit() else str(name.with_suffix(""))


def is_dated(file: File) -> bool:
    return without_time(file.path.name) != file.path.name


def times_of(files: Sequence[File], starts: Sequence[np.datetime64 | None]) -> np.ndarray | None:
    """From their names, or else the `starts` in their contents, if each has a time of its own."""
    named = None
    with contextlib.suppress(InputError):
        named = times_in([file.name for file in files], "UTC")
    stated = None if any(start is None for start in starts) else np.array(starts, "M8[us]")
    known = (times for times in (named, stated) if times is not None)
    return next((times for times in known if len(np.unique(times)) == len(files)), None)


def in_runs(files: Sequence[File]) -> Iterator[list[File]]:
    """Files in natural order, as runs. Equal snapshots that follow each other share one."""
    for series in _series(files):
        outlines = [outline_of(file) if len(series) > 1 else None for file in series]
        times = times_of(series, [outline and outline.start for outline in outlines])
        order = range(len(series)) if times is None else np.argsort(times).tolist()
        is_long_too = times is not None or len(series) >= _MOST_LIVES
        sizes = [
            own[:2] if own and (is_long_too or own.samples <= _LONGEST_SNAPSHOT) else None
            for own in outlines
        ]
        _warn_of_odd_ones(series, sizes)
        for size, numbers in itertools.groupby(order, sizes.__getitem__):
            alike = [series[number] for number in numbers]
            yield from [alike] if size else ([file] for file in alike)


def outline_of(file: File) -> Outline | None:
    """None if it is no single snapshot, or cannot be read, which its reader will then say."""
    try:
        return _outline(file, file.fingerprint())
    except (InputError, OSError):
        return None


@functools.lru_cache(maxsize=2**16)  # a watched folder is listed again for each new file
def _outline(file: File, fingerprint: str) -> Outline | None:
    if file.path.stat().st_size > _MOST_BYTES:
        return None
    read = reader_of(file)
    with warnings.catch_warnings(action="ignore"):  # they come when it is read in earnest
        if read is table.read and (file.suffix in TEXT_SUFFIXES or is_bare(file)):
            return Outline(_rows_of_numbers(file.path.read_bytes()))  # far quicker than reading it
        signal = read(file, Wanted(is_snapshot=True))
    rate = None if signal.rate is None else round(signal.rate)
    return Outline(len(signal.values), rate, signal.start) if signal.values.ndim == 1 else None


def is_bare(file: File) -> bool:
    """Whether it is named by a time and has no format's suffix, as IMS's files are."""
    suffixes = {suffix.lower() for suffix in file.path.suffixes}
    is_known = bool(suffixes & {*TABLE_SUFFIXES, *READERS, ".log", ".json", ".jsonl"})
    return not is_known and not re.fullmatch(r"\.[a-z]\w*|\.7z", file.suffix) and is_dated(file)


def _rows_of_numbers(text: bytes) -> int:
    """Counts the lines that begin with a number, after any byte order mark."""
    plain = text.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return len(re.findall(rb'[\r\n][ \t",;]*[-+]?\.?\d', b"\n" + plain))


def _series(files: Sequence[File]) -> Iterator[list[File]]:
    """Files of one folder whose names differ only in a time, or in a count."""
    alike = collections.defaultdict(list)
    stems = collections.Counter(map(stem_of, files))
    for file in files:
        stem = PurePosixPath(stem_of(file))
        twin = file.suffix if stems[str(stem)] > 1 else ""
        alike[stem.parent, re.sub(r"\d+", "0", stem.name), twin].append(file)
    for group in alike.values():
        by_sensor = collections.defaultdict(list)
        for file in group:
            name = PurePosixPath(stem_of(file)).name
            rest = without_time(name) if is_dated(file) else re.sub(r"\d+(?=\D*$)", "", name)
            by_sensor[rest].append(file)
        yield from [group] if len(by_sensor) == len(group) else by_sensor.values()


def _warn_of_odd_ones(series: list[File], sizes: Sequence[object]) -> None:
    usual, count = collections.Counter(sizes).most_common(1)[0]
    if usual and len(series) > count >= 0.75 * len(series):
        odd = [file.name for file, size in zip(series, sizes, strict=True) if size != usual]
        warn(
            f"{len(odd)} of {len(series)} snapshots differ from the rest in length or rate, so "
            f"the run is split at {some_of(odd, 3)}"
        )
