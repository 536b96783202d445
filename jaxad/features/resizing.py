"""Resizing and smoothing pictures by two small matrices, alike on the host and under `jit`."""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

_SIDE_STEP = 8  # a side that is a multiple of this can be halved three times
_GAUSSIAN_REACH = 4  # in sigmas; the weight there is under a thousandth of the centre's


def resize(pictures: Any, shape: tuple[int, int]) -> Any:
    """Resizes `[..., height, width]`: by area when shrinking, and linearly when growing.

    >>> resize(np.array([[1.0, 3.0, 5.0, 7.0]]), (1, 2)).tolist()
    [[2.0, 6.0]]
    """
    if pictures.shape[-2:] == tuple(shape):
        return pictures
    rows = _resizing_weights(pictures.shape[-2], shape[0])
    columns = _resizing_weights(pictures.shape[-1], shape[1])
    return _filter_both_axes(pictures, rows, columns)


def smooth(pictures: Any, sigma: float) -> Any:
    """Applies a Gaussian filter, `sigma` in pixels. At the edges it averages what is inside."""
    rows = _gaussian_weights(pictures.shape[-2], sigma)
    columns = _gaussian_weights(pictures.shape[-1], sigma)
    return _filter_both_axes(pictures, rows, columns)


def shape_within(shape: tuple[int, int], pixels: int) -> tuple[int, int]:
    """Shrinks a shape that has more than about this many pixels, and keeps its proportions.

    >>> shape_within((184, 608), 6144)
    (40, 144)
    """
    factor = math.sqrt(pixels / math.prod(shape))
    if factor >= 1:
        return shape

    def shrink(side: int) -> int:
        steps = max(1, round(side * factor / _SIDE_STEP))
        return min(side, _SIDE_STEP * steps)

    return shrink(shape[0]), shrink(shape[1])


def _filter_both_axes(pictures: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    if isinstance(pictures, np.ndarray):
        return rows @ pictures @ columns.T
    return jnp.einsum("yh,...hw,xw->...yx", rows, pictures, columns, precision="highest")


@functools.cache
def _resizing_weights(old: int, new: int) -> np.ndarray:
    """`[new, old]`: how much of each old pixel a window round each new one covers."""
    centres = (np.arange(new)[:, None] + 0.5) * old / new
    reach = max(old / new, 1) / 2
    edges = np.arange(old + 1).clip(centres - reach, centres + reach)
    return _normalize(np.diff(edges))


@functools.cache
def _gaussian_weights(side: int, sigma: float) -> np.ndarray:
    """`[side, side]`: the weight of each pixel in each smoothed one."""
    distances = np.abs(np.arange(side)[:, None] - np.arange(side)) / sigma
    return _normalize(np.where(distances <= _GAUSSIAN_REACH, np.exp(-(distances**2) / 2), 0))


def _normalize(weights: np.ndarray) -> np.ndarray:
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)
