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
from jaxad.data.formats.vibration.snapshots import group_into_runs, is_bare, outline_of, stem_of

_UNREAD = (".tdm", ".dxd", ".d7d", ".mf4", ".mdf", ".h5", ".hdf5", ".zip")
_SHORTEST_BARE_SNAPSHOT = 256  # rows; a shorter file with no suffix is more likely a log
_LABVIEW_USUAL_STEP = 0.001  # seconds; its default, with which slow sensors are logged too


def holds_runs(path: Path) -> bool:
    """Whether the files say that they are vibration, by their format, names or sample rate."""
    with contextlib.suppress(InputError, OSError, zipfile.BadZipFile):  # the reader's to report
        instrument_files = find_files(path, (*INSTRUMENTS, lvm.SUFFIX))
        if instrument_files and path.is_file():
            return _is_fast(instrument_files[0])
        bare_files = _find_bare_files(path)
        if _are_the_majority([*instrument_files, *bare_files], path):
            if instrument_files:
                return _is_fast(instrument_files[len(instrument_files) // 2])
            return _is_a_snapshot(bare_files[0])
        for file in find_files(path, (".csv", ".npz"))[:1]:
            if femto.has_its_layout(file):
                return True
            with zipfile.ZipFile(file.path) as archive:
                return bool({"sample_rate.npy", "milli_g.npy"} & set(archive.namelist()))
    return False


def find_runs(path: str | Path) -> dict[str, list[File]]:
    """Each run's files in time order: a folder of equal snapshots, or any other file alone."""
    path = Path(path).expanduser()
    femtos: dict[Path, list[File]] = {}
    others = []
    for file in _find_signal_files(path):
        if reader_of(file) is not femto.read:
            others.append(file)
        elif file.path.name.lower().startswith("acc"):
            femtos.setdefault(file.path.parent, []).append(file)
    runs = [*femtos.values(), *group_into_runs(others)]
    if not runs:
        raise InputError(
            f"{path}: holds no vibration (MAT, TDMS, UFF, npz, npy, WAV, CSV, or the folders of "
            "FEMTO or IMS)"
        )
    warn_of_unread(path, _UNREAD, "Export any vibration in them as MAT, TDMS, UFF or CSV")
    return _name_runs(runs)


def _are_the_majority(files: list[File], path: Path) -> bool:
    """Whether they outnumber the other tables and the pictures below `path`."""
    if not files:
        return False
    others = {*find_tables(path), *find_files(path, IMAGE_SUFFIXES)} - set(files)
    return len(files) > len(others)


def _is_fast(file: File) -> bool:
    """Whether an instrument's file holds vibration, and not a log."""
    if file.suffix == lvm.SUFFIX:
        step = lvm.read_step(file.path)
        return step is not None and step < _LABVIEW_USUAL_STEP
    try:
        return not holds_log(file)
    except InputError:  # its reader will say what is wrong
        return True


def _find_signal_files(path: Path) -> list[File]:
    """Lists them in natural order, without small tables that lie beside instruments' files."""
    files = {*find_files(path, READERS), *_find_bare_files(path), *find_tables(path)}
    files = max(files, set(find_files(path, (lvm.SUFFIX,))), key=len)  # a few are a log beside it
    recorded = [file for file in files if file.suffix in INSTRUMENTS or is_bare(file)]
    if recorded:
        # A list of the files, with their labels or speeds, has a row for each.
        most_rows = max(FEWEST_SAMPLES, len(recorded) + 1)
        tables = [file for file in files.difference(recorded) if file.suffix not in READERS]
        notes = [file for file in tables if _is_short(file, most_rows)]
        if notes:
            names = some_of(sorted(file.name for file in notes), 3)
            warn(f"{path}: left out {len(notes)} table(s) too short to be vibration: {names}")
        files -= set(notes)
    return sorted(files, key=lambda file: (natural_key(stem_of(file)), file.suffix))


def _is_short(file: File, most_rows: int) -> bool:
    outline = outline_of(file)
    return outline is not None and outline.samples <= most_rows


def _find_bare_files(folder: Path) -> list[File]:
    if not folder.is_dir():
        return []
    files = (File(path.relative_to(folder).as_posix(), path) for path in walk(folder))
    return [file for file in files if is_bare(file)]


def _is_a_snapshot(file: File) -> bool:
    table = read_table(file.path)
    rows, columns = table.frame.shape
    is_numeric = all(dtype.kind in "if" for dtype in table.frame.dtypes)
    is_long = rows >= _SHORTEST_BARE_SNAPSHOT
    return is_numeric and is_long and not table.has_header and columns <= MOST_CHANNELS


def _name_runs(runs: list[list[File]]) -> dict[str, list[File]]:
    """Names a folder's only series of snapshots by the folder, and any other run by its file."""
    series_folders = [run[0].path.parent for run in runs if _is_a_series(run)]
    named: dict[str, list[File]] = {}
    for run in runs:
        first = run[0]
        name = stem_of(first)
        if _is_a_series(run) and series_folders.count(first.path.parent) == 1:
            parent = PurePosixPath(first.name).parent
            name = str(parent) if parent.name else first.parts[-2]
        if name in named:
            name = first.name
        named[name] = run
    order = sorted(named, key=lambda name: natural_key(stem_of(named[name][0])))
    return {name: named[name] for name in order}


def _is_a_series(run: list[File]) -> bool:
    return len(run) > 1 or reader_of(run[0]) is femto.read
