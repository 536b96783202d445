"""Detector factories: keyword arguments in, a `jaxad.Detector` out."""

from jaxad.detectors.autoencoder import autoencoder, reconstruction
from jaxad.detectors.pca import pca

__all__ = ["autoencoder", "pca", "reconstruction"]
