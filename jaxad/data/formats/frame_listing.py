"""Which frames there are, in what order, and with what times and labels. No pixel is kept here."""

import contextlib
import itertools
import re
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.files import TEXT_SUFFIXES, VIDEO_SUFFIXES, File, find_files, natural_key
from jaxad.data.formats.frame_finding import find_frames, refuse_thermal_formats
from jaxad.data.formats.frame_times import days_of, from_epochs, times_in
from jaxad.data.formats.images import FRAME_SUFFIXES, PICKLE_SUFFIXES
from jaxad.data.formats.tables import Dialect, Table, read_table
from jaxad.data.formats.tables.time_numbers import from_excel
from jaxad.data.formats.units import labels_of
from jaxad.data.formats.videos import frames_of

_FILE_HEADING = re.compile(r"file|path|image|img|frame|name|^\W*id\W*$", re.IGNORECASE)
_TIME_HEADING = re.compile(
    r"(?<![a-z])(date_?)?time(_?stamp)?(?![a-z])|epoch|^date$", re.IGNORECASE
)
_NAMES_PRECISION = np.timedelta64(2, "s")
_SPREADSHEET_DAYS = 30_000, 60_000
# A table may well name other tables or videos, so those make a manifest only among frames.
_NAMES_A_STILL, _NAMES_A_FRAME = (
    re.compile(rf"({'|'.join(map(re.escape, suffixes))})\b", re.IGNORECASE)
    for suffixes in (FRAME_SUFFIXES, (*FRAME_SUFFIXES, *TEXT_SUFFIXES, *VIDEO_SUFFIXES))
)


class Listing(NamedTuple):
    """Frames in time order. Every array is `[frames]`.

    Attributes:
        files: the frames.
        times: `datetime64` in UTC, if they have times.
        sequence: each one's date; or without times, its folder or video.
        labels: 1 for anomalous, if any are known.
        notes: the manifest's rows, if there is one.
    """

    files: list[File]
    times: np.ndarray | None
    sequence: np.ndarray
    labels: np.ndarray | None
    notes: Table | None

    def select(self, chosen: np.ndarray | slice) -> "Listing":
        """Some of the frames, without the notes."""
        rows = np.arange(len(self.files))[chosen]
        times, labels = (None if a is None else a[rows] for a in (self.times, self.labels))
        return Listing([self.files[i] for i in rows], times, self.sequence[rows], labels, None)


def is_manifest(path: Path, among_frames: bool = False) -> bool:
    """Whether it is a CSV whose first rows name frames, under a heading such as `file`."""
    if path.suffix.lower() not in (".csv", ".tsv") or not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(4096).replace(b"\0", b"").decode("latin-1")
    rows = [re.split("[,;\t]", line) for line in start.splitlines() if line.strip(",;\t ")]
    names = _NAMES_A_FRAME if among_frames else _NAMES_A_STILL
    for heading, row in itertools.pairwise(rows):
        if places := [place for place, cell in enumerate(row) if names.search(cell)]:
            if not _NAMES_A_STILL.search(" ".join(row)) and not _lies_beside(path, row[places[0]]):
                return False
            return any(_FILE_HEADING.search(cell) for i, cell in enumerate(heading) if i in places)
    return False


