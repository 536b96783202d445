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

_FILE = "watch.json"
_FORMAT = "jaxad-watch"
_VERSION = 2  # raise it with a migration, as users' watchers must go on
_SAVE_SECONDS = 1.0  # and so the most lines that come again after a kill
_WORK_PER_SAVE = 10  # a large state is saved less often, so that saving takes a tenth of the time


class StateFolder:
    """Made by `open_state`.

    Attributes:
        saved: what an earlier run left, if any did.
    """

    def __init__(self, folder: Path, source: str) -> None:
        self._path = folder / _FILE
        self._source = source
        self._saved_at = time.monotonic()
        self._took = (0.0, 0.0)  # the last two saves, since one may also have compiled
        self.saved = self._read() if self._path.exists() else None

    def is_due(self, is_urgent: bool) -> bool:
        """Whether it is time to save something that has changed."""
        pause = max(0 if is_urgent else _SAVE_SECONDS, _WORK_PER_SAVE * min(self._took))
        return time.monotonic() - self._saved_at >= pause

    def save(self, state_of: Callable[[], dict[str, Any]]) -> None:
        began = time.monotonic()
        state = json.dumps(state_of())
        head = {"format": _FORMAT, "version": _VERSION, "source": self._source}
        head["crc32"] = zlib.crc32(state.encode())
        with writing(self._path) as stream:
            stream.write(f'{json.dumps(head)[:-1]}, "state": {state}}}\n')
        self._saved_at = time.monotonic()
        self._took = (self._took[1], self._saved_at - began)

    def _read(self) -> dict[str, Any]:
        advice = "Remove its folder to start afresh, or give another --state"
        try:
            content = json.loads(self._path.read_bytes())
            version, source, state = (content[key] for key in ("version", "source", "state"))
            checksum = zlib.crc32(json.dumps(state).encode())
            if content["format"] != _FORMAT or content["crc32"] != checksum:
                raise ValueError("it does not match its checksum")
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self._path}: is damaged ({error}). {advice}") from error
        if version not in range(1, _VERSION + 1):
            raise InputError(f"{self._path}: was written by a newer jaxad. {advice}")
        if source != self._source:
            raise InputError(f"{self._path}: is for {source}, not for {self._source}. {advice}")
        if version == 1:
            _migrate_from_version_1(state["source"])
        return state


def _migrate_from_version_1(source: dict[str, Any]) -> None:
    """It had a header's names and delimiter beside the counts, and no delimiter for JSON."""
    places = source["places"].values() if "places" in source else [source]
    for rows in (place.get("rows", place) for place in places):
        if "names" not in rows:  # a folder of recordings or frames
            continue
        names, delimiter, decimal = (rows.pop(key) for key in ("names", "delimiter", "decimal"))
        rows.update(is_json=bool(names) and not delimiter, date_order=None, layout=None)
        if delimiter:
            rows["layout"] = {
                "delimiter": delimiter,
                "decimal": decimal,
                "names": names,
                "usual_width": len(names),
            }


@contextlib.contextmanager
def open_state(folder: Path, source: str) -> Iterator[StateFolder]:
    """Locks the folder, which is made if need be, for the watching of one `source`."""
    check_writable(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, and --state takes a folder")
    with locked(folder / ".watch.lock", folder):
        for killed in folder.glob(f".{_FILE}.*.partial"):
            killed.unlink()
        yield StateFolder(folder, source)
