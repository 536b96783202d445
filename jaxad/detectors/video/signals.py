"""From a forecast's residuals to scores and a map, relative to a baseline of normal frames."""

import math
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.features.resizing import smooth

SHARED_SIGNALS = ("level", "peak", "detail", "change", "motion")

_MAPS = 4  # the last signals are the peaks of maps
_MAP_BLUR = 1 / 32  # of the frame's mean side, so that a patch counts for more than a lone pixel
_LEAST_MAP_BLUR = 1.0  # pixels; any less would not reach a neighbour
_BROAD_BLUR = 1 / 12  # of the frame's mean side; an error that is broader is mostly weather
_LEAST_BROAD_BLUR = 2.0  # pixels, so that a small frame keeps some detail
_LOCAL_SHARE = 0.5  # of a place's baseline. With all, a still corner would alarm at any change
_UPPER_QUANTILE = 0.95  # measures the spread on the side where alarms are
_SIGMAS_TO_UPPER = 1.645  # that quantile of a standard normal
_GATE_QUANTILE = 0.99  # so that the guard passes nearly all normal frames
# A signal that never varies still needs a spread to divide by.
_LEAST_RELATIVE_SPREAD = 1e-3
_LEAST_SPREAD = 1e-6
_LEAST_FORECAST_WEIGHT = 1 / 16  # a gross fault counts in any crowd
_LEAST_MOTION_WEIGHT = 1e-9  # as good as none, but it has an inverse
_TINY_SQUARE = 1e-12  # against dividing by zero, and a square root's infinite slope there


class Prediction(NamedTuple):
    """What a model makes of frames.

    Attributes:
        expected: `[..., height, width]`, its forecast, in scaled units.
        surprise: `[..., height, width]`, where it was wrong, as squares.
        totals: `[..., paper signals]`, its paper's scores.
        context: `[..., size]`, what it knew of the past.
    """

    expected: jax.Array
    surprise: jax.Array
    totals: jax.Array
    context: jax.Array


class Standards(NamedTuple):
    """What normal frames look like to a trained model.

    Attributes:
        usual: `[4, height, width]`, the baseline: the mean of `Evidence.squares`.
        centre: `[2, signals]`, the median, for a frame with no past and for one with some.
        spread: `[2, signals]`, likewise the deviation of the upper side.
        gates: `[signals + 1]`, the 99th percentile of each signal, and of the joint score.
        discount: `[signals]`, what each is divided by before it joins that score.
    """

    usual: chex.Array
    centre: chex.Array
    spread: chex.Array
    gates: chex.Array
    discount: chex.Array

    @classmethod
    def neutral(cls, shape: tuple[int, int], signals: int) -> "Standards":
        """Makes standards that leave every signal as it is, and pass every frame."""
        return cls(
            usual=np.ones((_MAPS, *shape), np.float32),
            centre=np.zeros((2, signals), np.float32),
            spread=np.ones((2, signals), np.float32),
            gates=np.full(signals + 1, np.inf, np.float32),
            discount=np.ones(signals, np.float32),
        )


class Evidence(NamedTuple):
    """All that is known of frames.

    Attributes:
        signals: `[..., signals + 1]`: the paper's, `SHARED_SIGNALS`, and the joint score.
        squares: `[..., 4, height, width]`, smoothed: the surprise, and the squares of the detail,
            of its change since the last frame, and the motion's map.
        expected: `[..., height, width]`, in scaled units.
        detail: `[..., height, width]`, the error less its broad part, which is mostly weather and
            hides a small fault.
        context: as in `Prediction`.
        recent: as in `Motion`.
    """

    signals: jax.Array
    squares: jax.Array
    expected: jax.Array
    detail: jax.Array
    context: jax.Array
    recent: jax.Array


class Motion(NamedTuple):
    """How things have moved of late.

    Attributes:
        squares: `[time, height, width]`, how unusual that is at each place.
        recent: `[time, ...]`, the moving averages that say so.
    """

    squares: jax.Array
    recent: jax.Array


class Trail(NamedTuple):
    """What the next frame's signals need of the last one: its detail, and `Motion.recent`."""

    detail: chex.Array
    motion: chex.Array


def gather_evidence(
    standards: Standards,
    prediction: Prediction,
    frames: jax.Array,
    motion: Motion,
    trail: Trail,
    depth: chex.Array,
) -> Evidence:
    """Computes the signals of `[time, height, width]` frames, each at its `depth` in a sequence."""
    error = frames - prediction.expected
    detail = error - smooth(error, max(_LEAST_BROAD_BLUR, _BROAD_BLUR * _mean_side(frames)))
    detail_before = jnp.concatenate([trail.detail[None], detail[:-1]])
    # What appears counts, and what clears up does not. Nor does a first frame's large error.
    has_grown = jnp.abs(detail) > jnp.abs(detail_before)
    change = (detail - detail_before) * has_grown * (depth > 1)[:, None, None]
    maps = [blur(squared) for squared in (prediction.surprise, detail**2, change**2)]
    squares = jnp.stack([*maps, motion.squares], axis=-3)
    level = jnp.abs(error.mean((-2, -1)))[..., None]
    peaks = _to_amplitudes(standards, squares).max((-2, -1))
    signals = jnp.concatenate([prediction.totals, level, peaks], axis=-1)
    joint = _standardize(standards, signals, depth > 0).max(-1, keepdims=True)
    return Evidence(
        signals=jnp.concatenate([signals, joint], -1),
        squares=squares,
        expected=prediction.expected,
        detail=detail,
        context=prediction.context,
        recent=motion.recent,
    )


