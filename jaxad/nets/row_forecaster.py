"""ForecastAD's network for a log: its context encoder, with rows in place of frames' codes."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.nets.context import LONGEST_GAP, ContextEncoder, Window


class RowForecaster(nn.Module):
    """Corrects a simpler forecast, given the rows before and the present set points.

    Attributes:
        sensors: in a row.
        summarize: makes the context vector.
    """

    sensors: int
    summarize: ContextEncoder

    @nn.compact
    def __call__(self, window: Window, set_points: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Returns the `[..., sensors]` correction, which starts at zero, and its embedding."""
        # A standardised spike or rare command can be hundreds of deviations.
        summary = self.summarize.encode_windows(window._replace(codes=jnp.arcsinh(window.codes)))
        known = jnp.concatenate([summary, jnp.arcsinh(set_points)], axis=-1)
        hidden = jnp.tanh(nn.Dense(self.summarize.width, name="hidden")(known))
        # How far things move depends on the gap, which a sum of inputs cannot express.
        lateness = jnp.minimum(window.now[..., :1], LONGEST_GAP) - 1
        output = nn.Dense(self.sensors, kernel_init=nn.initializers.zeros, name="output")
        return output(jnp.concatenate([hidden, lateness * hidden], axis=-1)), hidden
