"""Rows on standard input, or on any other stream of bytes."""

from pathlib import Path
from typing import Any, BinaryIO

from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.live.incoming import incoming
from jaxad.live.journal import Entry, Journal
from jaxad.live.source import BYTES_AT_ONCE, POLL_SECONDS, Context, Source
from jaxad.live.text_rows import TextRows

_ANY_BYTES = "latin-1"  # which keeps them in JSON
MOST_UNSAVED = 2**23  # bytes, which bounds the journal however seldom saves are due


class Pipe(Source):
    """It cannot be read again, so with a state, all that is taken goes through a journal."""

    can_end = True

    def __init__(
        self,
        context: Context,
        stream: BinaryIO,
        name: str,
        journal: Journal | None,
        saved: dict[str, Any] | None,
    ) -> None:
        self._repeats = context.repeats
        self._stream = incoming(stream)
        self._journal = journal
        self._rows = TextRows(context, File(name, Path(name)), saved)
        self._unfinished: bytes = (saved or {}).get("unfinished", "").encode(_ANY_BYTES)
        self._inherited: int = (saved or {}).get("inherited", 0)  # of those, from an earlier run
        self._has_taken = False
        self._unsaved = 0

    def read(self) -> list[Samples] | None:
        replayed = self._journal.replay(BYTES_AT_ONCE) if self._journal else None
        entry = replayed or self._take()
        if entry is None:
            return None
        self._unsaved += len(entry.data)
        self.needs_save = self._journal is not None and self._unsaved >= MOST_UNSAVED
        if entry.starts_run:
            self._rows.text.restart()
            self._repeats.expect()
            self._inherited = len(self._unfinished)
        # What ended an earlier run must not end every later one.
        self._rows.may_refuse = replayed is None
        data = self._unfinished + entry.data
        if b"\n" in data[self._inherited :]:
            data = self._settle_inherited(data)
        chunks, used = self._rows.take(data)
        self._unfinished = data[used:]
        self._inherited = max(0, self._inherited - used)
        return chunks

    def rest(self) -> list[Samples]:
        data = self._settle_inherited(self._unfinished)
        self._unfinished = b""
        if not (self._has_taken or self._rows.text.could_be_whole(data)):
            self._rows.skip_line("was cut off")
            return []
        return self._rows.take(data, is_final=True)[0]

    def list_texts(self) -> list[TextRows]:
        return [self._rows]

    def wait(self) -> None:
        self._stream.is_ready(POLL_SECONDS)

    def to_dict(self) -> dict[str, Any]:
        return self._rows.to_dict() | {
            "journal": self._journal and self._journal.place,
            "unfinished": self._unfinished.decode(_ANY_BYTES),
            "inherited": self._inherited,
        }

    def note_save(self) -> None:
        self._unsaved = 0
        self.needs_save = False
        if self._journal:
            self._journal.prune()

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _take(self) -> Entry | None:
        journal = self._journal
        blocks = []
        room = BYTES_AT_ONCE
        while room > 0 and not self.has_ended and self._stream.is_ready(0):
            blocks.append(journal.take(self._stream, room) if journal else self._stream.read(room))
            room -= len(blocks[-1])
            self.has_ended = not blocks[-1]
            if not self._stream.has_more():
                break
        if room == BYTES_AT_ONCE:
            return None
        if journal:
            journal.sync()
        starts_run = not self._has_taken
        self._has_taken = True
        return Entry(b"".join(blocks), starts_run)

    def _settle_inherited(self, data: bytes) -> bytes:
        """A line that an earlier run left half read goes on, unless the sender has begun anew."""
        start = data[: self._inherited]
        later = data[self._inherited :]
        self._inherited = 0
        if not (start and later) or self._rows.text.is_rest_of(start, later):
            return data
        if self._rows.text.is_json:  # an object shows by itself whether it is whole
            return start + b"\n" + later
        self._rows.skip_line("was cut off")
        return later
