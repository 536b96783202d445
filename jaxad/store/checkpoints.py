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

import jaxad
from jaxad.core import progress
from jaxad.core.cache import cache_dir
from jaxad.core.errors import InputError, warn
from jaxad.core.inputs import Inputs
from jaxad.data.formats.files import TABLE_SUFFIXES, walk
from jaxad.data.formats.own_files import is_ours
from jaxad.store.arrays import load_arrays, save_arrays
from jaxad.training import resuming

_SECONDS = 30.0
_NAME_CHARACTERS = 48  # of four bytes at most, and a name may have 255
_BYTES_SAMPLED, _MOST_BYTES_HASHED = 4096, 2**32


class Checkpoints:
    """A `resuming.Store`. A new checkpoint is read back before the one before it is removed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.seconds = float(os.environ.get("JAXAD_CHECKPOINT_SECONDS", _SECONDS))

    def save(self, name: str, arrays: list[np.ndarray]) -> None:
        older = self._saved(name)
        number = 1 + max((int(path.name) for path in older), default=0)
        folder = self._folder / name / str(number)
        named = {str(i): array for i, array in enumerate(arrays)}
        save_arrays(folder, named)
        load_arrays(folder, named)  # raises if it cannot be read back
        for path in older:
            shutil.rmtree(path, ignore_errors=True)

    def load(self, name: str, like: list[np.ndarray]) -> list[np.ndarray] | None:
        for path in self._saved(name)[-1:]:
            try:
                arrays = load_arrays(path, {str(i): array for i, array in enumerate(like)})
            except Exception:  # a drive that was cut off can lose what it had confirmed
                warn(f"{path}: this checkpoint is damaged, so its training starts again")
                return None
            progress.say("Going on from a checkpoint.")
            return [np.array(arrays[str(i)]) for i in range(len(like))]
        return None

    def _saved(self, name: str) -> list[Path]:
        whole = [path for path in (self._folder / name).glob("*") if path.name.isdecimal()]
        return sorted(whole, key=lambda path: int(path.name))


@contextlib.contextmanager
def checkpointed(folder: Path) -> Iterator[None]:
    """Training inside goes on from `folder`, which is removed once the block has ended well."""
    with resuming.kept_in(Checkpoints(folder)):
        yield
    shutil.rmtree(folder, ignore_errors=True)


def resumable(
    settings: object, data: Path, out: Path | None
) -> contextlib.AbstractContextManager[None]:
    """`checkpointed` beside `out`, or in the cache, for a job with these settings and files."""
    out = out and out.resolve()
    stamp = stamp_of(settings, data, [out] if out else [])
    if out is not None and (out.is_dir() or out.is_file() or not out.exists()):
        return checkpointed(out.with_name(f".{out.name[:_NAME_CHARACTERS]}.{stamp}.progress"))
    return checkpointed(cache_dir() / "progress" / stamp)


def kept_below(
    folder: str | Path | None, settings: object, inputs: Inputs, *labels: np.ndarray
) -> contextlib.AbstractContextManager[None]:
    """`checkpointed` in a folder of our own inside the user's, if they gave one."""
    if folder is None:
        return contextlib.nullcontext()
    digests = [hashlib.sha256(a.tobytes()).hexdigest() for a in (inputs.signature(), *labels)]
    lasting = re.sub(" at 0x[0-9a-f]+", "", repr(settings))  # a function's address changes
    return checkpointed(Path(folder).expanduser() / f"jaxad-{stamp_of((lasting, digests), None)}")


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
    """Changes with the settings, jaxad's code, or the data, among which results do not count.

    Contents count, and not dates, which a fresh download changes. Of a recording, a frame or a huge
    file, only the size and the two ends are read.
    """
    digest = hashlib.sha256(repr(settings).encode())
    for source in sorted(Path(jaxad.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    found = [] if data is None or not data.exists() else list(walk(data))
    for path in [path for path in found if not is_ours(path)] or found:  # scores can be the data
        if path.is_file() and not any(path.resolve().is_relative_to(out) for out in outputs):
            with contextlib.suppress(OSError), path.open("rb") as stream:
                size = path.stat().st_size
                digest.update(os.fsencode(f"{path.relative_to(data or path)} {size}"))
                if path.suffix.lower() in (*TABLE_SUFFIXES, ".json") and size < _MOST_BYTES_HASHED:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
                else:
                    digest.update(stream.read(_BYTES_SAMPLED))
                    stream.seek(max(0, size - _BYTES_SAMPLED))
                    digest.update(stream.read())
    return digest.hexdigest()[:16]
