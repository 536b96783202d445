"""A plugin: an autoencoder in Flax NNX, with batch norm and dropout, as the detector `nnx_ae`.

    python experiments/run.py --config=configs/usdr_mimii.py \\
        --plugin experiments/plugins/nnx_autoencoder.py --config.models+=nnx_ae

Set an argument of `nnx_ae` with, for example, `--config.options.nnx_ae.latent=16`.
"""

import jax
import optax
from flax import nnx

import jaxad
from jaxad.training import Schedule


class Autoencoder(nnx.Module):
    """Maps `[batch, features]` to itself, through a bottleneck."""

    def __init__(
        self, features: int, width: int, latent: int, dropout: float, rngs: nnx.Rngs
    ) -> None:
        self.widen = nnx.Linear(features, width, rngs=rngs)
        self.norm = nnx.BatchNorm(width, momentum=0.9, rngs=rngs)
        self.dropout = nnx.Dropout(dropout, rngs=rngs)
        self.encode = nnx.Linear(width, latent, rngs=rngs)
        self.decode = nnx.Linear(latent, width, rngs=rngs)
        self.restore = nnx.Linear(width, features, rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:
        code = self.encode(self.dropout(nnx.relu(self.norm(self.widen(x)))))
        return self.restore(nnx.relu(self.decode(code)))


def nnx_ae(
    *,
    features: int = 320,  # NNX sizes its layers before it sees data; sound has 5 frames of 64 bands
    width: int = 64,
    latent: int = 8,
    dropout: float = 0.05,
    epochs: int = 10,
    batch_size: int = 256,
    learning_rate: float = 1e-3,
) -> jaxad.Detector:
    return jaxad.detectors.reconstruction(
        lambda rngs: Autoencoder(features, width, latent, dropout, rngs),
        optax.adamw(learning_rate),
        Schedule(epochs, batch_size),
    )


jaxad.register("nnx_ae", nnx_ae)
