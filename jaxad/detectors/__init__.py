"""Detector factories: keyword arguments in, a `jaxad.Detector` out."""

from jaxad.detectors.aae import aae
from jaxad.detectors.autoencoder import autoencoder, reconstruction
from jaxad.detectors.blend import BlendState, blend
from jaxad.detectors.cgae import CgaeState, cgae, thresholds_of
from jaxad.detectors.condition import ConditionState, condition, limits_as_threshold
from jaxad.detectors.dagmm import DagmmState, dagmm
from jaxad.detectors.deep_svdd import deep_svdd, dense_svdd
from jaxad.detectors.dn2 import Dn2State, dn2
from jaxad.detectors.images.autoencoder import frame_autoencoder
from jaxad.detectors.images.backbone import PretrainedState
from jaxad.detectors.images.cflow import cflow
from jaxad.detectors.images.cgae import FrameCgaeState, frame_cgae, frame_thresholds_of
from jaxad.detectors.images.deep_svdd import frame_svdd
from jaxad.detectors.images.draem import draem
from jaxad.detectors.images.fastflow import fastflow
from jaxad.detectors.images.padim import padim
from jaxad.detectors.images.patchcore import patchcore
from jaxad.detectors.images.reverse_distillation import reverse_distillation
from jaxad.detectors.images.spatio_temporal import spatio_temporal
from jaxad.detectors.images.stills import StillsState, fit_with_threshold, stills
from jaxad.detectors.logs.density import LogDensityState, log_density
from jaxad.detectors.logs.dpca import DpcaState, dpca
from jaxad.detectors.logs.forecast import LogForecastState, log_forecast
from jaxad.detectors.logs.linear import LinearState, linear
from jaxad.detectors.logs.multiscale import MultiscaleState, multiscale
from jaxad.detectors.logs.multiview import MultiviewState, multiview
from jaxad.detectors.logs.windows import WindowsState, windows
from jaxad.detectors.mahalanobis import MahalanobisState, mahalanobis
from jaxad.detectors.neighbours import Neighbourhood, neighbours
from jaxad.detectors.network import NetworkState, WhitenedState
from jaxad.detectors.pca import PcaState, pca
from jaxad.detectors.qae import qae
from jaxad.detectors.rapp import rapp
from jaxad.detectors.recurrent import recurrent
from jaxad.detectors.registry import METHODS, Method
from jaxad.detectors.regression import regression
from jaxad.detectors.vae import vae
from jaxad.detectors.video.density import density
from jaxad.detectors.video.forecast import forecast
from jaxad.detectors.video.streaming import VideoState
from jaxad.detectors.whole_clip import WholeClipState, cross_validated_threshold, whole_clip
from jaxad.detectors.xae import xae
from jaxad.thresholds.strategies import built_in, from_training_scores

_FRAMES = ("frames",)
_LOGS = ("log",)

METHODS |= {
    "blend": Method(blend, BlendState),
    "multiview": Method(multiview, MultiviewState, _LOGS),
    "multiscale": Method(multiscale, MultiscaleState, _LOGS),
    "clip": Method(
        whole_clip, WholeClipState, ("sound",), from_training_scores(cross_validated_threshold)
    ),
    "condition": Method(
        condition, ConditionState, ("vibration",), from_training_scores(limits_as_threshold)
    ),
    "stills": Method(stills, StillsState, _FRAMES, fit_with_threshold),
    "qae": Method(qae, WhitenedState),
    "ae": Method(
        autoencoder,
        NetworkState,
        variants={"frames": Method(frame_autoencoder, NetworkState, _FRAMES)},
    ),
    "vae": Method(vae, NetworkState),
    "aae": Method(aae, NetworkState),
    "xae": Method(xae, WhitenedState),
    "dagmm": Method(dagmm, DagmmState),
    "dn2": Method(dn2, Dn2State),
    "deep_svdd": Method(
        dense_svdd,
        NetworkState,
        variants={"frames": Method(frame_svdd, NetworkState, _FRAMES)},
    ),
    "pca": Method(pca, PcaState),
    "mahalanobis": Method(mahalanobis, MahalanobisState),
    "regression": Method(regression, NetworkState),
    "knn": Method(neighbours, Neighbourhood),
    "cgae": Method(
        cgae,
        CgaeState,
        threshold_strategy=built_in(thresholds_of),
        variants={
            "frames": Method(frame_cgae, FrameCgaeState, _FRAMES, built_in(frame_thresholds_of))
        },
    ),
    "forecast": Method(
        forecast,
        VideoState,
        _FRAMES,
        variants={"log": Method(log_forecast, LogForecastState, _LOGS)},
    ),
    "density": Method(
        density,
        VideoState,
        _FRAMES,
        variants={"log": Method(log_density, LogDensityState, _LOGS)},
    ),
    "dpca": Method(dpca, DpcaState, _LOGS),
    "linear": Method(linear, LinearState, _LOGS),
    "windows": Method(windows, WindowsState, _LOGS),
    "stae": Method(spatio_temporal, NetworkState, _FRAMES),
    "draem": Method(draem, NetworkState, _FRAMES),
    "padim": Method(padim, PretrainedState, _FRAMES, is_pretrained=True),
    "patchcore": Method(patchcore, PretrainedState, _FRAMES, is_pretrained=True),
    "fastflow": Method(fastflow, PretrainedState, _FRAMES, is_pretrained=True),
    "cflow": Method(cflow, PretrainedState, _FRAMES, is_pretrained=True),
    "reverse_distillation": Method(
        reverse_distillation, PretrainedState, _FRAMES, is_pretrained=True
    ),
}

__all__ = [
    "METHODS",
    "Method",
    "aae",
    "autoencoder",
    "blend",
    "cflow",
    "cgae",
    "condition",
    "dagmm",
    "deep_svdd",
    "dense_svdd",
    "density",
    "dn2",
    "dpca",
    "draem",
    "fastflow",
    "forecast",
    "frame_autoencoder",
    "frame_cgae",
    "frame_svdd",
    "linear",
    "log_density",
    "log_forecast",
    "mahalanobis",
    "multiscale",
    "multiview",
    "neighbours",
    "padim",
    "patchcore",
    "pca",
    "qae",
    "rapp",
    "reconstruction",
    "recurrent",
    "regression",
    "reverse_distillation",
    "spatio_temporal",
    "stills",
    "vae",
    "whole_clip",
    "windows",
    "xae",
]
