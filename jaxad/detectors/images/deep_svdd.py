"""Deep support vector data description (Ruff et al., 2018) for frames, in both of its forms."""

import dataclasses
import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import InputError, check_positive, check_share
from jaxad.core.rows import map_rows
from jaxad.detectors.deep_svdd import fixed_centre
from jaxad.detectors.images.autoencoder import FrameAutoencoder
from jaxad.detectors.images.reconstruction import reconstructor
from jaxad.detectors.images.shared import frame_by_frame, scaler_for, trainer, without
from jaxad.detectors.network import NetworkState, cheap_key, split_scaler
from jaxad.detectors.video.signals import blur
from jaxad.features import Video
from jaxad.nets.forecaster import DESIGNS
from jaxad.training import Schedule, Variables

_FRAMES_FOR_THE_CENTRE = 256  # encoded as one batch; the centre need only lie among the codes
_MOST_FRAMES_FOR_THE_RADIUS = 4096  # a quantile needs more, and this bounds its time
_ENCODER = "ConvEncoder_0"  # as the autoencoder names its own


class _DistanceToCentre(nn.Module):
    """Maps frames to their codes' squared distances from the centre.

    With a bias, or with batch norm, an encoder could send every frame to the centre.
    """

    latent: int

    @nn.compact
    def __call__(self, frames: jax.Array) -> jax.Array:
        encoder = DESIGNS["small"].encoder(self.latent, use_bias=False, name=_ENCODER)
        code = encoder(frames[..., None])
        return ((code - fixed_centre(self, code)) ** 2).sum(-1)


def frame_svdd(
    *,
    nu: float | None = None,
    latent: int = 32,
    pretraining_share: float = 0.25,
    epochs: int = 20,
    batch_size: int = 32,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 2e-3,
    weight_decay: float = 1e-5,
) -> Detector:
    """Makes Deep SVDD, which scores a frame by its code's squared distance to a fixed centre.

    The map shows where the score comes from: the frame's departure from the mean frame, times
    the score's gradient.

    Args:
        nu: None for the one-class form, which pulls all frames to the centre. Otherwise the share
            that may lie outside a soft boundary, whose squared radius is taken off the score.
        latent: the size of a frame's code.
        pretraining_share: of the epochs, in which the encoder is first part of an autoencoder.
        epochs: of training, in all.
        batch_size: frames in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.
        weight_decay: the L2 penalty.

    Returns:
        A detector whose `fit` takes a `Video`, and gives a `NetworkState`.

    References:
        Ruff et al., "Deep One-Class Classification", 2018.
    """
    check_positive(latent=latent)
    if nu is not None:
        check_share("nu", nu)
    if not 0 <= pretraining_share < 1:
        raise InputError(f"pretraining_share must be in [0, 1), not {pretraining_share}")
    network = _DistanceToCentre(latent)
    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    pretraining_epochs = int(pretraining_share * epochs)
    pretraining = dataclasses.replace(schedule, epochs=max(pretraining_epochs, 1))
    main_training = dataclasses.replace(schedule, epochs=epochs - pretraining_epochs)

    @jax.jit
    def compute_centre(params: Any, scaled: jax.Array) -> Variables:
        _, fixed = network.apply({"params": params}, scaled, mutable=["fixed"])
        return dict(fixed)

    def compute_squares(state: NetworkState, frames: jax.Array) -> jax.Array:
        return jnp.asarray(network.apply(state.variables, state.scaler.apply(frames)))

    def loss(variables: Variables, frames: jax.Array, _: jax.Array) -> tuple[jax.Array, Any]:
        squares = compute_squares(split_scaler(variables), frames)
        losses = squares if nu is None else soft_boundary_loss(squares, nu)
        return losses, {}

    autoencoder = FrameAutoencoder("small", latent, use_bias=False)
    pretrain = reconstructor(autoencoder, pretraining, learning_rate)
    train = trainer(loss, main_training, learning_rate, weight_decay)
    initialize = jax.jit(network.init)
    compiled_squares = jax.jit(compute_squares)

    def measure_squared_radius(state: NetworkState, video: Video) -> np.float32:
        if nu is None:
            return np.float32(0)
        spaced = video[:: math.ceil(len(video) / _MOST_FRAMES_FOR_THE_RADIUS)]
        squares = map_rows(lambda frames: compiled_squares(state, frames), spaced.frames)
        return np.float32(np.quantile(squares, 1 - nu))

    def fit(key: jax.Array, video: Video) -> NetworkState:
        # Centred, or the scene's constant background would serve the encoder as a bias.
        scaler = scaler_for(video, to_unit_range=False)
        positions = np.linspace(0, len(video) - 1, _FRAMES_FOR_THE_CENTRE).astype(int)
        sample = scaler.apply(video.frames[positions])
        if pretraining_epochs:
            pretrained = pretrain(key, scaler, video.frames)
            params = {_ENCODER: pretrained.variables["params"][_ENCODER]}
        else:
            params = initialize(cheap_key(key), sample)["params"]
        variables = {"params": params, **compute_centre(params, sample), "scaler": scaler}
        state = split_scaler(train(key, variables, video.frames))
        boundary = {"squared_radius": measure_squared_radius(state, video)}
        return state._replace(variables=state.variables | boundary)

    def read(state: NetworkState, frames: jax.Array) -> Reading:
        variables = without(state.variables, "squared_radius")
        squares, backward = jax.vjp(lambda x: jnp.asarray(network.apply(variables, x)), frames)
        (gradient,) = backward(jnp.ones_like(squares))
        score = squares - state.variables["squared_radius"]
        return Reading(score, blur(jnp.abs(gradient * frames)))

    return frame_by_frame(fit, read)


def soft_boundary_loss(squares: jax.Array, nu: float) -> jax.Array:
    """Returns each frame's `R² + max(0, d² - R²) / nu`, at the radius with the least mean."""
    outside = int(nu * len(squares))
    squared_radius = jnp.sort(squares)[-1 - outside]
    return squared_radius + nn.relu(squares - squared_radius) / nu
