"""ForecastAD's network: an image encoder, the context encoder, and a decoder."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.errors import check_choice, check_positive
from jaxad.nets.context import ContextEncoder, Window
from jaxad.nets.conv import ConvDecoder, ConvEncoder, Factor

_LONGEST_GAP = 16.0  # time units; a trend is not carried further


class _Design(NamedTuple):
    """The convolutional part. The paper's takes pixels from 0 to 1, and ends in a sigmoid."""

    down: tuple[int, ...]
    up: tuple[int, ...]
    growth: tuple[Factor, ...]
    kernel: int
    is_published: bool

    def encoder(self, latent: int, use_bias: bool = True, name: str | None = None) -> ConvEncoder:
        strides, published = ((2, 2),) * len(self.down), self.is_published
        return ConvEncoder(
            self.down,
            strides,
            latent,
            self.kernel,
            published,
            published,
            use_bias and not published,
            name=name,
        )

    def decoder(
        self, shape: tuple[int, int], channels: int = 1, name: str | None = None
    ) -> ConvDecoder:
        published = self.is_published
        return ConvDecoder(
            shape, self.up, self.growth, channels, self.kernel, published, not published, name=name
        )


DESIGNS = {
    "small": _Design((16, 32, 32), (32, 32, 16), ((2, 2),) * 3, 3, False),
    "paper": _Design((32, 64, 128, 128), (32, 64, 64, 32), ((2, 2), *((4, 4),) * 3), 5, True),
}


class Forecaster(nn.Module):
    """Calling it reconstructs `[..., height, width]`, which is how it is pretrained.

    Attributes:
        shape: of a frame.
        design: a key of `DESIGNS`.
        latent: the size of a frame's code.
        summarize: makes the context vector.
        carries_code: forecast the change from the last code, and not the whole code.
    """

    shape: tuple[int, int]
    design: str
    latent: int
    summarize: ContextEncoder
    carries_code: bool = True

    def __post_init__(self) -> None:
        check_choice("design", self.design, DESIGNS)
        check_positive(latent=self.latent)
        super().__post_init__()

    @property
    def zeroed_layers(self) -> tuple[str, ...]:
        """Those that add nothing at first."""
        return ("patterns", "projection") if self.carries_code else ("patterns",)

    def setup(self) -> None:
        self.encoder = DESIGNS[self.design].encoder(self.latent)
        self.decoder = DESIGNS[self.design].decoder(self.shape)
        # The context and the time code are wider than the code that the decoder was pretrained on.
        self.projection = self._dense("projection", self.latent)
        self.patterns = self._dense("patterns", self.shape[0] * self.shape[1])
        self.hidden = self._dense("hidden", self.summarize.width)

    @nn.nowrap
    def _dense(self, name: str, features: int) -> nn.Dense:
        if name in self.zeroed_layers:
            return nn.Dense(features, kernel_init=nn.initializers.zeros)
        return nn.Dense(features)

    def __call__(self, frames: jax.Array) -> jax.Array:
        return self.decode(self.encode(frames))

    def encode(self, frames: jax.Array) -> jax.Array:
        return self.encoder(frames)

    def decode(self, code: jax.Array) -> jax.Array:
        pixels = self.decoder(code)[..., 0]
        if DESIGNS[self.design].is_published:
            return nn.sigmoid(pixels)
        # A fixed camera has fine patterns of its own, which shared kernels cannot draw.
        return pixels + self.patterns(code).reshape(pixels.shape)

    def next_code(self, window: Window, context: jax.Array) -> jax.Array:
        if not self.carries_code:
            return self.projection(context)
        hidden = nn.gelu(self.hidden(context))
        # How far things move depends on the gap, which a sum of inputs cannot express.
        gap = jnp.minimum(window.now[..., :1], _LONGEST_GAP) * self.summarize.uses_gap
        code = self.projection(jnp.concatenate([hidden, gap * hidden], axis=-1))
        if window.codes.shape[-2]:
            code += jnp.where(window.depth[..., None] > 0, window.codes[..., -1, :], 0)
        return code

    def forecast(self, window: Window) -> jax.Array:
        return self.decode(self.next_code(window, self.summarize(window)))
