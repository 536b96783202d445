"""The first three stages of ResNet-18 (He et al., 2016), for inference with published weights."""

from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util

# ImageNet's red, green and blue, by which the published weights' inputs were standardised.
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)
_BLOCKS_PER_STAGE = 2  # what makes a ResNet of this kind ResNet-18
_BATCH_NORM_EPSILON = 1e-5  # PyTorch's default, which the weights' file does not record

WEIGHTS = "timm/resnet18.a1_in1k"
"""The published weights, by their name on the Hugging Face hub."""


class ResNet18Features(nn.Module):
    """Maps grey `[frames, height, width]` from 0 to 1 to features at 1/4, 1/8 and 1/16 size.

    Attributes:
        widths: the channels of each stage.
    """

    widths: tuple[int, ...] = (64, 128, 256)

    @nn.compact
    def __call__(self, frames: jax.Array) -> list[jax.Array]:
        coloured = (frames[..., None] - _MEAN) / _DEVIATION
        x = nn.relu(_convolve(coloured, "conv1", self.widths[0], kernel=7, stride=2))
        x = nn.max_pool(x, window_shape=(3, 3), strides=(2, 2), padding=[(1, 1), (1, 1)])
        outputs = []
        for stage, filters in enumerate(self.widths, 1):
            for block in range(_BLOCKS_PER_STAGE):
                stride = 2 if stage > 1 and block == 0 else 1
                x = _run_residual_block(x, f"layer{stage}_{block}", filters, stride)
            outputs.append(x)
        return outputs


def _run_residual_block(x: jax.Array, name: str, filters: int, stride: int) -> jax.Array:
    residual = nn.relu(_convolve(x, f"{name}_conv1", filters, kernel=3, stride=stride))
    residual = _convolve(residual, f"{name}_conv2", filters, kernel=3, stride=1)
    if stride > 1:
        x = _convolve(x, f"{name}_downsample_0", filters, kernel=1, stride=stride)
    return nn.relu(x + residual)


def _convolve(x: jax.Array, name: str, filters: int, kernel: int, stride: int) -> jax.Array:
    return nn.Conv(filters, (kernel, kernel), stride, padding=kernel // 2, name=name)(x)


def stages_of(variables: Mapping[str, Any], frames: jax.Array) -> list[jax.Array]:
    """Computes the frames' `ResNet18Features`, at the widths that these variables have."""
    params = variables["params"]
    widths = tuple(len(params[f"layer{stage}_0_conv1"]["bias"]) for stage in (1, 2, 3))
    stages: Any = ResNet18Features(widths).apply(variables, frames)
    return stages


def from_torch(weights: Mapping[str, np.ndarray]) -> dict[str, dict]:
    """Converts PyTorch's state dictionary, and folds each batch norm into its convolution."""
    flat = {}
    for key, kernel in weights.items():
        is_convolution = kernel.ndim == 4
        if not is_convolution or key.startswith("layer4"):
            continue
        name = key.removesuffix(".weight")
        norm = name.replace("conv", "bn").replace("downsample.0", "downsample.1")
        deviation = np.sqrt(weights[f"{norm}.running_var"] + _BATCH_NORM_EPSILON)
        scale = weights[f"{norm}.weight"] / deviation
        bias = weights[f"{norm}.bias"] - scale * weights[f"{norm}.running_mean"]
        layer = name.replace(".", "_")
        flat[layer, "kernel"] = jnp.asarray(kernel.transpose(2, 3, 1, 0) * scale)
        flat[layer, "bias"] = jnp.asarray(bias)
    return {"params": traverse_util.unflatten_dict(flat)}
