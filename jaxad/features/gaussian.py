"""A mean and a covariance, in NumPy or in JAX."""

from typing import Any, NamedTuple

import chex
import numpy as np

from jaxad.features.algebra import matmul, namespace


class Gaussian(NamedTuple):
    """A Gaussian, or several along leading axes.

    Attributes:
        mean: `[..., size]`.
        covariance: `[..., size, size]`.
    """

    mean: chex.Array
    covariance: chex.Array

    def mix(self, new: "Gaussian", share: Any) -> "Gaussian":
        """Returns the mean and covariance of a mixture that is `share` new.

        This adds rows to a fit without the rows that it was made from. Stacked Gaussians may each
        have a share of their own.

        >>> at = lambda value: Gaussian(np.array([value]), np.zeros((1, 1)))
        >>> both = at(0.0).mix(at(4.0), 0.25)
        >>> both.mean.item(), both.covariance.item()
        (1.0, 3.0)
        """
        gap = new.mean - self.mean
        weight = share[..., None, None] if np.ndim(share) else share
        within = self.covariance + weight * (new.covariance - self.covariance)
        between = weight * (1 - weight) * gap[..., :, None] * gap[..., None, :]
        return Gaussian(self.mean + (share * gap.T).T, within + between)


def fit_gaussian(rows: Any, is_used: Any = None) -> Gaussian:
    """Fits a Gaussian to rows that are in memory. `moments` does that a batch at a time.

    Args:
        rows: `[..., rows, size]`.
        is_used: `[rows]`, which of them count. By default all do. If none does, the fit is zero.

    Returns:
        The mean, and the covariance with the number of rows as its divisor.
    """
    if is_used is None:
        mean = rows.mean(-2)
        centred = rows - mean[..., None, :]
        return Gaussian(mean, matmul(centred.mT, centred) / rows.shape[-2])
    xp = namespace(rows, is_used)
    mean = masked_mean(rows, is_used)
    centred = xp.where(is_used[:, None], rows - mean[..., None, :], 0)
    return Gaussian(mean, matmul(centred.mT, centred) / xp.maximum(is_used.sum(), 1))


def fit_gaussians(rows: np.ndarray, groups: np.ndarray, count: int) -> Gaussian:
    """Stacks one for each of `count` groups of `[rows, size]`, which `[rows]` numbers give."""
    parts = [rows] if count == 1 and not groups.any() else (rows[groups == x] for x in range(count))
    fitted = [fit_gaussian(part if len(part) else np.zeros_like(rows[:1])) for part in parts]
    return Gaussian(*(np.stack(part).astype(rows.dtype) for part in zip(*fitted, strict=True)))


def masked_mean(rows: Any, is_used: Any) -> Any:
    """Averages `[..., rows, size]` over the rows that are used. It is zero if none is."""
    xp = namespace(rows, is_used)
    return xp.where(is_used[:, None], rows, 0).sum(-2) / xp.maximum(is_used.sum(), 1)
