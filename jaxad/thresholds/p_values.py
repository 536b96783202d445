"""P-values for "the mean loss is above `level`", for losses in [0, 1]. NumPy, in float64."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

__all__ = ["betting", "binomial", "hoeffding_bentkus"]

# Each stake as a share of the most that can be staked, and its part of the starting capital.
_STAKES = np.array([1.0, 0.9, 0.6, 0.3, 0.1, 0.03, 0.01])
_CAPITAL = np.array([0.5, 0.15, 0.1, 0.1, 0.05, 0.05, 0.05])
_ROUNDING = 1e-9  # a sum this little above a whole number is that number


def binomial(errors: ArrayLike, count: ArrayLike, level: float) -> np.ndarray:
    """Computes the exact p-value for a 0/1 loss: `P(Binomial(count, level) <= errors)`.

    Args:
        errors: `[...]`, how many losses were 1.
        count: `[...]`, how many losses there were.
        level: the mean loss to stay under.

    Returns:
        `[...]`, the p-values.

    Examples:
        >>> round(float(binomial(5, 100, 0.1)), 7)
        0.0575769
    """
    wrong = np.asarray(errors, float)
    right = np.subtract(count, errors, dtype=float)
    tail = scipy.special.betainc(np.maximum(right, 1), wrong + 1, 1 - level)
    return np.where(right > 0, tail, 1.0)


def hoeffding_bentkus(total_loss: ArrayLike, count: ArrayLike, level: float) -> np.ndarray:
    """Computes the lesser of Hoeffding's and Bentkus's bounds (Bates et al., 2021).

    Args:
        total_loss: `[...]`, the losses' sum; not their mean, as `ceil(n * (k / n))` can be `k + 1`.
        count: `[...]`, how many losses there were.
        level: the mean loss to stay under.

    Returns:
        `[...]`, the p-values.

    References:
        Estievenart et al., "Risk-Based Thresholding for Reliable Anomaly Detection in Concentrated
        Solar Power Plants", 2025.

    Examples:
        >>> round(float(hoeffding_bentkus(5, 100, 0.1)), 6)
        0.15651
    """
    total = np.asarray(total_loss, float)
    size = np.asarray(count, float)
    mean = np.clip(total / np.maximum(size, 1), 0, level)
    divergence = scipy.special.rel_entr(mean, level) + scipy.special.rel_entr(1 - mean, 1 - level)
    bentkus = np.e * binomial(np.ceil(total - _ROUNDING).clip(0), size, level)
    return np.minimum(np.exp(-size * divergence), bentkus).clip(max=1)


def betting(losses: ArrayLike, level: float, repeats: ArrayLike = 1) -> np.ndarray:
    """Computes a p-value by betting, at fixed stakes, that each loss is below `level`.

    If the mean loss is at least `level` the bets are fair at best, so by Markov's inequality one
    over the final wealth is a p-value (Waudby-Smith and Ramdas, 2024). Unlike Hoeffding-Bentkus it
    gains from a small variance, which a group's mean loss has. It never falls when a loss rises.

    Args:
        losses: `[..., n]`, in [0, 1].
        level: the mean loss to stay under.
        repeats: `[..., n]`, how often each loss occurred.

    Returns:
        `[...]`, the p-values.

    Examples:
        >>> bool(betting(np.full(100, 0.05), level=0.1) < 0.01)
        True
    """
    gains = (level - np.clip(losses, 0, 1)[..., None]) / (1 - level) * _STAKES
    log_wealth = scipy.special.xlog1py(np.asarray(repeats)[..., None], gains.clip(-1)).sum(-2)
    return np.exp(-scipy.special.logsumexp(log_wealth, axis=-1, b=_CAPITAL).clip(0))
