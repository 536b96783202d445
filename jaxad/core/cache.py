"""Where jaxad keeps what it can compute again: compiled programs and prepared data sets."""

import contextlib
import os
import shutil
import time
from pathlib import Path
from typing import NamedTuple

import platformdirs

from jaxad.core.errors import InputError

_GIGABYTES = 40
_HEX, _DAY = "[0-9a-f]", 86_400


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
    limit, now = _limit(), time.time()
    for name, part in _PARTS.items():
        entries = []
        with contextlib.suppress(OSError):  # another run is trimming too
            entries = sorted(
                (*_use_of(path), path) for path in (cache_dir() / name).glob(part.entries)
            )
        excess = sum(size for _, size, _ in entries) - part.share * limit
        for used, size, path in entries:
            if excess <= 0 or now - used < part.spared:
                break
            with contextlib.suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
                excess -= size


def mark_as_used(path: Path) -> None:
    """Many drives keep no times of access. A file's own times are part of its fingerprint."""
    with contextlib.suppress(OSError):
        os.utime(path) if path.is_dir() else _marker_of(path).touch()


def _marker_of(file: Path) -> Path:
    return file.with_name(f".{file.stem}.used")


def _limit() -> float:
    text = os.environ.get("JAXAD_CACHE_GB") or str(_GIGABYTES)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise InputError(f"JAXAD_CACHE_GB must be a number of gigabytes, not {text!r}")


def _use_of(entry: Path) -> tuple[float, int]:
    """When it was last used, and its bytes."""
    own = entry.stat()
    if not entry.is_dir():
        marked = _marker_of(entry).stat().st_mtime if _marker_of(entry).exists() else 0
        return max(own.st_atime, own.st_mtime, marked), own.st_size
    inside = [path.stat() for path in entry.rglob("*")]
    return max(s.st_mtime for s in (own, *inside)), sum(s.st_size for s in inside)


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, unless the user has set up JAX's cache themselves.

    `trim_cache` bounds it. With `jax_compilation_cache_max_size`, JAX would read a file for every
    entry at each compilation, and would write nothing more once one of those files was missing.
    """
    import jax

    trim_cache()
    folder, chosen = cache_dir() / "compiled", jax.config.values["jax_compilation_cache_dir"]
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
