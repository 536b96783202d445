"""The second moments of stacked frames, without stacking them.

With zeros before and after a run of frames, the sum of its vectors' outer products depends only on
the lag between two frames. That is a fifth of the products for vectors of five frames. The few
vectors that reach into the zeros are then taken off.
"""

from typing import NamedTuple

import numpy as np


class Lagged(NamedTuple):
    """The sums over one run's vectors, or over several runs'.

    Attributes:
        lags: `[context, bands, bands]`: the sum of each frame's product with the one a lag later.
        edges: `[edges, context * bands]`: the vectors that reach into the zeros.
        total: `[context * bands]`: the sum of the real vectors.
    """

    lags: np.ndarray
    edges: np.ndarray
    total: np.ndarray

    @classmethod
    def of(cls, frames: np.ndarray, context: int) -> "Lagged":
        """Sums over the vectors that stack `context` of these `[frames, bands]`."""
        count, bands = frames.shape
        margin = context - 1
        padded = np.zeros((count + 2 * margin, bands), frames.dtype)
        padded[margin : margin + count] = frames
        lags = np.empty((context, bands, bands), frames.dtype)
        for lag, products in enumerate(lags):
            np.matmul(frames.T, padded[margin + lag : margin + lag + count], out=products)
        starts = np.add.outer([0, count], np.arange(margin)).ravel()
        edges = padded[starts[:, None] + np.arange(context)].reshape(len(starts), context * bands)
        return cls(lags, edges, np.tile(frames.sum(0, dtype=float), context) - edges.sum(0))

    def products(self) -> np.ndarray:
        """`[context * bands, context * bands]`: the sum of the real vectors' outer products.

        >>> Lagged.of(np.array([[1.0], [2.0], [3.0]]), context=2).products().tolist()
        [[5.0, 8.0], [8.0, 13.0]]
        """
        places = range(len(self.lags))
        blocks = [
            [self.lags[j - i] if j >= i else self.lags[i - j].T for j in places] for i in places
        ]
        return np.block(blocks).astype(float) - self.edges.T @ self.edges


def fold_to_lags(matrices: np.ndarray, context: int) -> np.ndarray:
    """Turns symmetric `[..., n, n]` weights on `Lagged.products` into weights on its `lags`."""
    bands = matrices.shape[-1] // context
    blocks = matrices.reshape(*matrices.shape[:-2], context, bands, context, bands)
    # A block off the diagonal also stands for its mirror image.
    by_lag = [(2 if lag else 1) * np.trace(blocks, lag, -4, -2) for lag in range(context)]
    return np.stack(by_lag, axis=-3)
