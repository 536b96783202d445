"""PaDiM (Defard et al., 2021): a Gaussian of pretrained features at each place."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.images.backbone import Features, Stages, joined, on_backbone
from jaxad.detectors.labelled import norm
from jaxad.features.gaussian import fit_gaussian
from jaxad.features.whitening import triangular_whitening
from jaxad.nets.resnet import WEIGHTS
from jaxad.training import Variables

_RIDGE = 0.01  # the paper's; there may be fewer frames than channels


class Gaussians(NamedTuple):
    """A Gaussian at each place.

    Attributes:
        mean: `[h, w, channels]`.
        whitening: `[h, w, channels, channels]`, from `triangular_whitening`.
    """

    mean: jax.Array
    whitening: jax.Array


def padim(
    *, weights: str = WEIGHTS, side: int = 64, most_frames: int | None = 400, channels: int = 100
) -> Detector:
    """Makes PaDiM, which scores a patch by its Mahalanobis distance from those at its place.

    Args:
        weights: a ResNet-18 on the Hugging Face hub, or a `.safetensors` file of one.
        side: frames whose shorter side is below this are enlarged to it.
        most_frames: how many training frames to learn from, evenly spaced; None for all.
        channels: how many of the three stages' channels to keep, chosen at random.

    Returns:
        A detector whose `fit` takes a `Video` and a `backbone`, and gives a `PretrainedState`.

    References:
        Defard et al., "PaDiM: a Patch Distribution Modeling Framework for Anomaly Detection and
        Localization", 2021.
    """
    check_positive(channels=channels)

    def learn(key: jax.Array, features: Features) -> Variables:
        all_channels = sum(shape[-1] for shape in features.shapes)
        chosen = jax.random.permutation(key, all_channels)[:channels]
        gaussians = fit_padim(features.batches(lambda stages: _patches(chosen, stages)))
        return {"channels": chosen, **gaussians._asdict()}

    def maps(variables: Variables, stages: Stages) -> list[jax.Array]:
        gaussians = Gaussians(variables["mean"], variables["whitening"])
        return [padim_map(gaussians, _patches(variables["channels"], stages))]

    return on_backbone(learn, maps, weights, side, most_frames)


@jax.jit
def _patches(chosen: jax.Array, stages: Stages) -> jax.Array:
    return joined(stages, "nearest")[..., chosen]


@jax.jit
def fit_padim(patches: jax.Array) -> Gaussians:
    """Fits the Gaussians to `[frames, h, w, channels]`."""
    frames, *_, channels = patches.shape
    mean, covariance = fit_gaussian(jnp.moveaxis(patches, 0, -2))
    unbiased = covariance * (frames / max(frames - 1, 1))
    ridge = _RIDGE * jnp.eye(channels, dtype=jnp.float32)
    return Gaussians(jnp.asarray(mean), triangular_whitening(unbiased + ridge))


def padim_map(gaussians: Gaussians, patches: jax.Array) -> jax.Array:
    """Computes `[frames, h, w]`, each patch's Mahalanobis distance from those at its place."""
    centred = patches - gaussians.mean
    return norm(jnp.einsum("hwab,nhwb->nhwa", gaussians.whitening, centred, precision="highest"))
