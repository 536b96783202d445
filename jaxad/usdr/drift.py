"""Taking out the slow wandering of normal running, such as a temperature's.

A reading drifts if, most of the time, its trend moves further than the reading does from one sample
to the next. A fault that sets in and ends moves it twice, which a median over time does not see.
"""

import numpy as np
import scipy

from jaxad.usdr.robust import MAD_TO_SIGMA, standardize_columns, take_evenly

_BLOCKS = 200  # the data is cut into about so many, so that slow means slow beside its length
_STEP = 9  # blocks. The trend is a median over a step, so a fault of a few blocks stays out of it
_FEWEST_STEPS = 10  # with fewer, a fault's start and end would sway the median move
_GROWTH = 0.9  # of the trend's move over the reading's; noise alone gives 0.35 at most
_LEAST_MOVE = 1e-3  # deviations, so that a column whose readings tie does not drift by rounding
_WIDEST_NOISY_BLOCK = 7  # samples; a wider one has less noise, and so shows a slower drift
_STEADY_SHARE = 0.8  # of the steps; the largest may be a fault's start or end
_BLUR = 0.25  # of the trend's spread: the deviation of the noise that takes its place
_MOST_PAIRS = 2**14  # of neighbouring samples, which bounds the cost of their median move


def without_drift(table: np.ndarray, reach: float, rng: np.random.Generator) -> np.ndarray:
    """Subtracts the trend of `[samples, features]`, as far as it stays within `reach` deviations.

    Only the directions that drift change, so a fault that breaks a relation between drifting
    sensors remains. Noise takes the trend's place; otherwise later steps, which standardise, would
    magnify what little is left.
    """
    width = max(1, len(table) // _BLOCKS)
    blocks = len(table) // width
    if not reach or blocks < _FEWEST_STEPS * _STEP:
        return table
    scaled = standardize_columns(table, np.ones(len(table), bool))
    medians = np.median(scaled[: blocks * width].reshape(blocks, width, -1), 1).astype(float)
    trend = scipy.ndimage.median_filter(medians, (_STEP, 1), mode="nearest")
    axes = _find_drifting_axes(trend[_STEP:] - trend[:-_STEP], _sample_jitters(scaled, width))
    if not axes.size:
        return table

    trend = trend @ axes
    trend -= np.median(trend, 0)
    spread = MAD_TO_SIGMA * np.median(np.abs(trend), 0)
    trend = _interpolate(trend.clip(-reach * spread, reach * spread), width, len(table))
    trend += _BLUR * spread * np.sqrt(3) * rng.uniform(-1, 1, trend.shape)  # √3 for unit variance
    return scaled - trend.astype(np.float32) @ axes.T.astype(np.float32)


def _sample_jitters(scaled: np.ndarray, block_width: int) -> np.ndarray:
    """Returns `[pairs, features]` moves between neighbouring samples, shrunk for wide blocks."""
    later = take_evenly(np.arange(1, len(scaled)), _MOST_PAIRS)
    return (scaled[later] - scaled[later - 1]) * min(1, (_WIDEST_NOISY_BLOCK / block_width) ** 0.5)


def _interpolate(trend: np.ndarray, block_width: int, samples: int) -> np.ndarray:
    """Turns a `[blocks, axes]` trend into `[samples, axes]`."""
    middles = block_width * np.arange(len(trend)) + (block_width - 1) / 2
    return np.stack([np.interp(np.arange(samples), middles, column) for column in trend.T], 1)


def _find_drifting_axes(steps: np.ndarray, jitters: np.ndarray) -> np.ndarray:
    """Returns orthonormal `[features, axes]`, from the moves of the trend and of the readings."""
    is_drifting = _is_drifting(steps, jitters)
    if not is_drifting.any():
        return np.zeros((len(is_drifting), 0))
    steps = steps * is_drifting
    sizes = np.linalg.norm(steps, axis=1)
    steady = steps[sizes <= np.quantile(sizes, _STEADY_SHARE)]
    axes = np.linalg.svd(steady, full_matrices=False).Vh.T
    return axes[:, _is_drifting(steps @ axes, jitters @ axes)]


def _is_drifting(steps: np.ndarray, jitters: np.ndarray) -> np.ndarray:
    return np.median(np.abs(steps), 0) > _GROWTH * np.median(np.abs(jitters), 0) + _LEAST_MOVE
