"""The spatio-temporal autoencoder (Hasan et al., 2016), which reconstructs a few frames at once."""

import math
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading, Stream, from_stream
from jaxad.core.errors import check_positive
from jaxad.detectors.images.reconstruction import reconstructor, score_by_error
from jaxad.detectors.images.shared import blank_broken, scaler_for
from jaxad.detectors.network import NetworkState
from jaxad.features import Stretch, Video
from jaxad.nets.conv import GrowingConv
from jaxad.nets.dense import LEAK
from jaxad.training import Schedule


class _SpatioTemporal(nn.Module):
    """Rebuilds `[stacks, stack, height, width]`, with a stack's frames as its channels."""

    width: int = 32

    @nn.compact
    def __call__(self, stacks: jax.Array) -> jax.Array:
        x = jnp.moveaxis(stacks, -3, -1)
        for filters in (self.width, self.width, math.ceil(self.width / 2)):
            x = nn.leaky_relu(nn.Conv(filters, (3, 3), strides=2)(x), LEAK)
        # Fixed names: saved models and the random initialisation depend on them.
        for layer in range(2):
            x = GrowingConv(self.width, 3, (2, 2), name=f"GrowingConv_{layer}")(x)
            x = nn.leaky_relu(x, LEAK)
        x = GrowingConv(stacks.shape[-3], 3, (2, 2), name="GrowingConv_2")(x)
        return jnp.moveaxis(x, -1, -3)[..., : stacks.shape[-2], : stacks.shape[-1]]


class _Memory(NamedTuple):
    """The last `[stack, height, width]` frames, and whether no whole one has come yet."""

    stack: jax.Array
    is_empty: jax.Array


def spatio_temporal(
    *,
    stack: int = 4,
    width: int = 32,
    epochs: int = 20,
    batch_size: int = 32,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 2e-3,
) -> Detector:
    """Makes an autoencoder of the last few frames, which scores the newest by its error.

    Args:
        stack: how many frames. A sequence's first stands in for those before it.
        width: the channels of its layers; the narrowest has half as many.
        epochs: of training.
        batch_size: stacks in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.

    Returns:
        A detector whose `fit` takes a `Video`, and gives a `NetworkState`.

    References:
        Hasan et al., "Learning Temporal Regularity in Video Sequences", 2016.
    """
    check_positive(stack=stack, width=width)
    network = _SpatioTemporal(width)
    train = reconstructor(network, Schedule(epochs, batch_size, steps_per_epoch), learning_rate)

    def fit(key: jax.Array, video: Video) -> NetworkState:
        return train(key, scaler_for(video, to_unit_range=False), video.stacks(stack))

    def start(state: NetworkState) -> _Memory:
        return _Memory(jnp.zeros((stack, *state.scaler.mean.shape), jnp.float32), jnp.asarray(True))

    def advance(state: NetworkState, memory: _Memory, stretch: Stretch) -> tuple[_Memory, Reading]:
        frames = state.scaler.apply(stretch.frames)
        is_whole = jnp.isfinite(stretch.frames).all((1, 2))
        memory, stacks = jax.lax.scan(_push_frame, memory, (frames, is_whole, stretch.is_first))
        rebuilt = jnp.asarray(network.apply(state.variables, stacks))[:, -1]
        return memory, blank_broken(score_by_error(state.scaler, frames, rebuilt), stretch)

    return from_stream(fit, Stream(start, jax.jit(advance)))


def _push_frame(memory: _Memory, inputs: Any) -> tuple[_Memory, jax.Array]:
    """Adds one frame to the stack, unless it is broken. Returns the stack as its output too."""
    frame, is_whole, is_first = inputs
    is_empty = memory.is_empty | is_first
    stack = jnp.where(is_empty, frame, jnp.concatenate([memory.stack[1:], frame[None]]))
    stack = jnp.where(is_whole, stack, memory.stack)
    return _Memory(stack, is_empty & ~is_whole), stack
