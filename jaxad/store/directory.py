"""A model's folder: `model.json`, and a folder of orbax arrays that it names.

Saving writes new arrays beside the old ones, reads them back, and then swaps `model.json`, which is
one atomic step, so the folder holds a whole model at every moment. Nothing in it is pickled.
"""

import contextlib
import hashlib
import json
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.writing import check_writable, to_json, writing
from jaxad.data.formats.own_files import MANIFEST
from jaxad.store.arrays import load_arrays, save_arrays
from jaxad.store.checkpoints import locked
from jaxad.store.manifest import check_settings, read_manifest
from jaxad.store.saved_model import Arrays, Manifest, SavedModel, report_damage

_SUFFIX_DIGITS = 8  # random hex digits, which keep new arrays apart from those in use


def check_replaceable(path: Path) -> None:
    """Refuses a path that holds anything but a model of ours."""
    check_writable(path)
    is_empty_folder = path.is_dir() and not any(path.iterdir())
    if is_empty_folder or not path.exists():
        return
    try:
        read_manifest(path)
    except InputError as error:
        raise InputError(f"{path}: exists, and is left alone: {error}") from error


@contextlib.contextmanager
def lock_model(folder: Path) -> Iterator[Manifest]:
    """Keeps other runs from changing the model during the block, and gives its manifest."""
    read_manifest(folder)  # so that no lock is left in a folder that is not a model's
    with locked(folder / ".lock", folder):
        yield read_manifest(folder)


def read_model(folder: Path, manifest: Manifest) -> SavedModel:
    """Reads the arrays that a manifest names, and checks both against their checksums."""
    check_settings(manifest, folder)
    with report_damage(folder):
        listing = manifest["arrays"]
        like = {name: np.empty(shape, dtype) for name, (dtype, *shape) in listing["shapes"].items()}
        arrays = load_arrays(folder / Path(listing["folder"]).name, like)
        if _hash_arrays(arrays) != listing["sha256"]:
            raise ValueError("the arrays do not match their checksum")
    return SavedModel(manifest, arrays)


def write_model(
    folder: Path,
    saved: SavedModel,
    previous: Manifest | None,
    check: Callable[[SavedModel], object],
) -> None:
    """Makes `saved` the folder's model, or changes nothing.

    Args:
        folder: one that is locked, or that no other run can see yet.
        saved: the new model.
        previous: the manifest of a model in the folder that is to be kept for `undo`.
        check: is given what was read back, and raises an `InputError` if it is of no use.
    """
    name = f"arrays-{uuid.uuid4().hex[:_SUFFIX_DIGITS]}"
    shapes = {key: [array.dtype.name, *array.shape] for key, array in saved.arrays.items()}
    listing = {"folder": name, "sha256": _hash_arrays(saved.arrays), "shapes": shapes}
    manifest = saved.manifest | {"arrays": listing}
    if previous is not None:
        manifest["previous"] = {key: part for key, part in previous.items() if key != "previous"}
    try:
        save_arrays(folder / name, saved.arrays)
        _read_back(folder, manifest, check)
        swap_manifest(folder, manifest)
    finally:
        remove_unused_arrays(folder)


def swap_manifest(folder: Path, manifest: Manifest) -> None:
    """Replaces `model.json` in one atomic step."""
    with writing(folder / MANIFEST) as stream:
        stream.write(to_json(manifest))


def remove_unused_arrays(folder: Path) -> None:
    """Removes all arrays but those of the folder's model and of the one before it."""
    in_use = set()
    manifest = read_manifest(folder) if (folder / MANIFEST).exists() else None
    while manifest:
        in_use.add(manifest["arrays"]["folder"])
        manifest = manifest.get("previous")
    for path in folder.glob(f"arrays-{'[0-9a-f]' * _SUFFIX_DIGITS}*"):
        if path.name not in in_use:
            shutil.rmtree(path, ignore_errors=True)


def _read_back(folder: Path, manifest: Manifest, check: Callable[[SavedModel], object]) -> None:
    try:
        check(read_model(folder, json.loads(to_json(manifest))))
    except InputError as error:
        raise InputError(f"nothing was saved, as the model did not read back. {error}") from error


def _hash_arrays(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()
