"""The checkpoints of a long run, and the lock that keeps a second run out of its folder."""

import contextlib
import hashlib
import os
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

import filelock
import numpy as np

from jaxad.core import progress
from jaxad.core.cache import cache_dir
from jaxad.core.errors import InputError, warn
from jaxad.core.inputs import Inputs
from jaxad.data.formats.files import TABLE_SUFFIXES, walk
from jaxad.data.formats.own_files import is_ours
from jaxad.store.arrays import load_arrays, save_arrays
from jaxad.training import resuming

_INTERVAL_SECONDS = 30.0  # little is lost in a crash, and a short fit writes none
_MAX_NAME_CHARACTERS = 48  # of four bytes at most, and a file's name may have 255 bytes
_BYTES_AT_EACH_END = 4096  # a page, which holds a file's header and some of its samples
_MAX_BYTES_HASHED = 2**32  # reading a larger table twice would hold up the job
_STAMP_DIGITS = 16  # `core.cache` knows its progress folders by this length
_PACKAGE = Path(__file__).parent.parent


class Checkpoints:
    """A `resuming.Store`. A new checkpoint is read back before the one before it is removed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.seconds = float(os.environ.get("JAXAD_CHECKPOINT_SECONDS", _INTERVAL_SECONDS))

    def save(self, name: str, arrays: list[np.ndarray]) -> None:
        older = self._list_checkpoints(name)
        number = int(older[-1].name) + 1 if older else 1
        folder = self._folder / name / str(number)
        named = _name_arrays(arrays)
        save_arrays(folder, named)
        load_arrays(folder, named)  # raises if it cannot be read back
        for path in older:
            shutil.rmtree(path, ignore_errors=True)

    def load(self, name: str, like: list[np.ndarray]) -> list[np.ndarray] | None:
        checkpoints = self._list_checkpoints(name)
        if not checkpoints:
            return None
        named = _name_arrays(like)
        try:
            arrays = load_arrays(checkpoints[-1], named)
        except Exception:  # a drive that was cut off can lose what it had confirmed
            warn(f"{checkpoints[-1]}: this checkpoint is damaged, so its training starts again")
            return None
        progress.say("Going on from a checkpoint.")
        return [np.array(arrays[key]) for key in named]

    def _list_checkpoints(self, name: str) -> list[Path]:
        """Lists those that were written whole, the oldest first."""
        whole = [path for path in (self._folder / name).glob("*") if path.name.isdecimal()]
        return sorted(whole, key=lambda path: int(path.name))


def _name_arrays(arrays: list[np.ndarray]) -> dict[str, np.ndarray]:
    return {str(position): array for position, array in enumerate(arrays)}


@contextlib.contextmanager
def checkpointed(folder: Path) -> Iterator[None]:
    """Training inside goes on from `folder`, which is removed once the block has ended well."""
    with resuming.kept_in(Checkpoints(folder)):
        yield
    shutil.rmtree(folder, ignore_errors=True)


def resumable(
    settings: object, data: Path, out: Path | None
) -> contextlib.AbstractContextManager[None]:
    """Is `checkpointed` beside `out`, or in the cache, for a job with these settings and files."""
    if out is None:
        return checkpointed(cache_dir() / "progress" / stamp_of(settings, data))
    out = out.resolve()
    stamp = stamp_of(settings, data, [out])
    is_device_or_pipe = out.exists() and not (out.is_dir() or out.is_file())
    if is_device_or_pipe:
        return checkpointed(cache_dir() / "progress" / stamp)
    return checkpointed(out.with_name(f".{out.name[:_MAX_NAME_CHARACTERS]}.{stamp}.progress"))


def kept_below(
    folder: str | Path | None, settings: object, inputs: Inputs, *labels: np.ndarray
) -> contextlib.AbstractContextManager[None]:
    """Is `checkpointed` in a folder of our own inside the user's, if they gave one."""
    if folder is None:
        return contextlib.nullcontext()
    arrays = (inputs.signature(), *labels)
    digests = [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]
    # A function's address changes from one run to the next.
    settings_text = re.sub(" at 0x[0-9a-f]+", "", repr(settings))
    stamp = stamp_of((settings_text, digests), None)
    return checkpointed(Path(folder).expanduser() / f"jaxad-{stamp}")


@contextlib.contextmanager
def locked(lock_file: Path, what: Path) -> Iterator[None]:
    """Refuses at once if another run holds the lock. The system frees it when a run is killed."""
    lock_file.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(lock_file, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{what}: is in use by another run, and is left alone") from None
    except NotImplementedError:  # some mounted drives have no locks
        warn(f"{what}: its drive has no locks, so a second run would not be kept out")
    try:
        yield
    finally:
        lock.release()


def stamp_of(settings: object, data: Path | None, outputs: Collection[Path] = ()) -> str:
    """Gives a hash of the settings, jaxad's code and the data, among which results do not count.

    Contents count, and not dates, which a fresh download changes. Of a recording, a frame or a huge
    file, only the size and the two ends are read.
    """
    digest = hashlib.sha256(repr(settings).encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    if data is not None and data.exists():
        for file in _list_inputs(data, outputs):
            with contextlib.suppress(OSError):  # the job itself reports a file that it cannot read
                digest.update(os.fsencode(f"{file.relative_to(data)} {file.stat().st_size}"))
                digest.update(_sample_contents(file))
    return digest.hexdigest()[:_STAMP_DIGITS]


def _list_inputs(data: Path, outputs: Collection[Path]) -> list[Path]:
    """Leaves out what jaxad wrote, unless that is all there is, as when scores are the data."""
    paths = list(walk(data))
    users_paths = [path for path in paths if not is_ours(path)]
    return [
        path
        for path in users_paths or paths
        if path.is_file() and not any(path.resolve().is_relative_to(out) for out in outputs)
    ]


def _sample_contents(file: Path) -> bytes:
    """Gives the hash of a table, and the two ends of any other file."""
    size = file.stat().st_size
    is_table = file.suffix.lower() in (*TABLE_SUFFIXES, ".json")
    with file.open("rb") as stream:
        if is_table and size < _MAX_BYTES_HASHED:
            return hashlib.file_digest(stream, "sha256").digest()
        head = stream.read(_BYTES_AT_EACH_END)
        stream.seek(max(0, size - _BYTES_AT_EACH_END))
        return head + stream.read()
