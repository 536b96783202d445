"""Named arrays in a folder, through orbax.

orbax reads a path as a pattern and as a URL, so it only ever sees a copy in a temporary folder.
"""

import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from jaxad.core.writing import writing_folder
from jaxad.store.saved_model import Arrays

_OVERHEAD_BYTES = 2**17  # room for orbax's metadata
_ORBAX_LOCK = threading.Lock()  # orbax keeps the state of a running save in global variables


def save_arrays(folder: Path, arrays: Arrays) -> None:
    """Writes a new folder, which appears whole or not at all."""
    size = sum(array.nbytes for array in arrays.values()) + _OVERHEAD_BYTES
    with _open_checkpointer() as (checkpointer, scratch):
        _check_room(folder, size)
        _check_room(scratch, size)
        try:
            checkpointer.save(scratch, _drop_empty(arrays))
        except ValueError as error:  # how tensorstore reports a failed write
            raise OSError(f"{scratch}: cannot be written ({_get_cause(error)})") from error
        for marker in scratch.glob("commit_success.txt"):  # it names a path, and models are shared
            marker.write_text("Checkpoint commit was successful.\n")
        with writing_folder(folder) as staging:
            _copy_files(scratch, staging)
            _flush_files(staging)


def load_arrays(folder: Path, like: Arrays) -> Arrays:
    """Reads arrays of the same names, types and shapes as those in `like`."""
    with _open_checkpointer() as (checkpointer, scratch):
        _copy_files(folder, scratch)
        if not (scratch / "manifest.ocdbt").exists():
            # Under a path with brackets orbax never finds its one writer's store to merge it.
            for store in scratch.glob("ocdbt.process_*"):
                _copy_files(store, scratch)
        return like | checkpointer.restore(scratch, _drop_empty(like))


@contextlib.contextmanager
def _open_checkpointer() -> Iterator[tuple[Any, Path]]:
    """Gives a checkpointer that waits for no other process, and a path that does not exist yet."""
    import orbax.checkpoint as ocp  # it is slow to import, and a fit in memory never needs it

    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
    with (
        _ORBAX_LOCK,
        # Whatever its options, orbax leaves NumPy's arrays unwritten in any process but the first.
        mock.patch.object(ocp.multihost, "process_index", lambda: 0),
        tempfile.TemporaryDirectory(prefix="jaxad-") as temporary,
        ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer,
    ):
        yield checkpointer, Path(temporary).resolve() / "arrays"


def _get_cause(error: ValueError) -> str:
    """Takes the cause out of tensorstore's `STATUS: context: cause [details]`."""
    summary = str(error).split("\n")[0].split(" [")[0]
    return summary.rsplit(": ", 1)[-1]


def _copy_files(source: Path, target: Path) -> None:
    """Copies them without their permissions, which some mounted drives refuse to set."""
    for file in _list_files(source):
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


def _flush_files(folder: Path) -> None:
    """Puts them on the drive, or a power cut could leave a `model.json` that names empty files."""
    for file in _list_files(folder):
        with file.open("r+b") as stream:
            os.fsync(stream.fileno())


def _list_files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _check_room(folder: Path, size: int) -> None:
    """Refuses early, as a write that fails inside orbax leaves its threads printing tracebacks."""
    place = next(parent for parent in folder.resolve().parents if parent.exists())
    total, _, free = shutil.disk_usage(place)
    if total and free < size:  # some mounted drives report no size
        raise OSError(f"{place}: no space left on its drive for {size / 2**20:.1f} MB")


def _drop_empty(arrays: Arrays) -> Arrays:
    return {name: array for name, array in arrays.items() if array.size}  # orbax refuses those
