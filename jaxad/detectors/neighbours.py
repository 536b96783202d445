"""Distances to the nearest training rows, as a pure function."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows, as_rows, map_rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.nearest import by_manhattan
from jaxad.features.merging import new_rows
from jaxad.features.moments import moments
from jaxad.features.scaling import Scaler

_MOST_REFERENCE_NUMBERS = 2**20  # a row's cost is proportional to this
_NEVER_NEAREST = 1e30
_MOST_ROWS_REVISITED = 2048  # by an update: a search from every row is most of a fit's cost


class Neighbourhood(NamedTuple):
    """What `neighbours` learns.

    Attributes:
        scaler: centres and scales a row.
        reference: `[rows, features]`, scaled training rows.
        spacing: `[rows]`, each one's mean squared distance to its neighbours.
    """

    scaler: Scaler
    reference: chex.Array
    spacing: chex.Array


class Isolation(NamedTuple):
    parts: jax.Array
    """`[..., features]`, adding up to the mean squared distance to the nearest rows."""
    ratio: jax.Array
    """`[...]`, the spacing round the row over the spacing round its neighbours."""


def fit_neighbourhood(
    key: jax.Array, data: Rows, count: int, local_count: int, most_rows: int
) -> tuple[Neighbourhood, np.ndarray, Isolation]:
    """Keeps a sample of the rows. Also gives its positions, and its leave-one-out isolation."""
    size = min(len(data), _capacity(data.shape[1], local_count, most_rows))
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    kept = np.sort(rng.choice(len(data), size, replace=False))
    kept = np.resize(kept, max(size, 2))  # a single row is its own neighbour
    scaler = Scaler.of(moments(data, covariance=False))
    reference = scaler.apply(jnp.asarray(data[kept]))
    search = functools.partial(by_manhattan, reference, min(max(count, local_count) + 1, len(kept)))
    others = map_rows(search, np.asarray(reference))[:, 1:]  # the nearest is the row, or its twin

    measure = jax.jit(_distances, static_argnums=3)
    parts, distances = measure(reference, reference, others, count)
    spacing = np.asarray(distances[:, :local_count] ** 2).mean(-1)
    spacing = spacing + _least_spacing(spacing)
    state = Neighbourhood(scaler, reference, jnp.asarray(spacing, jnp.float32))
    ratio = jax.jit(_ratio, static_argnums=3)(state, others, distances, local_count)
    return state, kept, Isolation(parts, ratio)


def update_neighbourhood(
    key: jax.Array,
    state: Neighbourhood,
    data: Rows,
    share: float,
    count: int,
    local_count: int,
    most_rows: int,
) -> tuple[Neighbourhood, np.ndarray, Isolation]:
    """Adds rows while there is room, and then in place of at most `share` of the old ones.

    The scaler stays, and so distances keep their unit. Also gives a sample of the rows now kept,
    unscaled, and its leave-one-out isolation.
    """
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    scaler = jax.device_get(state.scaler)
    old = np.flatnonzero(np.asarray(state.reference)[:, 0] < _NEVER_NEAREST)
    capacity = max(len(old), _capacity(data.shape[1], local_count, most_rows))
    added = min(len(data), max(capacity - len(old), math.ceil(share * capacity)))
    old = np.sort(rng.choice(old, min(len(old), capacity - added), replace=False))
    taken = data[np.sort(rng.choice(len(data), added, replace=False))]
    reference = np.vstack([np.asarray(state.reference)[old], map_rows(scaler.apply, taken)])
    spacing = np.pad(np.asarray(state.spacing)[old], (0, added))

    padded = jnp.asarray(_padded(reference))
    others = np.zeros((len(reference), min(max(count, local_count), len(reference) - 1)), int)
    search = functools.partial(by_manhattan, padded, others.shape[1] + 1)

    def find_others(positions: np.ndarray) -> np.ndarray:
        if len(positions):
            others[positions] = map_rows(search, reference[positions])[:, 1:]
        return positions

    new = np.arange(len(old), len(reference))
    sample = rng.permutation(len(reference))[:_MOST_ROWS_REVISITED]
    found = find_others(np.union1d(new, sample))
    # The first rows of a new operating point lie far from all others, but only until more come.
    beside = rng.permutation(np.setdiff1d(others[new], found))[:_MOST_ROWS_REVISITED]
    found = np.append(found, find_others(beside))
    distances = _distances(reference, reference[found], others[found], count)[1]
    spacing[found] = (distances[:, :local_count] ** 2).mean(-1)
    spacing[found] += _least_spacing(spacing[sample])

    updated = Neighbourhood(scaler, reference, spacing)
    parts, distances = _distances(reference, reference[sample], others[sample], count)
    isolated = Isolation(parts, _ratio(updated, others[sample], distances, local_count))
    return jax.device_put(updated), reference[sample] * scaler.scale + scaler.mean, isolated


def of_one_size(states: Sequence[Neighbourhood], count: int) -> list[Neighbourhood]:
    """Pads them so that they stack, with rows that are never among the `count` nearest.

    One that has too few rows for that is padded with copies of its own.
    """
    size = max(len(state.spacing) for state in states)

    def padded(state: Neighbourhood) -> Neighbourhood:
        places, rows = np.arange(size), len(state.spacing)
        reference, spacing = (np.asarray(part)[places % rows] for part in state[1:])
        if rows >= count:
            reference[rows:] = _NEVER_NEAREST
        return Neighbourhood(state.scaler, reference, spacing)

    return [padded(state) for state in states]


def isolation(state: Neighbourhood, x: jax.Array, count: int, local_count: int) -> Isolation:
    """How far rows are from the reference, in Manhattan distance between scaled rows."""
    scaled, reference = state.scaler.apply(x), jnp.asarray(state.reference)
    nearest = by_manhattan(reference, min(max(count, local_count), len(reference) - 1), scaled)
    parts, distances = _distances(reference, scaled, nearest, count)
    return Isolation(parts, _ratio(state, nearest, distances, local_count))


def neighbours(*, count: int = 5, most_rows: int = 16384) -> Detector:
    """Makes a detector that scores a row by its distance to the nearest training rows.

    The score is the mean squared Manhattan distance between standardised rows. Its `update` adds
    rows up to `most_rows`, and from then on replaces a share of them at random.

    Args:
        count: how many neighbours.
        most_rows: the most training rows to keep, chosen at random; fewer if they are wide.

    Returns:
        A detector whose state is a `Neighbourhood`.

    Examples:
        >>> detector = neighbours(count=1)
        >>> state = detector.fit(jax.random.key(0), [[-1.0, -1.0], [1.0, 1.0]])
        >>> detector.explain(state, jnp.array([4.0, 1.0])).tolist()
        [9.0, 0.0]
    """
    check_positive(count=count, most_rows=most_rows)

    def fit(key: jax.Array, data: Any) -> Neighbourhood:
        return fit_neighbourhood(key, as_rows(data), count, count, most_rows)[0]

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> Neighbourhood:
        each = [fit(keys[j], data[subsets.rows(j)]) for j in range(subsets.members)]
        return parallel.stack(of_one_size(each, count))

    def explain(state: Neighbourhood, x: jax.Array) -> jax.Array:
        return isolation(state, x, count, count).parts

    def update(key: jax.Array, state: Neighbourhood, data: Any, share: float) -> Neighbourhood:
        rows = new_rows(data, share, state.scaler.mean.shape[-1])
        if share == 0:
            return state
        return update_neighbourhood(key, state, rows, share, count, count, most_rows)[0]

    return Detector(
        fit, lambda state, x: explain(state, x).sum(-1), explain, fit_many, update=update
    )


def _capacity(features: int, local_count: int, most_rows: int) -> int:
    return min(most_rows, max(local_count + 2, _MOST_REFERENCE_NUMBERS // features))


def _least_spacing(spacing: np.ndarray) -> float:
    """Rows with many exact copies have no spacing, and nothing may be divided by that."""
    return 0.01 * (np.median(spacing[spacing > 0]) if spacing.any() else 1.0)


def _padded(reference: chex.Array) -> np.ndarray:
    """Padding to a power of two keeps the shape, and so the compilation, as rows come and go."""
    rows = reference.shape[0]
    padding = [(0, (1 << (rows - 1).bit_length()) - rows), (0, 0)]
    return np.pad(reference, padding, constant_values=np.inf)


def _distances(reference: Any, scaled: Any, nearest: Any, count: int) -> tuple[Any, Any]:
    """Like `_ratio`, it takes NumPy arrays too, for which a new shape compiles nothing."""
    gaps = abs(scaled[..., None, :] - reference[nearest])
    distances = gaps.sum(-1)
    return (gaps * distances[..., None])[..., :count, :].mean(-2), distances


def _ratio(state: Neighbourhood, nearest: Any, distances: jax.Array, count: int) -> jax.Array:
    nearest, distances = nearest[..., :count], distances[..., :count]
    # Weights fade out at the last neighbour, so it hardly matters which of two tied rows that is.
    weights = 1.0001 * distances[..., -1:] - distances + 1e-9
    baseline = (weights * state.spacing[nearest]).sum(-1) / weights.sum(-1)
    return (distances**2).mean(-1) / baseline
