"""Flax modules that detectors are built from."""

from jaxad.nets.dense import Backbone, Dense, DenseAutoencoder, tapered_widths

__all__ = ["Backbone", "Dense", "DenseAutoencoder", "tapered_widths"]
