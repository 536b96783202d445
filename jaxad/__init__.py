"""Find faults in machine data with JAX.

Subpackages load on first use, so that `import jaxad` and `jaxad --help` stay quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxad import data, detectors, features, metrics, thresholds, usdr
    from jaxad.detector import Detector, score_all
    from jaxad.errors import DataWarning, InputError
    from jaxad.estimator import Estimator as Estimator
    from jaxad.pipeline import fit
    from jaxad.store.directory import load, save
    from jaxad.store.model import Model

__version__ = "0.1.0"
__all__ = [
    "DataWarning",
    "Detector",
    "InputError",
    "Model",
    "data",
    "detectors",
    "features",
    "fit",
    "load",
    "metrics",
    "save",
    "score_all",
    "thresholds",
    "usdr",
]

_HOMES = {
    "DataWarning": "errors",
    "Detector": "detector",
    "Estimator": "estimator",
    "InputError": "errors",
    "Model": "store.model",
    "fit": "pipeline",
    "load": "store.directory",
    "save": "store.directory",
    "score_all": "detector",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxad.{_HOMES[name]}"), name)
    if name in (*__all__, "flows"):
        return importlib.import_module(f"jaxad.{name}")
    raise AttributeError(f"module 'jaxad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
