"""PaDiM (Defard et al., 2021): a Gaussian of pretrained features at each place."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.images.backbone import Features, Stages, joined, on_backbone
from jaxad.nets.resnet import WEIGHTS
from jaxad.training import Variables

_RIDGE = 0.01


class Gaussians(NamedTuple):
    """At each place: `mean [h, w, channels]` and `whitening [h, w, channels, channels]`."""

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
        chosen = jax.random.permutation(key, sum(shape[-1] for shape in features.shapes))[:channels]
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
    mean, identity = patches.mean(0), jnp.eye(patches.shape[-1], dtype=jnp.float32)
    scatter = jnp.einsum("nhwa,nhwb->hwab", patches - mean, patches - mean, precision="highest")
    root = jnp.linalg.cholesky(scatter / max(len(patches) - 1, 1) + _RIDGE * identity)
    return Gaussians(mean, jnp.linalg.inv(root))


def padim_map(gaussians: Gaussians, patches: jax.Array) -> jax.Array:
    """`[frames, h, w]`: each patch's Mahalanobis distance from those at its place."""
    centred = patches - gaussians.mean
    whitened = jnp.einsum("hwab,nhwb->nhwa", gaussians.whitening, centred, precision="highest")
    return jnp.sqrt((whitened**2).sum(-1) + 1e-12)
