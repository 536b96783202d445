"""DensityAD's network: the distribution of the next frame, given the frames before it."""

from typing import Any

import distrax
import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.features.resizing import resize
from jaxad.flows.glow import CONTEXT_MAP, Glow
from jaxad.nets.context import Window
from jaxad.nets.forecaster import Forecaster


class FrameDensity(nn.Module):
    """A GLOW, conditioned on ForecastAD's context.

    Attributes:
        forecaster: encodes frames and sums up their context.
        levels: of the `Glow`.
        steps: in each of its levels.
        width: of its couplings' networks.
        centres_on_forecast: model the error of a forecaster that is already trained. Left to
            its couplings, as in the paper, a flow learns to use the context only slowly.
    """

    forecaster: Forecaster
    levels: int
    steps: int
    width: int
    centres_on_forecast: bool

    @property
    def shape(self) -> tuple[int, int]:
        """The frame's, shrunk to the nearest that the levels can halve."""
        block = 2**self.levels
        height, width = (max(block, side // block * block) for side in self.forecaster.shape)
        return height, width

    def encode(self, frames: jax.Array) -> jax.Array:
        return self.forecaster.encode(frames)

    @nn.compact
    def __call__(
        self, window: Window, first_batch: jax.Array | None = None, temperature: float = 1.0
    ) -> tuple[distrax.Transformed, jax.Array, jax.Array | None]:
        """The distribution over `[..., height, width, 1]`, the context, and any forecast."""
        context, forecast = self.forecaster.summarize(window), None
        if self.centres_on_forecast:
            # Trained on by the likelihood, which is mostly the sensor's noise, it gets worse.
            forecast = self.forecaster.decode(self.forecaster.next_code(window, context))
            context, forecast = jax.lax.stop_gradient((context, forecast))
        as_map = nn.Dense(CONTEXT_MAP[0] * CONTEXT_MAP[1])(context)
        as_map = as_map.reshape(*context.shape[:-1], *CONTEXT_MAP)
        # A fixed name: saved models and the random initialisation depend on it.
        glow = Glow(
            (*self.shape, 1), self.levels, self.steps, self.width, context_axes=2, name="Glow_0"
        )
        if forecast is None:
            return glow(as_map, first_batch, temperature), context, None
        by_context = nn.Dense(1, kernel_init=nn.initializers.zeros)(context)[..., None]
        log_scale = by_context + self.param(
            "log_scale", nn.initializers.zeros, self.shape, jnp.float32
        )
        shift: Any = resize(forecast, self.shape)[..., None]
        centring = distrax.Block(distrax.ScalarAffine(shift, log_scale=log_scale[..., None]), 3)
        errors: Any = None if first_batch is None else centring.inverse(first_batch)
        flow = glow(as_map, errors, temperature)
        whole = distrax.Transformed(flow.distribution, distrax.Chain([centring, flow.bijector]))
        return whole, context, forecast
