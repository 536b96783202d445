"""Telling what sort of source the user has named."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jaxad.core.errors import InputError
from jaxad.data.formats.files import File
from jaxad.data.formats.tables.listing import is_compressed, is_text
from jaxad.kinds.base import Feed
from jaxad.live.folder import Folder
from jaxad.live.growing_file import GrowingFile
from jaxad.live.journal import Journal
from jaxad.live.pipe import Pipe
from jaxad.live.source import Context, Source
from jaxad.live.table_folder import TableFolder

STANDARD_INPUT = "standard input"


def locate(source: str | os.PathLike | BinaryIO) -> Path | BinaryIO:
    if not isinstance(source, str | os.PathLike):
        return source
    return sys.stdin.buffer if source == "-" else Path(source).expanduser()


def is_pipe(place: Path | BinaryIO) -> bool:
    return not isinstance(place, Path) or (
        place.exists() and not (place.is_file() or place.is_dir())
    )


def name_of(place: Path | BinaryIO) -> str:
    """What a saved state knows its source by. A link may be moved on to each new file."""
    if isinstance(place, Path) and not is_pipe(place):
        return os.path.abspath(place)  # noqa: PTH100
    return STANDARD_INPUT


def check_source(place: Path | BinaryIO, feed: Feed, may_be_absent: bool) -> None:
    """Refuses a source in which the model's data could never arrive."""
    has_rows = feed.open_rows is not None
    if not isinstance(place, Path) or is_pipe(place):
        if not has_rows:
            raise InputError("the model's samples come as files, so give it a folder to watch")
    elif not place.exists() and not may_be_absent:
        raise InputError(f"{place}: no such file or folder")
    elif place.is_file() and has_rows and not _can_grow(File(place.name, place)):
        raise InputError(f"{place}: cannot grow a row at a time. Watch its folder, or score it")


def _can_grow(file: File) -> bool:
    return is_text(file) and not is_compressed(file)


@contextlib.contextmanager
def open_source(
    place: Path | BinaryIO, context: Context, state: Path | None, saved: dict[str, Any] | None
) -> Iterator[Source]:
    with contextlib.ExitStack() as stack:
        source: Source
        if not isinstance(place, Path) or is_pipe(place):
            source = _open_pipe(place, context, state, saved, stack)
        elif context.feed.open_rows is None:
            source = Folder(context, place, saved)
        elif "places" in saved if saved else place.is_dir():
            source = TableFolder(context, place, saved)
        else:
            source = GrowingFile(context, place, saved)
        stack.callback(source.close)
        yield source


def _open_pipe(
    place: Path | BinaryIO,
    context: Context,
    state: Path | None,
    saved: dict[str, Any] | None,
    stack: contextlib.ExitStack,
) -> Pipe:
    stream = stack.enter_context(place.open("rb")) if isinstance(place, Path) else place
    journal = None
    if state:
        descriptor = None
        # A caller's own stream may have bytes in its buffer, which its descriptor would skip.
        if stream is not place or stream is getattr(sys.stdin, "buffer", None):
            with contextlib.suppress(OSError):  # it has none
                descriptor = stream.fileno()
        journal = Journal(state, saved.get("journal") if saved else None, descriptor)
    name = str(place) if isinstance(place, Path) else STANDARD_INPUT
    return Pipe(context, stream, name, journal, saved)
