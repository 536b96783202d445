"""From what a model expected of a frame to scores and a map, in units of what is usual."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.features.resizing import smooth

SHARED_SIGNALS = ("level", "peak", "detail", "change")

_MAPS = 3  # the last signals are the peaks of maps
_MAP_BLUR, _BROAD_BLUR = 1 / 32, 1 / 12  # of the frame's mean side
_SIGMAS_TO_95 = 1.645


class Prediction(NamedTuple):
    """What a model makes of frames.

    Attributes:
        expected: `[..., height, width]`, the frame that it foresaw, in scaled units.
        surprise: `[..., height, width]`, where it was wrong, as squares.
        totals: `[..., own signals]`, its paper's scores.
        context: `[..., size]`, what it knew of the past.
    """

    expected: jax.Array
    surprise: jax.Array
    totals: jax.Array
    context: jax.Array


class Standards(NamedTuple):
    """What normal frames look like to a trained model.

    Attributes:
        usual: `[3, height, width]`, the mean of `Evidence.squares`.
        centre, spread: `[2, signals]`, for a frame with no past and for one with some.
        gates: `[signals + 1]`, the 99th percentile of each signal, and of the joint score.
    """

    usual: chex.Array
    centre: chex.Array
    spread: chex.Array
    gates: chex.Array

    @classmethod
    def neutral(cls, shape: tuple[int, int], signals: int) -> "Standards":
        ones = np.ones((2, signals), np.float32)
        gates = np.full(signals + 1, np.inf, np.float32)
        return cls(np.ones((_MAPS, *shape), np.float32), 0 * ones, ones, gates)


class Evidence(NamedTuple):
    """All that is known of frames.

    Attributes:
        signals: `[..., signals + 1]`: the model's own, `SHARED_SIGNALS`, and the joint score.
        squares: `[..., 3, height, width]`: the surprise, and the squares of the detail and of its
            change since the last frame, smoothed.
        expected, detail: `[..., height, width]`, in scaled units. The detail is the error less its
            broad part, which is mostly weather and hides a small fault.
        context: as in `Prediction`.
    """

    signals: jax.Array
    squares: jax.Array
    expected: jax.Array
    detail: jax.Array
    context: jax.Array


def weigh(
    standards: Standards,
    found: Prediction,
    frames: jax.Array,
    last_detail: chex.Array,
    depth: chex.Array,
) -> Evidence:
    """The signals of consecutive frames, from the detail before them and their `depth`."""
    error, side = frames - found.expected, np.sqrt(np.prod(frames.shape[-2:])).item()
    detail = error - smooth(error, max(2.0, _BROAD_BLUR * side))
    before = jnp.concatenate([last_detail[None], detail[:-1]])
    # What appears counts, and what clears up does not. Nor does a first frame's large error.
    change = (detail - before) * (jnp.abs(detail) > jnp.abs(before)) * (depth > 1)[:, None, None]
    squares = jnp.stack([found.surprise, detail**2, change**2], axis=-3)
    squares = smooth(squares, max(1.0, _MAP_BLUR * side))
    level = jnp.abs(error.mean((-2, -1)))[..., None]
    peaks = _amplitudes(standards, squares).max((-2, -1))
    signals = jnp.concatenate([found.totals, level, peaks], axis=-1)
    joint = joint_score(standards, signals, depth > 0)[..., None]
    return Evidence(
        jnp.concatenate([signals, joint], -1), squares, found.expected, detail, found.context
    )


def joint_score(standards: Standards, signals: chex.Array, has_past: chex.Array) -> jax.Array:
    """The largest signal, each in standard deviations of its upper side."""
    centre, spread = (
        jnp.where(has_past[..., None], part[1], part[0])
        for part in (jnp.asarray(standards.centre), jnp.asarray(standards.spread))
    )
    return ((signals - centre) / spread).max(-1)


def anomaly_map(standards: Standards, squares: jax.Array, is_published: bool) -> jax.Array:
    """`[..., height, width]`, where 1 is about the highest that a normal frame reaches.

    The papers' map is the smoothed surprise. Ours weighs each place by what is usual there, and
    shows fine detail and sudden change as well.
    """
    if is_published:
        return squares[..., 0, :, :] / standards.usual[0].max()
    highest = (standards.centre + _SIGMAS_TO_95 * standards.spread)[1, -_MAPS:]
    return (_amplitudes(standards, squares) / highest[:, None, None]).max(-3)


def usual_squares(mean_squares: np.ndarray) -> np.ndarray:
    """Half each place's mean and half the frame's, or a still corner would alarm at a breath."""
    return ((mean_squares + mean_squares.mean((1, 2), keepdims=True)) / 2 + 1e-12).astype(
        np.float32
    )


def with_scales(standards: Standards, first: np.ndarray, later: np.ndarray) -> Standards:
    """Completes the standards from the signals of normal frames with no past, and with some."""
    centre = np.stack([np.median(signals, axis=0) for signals in (first, later)])
    upper = np.stack([np.quantile(signals, 0.95, axis=0) for signals in (first, later)])
    spread = np.maximum((upper - centre) / _SIGMAS_TO_95, 1e-3 * np.abs(centre) + 1e-6)
    spread[0] = spread.max(0)
    scaled = standards._replace(centre=np.float32(centre), spread=np.float32(spread))
    joint = joint_score(scaled, later, np.ones(len(later), bool))
    gates = np.quantile(np.column_stack([later, joint]), 0.99, axis=0)
    return scaled._replace(gates=gates.astype(np.float32))


def _amplitudes(standards: Standards, squares: jax.Array) -> jax.Array:
    return jnp.sqrt(squares / standards.usual + 1e-12)
