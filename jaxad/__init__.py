"""Find faults in machine data with JAX.

Subpackages load on first use, so that `import jaxad` and `jaxad --help` stay quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxad import data, detectors, features, kinds, metrics, thresholds, usdr
    from jaxad.core.detector import Detector, Reading, Stream, score_all
    from jaxad.core.errors import DataWarning, InputError
    from jaxad.core.inputs import Batch
    from jaxad.detectors.registry import register
    from jaxad.events.accumulator import EventAccumulator
    from jaxad.events.runs import Event
    from jaxad.live.watching import watch
    from jaxad.model.assessment import Assessment
    from jaxad.model.estimator import Estimator as Estimator
    from jaxad.model.export import export
    from jaxad.model.fitting import fit
    from jaxad.model.model import Model
    from jaxad.model.refining import Refined, refine
    from jaxad.model.saving import load, revise, save, undo
    from jaxad.model.simulating import simulate
    from jaxad.thresholds.first import FirstThreshold

__version__ = "0.1.0"
__all__ = [
    "Assessment",
    "Batch",
    "DataWarning",
    "Detector",
    "Event",
    "EventAccumulator",
    "FirstThreshold",
    "InputError",
    "Model",
    "Reading",
    "Refined",
    "Stream",
    "data",
    "detectors",
    "export",
    "features",
    "fit",
    "kinds",
    "load",
    "metrics",
    "refine",
    "register",
    "revise",
    "save",
    "score_all",
    "simulate",
    "thresholds",
    "undo",
    "usdr",
    "watch",
]

_NAMES_IN = {
    "core.detector": "Detector Reading Stream score_all",
    "core.errors": "DataWarning InputError",
    "core.inputs": "Batch",
    "detectors.registry": "register",
    "live.watching": "watch",
    "model.assessment": "Assessment",
    "model.estimator": "Estimator",
    "events.accumulator": "EventAccumulator",
    "events.runs": "Event",
    "model.export": "export",
    "thresholds.first": "FirstThreshold",
    "model.fitting": "fit",
    "model.model": "Model",
    "model.refining": "Refined refine",
    "model.simulating": "simulate",
    "model.saving": "load revise save undo",
}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxad.{_HOMES[name]}"), name)
    if name in (*__all__, "flows"):
        return importlib.import_module(f"jaxad.{name}")
    raise AttributeError(f"module 'jaxad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
