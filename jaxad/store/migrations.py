"""From each earlier format of a model to the next. The files themselves are not changed.

A step works on plain data and spells out its own constants, so that it means the same whatever
becomes of the classes that wrote or will read the model.
"""

import copy
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from flax import traverse_util

from jaxad.store.saved_model import Arrays, Manifest, SavedModel

_NUMBER = r"([\d.]+(?:e-\d+)?)"
# Each promise that format 2 could make, and how its number becomes a rate of false alarms.
_RATES_IN_FORMAT_2: dict[str, Callable[[float], float]] = {
    rf"{_NUMBER}% of normal samples raise an alarm": lambda percent: percent / 100,
    rf"aims at {_NUMBER}% false alarms": lambda percent: percent / 100,
    rf"above {_NUMBER}% of the held-back": lambda percent: 1 - percent / 100,
    rf"normal scores' {_NUMBER} quantile": lambda level: 1 - level,
}
_RATE_DECIMALS = 12  # or 1 - 0.99 would be 0.010000000000000009
# The words by which a guarantee in format 2 named each risk.
_RISKS_IN_FORMAT_2 = {
    "fpr": "raise an alarm",
    "fnr": "pass as normal",
    "precision": "alarms are true",
    "f1": "F1 is",
    "loss": "mean loss",
}
_MAX_HASHES_IN_FORMAT_2 = 2**16  # it kept only so many, so a full list may have lost earlier ones
_UNJUDGED_IN_FORMAT_3 = 3  # a ledger's code for a sample whose fate was not recorded


def _migrate_format_1(manifest: Manifest, arrays: Arrays) -> None:
    """Format 1 had no outline: each array's name was its path, joined by full stops."""

    def make_outline(node: Any) -> Any:
        if isinstance(node, str):
            return node
        return {"dict": {key: make_outline(child) for key, child in node.items()}}

    paths = {name: name for name in arrays}
    manifest["outline"] = make_outline(traverse_util.unflatten_dict(paths, sep="."))


def _migrate_format_2(manifest: Manifest, arrays: Arrays) -> None:
    _add_rate_and_risks(manifest["thresholds"])
    _add_ledger(manifest["outline"], arrays)
    if manifest["kind"] in ("table", "log"):
        _gather_schema(manifest["preprocessing"])


def _gather_schema(settings: dict[str, Any]) -> None:
    """Format 2 had a table's columns beside a log's own settings."""
    names = [name for name in ("used", "in_file", "has_header", "long") if name in settings]
    settings["schema"] = {name: settings.pop(name) for name in names}


def _add_rate_and_risks(thresholds: dict[str, Any]) -> None:
    """Format 2 had these only in the sentence of its promise."""
    promise = thresholds.get("promise", "")
    for pattern, to_rate in _RATES_IN_FORMAT_2.items():
        if match := re.search(pattern, promise):
            rate = round(to_rate(float(match[1])), _RATE_DECIMALS)
            thresholds["false_alarm_rate"] = rate
            thresholds["target_rate"] = rate or None  # above every score is nothing to aim at
            break
    if thresholds.get("guaranteed"):
        thresholds["risks"] = [risk for risk, text in _RISKS_IN_FORMAT_2.items() if text in promise]


def _add_ledger(outline: dict[str, Any], arrays: Arrays) -> None:
    """Format 2 had the hashes of the samples that `update` was given, but not their fates."""
    record = outline["dict"].get("record")
    if record is None:
        return
    fields = record["record"]
    name_of_hashes = fields.pop("given")
    if name_of_hashes is None:
        return
    count = len(arrays[name_of_hashes])
    ledger = {
        "sums": arrays[name_of_hashes],
        "levels": np.zeros(count, np.uint8),
        "fates": np.full(count, _UNJUDGED_IN_FORMAT_3, np.uint8),
        "follows": np.zeros(count, bool),
        "recorded": np.asarray(count),
        "has_forgotten": np.asarray(count == _MAX_HASHES_IN_FORMAT_2),
    }
    arrays.update({f"ledger.{name}": array for name, array in ledger.items()})
    fields["ledger"] = {"record": {name: f"ledger.{name}" for name in ledger}}


_STEPS = {1: _migrate_format_1, 2: _migrate_format_2}
FORMAT_VERSION = 1 + max(_STEPS)


def migrate(saved: SavedModel) -> SavedModel:
    """Gives a saved model as the current format would have it."""
    manifest = copy.deepcopy(saved.manifest)
    arrays = dict(saved.arrays)
    for version in range(manifest["format_version"], FORMAT_VERSION):
        _STEPS[version](manifest, arrays)
    manifest["format_version"] = FORMAT_VERSION
    return SavedModel(manifest, arrays)
