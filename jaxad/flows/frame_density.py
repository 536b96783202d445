"""DensityAD's network: the distribution of the next frame, given the frames before it."""

import math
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
        """The frame's height and width, shrunk to the nearest that the levels can halve."""
        block = 2**self.levels
        height, width = self.forecaster.shape
        return max(1, height // block) * block, max(1, width // block) * block

    def encode(self, frames: jax.Array) -> jax.Array:
        return self.forecaster.encode(frames)

    @nn.compact
    def __call__(
        self, window: Window, first_batch: jax.Array | None = None, temperature: float = 1.0
    ) -> tuple[distrax.Transformed, jax.Array, jax.Array | None]:
        """Makes the next frame's distribution.

        Args:
            window: what is known before the frame.
            first_batch: for `init`, `[..., height, width, 1]` frames that set the actnorms.
            temperature: the latent's deviation.

        Returns:
            The distribution over `[..., height, width, 1]`, the context vector, and the forecast
            if there is one.
        """
        context = self.forecaster.summarize.encode_windows(window)
        forecast = None
        if self.centres_on_forecast:
            forecast = self.forecaster.decode(self.forecaster.next_code(window, context))
            # The likelihood is mostly the sensor's noise, and would make the forecaster worse.
            context, forecast = jax.lax.stop_gradient((context, forecast))
        context_map = nn.Dense(math.prod(CONTEXT_MAP))(context)
        context_map = context_map.reshape(*context.shape[:-1], *CONTEXT_MAP)
        # A fixed name: saved models and the random initialisation depend on it.
        glow = Glow(
            (*self.shape, 1), self.levels, self.steps, self.width, context_axes=2, name="Glow_0"
        )
        if forecast is None:
            return glow(context_map, first_batch, temperature), context, None

        centring = self._make_centring(forecast, context)
        errors: Any = None if first_batch is None else centring.inverse(first_batch)
        flow = glow(context_map, errors, temperature)
        whole = distrax.Transformed(flow.distribution, distrax.Chain([centring, flow.bijector]))
        return whole, context, forecast

    def _make_centring(self, forecast: jax.Array, context: jax.Array) -> distrax.Bijector:
        """Makes the bijector from a scaled error to the frame. The scale is learnt."""
        zeros = nn.initializers.zeros
        by_context = nn.Dense(1, kernel_init=zeros)(context)[..., None]
        by_pixel = self.param("log_scale", zeros, self.shape, jnp.float32)
        log_scale = by_context + by_pixel
        shift: Any = resize(forecast, self.shape)[..., None]
        return distrax.Block(distrax.ScalarAffine(shift, log_scale=log_scale[..., None]), ndims=3)
