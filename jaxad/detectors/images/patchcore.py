"""PatchCore (Roth et al., 2022): the distance to the nearest of a bank of normal patches."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.images.backbone import Features, Stages, joined, on_backbone
from jaxad.detectors.labelled import norm
from jaxad.detectors.nearest import by_euclid
from jaxad.nets.resnet import WEIGHTS
from jaxad.training import Variables

_CORESET_PROJECTION = 64  # a random projection roughly keeps distances, and makes the choice cheap


def patchcore(
    *, weights: str = WEIGHTS, side: int = 64, most_frames: int | None = 400, bank: int = 1000
) -> Detector:
    """Makes PatchCore, which scores a patch by its distance from the nearest normal one.

    Args:
        weights: a ResNet-18 on the Hugging Face hub, or a `.safetensors` file of one.
        side: frames whose shorter side is below this are enlarged to it.
        most_frames: how many training frames to learn from, evenly spaced; None for all.
        bank: how many normal patches to keep.

    Returns:
        A detector whose `fit` takes a `Video` and a `backbone`, and gives a `PretrainedState`.

    References:
        Roth et al., "Towards Total Recall in Industrial Anomaly Detection", 2022.
    """
    check_positive(bank=bank)

    def learn(key: jax.Array, features: Features) -> Variables:
        return {"bank": coreset(key, features.batches(patchcore_patches), bank)}

    def maps(variables: Variables, stages: Stages) -> list[jax.Array]:
        return [patchcore_map(variables["bank"], patchcore_patches(stages))]

    return on_backbone(learn, maps, weights, side, most_frames)


@jax.jit
def patchcore_patches(stages: Stages) -> jax.Array:
    """Joins the second and third stages, averaged over 3 by 3 places: `[frames, h, w, 384]`."""
    return joined([nn.avg_pool(stage, (3, 3), padding="SAME") for stage in stages[1:]], "linear")


def coreset(key: jax.Array, patches: jax.Array, size: int) -> jax.Array:
    """Chooses `[size, channels]` patches, each the farthest from those chosen before it."""
    rows = patches.reshape(-1, patches.shape[-1])
    projected = rows @ jax.random.normal(key, (rows.shape[1], _CORESET_PROJECTION), jnp.float32)
    squared_lengths = (projected**2).sum(1)

    def choose(to_nearest: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        farthest = to_nearest.argmax()
        products = projected @ projected[farthest]
        to_farthest = squared_lengths + squared_lengths[farthest] - 2 * products
        return jnp.minimum(to_nearest, to_farthest), farthest

    start = jnp.full(len(rows), jnp.inf, jnp.float32)
    _, chosen = jax.lax.scan(choose, start, length=min(size, len(rows)))
    return rows[chosen]


def patchcore_map(bank: jax.Array, patches: jax.Array) -> jax.Array:
    """Computes `[frames, h, w]`, each patch's distance from the nearest in the bank."""
    nearest = by_euclid(bank, 1, patches)[..., 0]
    return norm(patches - jnp.asarray(bank)[nearest])
