"""Detector factories: keyword arguments in, a `jaxad.Detector` out."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxad.detector import Detector
from jaxad.detectors.autoencoder import autoencoder, reconstruction
from jaxad.detectors.blend import BlendState, blend
from jaxad.detectors.deep_svdd import deep_svdd
from jaxad.detectors.mahalanobis import MahalanobisState, mahalanobis
from jaxad.detectors.neighbours import Neighbourhood, neighbours
from jaxad.detectors.network import NetworkState, WhitenedState
from jaxad.detectors.pca import PcaState, pca
from jaxad.detectors.qae import qae
from jaxad.detectors.rapp import rapp
from jaxad.detectors.regression import regression


class Method(NamedTuple):
    """A detector that a saved model can name. The factory's arguments are plain JSON values."""

    factory: Callable[..., Detector]
    state: type

    def defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self.factory).parameters
        return {name: parameter.default for name, parameter in parameters.items()}


METHODS = {
    "blend": Method(blend, BlendState),
    "qae": Method(qae, WhitenedState),
    "ae": Method(autoencoder, NetworkState),
    "pca": Method(pca, PcaState),
    "mahalanobis": Method(mahalanobis, MahalanobisState),
    "regression": Method(regression, NetworkState),
    "knn": Method(neighbours, Neighbourhood),
}

__all__ = [
    "METHODS",
    "autoencoder",
    "blend",
    "deep_svdd",
    "mahalanobis",
    "neighbours",
    "pca",
    "qae",
    "rapp",
    "reconstruction",
    "regression",
]
