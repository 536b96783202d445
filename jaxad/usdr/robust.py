"""Scales that a minority of faults cannot set."""

import numpy as np

WANDERING_SPREAD = 1.0
"""The least, of the logarithms of residuals where readings drift. Those wander by a factor of e."""

_MAD_TO_SIGMA = 1.4826  # a normal variable's deviation over its median absolute deviation
_WIDE_QUANTILE = 0.9  # sets a column's scale; a lower one is often zero, since readings tie
_WIDE_QUANTILE_TO_SIGMA = 1 / 1.645  # nine tenths of a normal variable lie within 1.645
_LEAST_SCORE_SCALE = 1e-3  # so that scores which barely differ do not become outliers
_LEAST_COLUMN_SCALE = 1e-37  # near float32's smallest normal number
_MOST_ROWS = 2**16  # bounds the cost of a column's quantiles
_FARTHEST = 1e6  # its square still fits float32 with room for sums
_LIFT = 0.01  # of the typical residual, so that one near zero has no extreme logarithm
_LEAST_LIFT = 1e-12  # for residuals that are all zero


def standardize(
    values: np.ndarray, usual: np.ndarray, least_spread: float = _LEAST_SCORE_SCALE
) -> np.ndarray:
    """Puts `[samples]` values in robust standard deviations from the `usual` ones' median."""
    deviations = values - np.median(values[usual])
    sizes = np.abs(deviations[usual])
    # The upper quartile widens the scale for a long upper tail. With most values tied, the
    # quartiles are all equal, and the mean deviation has to serve.
    quartile = max(np.median(sizes), np.quantile(deviations[usual], 0.75))
    return deviations / max(_MAD_TO_SIGMA * quartile, sizes.mean() / 2, least_spread)


def standardize_columns(table: np.ndarray, usual: np.ndarray | None = None) -> np.ndarray:
    """Puts each column of `[samples, features]` in robust standard deviations of `usual` rows."""
    positions = np.arange(len(table)) if usual is None else np.flatnonzero(usual)
    rows = table[take_evenly(positions, _MOST_ROWS)].astype(float)
    centre = np.median(rows, 0)
    scale = _WIDE_QUANTILE_TO_SIGMA * np.quantile(np.abs(rows - centre), _WIDE_QUANTILE, axis=0)
    for column in np.flatnonzero(scale == 0):
        scale[column] = table[:, column].std(dtype=float) or 1
    with np.errstate(over="ignore"):
        centred = table - centre.astype(np.float32)
        scaled = centred / scale.astype(np.float32).clip(_LEAST_COLUMN_SCALE)
    return scaled.clip(-_FARTHEST, _FARTHEST)


def is_state(scaled: np.ndarray) -> np.ndarray:
    """Marks the `[features]` standardised columns that hold one value at least half the time."""
    return (scaled == 0).mean(0) >= 0.5


def squash(scaled: np.ndarray, knee: float) -> np.ndarray:
    """Leaves values linear up to about `knee`, and makes them logarithmic beyond.

    >>> squash(np.array([0.5, -100.0]), 3).round(1).tolist()
    [0.5, -12.6]
    """
    return knee * np.arcsinh(scaled / knee)


def log_of(residuals: np.ndarray) -> np.ndarray:
    """Takes logarithms, after shifting a user's scores that are negative and lifting zeros."""
    positive = residuals - min(residuals.min(), 0)
    typical = np.median(positive) or positive.mean()
    return np.log(positive + _LIFT * typical + _LEAST_LIFT)


def take_evenly(positions: np.ndarray, most: int) -> np.ndarray:
    """Takes at most so many positions, at equal steps."""
    return positions[np.linspace(0, len(positions) - 1, min(most, len(positions))).astype(int)]
