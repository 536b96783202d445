"""`model.json`: all of a saved model but its arrays."""

import hashlib
import json
from pathlib import Path
from typing import Any

from jaxad.core.errors import InputError
from jaxad.core.writing import to_json
from jaxad.data.formats.own_files import MANIFEST, MODEL_FORMAT
from jaxad.store.migrations import FORMAT_VERSION
from jaxad.store.saved_model import Manifest
from jaxad.version import __version__

# The thresholds are not among these, so that a user can edit them by hand.
_FIELDS_IN_CHECKSUM = ("method", "options", "kind", "preprocessing")


def make_manifest(fields: dict[str, Any]) -> Manifest:
    """Puts the current format's header and a checksum round a model's fields."""
    header = {"format": MODEL_FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    return header | fields | {"settings_sha256": _hash_settings(fields)}


def read_manifest(folder: Path) -> Manifest:
    """Reads the manifest of a model in any format that this release can open."""
    file = folder / MANIFEST
    if not file.is_file():
        cause = f"it has no {MANIFEST}" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: is not a model; {cause}")
    try:
        manifest = json.loads(file.read_text("utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{file}: is damaged ({error})") from error
    if not isinstance(manifest, dict) or manifest.get("format") != MODEL_FORMAT:
        raise InputError(f"{file}: was not written by jaxad")
    if not isinstance(manifest.get("format_version"), int):
        raise InputError(f"{file}: is damaged (it has no format_version)")
    check_version(manifest, folder)
    return manifest


def check_version(manifest: Manifest, source: Path | str) -> None:
    """Refuses a format that came after this release."""
    version = manifest["format_version"]
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{source}: has format version {version}, and this jaxad reads up to "
            f"{FORMAT_VERSION}. Upgrade to a newer jaxad"
        )


def check_settings(manifest: Manifest, folder: Path) -> None:
    """Refuses settings that have changed since they were written."""
    checksum = manifest.get("settings_sha256")  # the earliest models have none
    if checksum is not None and checksum != _hash_settings(manifest):
        raise InputError(
            f"{folder / MANIFEST}: is damaged: its settings do not match their checksum. "
            "Only the thresholds can be edited by hand"
        )


def _hash_settings(manifest: Manifest) -> str:
    """Gives the same hash however an editor lays the file out or spells its numbers."""
    settings = [manifest.get(name) for name in _FIELDS_IN_CHECKSUM]
    with_floats = json.loads(to_json(settings), parse_int=float)
    return hashlib.sha256(json.dumps(with_floats, sort_keys=True).encode()).hexdigest()
