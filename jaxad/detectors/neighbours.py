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
from jaxad.core.detector import Detector, shardable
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
from jaxad.detectors.updating import check_update
from jaxad.features.moments import moments
from jaxad.features.scaling import Scaler

_MOST_REFERENCE_NUMBERS = 2**20  # a row's cost is proportional to this
_NEVER_NEAREST = 1e30  # a coordinate for padding: far beyond any scaled row, and still finite
_MOST_ROWS_REVISITED = 2048  # by an update: a search from every row is most of a fit's cost
_LEAST_SPACING = 0.01  # of the median: copies of a row have none, and the ratio divides by it
# The last neighbour keeps a trace of weight, for when all are equally far, or all are copies.
_FADE_REACH = 1.0001
_LEAST_WEIGHT = 1e-9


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
    """How far some rows are from the reference.

    Attributes:
        parts: `[..., features]`, adding up to the mean squared distance to the nearest references.
        ratio: `[...]`, the mean squared distance to the neighbours over their own spacing.
    """

    parts: jax.Array
    ratio: jax.Array


class _Counts(NamedTuple):
    """How many of the nearest references each measure reads.

    Attributes:
        distance: for the distance.
        spacing: for a reference's spacing, and for the mean of those that the ratio divides by.
        ratio: for the distance that the ratio divides.
    """

    distance: int
    spacing: int
    ratio: int


