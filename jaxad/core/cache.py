"""Where jaxad keeps what it can compute again: compiled programs and prepared data sets."""

import contextlib
import os
import shutil
import time
from pathlib import Path
from typing import NamedTuple

import platformdirs

from jaxad.core.errors import InputError

_DEFAULT_GIGABYTES = 40  # most of it is for the archives of public data sets
_HEX = "[0-9a-f]"
_DAY = 86_400  # seconds


class _Part(NamedTuple):
    """A folder of the cache.

    Attributes:
        entries: a glob for what is ours to delete, as `$JAXAD_CACHE` may hold other things too.
        share: of the limit.
        spared: the seconds after its last use for which a running job may still need an entry.
    """

    entries: str
    share: float
    spared: float


class _Entry(NamedTuple):
    """A file or folder of the cache, with its last use in epoch seconds and its size in bytes."""

    last_used: float
    size: int
    path: Path


_PARTS = {
    "compiled": _Part(f"*-{_HEX * 64}-cache", 0.025, 0),
    "progress": _Part(_HEX * 16, 0.075, _DAY),
    "datasets": _Part(f"*/{_HEX * 20}", 0.2, _DAY),
    "downloads": _Part(f"{_HEX * 8}/*.zip*", 0.7, _DAY),
}


def cache_dir() -> Path:
    """`$JAXAD_CACHE`, or the user's cache folder. It is safe to delete."""
    return Path(os.environ.get("JAXAD_CACHE") or platformdirs.user_cache_dir("jaxad"))


def trim_cache() -> None:
    """Deletes the least recently used of each part until it fits its share of `$JAXAD_CACHE_GB`."""
    limit = _read_limit()
    for name, part in _PARTS.items():
        _trim_part(cache_dir() / name, part, part.share * limit)


def _trim_part(folder: Path, part: _Part, limit: float) -> None:
    try:
        entries = sorted(map(_stat_entry, folder.glob(part.entries)))
    except OSError:  # another run is trimming too
        return
    now = time.time()
    excess = sum(entry.size for entry in entries) - limit
    for entry in entries:
        if excess <= 0 or now - entry.last_used < part.spared:
            break
        with contextlib.suppress(OSError):
            if entry.path.is_dir():
                shutil.rmtree(entry.path)
            else:
                entry.path.unlink()
            excess -= entry.size


def mark_as_used(path: Path) -> None:
    """Records a use of an entry, since many drives keep no times of access.

    A file gets a marker beside it, because its own times are part of its fingerprint.
    """
    with contextlib.suppress(OSError):
        if path.is_dir():
            os.utime(path)
        else:
            _marker_of(path).touch()


def _marker_of(file: Path) -> Path:
    return file.with_name(f".{file.stem}.used")


def _read_limit() -> float:
    """Reads the cache's limit in bytes from the environment."""
    text = os.environ.get("JAXAD_CACHE_GB") or str(_DEFAULT_GIGABYTES)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise InputError(f"JAXAD_CACHE_GB must be a number of gigabytes, not {text!r}")


def _stat_entry(path: Path) -> _Entry:
    status = path.stat()
    if path.is_dir():
        members = [member.stat() for member in path.rglob("*")]
        last_used = max([status.st_mtime, *(member.st_mtime for member in members)])
        return _Entry(last_used, sum(member.st_size for member in members), path)
    marker = _marker_of(path)
    marked = marker.stat().st_mtime if marker.exists() else 0
    return _Entry(max(status.st_atime, status.st_mtime, marked), status.st_size, path)


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, unless the user has set up JAX's cache themselves.

    `trim_cache` bounds it. With `jax_compilation_cache_max_size`, JAX would read a file for every
    entry at each compilation, and would write nothing more once one of those files was missing.
    """
    import jax

    trim_cache()
    folder = cache_dir() / "compiled"
    chosen = jax.config.values["jax_compilation_cache_dir"]
    # If one process loads a program and another compiles it, they wait for each other for ever.
    if jax.distributed.is_initialized() and jax.process_count() > 1:
        if chosen == str(folder):
            jax.config.update("jax_compilation_cache_dir", None)
        return
    if chosen is not None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # a read-only home costs time, not results
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
