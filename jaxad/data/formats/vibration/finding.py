"""Which files hold vibration, and which run each belongs to."""

import contextlib
import zipfile
from pathlib import Path, PurePosixPath

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.files import File, find_files, natural_key, walk
from jaxad.data.formats.images import IMAGE_SUFFIXES
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.instruments.signal import FEWEST_SAMPLES, MOST_CHANNELS
from jaxad.data.formats.remarks import warn_of_unread
from jaxad.data.formats.tables import lvm, read_table
from jaxad.data.formats.tables.instrument_log import holds_log
from jaxad.data.formats.tables.reader import find_tables
from jaxad.data.formats.vibration import femto
from jaxad.data.formats.vibration.formats import READERS, reader_of
from jaxad.data.formats.vibration.snapshots import in_runs, is_bare, outline_of, stem_of

_UNREAD = (".tdm", ".dxd", ".d7d", ".mf4", ".mdf", ".h5", ".hdf5", ".zip")
_SHORTEST_BARE_SNAPSHOT = 256
_LABVIEW_USUAL_STEP = 0.001  # seconds; its default, with which slow sensors are logged too


def holds_runs(path: Path) -> bool:
    """Whether the files say that they are vibration, by their format, names or sample rate."""
    with contextlib.suppress(InputError, OSError, zipfile.BadZipFile):  # the reader's to report
        if (own := find_files(path, (*INSTRUMENTS, lvm.SUFFIX))) and path.is_file():
            return _is_fast(own[0])
        bare = _bare_files(path)
        if own or bare:
            others = {*find_tables(path), *find_files(path, IMAGE_SUFFIXES)} - {*own, *bare}
            if len(own) + len(bare) > len(others):
                return _is_fast(own[len(own) // 2]) if own else _is_a_snapshot(bare[0])
        for file in find_files(path, (".csv", ".npz"))[:1]:
            if femto.has_its_layout(file):
                return True
            with zipfile.ZipFile(file.path) as archive:
                return bool({"sample_rate.npy", "milli_g.npy"} & set(archive.namelist()))
    return False


def find_runs(path: str | Path) -> dict[str, list[File]]:
    """Each run's files in time order: a folder of equal snapshots, or any other file alone."""
    path = Path(path).expanduser()
    files = _files(path)
    femtos: dict[Path, list[File]] = {}
    others = []
    for file in files:
        if reader_of(file) is not femto.read:
            others.append(file)
        elif file.path.name.lower().startswith("acc"):
            femtos.setdefault(file.path.parent, []).append(file)
    found = [*femtos.values(), *in_runs(others)]
    if not found:
        raise InputError(
            f"{path}: holds no vibration (MAT, TDMS, UFF, npz, npy, WAV, CSV, or the folders of "
            "FEMTO or IMS)"
        )
    warn_of_unread(path, _UNREAD, "Export any vibration in them as MAT, TDMS, UFF or CSV")
    return _named(found)


def _is_fast(file: File) -> bool:
    """Whether an instrument's file holds vibration, and not a log."""
    if file.suffix == lvm.SUFFIX:
        step = lvm.read_step(file.path)
        return step is not None and step < _LABVIEW_USUAL_STEP
    try:
        return not holds_log(file)
    except InputError:  # its reader will say what is wrong
        return True


def _files(path: Path) -> list[File]:
    """In natural order, without small tables that lie beside instruments' files."""
    files = {*find_files(path, READERS), *_bare_files(path), *find_tables(path)}
    files = max(files, set(find_files(path, (lvm.SUFFIX,))), key=len)  # a few are a log beside it
    own = [file for file in files if file.suffix in INSTRUMENTS or is_bare(file)]
    if own:
        # A list of the files, with their labels or speeds, has a row for each.
        most_rows = max(FEWEST_SAMPLES, len(own) + 1)
        tables = [file for file in files.difference(own) if file.suffix not in READERS]
        notes = [f for f in tables if (found := outline_of(f)) and found.samples <= most_rows]
        if notes:
            names = some_of(sorted(file.name for file in notes), 3)
            warn(f"{path}: left out {len(notes)} table(s) too short to be vibration: {names}")
        files -= set(notes)
    return sorted(files, key=lambda file: (natural_key(stem_of(file)), file.suffix))


def _bare_files(path: Path) -> list[File]:
    found = walk(path) if path.is_dir() else ()
    return list(filter(is_bare, (File(own.relative_to(path).as_posix(), own) for own in found)))


def _is_a_snapshot(file: File) -> bool:
    table = read_table(file.path)
    rows, columns = table.frame.shape
    is_numeric = all(dtype.kind in "if" for dtype in table.frame.dtypes)
    is_long = rows >= _SHORTEST_BARE_SNAPSHOT
    return is_numeric and is_long and not table.has_header and columns <= MOST_CHANNELS


def _named(runs: list[list[File]]) -> dict[str, list[File]]:
    """A folder's only series of snapshots by the folder, and any other run by its first file."""
    is_series = [len(run) > 1 or reader_of(run[0]) is femto.read for run in runs]
    folders = [run[0].path.parent for run, own in zip(runs, is_series, strict=True) if own]
    named: dict[str, list[File]] = {}
    for run, own in zip(runs, is_series, strict=True):
        first, parent = run[0], PurePosixPath(run[0].name).parent
        name = stem_of(first)
        if own and folders.count(first.path.parent) == 1:
            name = str(parent) if parent.name else first.parts[-2]
        named[first.name if name in named else name] = run
    return dict(sorted(named.items(), key=lambda run: natural_key(stem_of(run[1][0]))))
