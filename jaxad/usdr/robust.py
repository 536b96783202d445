"""Scales that a minority of faults cannot set."""

import numpy as np

MAD_TO_SIGMA = 1.4826
_DECILE_TO_SIGMA = 1 / 1.645  # nine tenths of a normal variable lie within 1.645
_MOST_ROWS = 2**16
_FARTHEST = 1e6  # its square still fits float32 with room for sums


def standardize(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """In robust standard deviations from the median of the `usual` samples."""
    deviations = values - np.median(values[usual])
    sizes = np.abs(deviations[usual])
    # The upper quartile widens the scale for a long upper tail. With most values tied, the
    # quartiles are all equal, and the mean deviation has to serve.
    quartile = max(np.median(sizes), np.quantile(deviations[usual], 0.75))
    return deviations / max(MAD_TO_SIGMA * quartile, sizes.mean() / 2, 1e-3)


def standardize_columns(table: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Likewise for `[samples, features]`. The scale is a wide quantile, since readings tie."""
    some = table[evenly(np.flatnonzero(usual), _MOST_ROWS)].astype(float)
    centre = np.median(some, 0)
    scale = _DECILE_TO_SIGMA * np.quantile(np.abs(some - centre), 0.9, axis=0)
    for column in np.flatnonzero(scale == 0):
        scale[column] = table[:, column].std(dtype=float) or 1
    with np.errstate(over="ignore"):
        scaled = (table - centre.astype(np.float32)) / scale.astype(np.float32).clip(1e-37)
    return scaled.clip(-_FARTHEST, _FARTHEST)


def is_state(scaled: np.ndarray) -> np.ndarray:
    """`[features]`: whether a standardised column holds one value at least half the time."""
    return (scaled == 0).mean(0) >= 0.5


def squashed(scaled: np.ndarray, knee: float) -> np.ndarray:
    """Linear up to about `knee`, and logarithmic beyond.

    >>> squashed(np.array([0.5, -100.0]), 2).round(1).tolist()
    [0.5, -9.2]
    """
    return knee * np.arcsinh(scaled / knee)


def log_of(residuals: np.ndarray) -> np.ndarray:
    """Shifts a user's own scores that are negative, and lifts exact zeros."""
    positive = residuals - min(residuals.min(), 0)
    return np.log(positive + 0.01 * (np.median(positive) or positive.mean()) + 1e-12)


def evenly(positions: np.ndarray, most: int) -> np.ndarray:
    """At most that many of them, at equal steps."""
    return positions[np.linspace(0, len(positions) - 1, min(most, len(positions))).astype(int)]
