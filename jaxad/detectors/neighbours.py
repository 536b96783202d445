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
from jaxad.detectors.nearest import by_manhattan, pad_to_power_of_two
from jaxad.detectors.prototypes import (
    MEMBERS,
    ROWS_PER_PROTOTYPE,
    make_prototypes,
    make_secret_generator,
)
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
        reference: `[rows, features]`, scaled training rows, or prototypes of them.
        spacing: `[rows]`, each one's mean squared distance to its neighbours.
        members: how many rows a prototype is a mean of, or None if the rows themselves are kept.
    """

    scaler: Scaler
    reference: chex.Array
    spacing: chex.Array
    members: chex.Array | None = None


class Isolation(NamedTuple):
    parts: jax.Array
    """`[..., features]`, adding up to the mean squared distance to the nearest rows."""
    ratio: jax.Array
    """`[...]`, the spacing round the row over the spacing round its neighbours."""


def fit_neighbourhood(
    key: jax.Array, data: Rows, count: int, local_count: int, most_rows: int, prototypes: bool
) -> Neighbourhood:
    """Keeps a sample of the rows, or half as many prototypes of that sample."""
    size = min(len(data), _capacity(data.shape[1], local_count, most_rows))
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    kept = np.sort(rng.choice(len(data), size, replace=False))
    scaler = Scaler.of(moments(data, covariance=False))
    reference = np.asarray(scaler.apply(jnp.asarray(data[kept])))
    members = jnp.int32(MEMBERS) if prototypes else None
    if prototypes:
        reference = make_prototypes(rng, reference, earlier=reference[:0])
    if len(reference) == 1:  # a single row is its own neighbour
        reference = reference.repeat(2, axis=0)

    count, local_count = _in_references(members, count, local_count)
    others = _find_others(reference, reference, max(count, local_count))
    distances = jax.jit(_distances, static_argnums=3)(reference, reference, others, count)[1]
    spacing = np.asarray(distances[:, :local_count] ** 2).mean(-1)
    spacing = spacing + _least_spacing(spacing)
    return Neighbourhood(scaler, jnp.asarray(reference), jnp.asarray(spacing, jnp.float32), members)


def update_neighbourhood(
    key: jax.Array,
    state: Neighbourhood,
    data: Rows,
    share: float,
    count: int,
    local_count: int,
    most_rows: int,
) -> Neighbourhood:
    """Adds rows or prototypes while there is room, and then in place of at most `share` of the old.

    The scaler stays, and so distances keep their unit.
    """
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    scaler = jax.device_get(state.scaler)
    old = np.flatnonzero(np.asarray(state.reference)[:, 0] < _NEVER_NEAREST)
    rows_each = 1 if state.members is None else ROWS_PER_PROTOTYPE
    capacity = max(len(old), _capacity(data.shape[1], local_count, most_rows) // rows_each)
    room = max(capacity - len(old), math.ceil(share * capacity))
    taken = data[np.sort(rng.choice(len(data), min(len(data), rows_each * room), replace=False))]
    added = map_rows(scaler.apply, taken)
    if state.members is not None:
        earlier = np.asarray(state.reference)[old]
        added = make_prototypes(make_secret_generator(taken), added, earlier)
    old = np.sort(rng.choice(old, min(len(old), capacity - len(added)), replace=False))
    reference = np.vstack([np.asarray(state.reference)[old], added])
    spacing = np.pad(np.asarray(state.spacing)[old], (0, len(added)))

    count, local_count = _in_references(state.members, count, local_count)
    others = np.zeros((len(reference), min(max(count, local_count), len(reference) - 1)), int)

    def find_others(positions: np.ndarray) -> np.ndarray:
        if len(positions):
            others[positions] = _find_others(reference, reference[positions], others.shape[1])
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
    return jax.device_put(Neighbourhood(scaler, reference, spacing, state.members))


def of_one_size(states: Sequence[Neighbourhood], count: int) -> list[Neighbourhood]:
    """Pads them so that they stack, with rows that are never among the `count` nearest.

    One that has too few rows for that is padded with copies of its own.
    """
    size = max(len(state.spacing) for state in states)

    def padded(state: Neighbourhood) -> Neighbourhood:
        places, rows = np.arange(size), len(state.spacing)
        reference = np.asarray(state.reference)[places % rows]
        spacing = np.asarray(state.spacing)[places % rows]
        if rows >= count:
            reference[rows:] = _NEVER_NEAREST
        return state._replace(reference=reference, spacing=spacing)

    return [padded(state) for state in states]


def isolation(state: Neighbourhood, x: jax.Array, count: int, local_count: int) -> Isolation:
    """How far rows are from the reference, in Manhattan distance between scaled rows."""
    count, local_count = _in_references(state.members, count, local_count)
    scaled, reference = state.scaler.apply(x), jnp.asarray(state.reference)
    nearest = by_manhattan(reference, min(max(count, local_count), len(reference) - 1), scaled)
    parts, distances = _distances(reference, scaled, nearest, count)
    return Isolation(parts, _ratio(state, nearest, distances, local_count))


def measure_learnt_rows(
    state: Neighbourhood, rows: np.ndarray, count: int, local_count: int
) -> Isolation:
    """`isolation` for rows that went into the reference, about as if they had not."""
    state = jax.device_get(state)
    count, local_count = _in_references(state.members, count, local_count)
    scaled = map_rows(state.scaler.apply, rows)
    others = _find_others(np.asarray(state.reference), scaled, max(count, local_count))
    parts, distances = _distances(state.reference, scaled, others, count)
    return Isolation(parts, _ratio(state, others, distances, local_count))


def neighbours(*, count: int = 5, most_rows: int = 16384, prototypes: bool = False) -> Detector:
    """Makes a detector that scores a row by its distance to the nearest training rows.

    The score is the mean squared Manhattan distance between standardised rows. Its `update` adds
    rows up to `most_rows`, and from then on replaces a share of them at random.

    Args:
        count: how many neighbours.
        most_rows: the most training rows to keep, chosen at random; fewer if they are wide.
        prototypes: keep half as many means of four neighbouring rows instead, each of which
            counts as four neighbours. Without this, whoever has the state can read the rows.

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
        return fit_neighbourhood(key, as_rows(data), count, count, most_rows, prototypes)

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> Neighbourhood:
        each = [fit(keys[j], data[subsets.rows(j)]) for j in range(subsets.members)]
        return parallel.stack(of_one_size(each, count))

    def explain(state: Neighbourhood, x: jax.Array) -> jax.Array:
        return isolation(state, x, count, count).parts

    def update(key: jax.Array, state: Neighbourhood, data: Any, share: float) -> Neighbourhood:
        rows = new_rows(data, share, state.scaler.mean.shape[-1])
        if share == 0:
            return state
        return update_neighbourhood(key, state, rows, share, count, count, most_rows)

    return Detector(
        fit, lambda state, x: explain(state, x).sum(-1), explain, fit_many, update=update
    )


def _capacity(features: int, local_count: int, most_rows: int) -> int:
    return min(most_rows, max(local_count + 2, _MOST_REFERENCE_NUMBERS // features))


def _in_references(members: chex.Array | None, count: int, local_count: int) -> tuple[int, int]:
    """From counts of rows to counts of what is kept.

    The distance wants to average so many rows, which a prototype has partly done. The ratio wants
    to reach as far as they do, and prototypes are fewer.
    """
    if members is None:
        return count, local_count
    return max(1, count // MEMBERS), math.ceil(local_count / ROWS_PER_PROTOTYPE)


def _least_spacing(spacing: np.ndarray) -> float:
    """Rows with many exact copies have no spacing, and nothing may be divided by that."""
    return 0.01 * (np.median(spacing[spacing > 0]) if spacing.any() else 1.0)


def _find_others(reference: np.ndarray, scaled: np.ndarray, count: int) -> np.ndarray:
    """`[rows, count]` positions, without the nearest: that is the row, or was made from it."""
    padded = pad_to_power_of_two(reference)
    search = functools.partial(by_manhattan, padded, min(count + 1, len(reference)))
    return map_rows(search, scaled)[:, 1:]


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