def fit_neighbourhood(
    key: jax.Array, data: Rows, count: int, local_count: int, most_rows: int, prototypes: bool
) -> Neighbourhood:
    """Keeps a sample of the rows, or half as many prototypes of that sample."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    kept = _sample(rng, len(data), _capacity(data.shape[1], local_count, most_rows))
    scaler = Scaler.of(moments(data, covariance=False))
    reference = np.asarray(scaler.apply(jnp.asarray(data[kept])))
    members = jnp.int32(MEMBERS) if prototypes else None
    if prototypes:
        reference = make_prototypes(rng, reference, earlier=reference[:0])
    if len(reference) == 1:  # a single row is its own neighbour
        reference = reference.repeat(2, axis=0)

    counts = _count_references(members, count, local_count)
    others = _find_others(reference, reference, counts.spacing)
    spacing = np.asarray(jax.jit(_measure_spacing)(reference, reference, others))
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
    is_real = np.asarray(state.reference)[:, 0] < _NEVER_NEAREST
    earlier = np.asarray(state.reference)[is_real]

    rows_per_reference = 1 if state.members is None else ROWS_PER_PROTOTYPE
    capacity = _capacity(data.shape[1], local_count, most_rows) // rows_per_reference
    capacity = max(capacity, len(earlier))
    room = max(capacity - len(earlier), math.ceil(share * capacity))
    taken = data[_sample(rng, len(data), rows_per_reference * room)]
    added = map_rows(scaler.apply, taken)
    if state.members is not None:
        added = make_prototypes(make_secret_generator(taken), added, earlier)

    kept = _sample(rng, len(earlier), capacity - len(added))
    reference = np.vstack([earlier[kept], added])
    old_spacing = np.asarray(state.spacing)[is_real][kept]
    counts = _count_references(state.members, count, local_count)
    spacing = _update_spacing(rng, reference, old_spacing, counts.spacing)
    return jax.device_put(Neighbourhood(scaler, reference, spacing, state.members))


def pad_to_one_size(states: Sequence[Neighbourhood], count: int) -> list[Neighbourhood]:
    """Pads them so that they stack, with rows that are never among the `count` nearest.

    One that has too few rows for that is padded with copies of its own.
    """
    size = max(len(state.spacing) for state in states)

    def pad(state: Neighbourhood) -> Neighbourhood:
        rows = len(state.spacing)
        repeats = np.arange(size) % rows
        reference = np.asarray(state.reference)[repeats]
        if rows >= count:
            reference[rows:] = _NEVER_NEAREST
        return state._replace(reference=reference, spacing=np.asarray(state.spacing)[repeats])

    return [pad(state) for state in states]


def measure_isolation(
    state: Neighbourhood, x: jax.Array, count: int, local_count: int
) -> Isolation:
    """Measures how far `[..., features]` are from the reference, in scaled Manhattan distance."""
    counts = _count_references(state.members, count, local_count)
    state = state._replace(
        reference=jnp.asarray(state.reference), spacing=jnp.asarray(state.spacing)
    )
    scaled = state.scaler.apply(x)
    # A learnt row could be measured against all references but one, and so is this.
    nearest = by_manhattan(state.reference, min(max(counts), len(state.reference) - 1), scaled)
    return _compare(state, scaled, nearest, counts)


def measure_learnt_rows(
    state: Neighbourhood, rows: np.ndarray, count: int, local_count: int
) -> Isolation:
    """Measures rows that went into the reference, about as if they had not.

    Only the nearest reference is left out. A row is in about two prototypes, but without the row
    other prototypes would lie near their places, so leaving all of them out would overshoot.
    """
    state = jax.device_get(state)
    counts = _count_references(state.members, count, local_count)
    scaled = map_rows(state.scaler.apply, rows)
    others = _find_others(np.asarray(state.reference), scaled, max(counts))
    return _compare(state, scaled, others, counts)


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
        states = [fit(key, data[subsets.rows(member)]) for member, key in enumerate(keys)]
        return parallel.stack(pad_to_one_size(states, count))

    def explain(state: Neighbourhood, x: jax.Array) -> jax.Array:
        return measure_isolation(state, x, count, count).parts

    def score(state: Neighbourhood, x: jax.Array) -> jax.Array:
        return explain(state, x).sum(-1)

    def update(key: jax.Array, state: Neighbourhood, data: Any, share: float) -> Neighbourhood:
        rows = check_update(data, share, state.scaler.mean.shape[-1])
        if share == 0:
            return state
        return update_neighbourhood(key, state, rows, share, count, count, most_rows)

    return shardable(Detector(fit, score, explain, fit_many, update=update))


def _capacity(features: int, local_count: int, most_rows: int) -> int:
    """How many rows to keep. However wide they are, there must be enough for a neighbourhood."""
    return min(most_rows, max(local_count + 2, _MOST_REFERENCE_NUMBERS // features))


def _sample(rng: np.random.Generator, rows: int, most: int) -> np.ndarray:
    """Draws at most so many positions among the rows, and sorts them."""
    return np.sort(rng.choice(rows, min(rows, most), replace=False))


def _count_references(members: chex.Array | None, count: int, local_count: int) -> _Counts:
    """Turns counts of rows into counts of what is kept.

    The distance wants to average so many rows, which a prototype has partly done. The spacing wants
    to reach as far as they do, and prototypes are fewer. The ratio's own distance is as short as
    the first: a mean over many prototypes would smooth a small step away a second time.
    """
    if members is None:
        return _Counts(distance=count, spacing=local_count, ratio=local_count)
    distance = max(1, count // MEMBERS)
    return _Counts(distance, math.ceil(local_count / ROWS_PER_PROTOTYPE), ratio=distance)


def _update_spacing(
    rng: np.random.Generator, reference: np.ndarray, old_spacing: np.ndarray, count: int
) -> np.ndarray:
    """Measures the references after the old ones, their neighbours, and a sample of the rest."""
    new = np.arange(len(old_spacing), len(reference))
    sample = rng.permutation(len(reference))[:_MOST_ROWS_REVISITED]
    revisited = np.union1d(new, sample)
    others = _find_others(reference, reference[revisited], count)

    # The first rows of a new operating point lie far from all others, but only until more come.
    beside_new = np.setdiff1d(others[revisited >= len(old_spacing)], revisited)
    beside_new = rng.permutation(beside_new)[:_MOST_ROWS_REVISITED]
    if len(beside_new):
        revisited = np.append(revisited, beside_new)
        others = np.vstack([others, _find_others(reference, reference[beside_new], count)])

    spacing = np.pad(old_spacing, (0, len(new)))
    spacing[revisited] = _measure_spacing(reference, reference[revisited], others)
    spacing[revisited] += _least_spacing(spacing[sample])
    return spacing


def _least_spacing(spacing: np.ndarray) -> float:
    return _LEAST_SPACING * (np.median(spacing[spacing > 0]) if spacing.any() else 1.0)


def _find_others(reference: np.ndarray, scaled: np.ndarray, count: int) -> np.ndarray:
    """`[rows, count]` positions, without the nearest: that is the row, or was made from it."""
    padded = pad_to_power_of_two(reference)
    search = functools.partial(by_manhattan, padded, min(count + 1, len(reference)))
    return map_rows(search, scaled)[:, 1:]


def _measure_spacing(reference: Any, points: Any, others: Any) -> Any:
    """Like `_compare`, this takes NumPy arrays too, for which a new shape compiles nothing."""
    distances = abs(points[:, None] - reference[others]).sum(-1)
    return (distances**2).mean(-1)


def _compare(state: Neighbourhood, scaled: Any, nearest: Any, counts: _Counts) -> Isolation:
    """Measures `[..., features]` against the `[..., count]` references, which are nearest first."""
    gaps = abs(scaled[..., None, :] - state.reference[nearest])
    distances = gaps.sum(-1)
    parts = (gaps * distances[..., None])[..., : counts.distance, :].mean(-2)

    # Weights fade out at the last neighbour, so it hardly matters which of two tied rows that is.
    local = distances[..., : counts.spacing]
    weights = _FADE_REACH * local[..., -1:] - local + _LEAST_WEIGHT
    spacings = state.spacing[nearest[..., : counts.spacing]]
    usual = (weights * spacings).sum(-1) / weights.sum(-1)
    return Isolation(parts, (distances[..., : counts.ratio] ** 2).mean(-1) / usual)
