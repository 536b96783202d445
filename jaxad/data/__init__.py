"""Readers for users' files, builders for public data sets, and simulators."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxad.core.samples import Samples
from jaxad.data.formats.audio import read_audio, read_clips
from jaxad.data.formats.tables import Dialect, Table, read_table

if TYPE_CHECKING:
    from jaxad.data.simulated.logs import simulate_log
    from jaxad.kinds import Request, read_samples
    from jaxad.kinds.frames import Camera
    from jaxad.kinds.spectra import Sound, Vibration

__all__ = [
    "Camera",
    "Dialect",
    "Request",
    "Samples",
    "Sound",
    "Table",
    "Vibration",
    "read_audio",
    "read_clips",
    "read_samples",
    "read_table",
    "simulate_log",
]


_HOMES = {
    "Camera": "kinds.frames",
    "Request": "kinds",
    "Sound": "kinds.spectra",
    "Vibration": "kinds.spectra",
    "read_samples": "kinds",
    "simulate_log": "data.simulated.logs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxad.data' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxad.{_HOMES[name]}"), name)
