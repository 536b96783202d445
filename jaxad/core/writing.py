"""Writing a file or a folder so that it is whole or absent."""

import contextlib
import errno
import io
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import filelock

from jaxad.core.errors import InputError

Approval = Callable[[Path, Path], None]
"""Given the finished file and the path that it is about to replace; it raises to prevent that."""

_LOCK = "lock"
_SECONDS_TO_LOCK = 5  # a newer empty folder may be that of a run that is about to take its lock
_ID_DIGITS = 8  # hexadecimal, which tell apart the runs that write in one folder


def check_writable(path: Path) -> None:
    """Refuses a path below a file, or in a folder that we may not write to."""
    if _is_pipe_or_device(path):
        return
    path = path.resolve()
    home = path if path.is_dir() else next(folder for folder in path.parents if folder.exists())
    if not home.is_dir():
        raise InputError(f"{path}: cannot be written, because {home} is a file")
    if not os.access(home, os.W_OK):
        raise InputError(f"{path}: cannot be written, because {home} is read-only")


def check_vacant(path: Path) -> None:
    """Refuses a path that is a file, or a folder with anything in it."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: exists, and is left alone")


@contextlib.contextmanager
def writing(path: Path, approve: Approval | None = None) -> Iterator[TextIO]:
    """`writing_bytes`, as UTF-8 text."""
    with writing_bytes(path, approve) as raw:
        stream = io.TextIOWrapper(raw, "utf-8", "replace", newline="")
        try:
            yield stream
        finally:
            stream.detach()


@contextlib.contextmanager
def writing_bytes(path: Path, approve: Approval | None = None) -> Iterator[BinaryIO]:
    """A stream whose file replaces `path` only if the block ends without an error."""
    if _is_pipe_or_device(path):
        with path.open("wb") as stream:
            yield stream
        return
    if path.is_dir():
        raise InputError(f"{path}: is a folder, so it cannot be written as a file")
    path = path.resolve()
    try:
        with _staging(path) as partial:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if approve:
                approve(partial, path)
            partial.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and not error.filename:
            error.filename = str(path)
        raise


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON, which has no Infinity; 1e999 reads back as that in Python and JavaScript.

    >>> json.loads(to_json({"upper": float("inf"), "name": "Infinity"}))
    {'upper': inf, 'name': 'Infinity'}
    """
    text = json.dumps(value, indent=indent, default=lambda number: number.item())
    return re.sub(r"Infinity(?=,?$)", "1e999", text, flags=re.MULTILINE) + "\n"


@contextlib.contextmanager
def writing_folder(path: Path) -> Iterator[Path]:
    """A folder that becomes `path`, which must be absent or empty, if the block ends well."""
    check_vacant(path)
    path = path.resolve()
    with _staging(path) as partial:
        partial.mkdir()
        yield partial
        if path.exists():  # keep the user's empty folder, which may be a mount or their cwd
            for part in sorted(partial.iterdir()):
                shutil.move(part, path)
        else:
            partial.rename(path)


def _is_pipe_or_device(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


@contextlib.contextmanager
def _staging(path: Path) -> Iterator[Path]:
    """A free name in a hidden folder beside `path`, which is locked until it is removed.

    The system frees a killed run's lock. A process number would say nothing of a run in another
    container, or on another machine that shares the drive.
    """
    _remove_abandoned(path)
    folder = path.with_name(f".jaxad.{uuid.uuid4().hex[:_ID_DIGITS]}.partial")
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True)
        with contextlib.suppress(NotImplementedError, OSError):  # some drives have no locks
            lock.acquire()
        yield folder / "content"
    finally:
        lock.release()
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(path: Path) -> None:
    """Clears up after runs that were killed while they wrote anything beside `path`."""
    for folder in path.parent.glob(f".*.{'[0-9a-f]' * _ID_DIGITS}.partial"):
        if not folder.name.startswith((".jaxad.", f".{path.name}.")):
            continue
        with contextlib.suppress(NotImplementedError, OSError):  # a live run's lock times out
            has_content = any(part.name != _LOCK for part in folder.iterdir())
            if has_content or time.time() - folder.stat().st_mtime > _SECONDS_TO_LOCK:
                with filelock.FileLock(folder / _LOCK, timeout=0):
                    pass
                shutil.rmtree(folder)
