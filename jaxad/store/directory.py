"""The saved form of a model: `model.json`, and a folder of orbax arrays that it names.

Saving writes new arrays beside the old ones and then swaps `model.json`, which is one atomic step,
so the directory holds a whole model at every moment. Nothing in it is pickled.
"""

import dataclasses
import hashlib
import json
import shutil
import typing
import uuid
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import serialization, traverse_util

from jaxad import __version__
from jaxad.data.inputs import KINDS, kind_of
from jaxad.detectors import METHODS
from jaxad.errors import InputError, some_of
from jaxad.store.arrays import load_arrays, save_arrays
from jaxad.store.checkpoints import locked
from jaxad.store.fingerprint import Fingerprint
from jaxad.store.frame_model import FrameModel
from jaxad.store.model import Model
from jaxad.thresholds import Thresholds
from jaxad.writing import to_json, writing, writing_folder

FORMAT_VERSION = 1
_MANIFEST, _FORMAT = "model.json", "jaxad-model"


def check_replaceable(path: Path) -> None:
    """Refuses a path that holds anything but a model of ours."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    try:
        _read_manifest(path)
    except InputError as error:
        raise InputError(f"{path}: exists, and is left alone: {error}") from error


def save(model: Model, path: str | Path) -> None:
    """Writes the model's directory, replacing an earlier model there."""
    path = Path(path).expanduser().resolve()
    check_replaceable(path)
    if (path / _MANIFEST).exists():
        with locked(path / ".lock", path):  # or each would remove the other's new arrays
            _write(model, path)
        return
    with writing_folder(path) as folder:
        _write(model, folder)


def load(path: str | Path) -> Model:
    """Opens a model that `save` or `jaxad fit` wrote."""
    path = Path(path).expanduser()
    manifest = _read_manifest(path)
    _check_settings(path, manifest)
    try:
        arrays = _read_arrays(path.resolve(), manifest["arrays"])
        model = (FrameModel if manifest["kind"] == "frames" else Model)(
            manifest["method"],
            manifest["options"],
            jax.device_put(_rebuild(METHODS[manifest["method"]].state, arrays["state"])),
            KINDS[manifest["kind"]].from_dict(manifest["preprocessing"]),
            Thresholds(**manifest["thresholds"]),
            Fingerprint(**arrays["fingerprint"]),
        )
        model.detector  # noqa: B018 (checks the options)
    except Exception as error:  # orbax and tensorstore raise many kinds
        cause = str(error).split("\n")[0][:160]
        raise InputError(
            f"{path}: the model is damaged ({type(error).__name__}: {cause})"
        ) from error
    return model


def _write(model: Model, folder: Path) -> None:
    tree = serialization.to_state_dict({"state": model.state, "fingerprint": model.fingerprint})
    arrays = {name: np.asarray(a) for name, a in traverse_util.flatten_dict(tree, sep=".").items()}
    name = f"arrays-{uuid.uuid4().hex[:8]}"
    manifest = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "method": model.method,
        "options": model.options,
        "thresholds": dataclasses.asdict(model.thresholds),
        "kind": kind_of(model.preprocessing),
        "preprocessing": dataclasses.asdict(model.preprocessing),
        "arrays": {
            "folder": name,
            "sha256": _digest(arrays),
            "shapes": {key: [array.dtype.name, *array.shape] for key, array in arrays.items()},
        },
    }
    manifest["settings_sha256"] = _settings_digest(manifest)
    try:
        save_arrays(folder / name, arrays)
        with writing(folder / _MANIFEST) as stream:
            stream.write(to_json(manifest))
    finally:
        in_use = _read_manifest(folder)["arrays"]["folder"] if (folder / _MANIFEST).exists() else ""
        for stale in folder.glob(f"arrays-{'[0-9a-f]' * 8}*"):
            if stale.name != in_use:
                shutil.rmtree(stale, ignore_errors=True)


def _read_manifest(path: Path) -> dict[str, Any]:
    if not (path / _MANIFEST).is_file():
        cause = f"it has no {_MANIFEST}" if path.exists() else "no such folder"
        raise InputError(f"{path}: is not a model; {cause}")
    try:
        manifest = json.loads((path / _MANIFEST).read_text("utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path / _MANIFEST}: is damaged ({error})") from error
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        raise InputError(f"{path / _MANIFEST}: was not written by jaxad")
    if not isinstance(version := manifest.get("format_version"), int):
        raise InputError(f"{path / _MANIFEST}: is damaged (it has no format_version)")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this jaxad reads "
            f"{FORMAT_VERSION}. Upgrade to a newer jaxad"
        )
    return manifest


def _check_settings(path: Path, manifest: dict[str, Any]) -> None:
    """Tells settings that were damaged from sound ones that a later jaxad wrote."""
    if "settings_sha256" not in manifest:
        return
    if manifest["settings_sha256"] != _settings_digest(manifest):
        raise InputError(
            f"{path / _MANIFEST}: is damaged: its settings do not match their checksum. "
            "Only the thresholds can be edited by hand"
        )
    method = manifest["method"]
    known = METHODS[method].defaults() if method in METHODS else None
    unknown = [method] if known is None else [o for o in manifest["options"] if o not in known]
    unknown += [] if manifest["kind"] in KINDS else [manifest["kind"]]
    if unknown:
        raise InputError(
            f"{path}: uses {some_of(unknown)}, which jaxad {__version__} does not have. "
            "Upgrade to a newer jaxad"
        )


def _settings_digest(manifest: dict[str, Any]) -> str:
    """The same however an editor lays the file out, or spells its numbers."""
    settings = [manifest.get(name) for name in ("method", "options", "kind", "preprocessing")]
    plain = json.loads(to_json(settings), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _read_arrays(path: Path, listing: dict[str, Any]) -> dict[str, Any]:
    like = {name: np.empty(shape, dtype) for name, (dtype, *shape) in listing["shapes"].items()}
    arrays = load_arrays(path / Path(listing["folder"]).name, like)
    if _digest(arrays) != listing["sha256"]:
        raise ValueError("the arrays do not match their checksum")
    return traverse_util.unflatten_dict(arrays, sep=".")


def _digest(arrays: dict[str, np.ndarray]) -> str:
    return hashlib.sha256(
        b"".join(np.asarray(arrays[name]).tobytes() for name in sorted(arrays))
    ).hexdigest()


def _rebuild(kind: Any, stored: Any) -> Any:
    """Nested dictionaries back into the named tuples that a state's annotations declare."""
    if not hasattr(kind, "_fields"):
        return stored
    return kind(
        **{name: _rebuild(t, stored[name]) for name, t in typing.get_type_hints(kind).items()}
    )
