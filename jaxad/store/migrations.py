"""From each earlier format of a model to the next. The files themselves are not changed."""

import copy
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from flax import traverse_util

from jaxad.model.ledger import Ledger

Manifest = dict[str, Any]
Arrays = dict[str, np.ndarray]

_NUMBER = r"([\d.]+(?:e-\d+)?)"
_RATES_IN_FORMAT_2: dict[str, Callable[[float], float]] = {
    rf"{_NUMBER}% of normal samples raise an alarm": lambda percent: percent / 100,
    rf"aims at {_NUMBER}% false alarms": lambda percent: percent / 100,
    rf"above {_NUMBER}% of the held-back": lambda percent: 1 - percent / 100,
    rf"normal scores' {_NUMBER} quantile": lambda level: 1 - level,
}
_RISKS_IN_FORMAT_2 = {
    "fpr": "raise an alarm",
    "fnr": "pass as normal",
    "precision": "alarms are true",
    "f1": "F1 is",
    "loss": "mean loss",
}


def _from_format_1(manifest: Manifest, arrays: Arrays) -> None:
    """Format 1 had no outline: each array's name was its path, joined by full stops."""

    def outline(node: Any) -> Any:
        is_leaf = isinstance(node, str)
        return node if is_leaf else {"dict": {key: outline(v) for key, v in node.items()}}

    paths = {name: name for name in arrays}
    manifest["outline"] = outline(traverse_util.unflatten_dict(paths, sep="."))


def _from_format_2(manifest: Manifest, arrays: Arrays) -> None:
    """Format 2 had its rate and risks in a sentence alone, and bare hashes for a ledger."""
    if manifest["kind"] in ("table", "log"):
        settings = manifest["preprocessing"]
        names = [name for name in ("used", "in_file", "has_header", "long") if name in settings]
        settings["schema"] = {name: settings.pop(name) for name in names}
    thresholds = manifest["thresholds"]
    promise = thresholds.get("promise", "")
    for pattern, as_rate in _RATES_IN_FORMAT_2.items():
        if match := re.search(pattern, promise):
            rate = round(as_rate(float(match[1])), 12)
            thresholds["false_alarm_rate"] = rate
            thresholds["target_rate"] = rate or None  # above every score is nothing to aim at
            break
    if thresholds.get("guaranteed"):
        thresholds["risks"] = [risk for risk, text in _RISKS_IN_FORMAT_2.items() if text in promise]

    if record := manifest["outline"]["dict"].get("record"):
        fields = record["record"]
        if given := fields.pop("given"):
            ledger = Ledger.of_unjudged(arrays[given])._asdict()
            arrays.update({f"ledger.{name}": array for name, array in ledger.items()})
            fields["ledger"] = {"record": {name: f"ledger.{name}" for name in ledger}}


_STEPS = {1: _from_format_1, 2: _from_format_2}
FORMAT_VERSION = 1 + max(_STEPS)


def migrate(manifest: Manifest, arrays: Arrays) -> tuple[Manifest, Arrays]:
    """Gives a manifest and its arrays as the current format would have them."""
    manifest = copy.deepcopy(manifest)
    arrays = dict(arrays)
    for version in range(manifest["format_version"], FORMAT_VERSION):
        _STEPS[version](manifest, arrays)
    return manifest, arrays
