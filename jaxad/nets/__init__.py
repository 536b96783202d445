"""Flax modules that detectors are built from."""

from jaxad.nets.context import ContextEncoder, encode_times
from jaxad.nets.conv import ConvDecoder, ConvEncoder
from jaxad.nets.dense import Backbone, Dense, DenseAutoencoder, tapered_widths

__all__ = [
    "Backbone",
    "ContextEncoder",
    "ConvDecoder",
    "ConvEncoder",
    "Dense",
    "DenseAutoencoder",
    "encode_times",
    "tapered_widths",
]
