"""Turns a model into the plain record that the store keeps, and back."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError, some_of
from jaxad.core.settings import settings_from_dict
from jaxad.core.writing import to_json, writing_folder
from jaxad.data.formats.own_files import MANIFEST
from jaxad.detectors.registry import find_method
from jaxad.kinds import KINDS
from jaxad.model.feedback.triage import FaultsWereLearntError
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.model import Model
from jaxad.model.record import Record
from jaxad.store import directory
from jaxad.store.directory import check_replaceable
from jaxad.store.manifest import check_version, make_manifest, read_manifest
from jaxad.store.migrations import migrate
from jaxad.store.saved_model import Arrays, Manifest, SavedModel, report_damage
from jaxad.store.trees import flatten_tree, rebuild_tree
from jaxad.thresholds import Thresholds
from jaxad.version import __version__


def save(model: Model, path: str | Path) -> None:
    """Writes a model's folder, whole or not at all, and reads it back before it replaces anything.

    Args:
        model: one whose method has a name.
        path: the folder. An earlier model there is replaced, and kept for `undo`.
    """
    make_and_save(lambda: model, path)


def make_and_save(make: Callable[[], Model], path: str | Path) -> Model:
    """Saves what `make` returns. Meanwhile no other run can change a model that it will replace."""
    folder = Path(path).expanduser().resolve()
    check_replaceable(folder)
    if (folder / MANIFEST).exists():
        with directory.lock_model(folder) as current:
            model = make()
            _write(model, folder, previous=current)
        return model
    model = make()
    with writing_folder(folder) as staging:
        _write(model, staging, previous=None)
    return model


def load(path: str | Path) -> Model:
    """Opens a model's folder. `jaxad.load` also opens pickles, which the command does not."""
    folder = Path(path).expanduser()
    return _read(folder, read_manifest(folder))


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
    folder = Path(path).expanduser().resolve()
    with directory.lock_model(folder) as current:
        model = _read(folder, current)
        try:
            changed = change(model)
        except FaultsWereLearntError as error:
            if "previous" not in current:
                raise
            earlier = _read(folder, current["previous"])
            if not error.can_start_from(earlier):
                raise
            progress.say("The last update learnt what is now marked as a fault, so it is redone.")
            changed = change(earlier)
            _write(changed, folder, previous=current["previous"])
            return changed
        if changed is not model:
            _write(changed, folder, previous=current)
    return changed


def undo(path: str | Path) -> Model:
    """Brings back the model that the last `save`, `revise` or command replaced.

    Args:
        path: the model's folder.

    Returns:
        The model as it was before.
    """
    folder = Path(path).expanduser().resolve()
    with directory.lock_model(folder) as current:
        if "previous" not in current:
            raise InputError(f"{folder}: has no update to undo. Only the last change can be")
        model = _read(folder, current["previous"])
        directory.swap_manifest(folder, current["previous"])
        directory.remove_unused_arrays(folder)
    return model


def to_saved(model: Model) -> SavedModel:
    """Gives a model as plain data in the current format, or raises an `InputError`."""
    if not isinstance(model.method, str):
        raise InputError(
            "a saved model names its detector, and this one has no name. "
            'Call jaxad.register("name", detector), and fit with method="name"'
        )
    if np.ndim(model.thresholds.upper):
        raise InputError("this is a stack of models; save them one at a time")
    try:
        to_json(model.options)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"a saved model's options are JSON values, not {model.options}. For a network or an "
            'optimiser of your own, call jaxad.register("name", detector) and fit with that name'
        ) from error
    kind = model.preprocessing
    tree = {"state": model.state, "fingerprint": model.fingerprint, "record": model.record}
    outline, arrays = flatten_tree(tree, _declare_classes(model.method, kind.name, model.options))
    fields = {
        "method": model.method,
        "is_custom": find_method(model.method).is_custom,
        "options": model.options,
        "thresholds": dataclasses.asdict(model.thresholds),
        "kind": kind.name,
        "preprocessing": dataclasses.asdict(kind),
        "outline": outline,
    }
    return SavedModel(make_manifest(fields), arrays)


def from_saved(saved: SavedModel, source: Path | str) -> Model:
    """Makes a model from plain data in any format. Errors say that it came from `source`."""
    check_version(saved.manifest, source)
    with report_damage(source):
        manifest, arrays = migrate(saved)
        unknown = _find_unknown_names(manifest)
    if unknown and manifest.get("is_custom"):
        raise InputError(
            f"{source}: uses your own detector {manifest['method']!r}, with the options that it "
            "had then. Register it first, or give the command its file as --plugin"
        )
    if unknown:
        raise InputError(
            f"{source}: uses {some_of(unknown)}, which jaxad {__version__} does not have. "
            "Upgrade to a newer jaxad"
        )
    with report_damage(source):
        classes = _declare_classes(manifest["method"], manifest["kind"], manifest["options"])
        tree = rebuild_tree(manifest["outline"], classes, arrays)
        model = Model(
            method=manifest["method"],
            options=manifest["options"],
            state=jax.device_put(tree["state"]),
            preprocessing=settings_from_dict(KINDS[manifest["kind"]], manifest["preprocessing"]),
            thresholds=settings_from_dict(Thresholds, manifest["thresholds"]),
            fingerprint=tree["fingerprint"],
            record=tree.get("record"),
        )
        model.detector  # noqa: B018 (its factory checks the options)
    return model


def reduce_model(model: Model) -> tuple[Callable[..., Model], tuple[Any, ...]]:
    """Tells `pickle` how to make a model again: from its saved form, which later releases read.

    A model that has no such form is pickled field by field. That is one with a bare `Detector`, a
    stack of models, or one of a class that loading would not give.
    """
    try:
        manifest, arrays = to_saved(model)
        arguments = (to_json(manifest, indent=None), arrays)
        restored = restore_model(*arguments)
    except InputError:
        return type(model), _get_fields(model)
    is_same_kind = type(restored.preprocessing) is type(model.preprocessing)
    if type(restored) is type(model) and is_same_kind:
        return restore_model, arguments
    return type(model), _get_fields(model)


def restore_model(manifest: str, arrays: Arrays) -> Model:
    """Is called by `pickle`. Stored pickles depend on its name and its arguments."""
    return from_saved(SavedModel(json.loads(manifest), arrays), "the pickle")


restore_model.__module__ = "jaxad"  # so that a pickle names no module that may move


def _get_fields(model: Model) -> tuple[Any, ...]:
    """Gives the arguments that make the model, without the jitted functions that it caches."""
    return tuple(getattr(model, field.name) for field in dataclasses.fields(model))


def _read(folder: Path, manifest: Manifest) -> Model:
    return from_saved(directory.read_model(folder, manifest), folder)


def _write(model: Model, folder: Path, previous: Manifest | None) -> None:
    directory.write_model(
        folder, to_saved(model), previous, check=lambda saved: from_saved(saved, folder)
    )


def _find_unknown_names(manifest: Manifest) -> list[str]:
    """Lists what a later jaxad or a plugin would have: the kind, the method or some options."""
    if manifest["kind"] not in KINDS:
        return [manifest["kind"]]
    try:
        method = find_method(manifest["method"], manifest["kind"])
    except InputError:
        return [manifest["method"]]
    return [option for option in manifest["options"] if option not in method.defaults()]


def _declare_classes(method: str, kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """Gives the classes of the parts of a model that hold arrays, as the outline names none."""
    state_class = KINDS[kind].traits.state_class(
        find_method(method, kind).find_state_class(options)
    )
    return {"state": state_class, "fingerprint": Fingerprint, "record": Record}
