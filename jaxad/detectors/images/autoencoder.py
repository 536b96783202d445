"""A convolutional autoencoder of single frames: ForecastAD's network without its past."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_choice, check_positive
from jaxad.detectors.images.reconstruction import reconstructor, score_by_error
from jaxad.detectors.images.shared import frame_by_frame, scaler_for
from jaxad.detectors.network import NetworkState
from jaxad.features import Video
from jaxad.nets.forecaster import DESIGNS
from jaxad.training import Schedule


class FrameAutoencoder(nn.Module):
    """ForecastAD's encoder and decoder. The encoder may be without biases."""

    design: str
    latent: int
    use_bias: bool = True

    @nn.compact
    def __call__(self, frames: jax.Array) -> jax.Array:
        design = DESIGNS[self.design]
        # Fixed names: saved models and the random initialisation depend on them.
        code = design.encoder(self.latent, self.use_bias, name="ConvEncoder_0")(frames[..., None])
        height, width = frames.shape[-2:]
        pixels = design.decoder((height, width), name="ConvDecoder_0")(code)[..., 0]
        return nn.sigmoid(pixels) if design.is_published else pixels


def frame_autoencoder(
    *,
    design: str = "small",
    latent: int = 32,
    epochs: int = 20,
    batch_size: int = 32,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 2e-3,
) -> Detector:
    """Makes an autoencoder that scores a frame by its mean squared error.

    Args:
        design: `small`, or `paper` for ForecastAD's published network and scaling.
        latent: the size of a frame's code.
        epochs: of training.
        batch_size: frames in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.

    Returns:
        A detector whose `fit` takes a `Video`, and gives a `NetworkState`.
    """
    check_choice("design", design, DESIGNS)
    check_positive(latent=latent)
    network = FrameAutoencoder(design, latent)
    train = reconstructor(network, Schedule(epochs, batch_size, steps_per_epoch), learning_rate)

    def fit(key: jax.Array, video: Video) -> NetworkState:
        return train(key, scaler_for(video, DESIGNS[design].is_published), video.frames)

    def read(state: NetworkState, frames: jax.Array) -> Reading:
        rebuilt = jnp.asarray(network.apply(state.variables, frames))
        return score_by_error(state.scaler, frames, rebuilt)

    return frame_by_frame(fit, read)
