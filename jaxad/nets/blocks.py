"""Layers that the networks of the image detectors share, and their random start.

Compiling a random generator for each of many layers takes longer than a small fit. So `init` only
fills their kernels with a gain, and `draw_kernels` then draws them on the host.
"""

import math
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax
import numpy as np
from flax import traverse_util

from jaxad.nets.dense import BATCH_NORM_MOMENTUM

_RELU_GAIN = math.sqrt(2)  # keeps the variance through a ReLU (He et al., 2015)


def convolution(
    x: jax.Array, filters: int, kernel: int, name: str, gain: float = _RELU_GAIN, stride: int = 1
) -> jax.Array:
    """Applies a padded convolution to `[..., height, width, channels]`, in a compact module."""
    start = nn.initializers.constant(gain)
    if kernel == 1:
        x = x[..., ::stride, ::stride, :]
        layer = nn.Dense(filters, kernel_init=start, name=name)
        return layer(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], filters)
    return nn.Conv(filters, (kernel, kernel), stride, kernel // 2, kernel_init=start, name=name)(x)


def batch_norm(owner: nn.Module, x: jax.Array, name: str) -> jax.Array:
    """Normalises by the batch while `batch_stats` is mutable, or else by the running averages."""
    is_frozen = not owner.is_mutable_collection("batch_stats")
    layer = nn.BatchNorm(is_frozen, momentum=BATCH_NORM_MOMENTUM, name=f"{name}_norm")
    return layer(x.reshape(-1, x.shape[-1])).reshape(x.shape)


def normalized_convolution(
    owner: nn.Module, x: jax.Array, filters: int, name: str, kernel: int = 3, stride: int = 1
) -> jax.Array:
    """Applies a convolution and a batch norm, with no activation."""
    return batch_norm(owner, convolution(x, filters, kernel, name, stride=stride), name)


def draw_kernels(key: jax.Array, variables: Mapping[str, Any]) -> dict[str, Any]:
    """Gives the variables from `init` normal kernels of deviation `gain / sqrt(inputs)`."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))

    def draw(path: tuple[Any, ...], leaf: jax.Array) -> Any:
        if path[-1] != "kernel":
            return leaf
        noise = rng.standard_normal(leaf.shape, np.float32)
        return np.asarray(leaf) * noise / math.sqrt(math.prod(leaf.shape[:-1]))

    return {**variables, "params": traverse_util.path_aware_map(draw, variables["params"])}
