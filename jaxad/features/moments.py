"""Means and covariances of overlapping subsets, from one pass over the data."""

import functools
from typing import NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import compiling, devices, parallel
from jaxad.core.errors import InputError
from jaxad.core.rows import Rows, batch_size_for, padded_batches
from jaxad.core.subsets import Subsets
from jaxad.core.tracing import current_numpy, is_tracing
from jaxad.features.algebra import matmul
from jaxad.features.clips import StackedFrames
from jaxad.features.gaussian import Gaussian
from jaxad.features.lags import Lagged

_SHORTEST_RUN = 64  # of vectors, for lags to be the quicker way


class Moments(NamedTuple):
    """Sums over rows, to which more rows can be added: in float64, or traced in float32.

    Attributes:
        rows: how many there were.
        mean: `[features]`.
        scatter: `[features, features]`, the summed products of deviations from the mean; or
            `[features]`, just their squares.
    """

    rows: int
    mean: np.ndarray
    scatter: np.ndarray

    def merge(self, other: "Moments") -> "Moments":
        """Returns the moments of both samples together, by Chan's update, which does not cancel."""
        count = self.rows + other.rows
        gap = other.mean - self.mean
        between = np.outer(gap, gap) if self.scatter.ndim == 2 else gap**2
        return Moments(
            count,
            self.mean + gap * (other.rows / count),
            self.scatter + other.scatter + between * (self.rows * other.rows / count),
        )

    @property
    def covariance(self) -> np.ndarray:
        return self.scatter / self.rows

    @property
    def variance(self) -> np.ndarray:
        return self.covariance.diagonal() if self.scatter.ndim == 2 else self.covariance

    @property
    def gaussian(self) -> Gaussian:
        return Gaussian(self.mean, self.covariance)


def subset_moments(data: Rows, subsets: Subsets, *, covariance: bool) -> list[Moments]:
    """Computes each member's moments. A block is read once, however many members include it."""
    if is_tracing():
        members = map(subsets.padded_rows, range(subsets.members))
        return [_sum_batch(data[rows], count, covariance) for rows, count in members]
    order = np.argsort(subsets.block, kind="stable")
    bounds = np.searchsorted(subsets.block[order], np.arange(subsets.includes.shape[1] + 1))
    blocks = np.flatnonzero(subsets.includes.any(0) & (np.diff(bounds) > 0))
    positions = [order[bounds[block] : bounds[block + 1]] for block in blocks]

    map_blocks = parallel.numpy_in_threads if covariance and _suits_lags(data) else map
    parts = map_blocks(functools.partial(moments, data, covariance=covariance), positions)

    totals: dict[int, Moments] = {}
    for block, part in zip(blocks, parts, strict=True):
        for member in np.flatnonzero(subsets.includes[:, block]).tolist():
            totals[member] = totals[member].merge(part) if member in totals else part
    if len(totals) < subsets.members:
        raise InputError("every member needs at least one sample to train on")
    return [totals[member] for member in range(subsets.members)]


def moments(data: Rows, positions: np.ndarray | None = None, *, covariance: bool) -> Moments:
    """Computes the moments of all rows, or of those at `positions`, a batch at a time."""
    if is_tracing():
        rows = data[np.arange(len(data)) if positions is None else positions]
        return _sum_batch(rows, len(rows), covariance)
    if covariance and positions is not None and _suits_lags(data):
        runs = data.runs(positions)
        if data.context > 1 and len(positions) >= _SHORTEST_RUN * len(runs):
            return _sum_by_lags(runs, data.context, len(positions))
    parts = (
        _sum_batch(batch, count, covariance)
        for batch, count in padded_batches(data, batch_size_for(data), positions)
    )
    return functools.reduce(Moments.merge, parts)


def _suits_lags(data: Rows) -> TypeGuard[StackedFrames]:
    """Lags save four fifths of the products, but they are the host's work."""
    return isinstance(data, StackedFrames) and devices.on_cpu()


def _sum_by_lags(runs: list[np.ndarray], context: int, count: int) -> Moments:
    """The moments of the `count` vectors that stack `context` frames of these runs."""
    origin = np.median(runs[0][:_SHORTEST_RUN], axis=0)  # exact for a constant band
    lags = np.zeros(())
    total = np.zeros(())
    edges = []
    for run in runs:
        lagged = Lagged.of(run - origin, context)
        lags = lags + lagged.lags.astype(float)
        total = total + lagged.total
        edges.append(lagged.edges)
    products = Lagged(lags, np.concatenate(edges), total).products()
    mean = np.tile(origin, context) + total / count
    return Moments(count, mean, products - np.outer(total, total) / count)


def _sum_batch(batch: np.ndarray, count: int, covariance: bool) -> Moments:
    """The moments of the first `count` rows of a padded batch."""
    xp = current_numpy()
    sums = _sums if is_tracing() else compiling.untuned(_sums, (2,))
    shift, unit, scatter = (xp.asarray(part, float) for part in sums(batch, count, covariance))
    units = xp.outer(unit, unit) if covariance else unit**2
    return Moments(count, batch[0] + shift, scatter * units)


@functools.partial(jax.jit, static_argnums=2)
def _sums(batch: jax.Array, count: int, covariance: bool) -> tuple[jax.Array, ...]:
    """The mean less the first row, a unit for each feature, and the scatter in those units."""
    is_real = (jnp.arange(len(batch)) < count)[:, None]
    # Measuring from the first row gives a constant column a variance of exactly zero.
    offsets = jnp.where(is_real, batch - batch[0], 0)
    shift = offsets.sum(0) / count
    # Squares of very large or very small values would leave float32's range.
    reach = jax.lax.stop_gradient(jnp.abs(offsets).max(0))
    unit = jnp.where(reach > 0, reach, 1)
    deviations = jnp.where(is_real, (offsets - shift) / unit, 0)
    if covariance:
        return shift, unit, matmul(deviations.T, deviations)
    return shift, unit, (deviations**2).sum(0)
