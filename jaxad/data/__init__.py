"""Readers for users' files, builders for public data sets, and simulators."""

from jaxad.data.audio import read_audio, read_clips
from jaxad.data.files import find_files
from jaxad.data.tables import Table, read_table

__all__ = ["Table", "find_files", "read_audio", "read_clips", "read_table"]
