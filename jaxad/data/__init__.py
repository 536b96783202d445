"""Readers for users' files, builders for public data sets, and simulators."""

from jaxad.data.audio import read_audio, read_clips
from jaxad.data.inputs import Request, Samples, read_samples
from jaxad.data.spectra import Sound, Vibration
from jaxad.data.tables import Dialect, Table, read_table
from jaxad.data.video import Camera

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
]
