"""Convolutional encoders and decoders for pictures of any shape."""

import math
from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.errors import InputError, check_positive
from jaxad.nets.dense import BATCH_NORM_MOMENTUM, LEAK

Factor = tuple[int, int]
"""By how much a picture's height and width change."""
Factors = int | Sequence[int | Factor]

_BATCH_NORM_EPSILON = 1e-4  # stored models were trained with it, so it cannot change


def depth_to_space(x: jax.Array, factor: Factor) -> jax.Array:
    """Reshapes `[..., h, w, rows * columns * c]` to `[..., rows * h, columns * w, c]`."""
    *batch, height, width, _ = x.shape
    blocks = x.reshape(*batch, height, width, *factor, -1)
    return blocks.swapaxes(-4, -3).reshape(*batch, height * factor[0], width * factor[1], -1)


def space_to_depth(x: jax.Array, factor: Factor) -> jax.Array:
    """Undoes `depth_to_space`."""
    *batch, height, width, channels = x.shape
    small_height = height // factor[0]
    small_width = width // factor[1]
    blocks = x.reshape(*batch, small_height, factor[0], small_width, factor[1], channels)
    return blocks.swapaxes(-4, -3).reshape(*batch, small_height, small_width, -1)


class GrowingConv(nn.Module):
    """Nearest-neighbour growth by `factor`, and then a convolution.

    The grown picture repeats each pixel, so the kernel's taps are added up by the pixel that they
    fall on, and the convolution runs at the small size. The result is the same.
    """

    features: int
    kernel: int
    factor: Factor
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        shape = (self.kernel, self.kernel, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape, jnp.float32)
        rows = self._map_taps(self.factor[0])
        columns = self._map_taps(self.factor[1])
        folded = jnp.einsum("ypi,xqj,ijcf->yxcpqf", rows, columns, kernel, precision="highest")
        small = jax.lax.conv_general_dilated(
            x,
            folded.reshape(*folded.shape[:3], -1),
            (1, 1),
            "SAME",
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
        )
        grown = depth_to_space(small, self.factor)
        if self.use_bias:
            grown += self.param("bias", nn.initializers.zeros, (self.features,), jnp.float32)
        return grown

    def _map_taps(self, factor: int) -> np.ndarray:
        """Marks the tap of the small kernel that each tap falls on, along one axis.

        The result is `[small taps, place in the grown pixel, taps]`.
        """
        offsets = np.arange(self.kernel) - self.kernel // 2
        falls_on = (np.arange(factor)[:, None] + offsets) // factor
        reach = np.abs(falls_on).max()
        return (falls_on == np.arange(-reach, reach + 1)[:, None, None]).astype(np.float32)


class ConvEncoder(nn.Module):
    """Maps pictures `[..., height, width, channels]` of any size to codes `[..., latent]`.

    Each layer is a strided convolution and a leaky ReLU, and a dense layer makes the code. It is
    the encoder of ForecastAD, DensityAD and CG-AE. The defaults are those of `forecast`.

    Attributes:
        filters: of each layer.
        strides: one number for all layers, or for each layer a number or a pair.
        latent: the code's size.
        kernel: the side of every kernel.
        pools: halve the picture again after each layer, by its maximum.
        batch_norm: without scale or offset. It uses the batch's statistics while `batch_stats` is
            mutable, and otherwise the running averages.
        use_bias: in every layer.
        channels: of a picture.

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024.

    Examples:
        >>> encoder = ConvEncoder(filters=(4, 8), latent=6)
        >>> pictures = jnp.ones((5, 12, 20, 1))
        >>> variables = jax.jit(encoder.init)(jax.random.key(0), pictures)
        >>> jax.jit(encoder.apply)(variables, pictures).shape
        (5, 6)
    """

    filters: Sequence[int] = (16, 32, 32)
    strides: Factors = 2
    latent: int = 32
    kernel: int = 3
    pools: bool = False
    batch_norm: bool = False
    use_bias: bool = True
    channels: int = 1

    def __post_init__(self) -> None:
        _check_layers(self.filters, "strides", self.strides)
        check_positive(latent=self.latent, kernel=self.kernel, channels=self.channels)
        super().__post_init__()

    @nn.compact
    def __call__(self, pictures: jax.Array) -> jax.Array:
        """Encodes pictures.

        Args:
            pictures: `[..., height, width, channels]`.

        Returns:
            `[..., latent]`.
        """
        if pictures.ndim < 3 or pictures.shape[-1] != self.channels:
            raise InputError(
                f"this ConvEncoder takes [..., height, width, {self.channels}], not shape "
                f"{pictures.shape}. Set channels=, or give grey pictures as pictures[..., None]"
            )
        x = pictures.reshape(-1, *pictures.shape[-3:])
        for filters, stride in zip(
            self.filters, _as_pairs(self.strides, self.filters), strict=True
        ):
            x = nn.Conv(filters, (self.kernel,) * 2, stride, use_bias=self.use_bias)(x)
            x = _normalize(self, x)
            if self.pools:
                x = _max_pool(x)
            x = nn.leaky_relu(x, LEAK)  # it commutes with pooling, after which it is cheaper
        flat = jax.lax.collapse(x, 1)
        _check_dense_inputs(self, flat, f"pictures of another size than {pictures.shape[-3:-1]}")
        code = nn.Dense(self.latent, self.use_bias)(flat)
        return _normalize(self, code).reshape(*pictures.shape[:-3], self.latent)


