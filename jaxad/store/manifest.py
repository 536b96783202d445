"""`model.json`: all of a saved model but its arrays."""

import contextlib
import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from jaxad import __version__
from jaxad.core.errors import InputError, some_of
from jaxad.core.writing import to_json
from jaxad.data.formats.own_files import MANIFEST, MODEL_FORMAT
from jaxad.detectors.registry import find_method
from jaxad.kinds import KINDS
from jaxad.model.model import Model
from jaxad.store.migrations import FORMAT_VERSION


def manifest_of(model: Model) -> dict[str, Any]:
    if not isinstance(model.method, str):
        raise InputError(
            "a saved model names its detector, and this one has no name. "
            'Call jaxad.register("name", detector), and fit with method="name"'
        )
    try:
        to_json(model.options)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"a saved model's options are JSON values, not {model.options}") from error
    manifest = {
        "format": MODEL_FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "method": model.method,
        "is_custom": find_method(model.method).is_custom,
        "options": model.options,
        "thresholds": dataclasses.asdict(model.thresholds),
        "kind": model.preprocessing.name,
        "preprocessing": dataclasses.asdict(model.preprocessing),
    }
    return manifest | {"settings_sha256": _settings_digest(manifest)}


def read_manifest(path: Path) -> dict[str, Any]:
    if not (path / MANIFEST).is_file():
        cause = f"it has no {MANIFEST}" if path.exists() else "no such folder"
        raise InputError(f"{path}: is not a model; {cause}")
    try:
        manifest = json.loads((path / MANIFEST).read_text("utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path / MANIFEST}: is damaged ({error})") from error
    if not isinstance(manifest, dict) or manifest.get("format") != MODEL_FORMAT:
        raise InputError(f"{path / MANIFEST}: was not written by jaxad")
    if not isinstance(version := manifest.get("format_version"), int):
        raise InputError(f"{path / MANIFEST}: is damaged (it has no format_version)")
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this jaxad reads up to "
            f"{FORMAT_VERSION}. Upgrade to a newer jaxad"
        )
    return manifest


def check_settings(path: Path, manifest: dict[str, Any]) -> None:
    """Tells settings that were damaged from sound ones that a later jaxad wrote."""
    if "settings_sha256" not in manifest:
        return
    if manifest["settings_sha256"] != _settings_digest(manifest):
        raise InputError(
            f"{path / MANIFEST}: is damaged: its settings do not match their checksum. "
            "Only the thresholds can be edited by hand"
        )
    method = manifest["method"]
    known = None
    with contextlib.suppress(InputError):
        known = find_method(method, manifest["kind"]).defaults()
    if manifest.get("is_custom") and (known is None or manifest["options"].keys() - known.keys()):
        raise InputError(
            f"{path}: uses your own detector {method!r}, with the options that it had then. "
            "Register it first, or give the command its file as --plugin"
        )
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
