"""Which frames there are, in what order, and with what times and labels. No pixel is kept here."""

import contextlib
import itertools
import re
from collections.abc import Sequence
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
_BYTES_TO_TELL = 4096  # enough for a manifest's header and first rows
_NAMES_PRECISION = np.timedelta64(2, "s")  # two names, each cut to whole seconds
# A spreadsheet counts days from 1900, so these are the years 1982 and 2064.
_FIRST_SPREADSHEET_DAY = 30_000
_LAST_SPREADSHEET_DAY = 60_000
_LONGEST_STEP_IN_DAYS = 0.01  # about 14 minutes; numbers further apart are seconds
_CLOCK_DIGITS = len("HHMMSS")
_DATE_DIGITS = len("YYYYMMDD")


def _match_any(suffixes: Sequence[str]) -> re.Pattern[str]:
    return re.compile(rf"({'|'.join(map(re.escape, suffixes))})\b", re.IGNORECASE)


# A table may well name other tables or videos, so those make a manifest only among frames.
_NAMES_A_STILL = _match_any(FRAME_SUFFIXES)
_NAMES_A_FRAME = _match_any((*FRAME_SUFFIXES, *TEXT_SUFFIXES, *VIDEO_SUFFIXES))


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
        return Listing(
            files=[self.files[row] for row in rows],
            times=None if self.times is None else self.times[rows],
            sequence=self.sequence[rows],
            labels=None if self.labels is None else self.labels[rows],
            notes=None,
        )


def is_manifest(path: Path, among_frames: bool = False) -> bool:
    """Whether it is a CSV whose first rows name frames, under a heading such as `file`."""
    if path.suffix.lower() not in (".csv", ".tsv") or not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(_BYTES_TO_TELL).replace(b"\0", b"").decode("latin-1")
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
    listing = put_in_order(gather_frames(path, label, dialect, manifest), time_zone, day_start)
    return with_videos_opened(listing, time_zone, day_start) if opens_videos else listing


def gather_frames(
    path: Path, label: str | None, dialect: Dialect, manifest: Path | None = None
) -> Listing:
    """The files for `list_frames` as they are found, each in its folder's sequence."""
    manifest = manifest or _find_manifest(path)
    if manifest is None:
        if label:
            raise InputError(f"{path}: has no manifest, so no column {label!r}")
        refuse_thermal_formats(path)
        notes = None
        files = find_frames(path)
        labels = labels_of(files)
    else:
        notes = read_table(manifest, dialect)
        files = _list_named_files(notes, path if path.is_dir() else path.parent, path.is_dir())
        label = label or notes.find("label")
        labels = notes.labels(label) if label else labels_of(files)
    if not files:
        raise InputError(f"{path}: holds no frames")
    folders = np.array([str(PurePosixPath(file.name).parent) for file in files])
    return Listing(files, None, folders, labels, notes)


def put_in_order(gathered: Listing, time_zone: str, day_start: str) -> Listing:
    """Orders the files by their times, or else by their folders."""
    times = _read_times(gathered.files, gathered.notes, time_zone)
    if times is None:
        return order_by_folder(gathered)
    order = _order_by_time(gathered.files, times)
    days = days_of(times[order], time_zone, day_start).astype(str)
    return _reorder(gathered, order)._replace(times=times[order], sequence=days)


def order_by_folder(gathered: Listing) -> Listing:
    """Puts each folder's files together, and reads no times."""
    keys = [natural_key(folder) for folder in gathered.sequence.tolist()]
    return _reorder(gathered, np.array(sorted(range(len(keys)), key=keys.__getitem__)))


def _reorder(listing: Listing, order: np.ndarray) -> Listing:
    notes = None if listing.notes is None else listing.notes.in_order(order)
    return listing.select(order)._replace(notes=notes)


def _order_by_time(files: list[File], times: np.ndarray) -> np.ndarray:
    """Returns the `[frames]` order, and refuses two frames with one time."""
    order = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(np.diff(times[order]) == np.timedelta64(0, "s"))
    if len(repeats):
        first, second = order[repeats[0] : repeats[0] + 2]
        time = times[first].astype("M8[ms]")
        raise InputError(f"{files[first]} and {files[second]} have the same time, {time} UTC")
    return order


def with_videos_opened(listing: Listing, time_zone: str, day_start: str) -> Listing:
    """Puts each video's frames in its place. Its time is the first one's, and its label all's."""
    is_video = [file.suffix in VIDEO_SUFFIXES for file in listing.files]
    if not any(is_video):
        return listing
    if not all(is_video):
        still = listing.files[is_video.index(False)]
        raise InputError(f"{still}: is a single frame, listed among videos")
    frames_by_video = [frames_of(file) for file in listing.files]
    rows = np.repeat(np.arange(len(listing.files)), [len(video) for video in frames_by_video])
    frames = list(itertools.chain.from_iterable(frames_by_video))
    if listing.times is None:
        times = None
        sequence = np.array([file.name for file in listing.files])[rows]
    else:
        since_start = np.round([1e6 * frame.seconds for frame in frames]).astype("m8[us]")
        times = _remove_overlaps(listing.times[rows] + since_start, rows, listing.files)
        sequence = days_of(times, time_zone, day_start).astype(str)
    labels = None if listing.labels is None else listing.labels[rows]
    return Listing(list(frames), times, sequence, labels, None)


