"""A folder of tables, in which files of text are followed as they grow."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxad.core import progress
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.tables.listing import is_compressed, is_text, rotation_of
from jaxad.kinds.base import Arrival
from jaxad.live import folder
from jaxad.live.bookmark import Bookmark
from jaxad.live.source import BYTES_AT_ONCE, Context
from jaxad.live.text_rows import TextRows
from jaxad.live.unpacking import Unpacker

_MOST_READERS = 1024  # of the other files, only the place is kept


class TableFolder(folder.Folder):
    """Workbooks, Parquet and arrays are read whole, as recordings are."""

    def __init__(self, context: Context, path: Path, saved: dict[str, Any] | None) -> None:
        super().__init__(context, path, saved)
        self._places: dict[str, dict[str, Any]] = saved["places"] if saved else {}
        self._backlog: dict[str, list[int]] | None = saved.get("backlog", {}) if saved else None
        self._readers: dict[str, TextRows] = {}
        self._unpacker = Unpacker()
        self._is_final = False

    def rest(self) -> list[Samples]:
        self._is_final = True
        texts = [arrival.file for arrival in self._arrivals if is_text(arrival.file)]
        return [chunk for file in texts if self._has_more(file) for chunk in self._more(file) or []]

    def list_texts(self) -> list[TextRows]:
        holding = [name for name, place in self._places.items() if place.get("is_holding")]
        return [self._find_reader(File(name, self._path / name)) for name in holding]

    def take_overdue(self, is_idle: bool) -> list[Samples]:
        return self._note_release(super().take_overdue(is_idle))

    def take_all(self, is_final: bool) -> list[Samples]:
        return self._note_release(super().take_all(is_final))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"places": self._places, "backlog": self._backlog}

    def close(self) -> None:
        self._unpacker.close()

    def _note_release(self, chunks: list[Samples]) -> list[Samples]:
        for rows in self.list_texts() if chunks else ():
            self._places[rows.file.name].update(rows=rows.to_dict(), is_holding=rows.is_holding)
        return chunks

    def _find_reader(self, file: File) -> TextRows:
        place = self._places.get(file.name)
        rows = self._readers.pop(file.name, None)
        rows = rows or TextRows(self._context, file, place and place["rows"], is_in_folder=True)
        self._readers[file.name] = rows
        if len(self._readers) > _MOST_READERS:
            del self._readers[next(iter(self._readers))]
        return rows

    def _forget(self, present: set[str]) -> None:
        self._drop_newly_rotated()
        present = {arrival.file.name for arrival in self._arrivals}
        self._arrivals[:0] = renamed = self._renamed_out_of_sight()
        present = present | {arrival.file.name for arrival in renamed}
        super()._forget(present)
        # A file that was renamed or compressed, as in a rotation, keeps its place.
        files = [arrival.file for arrival in self._arrivals if self._is_seen(arrival)]
        names = {self._seen[file.path].inode: file for file in files if not is_compressed(file)}
        packed = {file.name.rpartition(".")[0]: file for file in files if is_compressed(file)}
        places = {name: place for name, place in self._places.items() if name in present}
        moved = {}
        for name, place in self._places.items():
            file = names.get(place["inode"])
            if not (file and file.name != name and _fits(file, Bookmark(*place["bookmark"]))):
                file = None if name in present else packed.get(name)
            if file:
                moved[file.name] = place
                places.pop(name, None)
        self._places = places | moved
        kept = places.keys() - moved.keys()
        self._readers = {name: rows for name, rows in self._readers.items() if name in kept}
        # The older file's rows come first, whatever it is called now.
        self._arrivals.sort(key=lambda arrival: arrival.file.name not in moved)

    def _drop_newly_rotated(self) -> None:
        """Rotated files are read if they were there at the start. Later ones hold what was read."""
        files = [arrival.file for arrival in self._arrivals if self._is_seen(arrival)]
        stamps = {f.name: list(self._seen[f.path].stamp) for f in files if rotation_of(f.name).mark}
        first = stamps if self._backlog is None else self._backlog
        self._backlog = {name: stamp for name, stamp in stamps.items() if first.get(name) == stamp}
        self._arrivals = [
            arrival
            for arrival in self._arrivals
            if arrival.file.name in self._backlog or not rotation_of(arrival.file.name).mark
        ]

    def _renamed_out_of_sight(self) -> list[Arrival]:
        """The files that were being read, and now have a name such as `log.csv.1`."""
        listed = {arrival.file.path for arrival in self._arrivals}
        marks = {place["inode"]: Bookmark(*place["bookmark"]) for place in self._places.values()}
        renamed = []
        for path, sighting in self._seen.items():
            if path not in listed and (mark := marks.get(sighting.inode)) and mark.offset:
                file = File(path.relative_to(self._path).as_posix(), path)
                if _fits(file, mark):
                    renamed.append(Arrival(file))
        return renamed

    def _is_seen(self, arrival: Arrival) -> bool:
        return arrival.file.path in self._seen

    def _is_due(self, arrival: Arrival) -> bool:
        if not is_text(arrival.file):
            return super()._is_due(arrival)
        if not self._is_seen(arrival) or not self._has_more(arrival.file):
            return False
        return super()._is_due(arrival) or self._is_closed(arrival.file)

    def _has_more(self, file: File) -> bool:
        place = self._places.get(file.name)
        sighting = self._seen.get(file.path)
        if sighting is None:
            return False
        return self._done.get(file.name) != sighting.stamp or bool(place and place["has_more"])

    def _is_closed(self, file: File) -> bool:
        """Whether the logger has gone on to a later file, and so will not end its last line."""
        last = self._arrivals[-1].file
        unit = self._context.feed.unit
        if unit == "folder":
            last = [a.file for a in self._arrivals if a.file.path.parent == file.path.parent][-1]
        is_quiet = self._seen[file.path].quiet >= folder.SETTLE_SECONDS
        return unit != "file" and file != last and is_quiet

    def _next(self) -> list[Samples] | None:
        file = self._queue[0].file
        if not is_text(file):
            return super()._next()
        if is_compressed(file) and self._seen[file.path].quiet < folder.SETTLE_SECONDS:
            self._queue.clear()  # the files after it wait too, until a later scan
            return None
        chunks = self._more(file)
        if chunks is None:
            self._queue.popleft()
            self._done[file.name] = self._seen[file.path].stamp
        return chunks

    def _more(self, file: File) -> list[Samples] | None:
        try:
            with self._unpacker.open(file) as stream:
                return self._take(file, stream)
        except OSError as error:
            self._context.notices.skipped(error)
            self._places.get(file.name, {})["has_more"] = False  # until it changes
            return None

    def _take(self, file: File, stream: BinaryIO) -> list[Samples] | None:
        place = self._places.get(file.name)
        bookmark = Bookmark(*place["bookmark"]) if place else Bookmark()
        rows = self._find_reader(file)
        if not bookmark.fits(stream):
            progress.say(f"{file} was truncated or replaced; reading it from its start.")
            bookmark = Bookmark()
            rows.text.restart()
        data = bookmark.next_bytes(stream, BYTES_AT_ONCE)
        chunks, used = rows.take(data)
        has_more = used < len(data)
        if data and not used and (self._is_final or is_compressed(file) or self._is_closed(file)):
            has_more = False  # if it is cut short, it is looked at again when it changes
            if self._is_final or rows.text.could_be_whole(data):
                chunks, used = rows.take(data, is_final=True)
        if rows.is_holding and not used and self._is_closed(file):
            chunks += rows.take_all(is_final=True)  # so that they come before the next file's
        self._places[file.name] = {
            "bookmark": Bookmark.at(stream, bookmark.offset + used),
            "inode": self._seen[file.path].inode,
            "has_more": has_more,
            "is_holding": rows.is_holding,
            "rows": rows.to_dict(),
        }
        return chunks if used or chunks else None

    def _read_whole(self, arrival: Arrival) -> list[Samples]:
        samples = self._context.feed.read(arrival)
        samples = samples.replace(ids=np.char.add(f"{arrival.file.name}:", samples.ids.astype(str)))
        return self._context.order.arrange(samples, arrival.file, clock_period=0)


def _fits(file: File, bookmark: Bookmark) -> bool:
    try:
        with file.path.open("rb") as stream:
            return bookmark.fits(stream)
    except OSError:
        return False