def blur(maps: Any, times: float = 1.0) -> Any:
    """Smooths `[..., height, width]` in proportion to the frame's size."""
    return smooth(maps, max(_LEAST_MAP_BLUR, times * _MAP_BLUR * _mean_side(maps)))


def score_appearance(standards: Standards, evidence: Evidence, has_past: chex.Array) -> jax.Array:
    """Returns the joint score of all signals but motion."""
    without_joint = evidence.signals[..., :-1]
    without_motion = _standardize(standards, without_joint, has_past)[..., :-1]
    return without_motion.max(-1)


def _standardize(standards: Standards, signals: chex.Array, has_past: chex.Array) -> jax.Array:
    """Puts each signal in standard deviations of its upper side, times its weight."""
    first_centre, later_centre = jnp.asarray(standards.centre)
    first_spread, later_spread = jnp.asarray(standards.spread)
    centre = jnp.where(has_past[..., None], later_centre, first_centre)
    spread = jnp.where(has_past[..., None], later_spread, first_spread)
    return (signals - centre) / (spread * standards.discount)


def anomaly_map(
    standards: Standards, squares: jax.Array, is_published: bool, has_flow: bool
) -> jax.Array:
    """Makes a `[..., height, width]` map, where 1 is about the most that a normal frame reaches.

    The papers' map is the smoothed surprise. Ours weighs each place by its baseline, and
    shows fine detail and sudden change as well.
    """
    if is_published:
        return squares[..., 0, :, :] / standards.usual[0].max()
    highest = (standards.centre + _SIGMAS_TO_UPPER * standards.spread)[1, -_MAPS:]
    scales = highest * standards.discount[-_MAPS:]
    amplitudes = _to_amplitudes(standards, squares)
    if has_flow:  # a speed spreads round its thing, and the detail shows where the thing is
        detail = amplitudes[..., 1, :, :]
        amplitudes = amplitudes.at[..., -1, :, :].multiply(detail / (detail + 1))
    return (amplitudes / scales[:, None, None]).max(-3)


def blend_baseline(mean_squares: np.ndarray) -> np.ndarray:
    """Blends each place of `[maps, height, width]` with the mean of its whole map.

    Motion has that mean alone: a few validation clips do not show all the paths that are taken.
    """
    overall = mean_squares.mean((1, 2), keepdims=True)
    local_share = np.append(np.full(_MAPS - 1, _LOCAL_SHARE), 0)[:, None, None]
    return (overall + local_share * (mean_squares - overall) + _TINY_SQUARE).astype(np.float32)


def discounts(persistence: float, signals: int) -> np.ndarray:
    """Returns `[signals]` inverse weights. Motion counts as far as the scene's things travel.

    As far as they do, the forecast cannot draw them, and its errors measure the crowd. The
    shares are squared, since a few validation clips understate how much a crowd varies.
    """
    shares = np.array([1 - persistence, persistence]) ** 2
    least = (_LEAST_FORECAST_WEIGHT, _LEAST_MOTION_WEIGHT)
    forecast_weight, motion_weight = np.maximum(shares / shares.max(), least)
    weights = np.append(np.full(signals - 1, forecast_weight), motion_weight)
    return 1 / weights.astype(np.float32)


def fit_scales(standards: Standards, first: np.ndarray, later: np.ndarray) -> Standards:
    """Completes the standards from `[frames, signals]` of normal frames.

    The `first` frames had no past, and the `later` ones had some.
    """
    centre = np.stack([np.median(signals, axis=0) for signals in (first, later)])
    upper = np.stack([np.quantile(signals, _UPPER_QUANTILE, axis=0) for signals in (first, later)])
    least_spread = _LEAST_RELATIVE_SPREAD * np.abs(centre) + _LEAST_SPREAD
    spread = np.maximum((upper - centre) / _SIGMAS_TO_UPPER, least_spread)
    spread[0] = spread.max(0)  # a frame with no past is no easier to forecast than one with some
    scaled = standards._replace(centre=np.float32(centre), spread=np.float32(spread))
    joint = _standardize(scaled, later, np.ones(len(later), bool)).max(-1)
    gates = np.quantile(np.column_stack([later, joint]), _GATE_QUANTILE, axis=0)
    return scaled._replace(gates=gates.astype(np.float32))


def _mean_side(pictures: Any) -> float:
    return math.sqrt(math.prod(pictures.shape[-2:]))


def _to_amplitudes(standards: Standards, squares: jax.Array) -> jax.Array:
    return jnp.sqrt(squares / standards.usual + _TINY_SQUARE)