def _remove_overlaps(times: np.ndarray, rows: np.ndarray, videos: list[File]) -> np.ndarray:
    """A name gives its time in whole seconds, so a video may seem to begin a little early."""
    for first in np.flatnonzero(np.diff(rows)) + 1:
        overlap = times[first - 1] - times[first]
        if overlap > _NAMES_PRECISION:
            before = videos[rows[first - 1]]
            after = videos[rows[first]]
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
        listing = list_frames(path, time_zone, day_start, dialect=dialect, opens_videos=False)
        frame_times = [None] * len(listing.files) if listing.times is None else list(listing.times)
        return list(zip(listing.files, frame_times, listing.sequence.tolist(), strict=True))
    timed: list[Any] = []
    untimed: list[Any] = []
    for file in find_frames(path):  # one by one, so that one bad name spoils no other
        times = None
        with contextlib.suppress(InputError):
            times = _read_times([file], None, time_zone)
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


def _find_manifest(path: Path) -> Path | None:
    if not path.is_dir():
        return path if is_manifest(path, among_frames=True) else None
    tables = find_files(path, (".csv", ".tsv"))
    manifests = [file for file in tables if is_manifest(file.path, among_frames=True)]
    if deeper := [file.name for file in manifests if "/" in file.name]:
        warn(
            f"{path}: {some_of(deeper)} not used; a manifest lies at the top, and lists all frames"
        )
    at_top = [file.path for file in manifests if "/" not in file.name]
    if len(at_top) > 1:
        raise InputError(f"{path}: holds several manifests: {some_of(at_top)}. Give one as DATA")
    return at_top[0] if at_top else None


def _list_named_files(notes: Table, folder: Path, expects_all: bool) -> list[File]:
    column = _find_file_column(notes)
    files: dict[str, File] = {}
    for row, cell in enumerate(notes.frame[column]):
        name = str(cell).strip().replace("\\", "/").removeprefix("./")
        if name in files:
            raise InputError(f"{notes.place(row, column)}: {name} is listed twice")
        if not (folder / name).is_file():
            raise InputError(f"{notes.place(row, column)}: {name} is not a file in {folder}")
        files[name] = File(name, folder / name)
    if expects_all:
        omitted = [file.name for file in find_frames(folder) if file.name not in files]
        if omitted:
            warn(
                f"{notes.source} omits {len(omitted)} frames, which are left out: "
                f"{some_of(omitted)}"
            )
    return list(files.values())


def _find_file_column(notes: Table) -> str:
    """Prefers a column of pictures to one of tables or videos, and any to one of masks."""
    first_cells = {name: str(cells.iloc[0]) for name, cells in notes.frame.items()}
    columns = [name for name, cell in first_cells.items() if _NAMES_A_FRAME.search(cell)]
    if not columns:
        raise InputError(f"{notes.source}: has no column of file names, such as 'file'")
    return min(
        columns,
        key=lambda name: (not _NAMES_A_STILL.search(first_cells[name]), "mask" in name.lower()),
    )


def _read_times(files: list[File], notes: Table | None, time_zone: str) -> np.ndarray | None:
    """Returns `[frames]` times from the manifest, or else from the files' names."""
    if notes is not None:
        columns = [name for name in notes.frame if _TIME_HEADING.search(name)]
        if columns:
            best = min(
                columns, key=lambda name: (name.lower() == "date", "exposure" in name.lower())
            )
            return _read_time_column(notes, best, time_zone)
    is_pickled = files[0].path.suffix.lower() in PICKLE_SUFFIXES
    return times_in([file.name for file in files], time_zone, maybe_milliseconds=is_pickled)


def _read_time_column(notes: Table, column: str, time_zone: str) -> np.ndarray:
    cells = notes.frame[column]
    if cells.isna().any():
        raise InputError(f"{notes.place(int(cells.isna().argmax()), column)}: the time is empty")
    texts = _restore_zeros(cells, _CLOCK_DIGITS)
    date_column = notes.find("date")
    if date_column not in (None, column) and times_in(list(texts[:1]), time_zone) is None:
        texts = _restore_zeros(notes.frame[date_column], _DATE_DIGITS) + " " + texts
    elif pd.api.types.is_numeric_dtype(cells) and not texts.str.fullmatch(r"(19|20)\d{12}").all():
        numbers = notes.numbers(column)
        if not _are_spreadsheet_days(numbers):
            return from_epochs(numbers)
        texts = pd.Series(from_excel(numbers).astype("M8[ms]").astype(str))
    times = times_in([text.replace("/", "-") for text in texts], time_zone)
    if times is None:
        raise InputError(
            f"{notes.place(0, column)}: expected a time such as 2024-05-01 14:30:00, or epoch "
            f"seconds, not {texts.iloc[0]!r}"
        )
    return times


def _are_spreadsheet_days(numbers: np.ndarray) -> bool:
    is_in_range = _FIRST_SPREADSHEET_DAY < numbers.min() <= numbers.max() < _LAST_SPREADSHEET_DAY
    if not is_in_range or len(numbers) < 2:
        return False
    return bool(np.median(np.diff(np.sort(numbers))) < _LONGEST_STEP_IN_DAYS)


def _restore_zeros(cells: pd.Series, width: int) -> pd.Series:
    """Returns the cells as text, and gives digits such as 093000 their leading zeros back."""
    return cells.map(lambda cell: f"{cell:0{width}.0f}" if isinstance(cell, float) else str(cell))
