"""The autoencoder of CG-AE and its baselines, whose two halves are used apart."""

from collections.abc import Sequence

import flax.linen as nn
import jax

from jaxad.core.errors import InputError, check_positive
from jaxad.nets.conv import ConvDecoder, ConvEncoder
from jaxad.nets.dense import LEAK, Dense

# Time by bands. The paper's 8 by 512 frame ends as its 1,024 numbers.
_STRIDES = ((2, 4), (2, 2), (2, 2))


class Coders(nn.Module):
    """An encoder and a decoder: dense for table rows, and convolutional for spectrogram frames.

    Attributes:
        widths: of the dense hidden layers, or the filters of three convolutions.
        latent: the code's size.
        steps: if given, a row is this many spectra side by side.
        use_bias: off for Deep SVDD, which could otherwise map everything to its centre.
    """

    widths: Sequence[int]
    latent: int = 16
    steps: int | None = None
    use_bias: bool = True

    def __post_init__(self) -> None:
        check_positive(latent=self.latent, steps=self.steps, widths=min(self.widths, default=0))
        if self.steps and len(self.widths) != len(_STRIDES):
            raise InputError(f"widths must be three numbers of filters, not {self.widths}")
        super().__post_init__()

    def __call__(self, x: jax.Array) -> jax.Array:
        return self.decode(self.encode(x), x.shape[-1])

    def encode(self, x: jax.Array) -> jax.Array:
        """Maps `[..., features]` to `[..., latent]`."""
        return self._run_half(x, None)

    def decode(self, code: jax.Array, features: int) -> jax.Array:
        """Maps `[..., latent]` to `[..., features]`."""
        return self._run_half(code, features)

    @nn.compact  # Flax allows one compact method, so both halves go through it
    def _run_half(self, x: jax.Array, features: int | None) -> jax.Array:
        return self._run_encoder(x) if features is None else self._run_decoder(x, features)

    def _run_encoder(self, x: jax.Array) -> jax.Array:
        widths = tuple(self.widths)
        if not self.steps:
            return Dense((*widths, self.latent), LEAK, use_bias=self.use_bias, name="encoder")(x)
        if x.shape[-1] % self.steps:
            raise InputError(f"{x.shape[-1]} features are not {self.steps} spectra side by side")
        encoder = ConvEncoder(widths, _STRIDES, self.latent, use_bias=self.use_bias, name="encoder")
        return encoder(x.reshape(*x.shape[:-1], self.steps, -1, 1))

    def _run_decoder(self, code: jax.Array, features: int) -> jax.Array:
        widths = tuple(self.widths[::-1])
        if not self.steps:
            return Dense((*widths, features), LEAK, use_bias=self.use_bias, name="decoder")(code)
        decoder = ConvDecoder(
            shape=(self.steps, features // self.steps),
            filters=(widths[0], *widths),
            growth=((1, 1), *_STRIDES[::-1]),
            use_bias=self.use_bias,
            name="decoder",
        )
        return decoder(code).reshape(*code.shape[:-1], features)
