"""The saved form of a model: `model.json`, and a folder of orbax arrays that it names.

Saving writes new arrays beside the old ones, reads them back, and then swaps `model.json`, which is
one atomic step, so the directory holds a whole model at every moment. Nothing in it is pickled.
"""

import contextlib
import hashlib
import json
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError
from jaxad.core.settings import settings_from_dict
from jaxad.core.writing import check_writable, to_json, writing, writing_folder
from jaxad.data.formats.own_files import MANIFEST
from jaxad.detectors.registry import find_method
from jaxad.kinds import KINDS
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.model import Model
from jaxad.model.record import Record
from jaxad.model.updating import FaultsWereLearntError
from jaxad.store.arrays import load_arrays, save_arrays
from jaxad.store.checkpoints import locked
from jaxad.store.manifest import check_settings, manifest_of, read_manifest
from jaxad.store.migrations import migrate
from jaxad.store.trees import outline_of, rebuilt
from jaxad.thresholds import Thresholds


def check_replaceable(path: Path) -> None:
    """Refuses a path that holds anything but a model of ours."""
    check_writable(path)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        read_manifest(path)
    except InputError as error:
        raise InputError(f"{path}: exists, and is left alone: {error}") from error


def save(model: Model, path: str | Path) -> None:
    """Writes a model's folder, whole or not at all, and reads it back before it replaces anything.

    Args:
        model: one whose method has a name.
        path: the folder. An earlier model there is replaced, and kept for `undo`.
    """
    make_and_save(lambda: model, path)


def make_and_save(make: Callable[[], Model], path: str | Path) -> Model:
    """Saves what `make` returns. Meanwhile no other run can change a model that it will replace."""
    path = Path(path).expanduser().resolve()
    check_replaceable(path)
    if (path / MANIFEST).exists():
        with _locked_manifest(path) as current:
            model = make()
            _write(model, path, previous=current)
        return model
    model = make()
    with writing_folder(path) as folder:
        _write(model, folder, previous=None)
    return model


def load(path: str | Path) -> Model:
    """Opens a model that `save` or `jaxad fit` wrote, in this or any earlier release.

    Args:
        path: its folder.

    Returns:
        The model.
    """
    path = Path(path).expanduser()
    return _model_of(path, read_manifest(path))


def revise(path: str | Path, change: Callable[[Model], Model]) -> Model:
    """Replaces a saved model in one atomic step, which `undo` takes back.

    If `change` is an update that corrects the last one, by marking as faults what that had learnt,
    it is made in that one's place.

    Args:
        path: its folder, which no other run can write meanwhile.
        change: makes the next model, such as `lambda model: model.update(data)`.

    Returns:
        That model.
    """
    path = Path(path).expanduser().resolve()
    with _locked_manifest(path) as current:
        model = _model_of(path, current)
        try:
            changed = change(model)
        except FaultsWereLearntError as error:
            previous = current.get("previous")
            if previous is None or not error.can_start_from(earlier := _model_of(path, previous)):
                raise
            progress.say("The last update learnt what is now marked as a fault, so it is redone.")
            changed = change(earlier)
            _write(changed, path, previous)
            return changed
        if changed is not model:
            _write(changed, path, previous=current)
    return changed


def undo(path: str | Path) -> Model:
    """Brings back the model that the last `save`, `revise` or command replaced.

    Args:
        path: the model's folder.

    Returns:
        The model as it was before.
    """
    path = Path(path).expanduser().resolve()
    with _locked_manifest(path) as current:
        if (previous := current.get("previous")) is None:
            raise InputError(f"{path}: has no update to undo. Only the last change can be")
        model = _model_of(path, previous)
        with writing(path / MANIFEST) as stream:
            stream.write(to_json(previous))
        _remove_unused_arrays(path)
    return model


@contextlib.contextmanager
def _locked_manifest(path: Path) -> Iterator[dict[str, Any]]:
    """The manifest, which stays current until the block ends."""
    read_manifest(path)  # so that no lock is left in a folder that is not a model's
    with locked(path / ".lock", path):
        yield read_manifest(path)


def _model_of(path: Path, manifest: dict[str, Any]) -> Model:
    check_settings(path, manifest)
    try:
        manifest, arrays = migrate(manifest, _read_arrays(path, manifest["arrays"]))
        stored = rebuilt(
            manifest["outline"], _declared(manifest["method"], manifest["kind"]), arrays
        )
        model = Model(
            manifest["method"],
            manifest["options"],
            jax.device_put(stored["state"]),
            settings_from_dict(KINDS[manifest["kind"]], manifest["preprocessing"]),
            Thresholds(**manifest["thresholds"]),
            stored["fingerprint"],
            stored.get("record"),
        )
        model.detector  # noqa: B018 (checks the options)
    except Exception as error:  # orbax and tensorstore raise many kinds
        cause = str(error).split("\n")[0][:160]
        raise InputError(
            f"{path}: the model is damaged ({type(error).__name__}: {cause})"
        ) from error
    return model


def _write(model: Model, folder: Path, previous: dict[str, Any] | None) -> None:
    manifest = manifest_of(model)
    arrays: dict[str, np.ndarray] = {}
    tree = {"state": model.state, "fingerprint": model.fingerprint, "record": model.record}
    outline = outline_of(tree, _declared(model.method, model.preprocessing.name), arrays)
    name = f"arrays-{uuid.uuid4().hex[:8]}"
    shapes = {key: [array.dtype.name, *array.shape] for key, array in arrays.items()}
    manifest["arrays"] = {"folder": name, "sha256": _digest(arrays), "shapes": shapes}
    manifest["outline"] = outline
    if previous is not None:
        manifest["previous"] = {key: part for key, part in previous.items() if key != "previous"}
    text = to_json(manifest)
    try:
        save_arrays(folder / name, arrays)
        _read_back(folder, text)
        with writing(folder / MANIFEST) as stream:
            stream.write(text)
    finally:
        _remove_unused_arrays(folder)


def _read_back(folder: Path, manifest: str) -> None:
    try:
        _model_of(folder, json.loads(manifest))
    except InputError as error:
        raise InputError(f"nothing was saved, as the model did not read back. {error}") from error


def _remove_unused_arrays(folder: Path) -> None:
    manifest = read_manifest(folder) if (folder / MANIFEST).exists() else {}
    in_use = [each["arrays"]["folder"] for each in (manifest, manifest.get("previous")) if each]
    for stale in folder.glob(f"arrays-{'[0-9a-f]' * 8}*"):
        if stale.name not in in_use:
            shutil.rmtree(stale, ignore_errors=True)


def _read_arrays(path: Path, listing: dict[str, Any]) -> dict[str, Any]:
    like = {name: np.empty(shape, dtype) for name, (dtype, *shape) in listing["shapes"].items()}
    arrays = load_arrays(path / Path(listing["folder"]).name, like)
    if _digest(arrays) != listing["sha256"]:
        raise ValueError("the arrays do not match their checksum")
    return arrays


def _digest(arrays: dict[str, np.ndarray]) -> str:
    return hashlib.sha256(
        b"".join(np.asarray(arrays[name]).tobytes() for name in sorted(arrays))
    ).hexdigest()


def _declared(method: Any, kind: str) -> dict[str, Any]:
    state = KINDS[kind].traits.state_class(find_method(method, kind).state)
    return {"state": state, "fingerprint": Fingerprint, "record": Record}
