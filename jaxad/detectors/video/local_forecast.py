"""The motion signal of a model that has no usual speeds: the error of a local forecast.

That is the last frame; or, in a model that was stored with one, a small network's forecast of each
pixel from its neighbours in the last frames.
"""

from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.detectors.video.motion import moving_average
from jaxad.detectors.video.signals import Motion, Standards, blur
from jaxad.training import Variables

# Stored networks were trained with all four of these, so they cannot change.
FRAMES_SEEN = 3
_FILTERS = 16
_DILATIONS = (1, 1, 2)
_CHANGE_GAIN = 3.0  # changes are small beside the frames themselves


class _LocalForecaster(nn.Module):
    """Maps `[..., FRAMES_SEEN, height, width]` to the next frame. At first it repeats the last."""

    @nn.compact
    def __call__(self, before: jax.Array) -> jax.Array:
        last = before[..., -1:, :, :]
        changes = _CHANGE_GAIN * jnp.diff(before, axis=-3)
        x = jnp.moveaxis(jnp.concatenate([last, changes], axis=-3), -3, -1)
        for dilation in _DILATIONS:
            x = nn.gelu(nn.Conv(_FILTERS, (3, 3), kernel_dilation=dilation)(x))
        change = nn.Conv(1, (3, 3), kernel_init=nn.initializers.zeros)(x)[..., 0]
        return last[..., 0, :, :] + change / _CHANGE_GAIN


class LocalError(NamedTuple):
    """The motion signal, with the methods of `motion.RelativeSpeed`.

    Attributes:
        variables: of the small network, if there is one.
        standards: their weights tell whether it was trained.
    """

    variables: Variables | None
    standards: Standards
    has_flow: bool = False

    def at_rest(self, shape: tuple[int, int]) -> np.ndarray:
        return np.zeros(shape, np.float32)

    def measure(
        self, last: chex.Array, before: jax.Array, frames: jax.Array, _: Any, depth: jax.Array
    ) -> Motion:
        recent = moving_average(last, blur((frames - self._forecast(before)) ** 2), depth)
        return Motion(recent, recent)

    def _forecast(self, before: jax.Array) -> jax.Array:
        variables = self.variables
        if variables is None:
            return before[:, -1]
        # A stored network was trained only if motion outweighs the other signals.
        is_trained = self.standards.discount[-1] < self.standards.discount[0]
        return jax.lax.cond(
            is_trained,
            lambda: _LocalForecaster().apply({"params": variables["params"]}, before),
            lambda: before[:, -1],
        )


def stack_pasts(earlier: jax.Array, frames: jax.Array, depth: jax.Array) -> jax.Array:
    """Returns `[time, FRAMES_SEEN, height, width]`, the frames before each of `frames`.

    `earlier` is the `FRAMES_SEEN` before them all. A sequence's first frame stands in for any
    before it.
    """
    steps_back = jnp.minimum(np.arange(FRAMES_SEEN, 0, -1), depth[:, None])
    positions = FRAMES_SEEN + np.arange(len(frames))
    return jnp.concatenate([earlier, frames])[positions[:, None] - steps_back]
