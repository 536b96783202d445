"""A folder that fills: noticing its files, and reading each once it has stopped changing."""

import collections
import contextlib
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.data.formats.files import walk
from jaxad.kinds.base import Arrival
from jaxad.live.source import Context, Source

SETTLE_SECONDS = 2.0  # without a change, after which a file counts as written
PATIENCE_SECONDS = 10.0  # for which an unfinished file holds up those after it
_SCAN_SECONDS = 0.25  # between two listings of a small folder
_REST_PER_SCAN = 10  # a large one is listed less often, so that this takes a tenth of the time


class Sighting(NamedTuple):
    """A file's size and modification time, its inode, and since when those have been so."""

    stamp: tuple[int, int]
    inode: int
    since: float

    @property
    def quiet(self) -> float:
        """The seconds since it last changed, even if its own time is from a clock that is ahead."""
        return max(time.time() - self.stamp[1] / 1e9, time.monotonic() - self.since)


class Folder(Source):
    """Recordings, vibration or frames. A file that changes after it was read is read again."""

    def __init__(self, context: Context, path: Path, saved: dict[str, Any] | None) -> None:
        self._context = context
        self._path = path
        self._done = {k: tuple(stamp) for k, stamp in saved["done"].items()} if saved else {}
        self._latest: list[Any] | None = saved["latest"] if saved else None
        self._seen: dict[Path, Sighting] = {}
        self._arrivals: list[Arrival] = []
        self._queue = collections.deque[Arrival]()
        self._held_since: dict[str, float] = {}
        self._next_scan = 0.0
        self._is_held_up = False

    def read(self) -> list[Samples] | None:
        if not self._queue:
            if time.monotonic() < self._next_scan:
                return None
            self._scan()
        while self._queue:
            self.is_waiting = True  # at least for the next scan
            if (chunks := self._next()) is not None:
                return chunks
        return None

    def to_dict(self) -> dict[str, Any]:
        return {"done": self._done, "latest": self._latest}

    def _scan(self) -> None:
        began = time.monotonic()
        seen = {}
        try:
            for path in walk(self._path):
                with contextlib.suppress(OSError):  # it has just gone
                    status = path.stat()
                    before = self._seen.get(path)
                    now = Sighting((status.st_size, status.st_mtime_ns), status.st_ino, began)
                    seen[path] = before if before and before[:2] == now[:2] else now
        except InputError as error:
            self._context.notices.once("listing", str(error))
            seen = self._seen
        # A drive that is away for a moment must not make all its files new again.
        if seen and seen != self._seen:
            with self._context.notices.of_readers():
                self._arrivals = self._context.feed.arrivals(self._path)
            self._seen = seen
            self._forget({arrival.file.name for arrival in self._arrivals})
        self._queue.extend(arrival for arrival in self._arrivals if seen and self._is_due(arrival))
        self._held_since = {
            arrival.file.name: self._held_since.get(arrival.file.name, began)
            for arrival in self._queue
        }
        self.is_waiting = bool(self._queue)
        self._is_held_up = False
        ended = time.monotonic()
        self._next_scan = ended + max(_SCAN_SECONDS, _REST_PER_SCAN * (ended - began))

    def _forget(self, present: set[str]) -> None:
        """Keeps the state as large as the folder, and not as its whole past."""
        self._done = {
            name: stamp
            for name, stamp in self._done.items()
            if name in present or self._path / name in self._seen
        }

    def _is_due(self, arrival: Arrival) -> bool:
        sighting = self._seen.get(arrival.file.path)
        return sighting is not None and self._done.get(arrival.file.name) != sighting.stamp

    def _next(self) -> list[Samples] | None:
        """Takes the first of the queue. One that is not ready comes back with the next scan."""
        arrival = self._queue.popleft()
        name = arrival.file.name
        sighting = self._seen[arrival.file.path]
        if self._is_held_up and time.monotonic() - self._held_since[name] < PATIENCE_SECONDS:
            return None
        chunks = None
        if sighting.quiet >= SETTLE_SECONDS and _stamp_of(arrival.file.path) == sighting.stamp:
            try:
                with self._context.notices.of_readers():
                    chunks = self._read_whole(arrival)
            except (InputError, OSError) as error:
                if sighting.quiet >= PATIENCE_SECONDS:
                    self._context.notices.skipped(error)
                    chunks = []
        if chunks is None:
            self._is_held_up = True
        else:
            self._done[name] = sighting.stamp
        return chunks

    def _read_whole(self, arrival: Arrival) -> list[Samples]:
        samples = self._context.feed.read(arrival)
        if arrival.time is not None:
            now = [arrival.sequence, int(arrival.time.astype("M8[ns]").astype(np.int64))]
            if self._latest and now[0] == self._latest[0] and now <= self._latest:
                raise InputError(f"{arrival.file}: is not later than the one before it")
            self._latest = now
        return [samples]


def _stamp_of(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