class ConvDecoder(nn.Module):
    """Maps codes `[..., latent]` to pictures `[..., height, width, channels]`.

    A dense layer makes a small picture. Each layer then repeats its pixels and convolves it, and
    the last has no activation. It is the decoder of ForecastAD and CG-AE.

    Attributes:
        shape: height and width. What grows past them is cut off.
        filters: of the first small picture, and of each layer but the last.
        growth: one number for all layers, or for each layer a number or a pair.
        channels: of the last layer.
        kernel: the side of every kernel.
        batch_norm: as in `ConvEncoder`.
        use_bias: in every layer.

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024.

    Examples:
        >>> decoder = ConvDecoder((12, 21), filters=(8, 4))
        >>> codes = jnp.ones((5, 6))
        >>> variables = jax.jit(decoder.init)(jax.random.key(0), codes)
        >>> jax.jit(decoder.apply)(variables, codes).shape
        (5, 12, 21, 1)
    """

    shape: tuple[int, int]
    filters: Sequence[int] = (32, 32, 16)
    growth: Factors = 2
    channels: int = 1
    kernel: int = 3
    batch_norm: bool = False
    use_bias: bool = True

    def __post_init__(self) -> None:
        if np.shape(self.shape) != (2,):
            raise InputError(
                f"shape must be a height and a width, not {self.shape}; channels= is set apart"
            )
        _check_layers(self.filters, "growth", self.growth)
        check_positive(shape=min(self.shape), kernel=self.kernel, channels=self.channels)
        super().__post_init__()

    @nn.compact
    def __call__(self, code: jax.Array) -> jax.Array:
        """Decodes codes.

        Args:
            code: `[..., latent]`.

        Returns:
            `[..., height, width, channels]`.
        """
        _check_dense_inputs(self, code, f"codes of another size than {code.shape[-1]}")
        height, width = self.shape
        growth = _as_pairs(self.growth, self.filters)
        rows_growth, columns_growth = np.prod(growth, axis=0)
        smallest = (
            math.ceil(height / rows_growth),
            math.ceil(width / columns_growth),
            self.filters[0],
        )
        x = nn.Dense(math.prod(smallest), self.use_bias)(code).reshape(-1, *smallest)
        layers = zip([*self.filters[1:], self.channels], growth, strict=True)
        for layer, (filters, factor) in enumerate(layers):
            x = nn.leaky_relu(_normalize(self, x), LEAK)
            # A fixed name: saved models and the random initialisation depend on it.
            name = f"GrowingConv_{layer}"
            x = GrowingConv(filters, self.kernel, factor, self.use_bias, name=name)(x)
        return x[:, :height, :width].reshape(*code.shape[:-1], height, width, self.channels)


def _as_pairs(factors: Factors, filters: Sequence[int]) -> list[Factor]:
    """Gives each layer's factor for the height and for the width."""
    by_layer = factors if isinstance(factors, Sequence) else [factors] * len(filters)
    return [factor if isinstance(factor, Sequence) else (factor, factor) for factor in by_layer]


def _check_layers(filters: Sequence[int], name: str, factors: Factors) -> None:
    if not isinstance(filters, Sequence) or min(filters, default=0) < 1:
        raise InputError(f"filters must list a positive number for each layer, not {filters!r}")
    pairs = _as_pairs(factors, filters)
    if len(pairs) != len(filters) or any(len(pair) != 2 or min(pair) < 1 for pair in pairs):
        raise InputError(
            f"{name} must be one positive number, or a number or a pair for each of the "
            f"{len(filters)} layers, not {factors}"
        )


def _check_dense_inputs(owner: nn.Module, inputs: jax.Array, made_for: str) -> None:
    """Refuses inputs that do not fit the weights of the owner's one dense layer, if it has any."""
    weights: Any = owner.get_variable("params", "Dense_0")
    if weights is not None and len(weights["kernel"]) != inputs.shape[-1]:
        raise InputError(f"this {type(owner).__name__} was initialised with {made_for}")


def _max_pool(x: jax.Array) -> jax.Array:
    """Halves `[frames, height, width, channels]`, after repeating the edge of an odd side."""
    _, height, width, channels = x.shape
    even = jnp.pad(x, [(0, 0), (0, height % 2), (0, width % 2), (0, 0)], "edge")
    squares = space_to_depth(even, (2, 2))
    return squares.reshape(*squares.shape[:-1], -1, channels).max(-2)


def _normalize(owner: ConvEncoder | ConvDecoder, x: jax.Array) -> jax.Array:
    if not owner.batch_norm:
        return x
    layer = nn.BatchNorm(
        use_running_average=not owner.is_mutable_collection("batch_stats"),
        momentum=BATCH_NORM_MOMENTUM,
        epsilon=_BATCH_NORM_EPSILON,
        use_bias=False,
        use_scale=False,
    )
    return layer(x)
