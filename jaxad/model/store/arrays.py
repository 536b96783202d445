"""Named arrays in a folder, through orbax, which makes the folder appear whole or not at all."""

import contextlib
import shutil
import threading
from pathlib import Path
from typing import Any

import jax
import numpy as np

_OVERHEAD_BYTES = 2**17
_one_at_a_time = threading.Lock()


def save_arrays(folder: Path, arrays: dict[str, np.ndarray]) -> None:
    _check_room(folder, sum(array.nbytes for array in arrays.values()) + _OVERHEAD_BYTES)
    with _one_at_a_time, _checkpointer() as checkpointer:
        try:
            checkpointer.save(folder.resolve(), _not_empty(arrays))
        except ValueError as error:  # how tensorstore reports a failed write
            cause = str(error).split("\n")[0].split(" [")[0].rsplit(": ", 1)[-1]
            raise OSError(f"{folder}: cannot be written ({cause})") from error
        for marker in folder.glob("commit_success.txt"):  # it names the path, and models are shared
            marker.write_text("Checkpoint commit was successful.\n")


def load_arrays(folder: Path, like: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    with contextlib.suppress(ValueError):  # orbax knows its other layouts, and what is damaged
        return like | _without_orbax(folder.resolve(), _not_empty(like))
    with _one_at_a_time, _checkpointer() as checkpointer:
        return like | checkpointer.restore(folder.resolve(), _not_empty(like))


def _without_orbax(folder: Path, like: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From the store that orbax writes to. Importing orbax takes far longer than this reading."""
    import tensorstore

    base = {"driver": "file", "path": f"{folder.as_posix()}/"}
    store = tensorstore.KvStore.open({"driver": "ocdbt", "base": base}).result()
    opening = {
        name: tensorstore.open(
            {"driver": "zarr"},
            kvstore=store / f"{name}/",
            read=True,
            dtype=own.dtype,
            shape=own.shape,
        )
        for name, own in like.items()
    }
    reading = {name: opened.result().read() for name, opened in opening.items()}
    return {name: read.result() for name, read in reading.items()}


def _check_room(folder: Path, size: int) -> None:
    """A write that fails inside orbax leaves its threads printing tracebacks."""
    place = next(parent for parent in folder.resolve().parents if parent.exists())
    total, _, free = shutil.disk_usage(place)
    if total and free < size:  # some mounted drives report no size
        raise OSError(f"{place}: no space left on its drive for {size / 2**20:.1f} MB")


def _not_empty(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: array for name, array in arrays.items() if array.size}  # orbax refuses those


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp

    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)
