"""The drift that a stretch of data cannot rule out, and what it may do to a rate.

A trend too slight for any test to find goes on growing. So a guarantee is for as many samples
again as the data has, and allows for the steepest steady trend that the data leaves possible. Those
samples lie, on average, one length of the data later, so they are shifted by that trend's rise.
"""

import numpy as np
import scipy

from jaxad.thresholds.dependence import limit_samples, normal_directions


def unseen_drift(
    features: np.ndarray, order: np.ndarray, groups: np.ndarray | None, delta: float
) -> float:
    """Bounds the rise of a linear trend over the data, in any direction.

    Args:
        features: `[samples, features]`.
        order: the positions of the samples that count, in time order.
        groups: `[samples]`, the independent units, if those are not the samples.
        delta: the chance that the rise is greater.

    Returns:
        A Mahalanobis distance. It is about `10 / sqrt(samples)` for 8 steady features.

    Examples:
        >>> rows = np.random.default_rng(0).normal(size=(40_000, 8))
        >>> bool(unseen_drift(rows, np.arange(40_000), None, 0.1) < 0.1)
        True
    """
    order = limit_samples(order, features[0].size)
    signals = normal_directions(features[order])
    if not len(signals):
        return 0.0
    time = np.linspace(-0.5, 0.5, len(order))
    weights = time / (time @ time)
    rises = signals @ weights
    if groups is None:
        variances = np.full(len(signals), weights @ weights)
    else:  # a group's samples err together
        by_group = [np.bincount(groups[order], signal * weights) for signal in signals]
        variances = np.array([np.square(group_rises).sum() for group_rises in by_group])
    # The squared rises add up to a noncentral chi-square, whose noncentrality is the true trend's.
    statistic = rises @ rises / variances.mean()
    noncentrality = 0.0
    if scipy.special.chdtr(len(signals), statistic) > delta:
        noncentrality = scipy.special.chndtrinc(statistic, len(signals), delta)
    # However flat the data looks, it leaves open what the noise of one direction would hide.
    least = -scipy.special.ndtri(delta) * np.sqrt(variances.max())
    return float(max(np.sqrt(noncentrality * variances.mean()), least))


def rate_after(rate: float, shift: float) -> float:
    """Bounds any event's rate after normal samples have shifted so far (Neyman-Pearson).

    A negative shift gives the rate that leaves room for it.

    >>> round(rate_after(0.01, 0.2), 4)
    0.0167
    """
    return float(scipy.special.ndtr(scipy.special.ndtri(rate) + shift)) if shift else rate
