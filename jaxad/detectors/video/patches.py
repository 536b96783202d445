"""PaDiM (Defard et al., 2021) and PatchCore (Roth et al., 2022), on a ResNet's three stages."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

_PADIM_CHANNELS, _PADIM_RIDGE = 100, 0.01
_CORESET_PROJECTION = 64


class Gaussians(NamedTuple):
    """At each place: `mean [h, w, channels]` and `whitening [h, w, channels, channels]`."""

    mean: jax.Array
    whitening: jax.Array


def padim_patches(key: jax.Array, stages: list[jax.Array]) -> jax.Array:
    """`[frames, h, w, 100]`: a random choice among all stages' channels, at the first's size."""
    joined = _joined(stages, "nearest")
    return joined[..., jax.random.permutation(key, joined.shape[-1])[:_PADIM_CHANNELS]]


@jax.jit
def fit_padim(patches: jax.Array) -> Gaussians:
    mean, identity = patches.mean(0), jnp.eye(patches.shape[-1])
    scatter = jnp.einsum("nhwa,nhwb->hwab", patches - mean, patches - mean, precision="highest")
    root = jnp.linalg.cholesky(scatter / max(len(patches) - 1, 1) + _PADIM_RIDGE * identity)
    return Gaussians(mean, jnp.linalg.inv(root))


def padim_map(gaussians: Gaussians, patches: jax.Array) -> jax.Array:
    """`[frames, h, w]`: each patch's Mahalanobis distance from those at its place."""
    centred = patches - gaussians.mean
    whitened = jnp.einsum("hwab,nhwb->nhwa", gaussians.whitening, centred, precision="highest")
    return jnp.linalg.norm(whitened, axis=-1)


def patchcore_patches(stages: list[jax.Array]) -> jax.Array:
    """`[frames, h, w, 384]`: the second and third stages, each averaged over 3 by 3 places."""
    return _joined([nn.avg_pool(stage, (3, 3), padding="SAME") for stage in stages[1:]], "linear")


def coreset(key: jax.Array, patches: jax.Array, size: int) -> jax.Array:
    """`[size, channels]`: again and again the patch that is farthest from those chosen."""
    rows = patches.reshape(-1, patches.shape[-1])
    small = rows @ jax.random.normal(key, (rows.shape[1], _CORESET_PROJECTION))
    lengths = (small**2).sum(1)

    def choose(nearest: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        chosen = nearest.argmax()
        return jnp.minimum(nearest, lengths + lengths[chosen] - 2 * small @ small[chosen]), chosen

    return rows[jax.lax.scan(choose, jnp.full(len(rows), jnp.inf), length=min(size, len(rows)))[1]]


def patchcore_map(bank: jax.Array, patches: jax.Array) -> jax.Array:
    """`[frames, h, w]`: each patch's distance from the nearest in the bank."""
    products = jnp.matmul(patches, bank.T, precision="highest")
    squares = (patches**2).sum(-1) + ((bank**2).sum(-1) - 2 * products).min(-1)
    return jnp.sqrt(jnp.maximum(squares, 0))


def _joined(stages: list[jax.Array], method: str) -> jax.Array:
    size = stages[0].shape[:-1]
    return jnp.concatenate([jax.image.resize(s, (*size, s.shape[-1]), method) for s in stages], -1)
