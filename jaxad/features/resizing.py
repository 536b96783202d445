"""Resizing and smoothing pictures by two small matrices, alike on the host and under `jit`."""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

_SIDE_STEP = 8


def resize(pictures: Any, shape: tuple[int, int]) -> Any:
    """`[..., height, width]` to `shape`: by area when shrinking, and linearly when growing.

    >>> resize(np.array([[1.0, 3.0, 5.0, 7.0]]), (1, 2)).tolist()
    [[2.0, 6.0]]
    """
    if pictures.shape[-2:] == tuple(shape):
        return pictures
    return _on_both_axes(pictures, *map(_resizing, pictures.shape[-2:], shape))


def smooth(pictures: Any, sigma: float) -> Any:
    """A Gaussian filter, `sigma` in pixels. At the edges it averages what is inside."""
    return _on_both_axes(pictures, *(_gaussian(side, sigma) for side in pictures.shape[-2:]))


def shape_within(shape: tuple[int, int], pixels: int) -> tuple[int, int]:
    """The shape itself if it is small enough, or one of about its proportions and that many pixels.

    >>> shape_within((184, 608), 6144)
    (40, 144)
    """
    factor = math.sqrt(pixels / math.prod(shape))
    if factor >= 1:
        return shape
    height, width = (min(s, _SIDE_STEP * max(1, round(s * factor / _SIDE_STEP))) for s in shape)
    return height, width


def _on_both_axes(pictures: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    if isinstance(pictures, np.ndarray):
        return rows @ pictures @ columns.T
    return jnp.einsum("yh,...hw,xw->...yx", rows, pictures, columns, precision="highest")


@functools.cache
def _resizing(old: int, new: int) -> np.ndarray:
    """`[new, old]`: how much of each old pixel a window round each new one covers."""
    centres = (np.arange(new)[:, None] + 0.5) * old / new
    reach = max(old / new, 1) / 2
    edges = np.arange(old + 1).clip(centres - reach, centres + reach)
    return _normalized(np.diff(edges))


@functools.cache
def _gaussian(side: int, sigma: float) -> np.ndarray:
    distances = np.abs(np.arange(side)[:, None] - np.arange(side)) / sigma
    return _normalized(np.exp(-(distances**2) / 2) * (distances <= 4))


def _normalized(weights: np.ndarray) -> np.ndarray:
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)
