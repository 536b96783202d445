"""The kinds of data. A new one is a subclass of `Kind`, and a line in `KINDS`."""

from jaxad.kinds.base import Kind
from jaxad.kinds.detection import KINDS, kind_of_data
from jaxad.kinds.reading import chunks_of, read_samples, samples_of
from jaxad.kinds.request import Request

__all__ = ["KINDS", "Kind", "Request", "chunks_of", "kind_of_data", "read_samples", "samples_of"]
