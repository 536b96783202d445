"""Fully connected networks."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core import devices
from jaxad.core.errors import check_choice, check_positive

LEAK = 0.01  # a leaky ReLU's slope below zero; the default of Flax and of PyTorch
BATCH_NORM_MOMENTUM = 0.9  # PyTorch's default. Flax's 0.99 lags behind in a short training

# A deep, narrow network loses its input in the activations' flat half, and never recovers it.
# With this offset after batch norm, and orthogonal kernels, it starts out nearly linear.
_FIRST_OFFSET = 2.0

_FEATURES_PER_LATENT = 3  # narrow enough that a network cannot just copy its input
_NARROWEST_LATENT = 2  # one number could only trace a curve
_WIDEST_LATENT = 32  # so that a wide table still has a real bottleneck
# A narrow layer fills a CPU's vectors badly, so each sample becomes a column and the batch fills
# them. That takes a quarter off a step at widths of 20 to 50, and gains nothing from about here on.
_WIDEST_IN_COLUMNS = 64


def tapered_widths(start: int, end: int, layers: int) -> tuple[int, ...]:
    """Spaces layer widths evenly and truncates them, as RaPP does.

    Args:
        start: the input's width.
        end: the last layer's width.
        layers: how many widths to give.

    Returns:
        Each layer's width, without `start`.

    References:
        Kim et al., "RaPP: Novelty Detection with Reconstruction along Projection Pathway", 2020.

    Examples:
        >>> tapered_widths(48, 17, 10)
        (44, 41, 38, 35, 32, 29, 26, 23, 20, 17)
    """
    return tuple(start + (end - start) * layer // layers for layer in range(1, layers + 1))


def _uniform_within(bound: float) -> nn.initializers.Initializer:
    from_zero = nn.initializers.uniform(2 * bound)

    def draw(*arguments: Any, **options: Any) -> jax.Array:
        return from_zero(*arguments, **options) - bound

    return draw


class _DenseOfColumns(nn.Dense):
    """`nn.Dense` with the same weights, from `[inputs, batch]` to `[features, batch]`."""

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        kernel = self.param("kernel", self.kernel_init, (len(inputs), self.features), jnp.float32)
        outputs = jnp.tensordot(kernel, inputs, (0, 0))
        if self.use_bias:
            outputs += self.param("bias", self.bias_init, (self.features,), jnp.float32)[:, None]
        return outputs


class Dense(nn.Module):
    """Dense layers with a leaky ReLU between them, and none after the last.

    Attributes:
        widths: of every layer's output.
        leak: the activation's slope below zero.
        batch_norm: normalise before each activation; by the batch while `batch_stats` is mutable.
        use_bias: off for networks that must not be able to map everything to one point.
        initialization: `linear` starts nearly linear if it has batch norm; `pytorch` is that
            library's default.
    """

    widths: tuple[int, ...]
    leak: float = 0.0
    batch_norm: bool = False
    use_bias: bool = True
    initialization: str = dataclasses.field(default="linear", kw_only=True)

    def __call__(self, x: jax.Array) -> jax.Array:
        return self.activations(x)[-1]

    @nn.compact
    def activations(self, x: jax.Array) -> list[jax.Array]:
        """Returns every layer's output `[..., width]`, for `x` of `[..., features]`."""
        in_columns = self._suits_columns(jnp.shape(x))
        feature_axis = 0 if in_columns else -1
        layer_class = _DenseOfColumns if in_columns else nn.Dense
        if in_columns:
            x = jax.lax.optimization_barrier(x.T)  # or XLA moves the turn into two slow products
        outputs = []
        for layer, width in enumerate(self.widths):
            kernel_init, bias_init = self._choose_initializers(inputs=x.shape[feature_axis])
            # Fixed names: saved models and the random initialisation depend on them.
            name = f"Dense_{layer}"
            dense = layer_class(
                width, self.use_bias, kernel_init=kernel_init, bias_init=bias_init, name=name
            )
            x = dense(x)
            if layer < len(self.widths) - 1:
                x = self._activate(x, feature_axis)
            outputs.append(x.T if in_columns else x)
        return outputs

    def _suits_columns(self, shape: tuple[int, ...]) -> bool:
        """Only training gains: without a gradient, XLA fuses the layers of rows into one call."""
        is_training = self.is_mutable_collection("batch_stats") and not self.is_initializing()
        is_narrow = len(shape) == 2 and max(shape[-1], *self.widths) <= _WIDEST_IN_COLUMNS
        return is_training and is_narrow and devices.on_cpu()

    def _choose_initializers(
        self, inputs: int
    ) -> tuple[nn.initializers.Initializer, nn.initializers.Initializer]:
        """Returns the initialisers of a layer's kernel and of its bias."""
        if self.initialization == "pytorch":
            uniform = _uniform_within(inputs**-0.5)
            return uniform, uniform
        if self.batch_norm:
            return nn.initializers.orthogonal(), nn.initializers.zeros_init()
        return nn.initializers.glorot_uniform(), nn.initializers.zeros_init()

    def _activate(self, x: jax.Array, feature_axis: int) -> jax.Array:
        if self.batch_norm:
            offset = 0.0 if self.initialization == "pytorch" else _FIRST_OFFSET
            x = nn.BatchNorm(
                use_running_average=not self.is_mutable_collection("batch_stats"),
                axis=feature_axis,
                momentum=BATCH_NORM_MOMENTUM,
                use_bias=self.use_bias,
                bias_init=nn.initializers.constant(offset),
            )(x)
        return nn.leaky_relu(x, self.leak) if self.leak else nn.relu(x)


