"""Taking out the slow wandering of normal running, such as a temperature's.

A reading drifts if, most of the time, its trend moves further than the reading does from one sample
to the next. A fault that sets in and ends moves it twice, which a median over time does not see.
"""

import numpy as np
import scipy

from jaxad.usdr.robust import MAD_TO_SIGMA, evenly, standardize_columns

_BLOCKS, _STEP = 200, 9  # the trend is a median over a step of this many blocks
_FEWEST_STEPS = 10
_GROWTH = 0.9  # of the trend's move over the reading's; noise alone gives 0.35 at most
_WIDEST_NOISY_BLOCK = 7  # samples; a wider one has less noise, and so shows a slower drift
_STEADY_SHARE = 0.8  # of the steps; the largest may be a fault's start or end
_BLUR = 0.25  # of the trend's spread
_MOST_PAIRS = 2**14


def without_drift(table: np.ndarray, reach: float, rng: np.random.Generator) -> np.ndarray:
    """`[samples, features]` less its trend, as far as that stays within `reach` deviations.

    Only the directions that drift change, so a fault that breaks a relation between drifting
    sensors remains. Noise takes the trend's place; otherwise later steps, which standardise, would
    magnify what little is left.
    """
    width = max(1, len(table) // _BLOCKS)
    count = len(table) // width
    if not reach or count < _FEWEST_STEPS * _STEP:
        return table
    scaled = standardize_columns(table, np.ones(len(table), bool))
    blocks = np.median(scaled[: count * width].reshape(count, width, -1), 1).astype(float)
    trend = scipy.ndimage.median_filter(blocks, (_STEP, 1), mode="nearest")
    later = evenly(np.arange(1, len(table)), _MOST_PAIRS)
    jitters = (scaled[later] - scaled[later - 1]) * min(1, (_WIDEST_NOISY_BLOCK / width) ** 0.5)
    axes = _drifting_axes(trend[_STEP:] - trend[:-_STEP], jitters)
    if not axes.size:
        return table

    trend = trend @ axes
    trend -= np.median(trend, 0)
    spread = MAD_TO_SIGMA * np.median(np.abs(trend), 0)
    trend = trend.clip(-reach * spread, reach * spread)
    middles = width * np.arange(count) + (width - 1) / 2
    trend = np.stack([np.interp(np.arange(len(table)), middles, one) for one in trend.T], 1)
    trend += _BLUR * spread * np.sqrt(3) * rng.uniform(-1, 1, trend.shape)
    return scaled - trend.astype(np.float32) @ axes.T.astype(np.float32)


def _drifting_axes(steps: np.ndarray, jitters: np.ndarray) -> np.ndarray:
    """`[features, axes]`, orthonormal, from the trend's moves and the readings' own."""

    def drifts(steps: np.ndarray, jitters: np.ndarray) -> np.ndarray:
        return np.median(np.abs(steps), 0) > _GROWTH * np.median(np.abs(jitters), 0) + 1e-3

    is_drifting = drifts(steps, jitters)
    if not is_drifting.any():
        return np.zeros((len(is_drifting), 0))
    steps = steps * is_drifting
    sizes = np.linalg.norm(steps, axis=1)
    steady = steps[sizes <= np.quantile(sizes, _STEADY_SHARE)]
    axes = np.linalg.svd(steady, full_matrices=False)[2].T
    return axes[:, drifts(steps @ axes, jitters @ axes)]
