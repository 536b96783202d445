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
_LONGEST_SNAPSHOT = 2**16
_MOST_LIVES = 20
_MOST_BYTES = 2**26  # a larger file is no snapshot, and is not read just to find its length
_USUAL_SHARE = 0.75  # of a series; if fewer files are alike, the others are not the odd ones


class Outline(NamedTuple):
    """What a file holds, as far as it matters for the run that it is in."""

    samples: int
    rate: int | None = None
    start: np.datetime64 | None = None


def stem_of(file: File) -> str:
    """Returns its name without a suffix. The end of `2004.02.12.10.32.39` is none."""
    name = PurePosixPath(file.name)
    return file.name if name.suffix[1:].isdigit() else str(name.with_suffix(""))


def is_dated(file: File) -> bool:
    return without_time(file.path.name) != file.path.name


def times_of(files: Sequence[File], starts: Sequence[np.datetime64 | None]) -> np.ndarray | None:
    """Returns `[files]` distinct times from their names, or else the `starts` in their contents."""
    candidates = []
    with contextlib.suppress(InputError):
        candidates.append(times_in([file.name for file in files], "UTC"))
    if all(start is not None for start in starts):
        candidates.append(np.array(starts, "M8[us]"))
    for times in candidates:
        if times is not None and len(np.unique(times)) == len(files):
            return times
    return None


def group_into_runs(files: Sequence[File]) -> Iterator[list[File]]:
    """Groups files that are in natural order. Equal snapshots that follow each other are a run."""
    for series in _group_into_series(files):
        outlines = [outline_of(file) if len(series) > 1 else None for file in series]
        times = times_of(series, [outline.start if outline else None for outline in outlines])
        order = range(len(series)) if times is None else np.argsort(times).tolist()
        may_be_long = times is not None or len(series) >= _MOST_LIVES
        sizes = [_snapshot_size(outline, may_be_long) for outline in outlines]
        _warn_of_odd_ones(series, sizes)
        for size, numbers in itertools.groupby(order, sizes.__getitem__):
            alike = [series[number] for number in numbers]
            if size is None:
                yield from ([file] for file in alike)
            else:
                yield alike


def _snapshot_size(outline: Outline | None, may_be_long: bool) -> tuple[int, int | None] | None:
    """Returns the length and rate that a run's snapshots share, or None if it is no snapshot."""
    if outline is None or (outline.samples > _LONGEST_SNAPSHOT and not may_be_long):
        return None
    return outline.samples, outline.rate


def outline_of(file: File) -> Outline | None:
    """None if it is no single snapshot, or cannot be read, which its reader will then say."""
    try:
        return _read_outline(file, file.fingerprint())
    except (InputError, OSError):
        return None


@functools.lru_cache(maxsize=2**16)  # a watched folder is listed again for each new file
def _read_outline(file: File, fingerprint: str) -> Outline | None:
    if file.path.stat().st_size > _MOST_BYTES:
        return None
    read = reader_of(file)
    with warnings.catch_warnings(action="ignore"):  # they come when it is read in earnest
        if read is table.read and (file.suffix in TEXT_SUFFIXES or is_bare(file)):
            return Outline(
                _count_numeric_rows(file.path.read_bytes())
            )  # far quicker than reading it
        signal = read(file, Wanted(is_snapshot=True))
    rate = None if signal.rate is None else round(signal.rate)
    return Outline(len(signal.values), rate, signal.start) if signal.values.ndim == 1 else None


def is_bare(file: File) -> bool:
    """Whether it is named by a time and has no format's suffix, as IMS's files are."""
    suffixes = {suffix.lower() for suffix in file.path.suffixes}
    is_known = bool(suffixes & {*TABLE_SUFFIXES, *READERS, ".log", ".json", ".jsonl"})
    return not is_known and not re.fullmatch(r"\.[a-z]\w*|\.7z", file.suffix) and is_dated(file)


def _count_numeric_rows(text: bytes) -> int:
    """Counts the lines that begin with a number, after any byte order mark."""
    plain = text.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return len(re.findall(rb'[\r\n][ \t",;]*[-+]?\.?\d', b"\n" + plain))


def _group_into_series(files: Sequence[File]) -> Iterator[list[File]]:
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
        if len(by_sensor) == len(group):  # no sensor has two files, so the numbers are all counts
            yield group
        else:
            yield from by_sensor.values()


def _warn_of_odd_ones(series: list[File], sizes: Sequence[object]) -> None:
    usual, count = collections.Counter(sizes).most_common(1)[0]
    if usual and len(series) > count >= _USUAL_SHARE * len(series):
        odd = [file.name for file, size in zip(series, sizes, strict=True) if size != usual]
        warn(
            f"{len(odd)} of {len(series)} snapshots differ from the rest in length or rate, so "
            f"the run is split at {some_of(odd, 3)}"
        )