def list_frames(
    path: Path,
    time_zone: str = "UTC",
    day_start: str = "00:00",
    label: str | None = None,
    dialect: Dialect = Dialect(),  # noqa: B008 (frozen)
    manifest: Path | None = None,
    opens_videos: bool = True,
) -> Listing:
    """The frames below a folder, or those that a manifest names.

    Args:
        path: a folder, which may hold a manifest; or a manifest; or one frame or video.
        time_zone, day_start: see `video.Camera`.
        label: the manifest's column of labels, if it is not called `label`.
        dialect: of the manifest.
        manifest: one that lies elsewhere, with names relative to `path`.
        opens_videos: list the frames of each video, and not the video as one file.
    """
    manifest = manifest or _manifest_in(path)
    if manifest is None:
        if label:
            raise InputError(f"{path}: has no manifest, so no column {label!r}")
        refuse_thermal_formats(path)
        files, notes = find_frames(path), None
        labels = labels_of(files)
    else:
        notes = read_table(manifest, dialect)
        files = _named_files(notes, path if path.is_dir() else path.parent, path.is_dir())
        label = label or notes.find("label")
        labels = notes.labels(label) if label else labels_of(files)
    if not files:
        raise InputError(f"{path}: holds no frames")
    times = _times(files, notes, time_zone)
    if times is None:
        sequence = np.array([str(PurePosixPath(file.name).parent) for file in files])
        order = np.array(sorted(range(len(files)), key=lambda i: natural_key(sequence[i])))
        sequence = sequence[order]
    else:
        order = np.argsort(times, kind="stable")
        times = times[order]
        if (is_repeat := np.diff(times) == np.timedelta64(0, "s")).any():
            first = is_repeat.argmax()
            same = " and ".join(str(files[i]) for i in order[first : first + 2])
            raise InputError(f"{same} have the same time, {times[first].astype('M8[ms]')} UTC")
        sequence = days_of(times, time_zone, day_start).astype(str)
    if notes is not None:
        notes = notes.in_order(order)
    listing = Listing(
        [files[i] for i in order], times, sequence, None if labels is None else labels[order], notes
    )
    return with_videos_opened(listing, time_zone, day_start) if opens_videos else listing


def with_videos_opened(listing: Listing, time_zone: str, day_start: str) -> Listing:
    """Each video's frames in its place. Its time is that of the first, and its label of all."""
    is_video = [file.suffix in VIDEO_SUFFIXES for file in listing.files]
    if not any(is_video):
        return listing
    if not all(is_video):
        still = listing.files[is_video.index(False)]
        raise InputError(f"{still}: is a single frame, listed among videos")
    each = [frames_of(file) for file in listing.files]
    rows = np.repeat(np.arange(len(each)), [len(frames) for frames in each])
    frames = [frame for own in each for frame in own]
    times, sequence = None, np.array([file.name for file in listing.files])[rows]
    if listing.times is not None:
        since = np.round([1e6 * frame.seconds for frame in frames]).astype("m8[us]")
        times = listing.times[rows] + since
        times = _without_overlaps(times, rows, listing.files)
        sequence = days_of(times, time_zone, day_start).astype(str)
    labels = None if listing.labels is None else listing.labels[rows]
    return Listing(list(frames), times, sequence, labels, None)


def _without_overlaps(times: np.ndarray, rows: np.ndarray, videos: list[File]) -> np.ndarray:
    """A name gives its time in whole seconds, so a video may seem to begin a little early."""
    for first in np.flatnonzero(np.diff(rows)) + 1:
        if (overlap := times[first - 1] - times[first]) > _NAMES_PRECISION:
            before, after = videos[rows[first - 1]], videos[rows[first]]
            raise InputError(
                f"{after}: begins before {before} has ended. Keep each camera's videos apart"
            )
        if overlap >= np.timedelta64(0, "s"):
            times[rows == rows[first]] += overlap + np.timedelta64(1, "ms")
    return times


def list_leniently(
    path: Path, time_zone: str, day_start: str, dialect: Dialect
) -> list[tuple[File, np.datetime64 | None, str]]:
    """Each frame with its time and its sequence, in a folder that may be empty or hold strays."""
    with contextlib.suppress(InputError):
        files, times, sequence, *_ = list_frames(
            path, time_zone, day_start, None, dialect, None, False
        )
        each = [None] * len(files) if times is None else list(times)
        return list(zip(files, each, sequence.tolist(), strict=True))
    timed, untimed = list[Any](), list[Any]()
    for file in find_frames(path):  # one by one, so that one bad name spoils no other
        times, is_pickled = None, file.path.suffix.lower() in PICKLE_SUFFIXES
        with contextlib.suppress(InputError):
            times = times_in([file.name], time_zone, maybe_milliseconds=is_pickled)
        if times is None:
            untimed.append((file, None, str(PurePosixPath(file.name).parent)))
        else:
            timed.append((file, times[0], str(days_of(times, time_zone, day_start)[0])))
    return sorted(timed, key=lambda frame: frame[1]) + untimed


