"""The folder from which `watch` goes on: one JSON file, which is swapped whole, and a lock."""

import contextlib
import json
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxad.core.errors import InputError
from jaxad.core.writing import check_writable, writing
from jaxad.store.checkpoints import locked

_FILE, _FORMAT, _VERSION = "watch.json", "jaxad-watch", 1
_SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 10  # a large state is saved less often, so that saving takes a tenth of the time


class StateFolder:
    """Made by `opened`.

    Attributes:
        saved: what an earlier run left, if any did.
    """

    def __init__(self, folder: Path, source: str) -> None:
        self._path, self._source = folder / _FILE, source
        self._saved_at, self._took = time.monotonic(), 0.0
        self.saved = self._read() if self._path.exists() else None

    def is_due(self, is_urgent: bool) -> bool:
        """Whether it is time to save something that has changed."""
        pause = max(0 if is_urgent else _SAVE_SECONDS, _WORK_PER_SAVE * self._took)
        return time.monotonic() - self._saved_at >= pause

    def save(self, state_of: Callable[[], dict[str, Any]]) -> None:
        began, state = time.monotonic(), json.dumps(state_of())
        head = {"format": _FORMAT, "version": _VERSION, "source": self._source}
        head["crc32"] = zlib.crc32(state.encode())
        with writing(self._path) as stream:
            stream.write(f'{json.dumps(head)[:-1]}, "state": {state}}}\n')
        self._saved_at = time.monotonic()
        self._took = self._saved_at - began

    def _read(self) -> dict[str, Any]:
        advice = "Remove it to start afresh, or give another --state"
        try:
            found = json.loads(self._path.read_bytes())
            version, source, state = found["version"], found["source"], found["state"]
            if found["format"] != _FORMAT or found["crc32"] != zlib.crc32(
                json.dumps(state).encode()
            ):
                raise ValueError("it does not match its checksum")
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self._path}: is damaged ({error}). {advice}") from error
        if version != _VERSION:
            raise InputError(f"{self._path}: was written by a newer jaxad. {advice}")
        if source != self._source:
            raise InputError(f"{self._path}: is for {source}, not for {self._source}. {advice}")
        return state


@contextlib.contextmanager
def opened(folder: Path, source: str) -> Iterator[StateFolder]:
    """Locks the folder, which is made if need be, for the watching of one `source`."""
    check_writable(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, and --state takes a folder")
    with locked(folder / ".watch.lock", folder):
        for killed in folder.glob(f".{_FILE}.*.partial"):
            killed.unlink()
        yield StateFolder(folder, source)