class DenseAutoencoder(nn.Module):
    """Maps `[..., features]` to itself through ReLU layers.

    Attributes:
        hidden: the hidden layers' widths, bottleneck included.
    """

    hidden: tuple[int, ...]

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        # A fixed name: saved models and the random initialisation depend on it.
        return Dense((*self.hidden, jnp.shape(x)[-1]), name="Dense_0")(x)


class Backbone(nn.Module):
    """An encoder to a linear bottleneck, and its mirror image, with leaky ReLUs.

    Attributes:
        latent: the bottleneck's width. By default a third of the features, within 2 and 32.
        layers: in the encoder, and in the decoder.
        width: of the hidden layers. By default they taper from the input to the bottleneck.
        batch_norm: normalise before each activation.
        heads: predictions of each feature. More than one adds an axis before the features.
        initialization: as in `Dense`.
    """

    latent: int | None = None
    layers: int = 10
    width: int | None = None
    batch_norm: bool = True
    heads: int = 1
    initialization: str = dataclasses.field(default="linear", kw_only=True)

    def __post_init__(self) -> None:
        check_positive(latent=self.latent, layers=self.layers, width=self.width)
        check_choice("initialization", self.initialization, ("linear", "pytorch"))
        super().__post_init__()

    def widths(self, features: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Returns the widths of the encoder's layers and the decoder's, for so many features."""
        default_latent = max(features // _FEATURES_PER_LATENT, _NARROWEST_LATENT)
        latent = self.latent or min(default_latent, _WIDEST_LATENT)
        if self.width is None:
            down = tapered_widths(features, latent, self.layers)[:-1]
            up = tapered_widths(latent, features, self.layers)[:-1]
        else:
            down = (self.width,) * (self.layers - 1)
            up = down
        return (*down, latent), (*up, self.heads * features)

    def __call__(self, x: jax.Array) -> jax.Array:
        return self.pathways(x)[0]

    @nn.compact
    def pathways(self, x: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        """Returns the prediction, and the output of each of the encoder's layers."""
        down, up = self.widths(x.shape[-1])
        # Fixed names: saved models and the random initialisation depend on them.
        start = self.initialization
        encoder = Dense(down, LEAK, self.batch_norm, initialization=start, name="Dense_0")
        decoder = Dense(up, LEAK, self.batch_norm, initialization=start, name="Dense_1")
        hidden = encoder.activations(x)
        output = decoder(hidden[-1])
        if self.heads > 1:
            output = output.reshape(*x.shape[:-1], self.heads, x.shape[-1])
        return output, hidden