def _lies_beside(manifest: Path, cell: str) -> bool:
    """Whether the cell names another file. A camera's header may name the matrix's own."""
    named = manifest.parent / cell.strip('" ').replace("\\", "/")
    with contextlib.suppress(OSError):
        return named != manifest and named.is_file()
    return False


def _manifest_in(path: Path) -> Path | None:
    if not path.is_dir():
        return path if is_manifest(path, among_frames=True) else None
    tables = [
        f for f in find_files(path, (".csv", ".tsv")) if is_manifest(f.path, among_frames=True)
    ]
    if deeper := [file.name for file in tables if "/" in file.name]:
        warn(
            f"{path}: {some_of(deeper)} not used; a manifest lies at the top, and lists all frames"
        )
    found = [file.path for file in tables if "/" not in file.name]
    if len(found) > 1:
        raise InputError(f"{path}: holds several manifests: {some_of(found)}. Give one as DATA")
    return found[0] if found else None


def _named_files(notes: Table, folder: Path, expects_all: bool) -> list[File]:
    naming = [
        name for name, cells in notes.frame.items() if _NAMES_A_FRAME.search(str(cells.iloc[0]))
    ]
    column = min(
        naming, key=lambda name: _unlikeliness(name, notes.frame[name].iloc[0]), default=None
    )
    if column is None:
        raise InputError(f"{notes.source}: has no column of file names, such as 'file'")
    files: dict[str, File] = {}
    for row, cell in enumerate(notes.frame[column]):
        name = str(cell).strip().replace("\\", "/").removeprefix("./")
        if name in files or not (folder / name).is_file():
            cause = "is listed twice" if name in files else f"is not a file in {folder}"
            raise InputError(f"{notes.place(row, column)}: {name} {cause}")
        files[name] = File(name, folder / name)
    if expects_all and (others := [f.name for f in find_frames(folder) if f.name not in files]):
        warn(f"{notes.source} omits {len(others)} frames, which are left out: {some_of(others)}")
    return list(files.values())


def _unlikeliness(heading: str, first: object) -> tuple[bool, bool]:
    return not _NAMES_A_STILL.search(str(first)), "mask" in heading.lower()


def _times(files: list[File], notes: Table | None, time_zone: str) -> np.ndarray | None:
    columns = [] if notes is None else [c for c in notes.frame if _TIME_HEADING.search(c)]
    columns.sort(key=lambda name: (name.lower() == "date", "exposure" in name.lower()))
    if notes is None or not columns:
        is_pickled = files[0].path.suffix.lower() in PICKLE_SUFFIXES
        return times_in([file.name for file in files], time_zone, maybe_milliseconds=is_pickled)
    cells = notes.frame[columns[0]]
    if cells.isna().any():
        raise InputError(
            f"{notes.place(int(cells.isna().argmax()), columns[0])}: the time is empty"
        )
    date, texts = notes.find("date"), _as_text(cells, width=6)
    if date not in (None, columns[0]) and times_in(list(texts[:1]), time_zone) is None:
        texts = _as_text(notes.frame[date], width=8) + " " + texts
    elif pd.api.types.is_numeric_dtype(cells) and not texts.str.fullmatch(r"(19|20)\d{12}").all():
        numbers = notes.numbers(columns[0])
        is_in_range = _SPREADSHEET_DAYS[0] < numbers.min() <= numbers.max() < _SPREADSHEET_DAYS[1]
        if not (is_in_range and len(numbers) > 1 and np.median(np.diff(np.sort(numbers))) < 0.01):
            return from_epochs(numbers)
        texts = pd.Series(from_excel(numbers).astype("M8[ms]").astype(str))  # dates saved as days
    times = times_in([text.replace("/", "-") for text in texts], time_zone)
    if times is None:
        raise InputError(
            f"{notes.place(0, columns[0])}: expected a time such as 2024-05-01 14:30:00, or epoch "
            f"seconds, not {texts.iloc[0]!r}"
        )
    return times


def _as_text(cells: pd.Series, width: int) -> pd.Series:
    """Gives digits such as 093000 their leading zeros back."""
    return cells.map(lambda cell: f"{cell:0{width}.0f}" if isinstance(cell, float) else str(cell))
