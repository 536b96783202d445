"""Flax modules that detectors are built from."""

from jaxad.nets.dense import Dense, DenseAutoencoder

__all__ = ["Dense", "DenseAutoencoder"]
