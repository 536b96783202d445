"""Find faults in machine data with JAX.

Subpackages load on first use, so that `import jaxad` and `jaxad --help` stay quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxad.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxad import data, detectors, features, kinds, metrics, nets, thresholds, training, usdr
    from jaxad import flows as flows
    from jaxad.core.detector import Detector, Reading, Stream, score_all
    from jaxad.core.errors import DataWarning, InputError, NoPromiseWarning
    from jaxad.core.inputs import Batch
    from jaxad.core.shares import divided
    from jaxad.detectors.registry import register
    from jaxad.events.accumulator import EventAccumulator
    from jaxad.events.runs import Event
    from jaxad.live.watching import watch
    from jaxad.model.assessment import Assessment
    from jaxad.model.comparing import compare
    from jaxad.model.estimator import Estimator as Estimator
    from jaxad.model.export import export
    from jaxad.model.fitting import fit
    from jaxad.model.loading import load
    from jaxad.model.model import Model
    from jaxad.model.refining import Refined, refine
    from jaxad.model.saving import revise, save, undo
    from jaxad.model.simulating import simulate
    from jaxad.thresholds.first import FirstThreshold

# `Estimator` and `flows` are left out, or `import *` would load scikit-learn and distrax.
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
    "NoPromiseWarning",
    "Reading",
    "Refined",
    "Stream",
    "compare",
    "data",
    "detectors",
    "divided",
    "export",
    "features",
    "fit",
    "kinds",
    "load",
    "metrics",
    "nets",
    "refine",
    "register",
    "revise",
    "save",
    "score_all",
    "simulate",
    "thresholds",
    "training",
    "undo",
    "usdr",
    "watch",
]

# The module below `jaxad` that defines each name. Any other name in `__all__` is a subpackage.
_MODULES = {
    "Assessment": "model.assessment",
    "Batch": "core.inputs",
    "DataWarning": "core.errors",
    "Detector": "core.detector",
    "Estimator": "model.estimator",
    "Event": "events.runs",
    "EventAccumulator": "events.accumulator",
    "FirstThreshold": "thresholds.first",
    "InputError": "core.errors",
    "Model": "model.model",
    "NoPromiseWarning": "core.errors",
    "Reading": "core.detector",
    "Refined": "model.refining",
    "Stream": "core.detector",
    "compare": "model.comparing",
    "divided": "core.shares",
    "export": "model.export",
    "fit": "model.fitting",
    "load": "model.loading",
    "refine": "model.refining",
    "register": "detectors.registry",
    "restore_model": "model.saving",  # pickles name it
    "revise": "model.saving",
    "save": "model.saving",
    "score_all": "core.detector",
    "simulate": "model.simulating",
    "undo": "model.saving",
    "watch": "live.watching",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f"jaxad.{_MODULES[name]}"), name)
    if name in (*__all__, "experiments", "flows"):
        return importlib.import_module(f"jaxad.{name}")
    raise AttributeError(f"module 'jaxad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "Estimator", "flows"]
