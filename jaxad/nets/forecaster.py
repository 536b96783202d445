"""ForecastAD's network: an image encoder, the context encoder, and a decoder."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.errors import check_choice, check_positive
from jaxad.nets.context import LONGEST_GAP, ContextEncoder, Window
from jaxad.nets.conv import ConvDecoder, ConvEncoder, Factor


class _Design(NamedTuple):
    """The convolutional part of the network.

    Attributes:
        down: the filters of the encoder's layers.
        up: the filters of the decoder's layers.
        growth: of the decoder's layers.
        kernel: the side of every kernel.
        is_published: it is the paper's, which pools, has batch norm and no biases, takes pixels
            from 0 to 1, and ends in a sigmoid.
    """

    down: tuple[int, ...]
    up: tuple[int, ...]
    growth: tuple[Factor, ...]
    kernel: int
    is_published: bool

    def encoder(self, latent: int, use_bias: bool = True, name: str | None = None) -> ConvEncoder:
        return ConvEncoder(
            filters=self.down,
            strides=((2, 2),) * len(self.down),
            latent=latent,
            kernel=self.kernel,
            pools=self.is_published,
            batch_norm=self.is_published,
            use_bias=use_bias and not self.is_published,
            name=name,
        )

    def decoder(self, shape: tuple[int, int], name: str | None = None) -> ConvDecoder:
        return ConvDecoder(
            shape=shape,
            filters=self.up,
            growth=self.growth,
            kernel=self.kernel,
            batch_norm=self.is_published,
            use_bias=not self.is_published,
            name=name,
        )


DESIGNS = {
    "small": _Design(
        down=(16, 32, 32),
        up=(32, 32, 16),
        growth=((2, 2), (2, 2), (2, 2)),
        kernel=3,
        is_published=False,
    ),
    "paper": _Design(
        down=(32, 64, 128, 128),
        up=(32, 64, 64, 32),
        growth=((2, 2), (4, 4), (4, 4), (4, 4)),
        kernel=5,
        is_published=True,
    ),
}


class Forecaster(nn.Module):
    """Forecasts a frame from its `Window`.

    Calling it reconstructs `[..., height, width]`, which is how it is pretrained.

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

    def setup(self) -> None:
        zeros = nn.initializers.zeros
        self.encoder = DESIGNS[self.design].encoder(self.latent)
        self.decoder = DESIGNS[self.design].decoder(self.shape)
        # The context and the time code are wider than the code that the decoder was pretrained on.
        if self.carries_code:  # the forecast then starts out as the last code
            self.projection = nn.Dense(self.latent, kernel_init=zeros)
        else:
            self.projection = nn.Dense(self.latent)
        self.patterns = nn.Dense(self.shape[0] * self.shape[1], kernel_init=zeros)
        self.hidden = nn.Dense(self.summarize.width)

    def __call__(self, frames: jax.Array) -> jax.Array:
        return self.decode(self.encode(frames))

    def encode(self, frames: jax.Array) -> jax.Array:
        """Maps `[..., height, width]` to `[..., latent]`."""
        return self.encoder(frames[..., None])

    def decode(self, code: jax.Array) -> jax.Array:
        """Maps `[..., latent]` to `[..., height, width]`."""
        pixels = self.decoder(code)[..., 0]
        if DESIGNS[self.design].is_published:
            return nn.sigmoid(pixels)
        # A fixed camera has fine patterns of its own, which shared kernels cannot draw.
        return pixels + self.patterns(code).reshape(pixels.shape)

    def next_code(self, window: Window, context: jax.Array) -> jax.Array:
        """Forecasts the frame's `[..., latent]` code, given the window's `context`."""
        if not self.carries_code:
            return self.projection(context)
        hidden = nn.gelu(self.hidden(context))
        # How far things move depends on the gap, which a sum of inputs cannot express.
        gap = jnp.minimum(window.now[..., :1], LONGEST_GAP) * self.summarize.uses_gap
        code = self.projection(jnp.concatenate([hidden, gap * hidden], axis=-1))
        if window.codes.shape[-2]:
            code += jnp.where(window.depth[..., None] > 0, window.codes[..., -1, :], 0)
        return code

    def forecast(self, window: Window) -> jax.Array:
        """Returns the expected frame, `[..., height, width]`."""
        return self.decode(self.next_code(window, self.summarize.encode_windows(window)))
