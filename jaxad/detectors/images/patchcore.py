"""PatchCore (Roth et al., 2022): the distance to the nearest of a bank of normal patches."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.detectors.images.backbone import Features, Stages, joined, on_backbone
from jaxad.nets.resnet import WEIGHTS
from jaxad.training import Variables

_CORESET_PROJECTION = 64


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
    """`[frames, h, w, 384]`: the second and third stages, each averaged over 3 by 3 places."""
    return joined([nn.avg_pool(stage, (3, 3), padding="SAME") for stage in stages[1:]], "linear")


def coreset(key: jax.Array, patches: jax.Array, size: int) -> jax.Array:
    """`[size, channels]`: again and again the patch that is farthest from those chosen."""
    rows = patches.reshape(-1, patches.shape[-1])
    small = rows @ jax.random.normal(key, (rows.shape[1], _CORESET_PROJECTION), jnp.float32)
    lengths = (small**2).sum(1)

    def choose(nearest: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        chosen = nearest.argmax()
        return jnp.minimum(nearest, lengths + lengths[chosen] - 2 * small @ small[chosen]), chosen

    return rows[
        jax.lax.scan(
            choose, jnp.full(len(rows), jnp.inf, jnp.float32), length=min(size, len(rows))
        )[1]
    ]


def patchcore_map(bank: jax.Array, patches: jax.Array) -> jax.Array:
    """`[frames, h, w]`: each patch's distance from the nearest in the bank."""
    products = jnp.matmul(patches, bank.T, precision="highest")
    squares = (patches**2).sum(-1) + ((bank**2).sum(-1) - 2 * products).min(-1)
    return jnp.sqrt(jnp.maximum(squares, 1e-12))
