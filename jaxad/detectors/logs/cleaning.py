"""Making a log's rows whole: readings that are missing, or coarser than they were in training.

A sensor that reports seldom keeps its last reading for as long as is usual for it. Anything else
that is unknown is drawn from what the row before and the other sensors make likely. A best guess
would be too calm, and would itself look like a fault.
"""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core.meshes import varying_like
from jaxad.detectors.logs.habits import habits_of, longest_hold, usual_hold, usual_wait
from jaxad.detectors.logs.sequences import restarted
from jaxad.features.algebra import matmul
from jaxad.features.scaling import choose_scale

MOST_DEVIATIONS = 1e6
"""Standardised readings are clipped to this, so that their squares stay finite."""

# The steps to which readings might be rounded: 1, 2 and 5 in each decade, over four decades.
_DIGITS = (1, 2, 5)
_GRIDS = 12
_COARSEST = 4.0  # deviations; a coarser step would leave a sensor constant
_COARSER_BY = 1.5  # than the training readings' own step: between that step and the next one up
_ROUNDING_VARIANCE = 1 / 12  # of an error that is uniform over one step
_NOTICEABLE = 0.1  # rounding matters above this share of the variance that nothing explains
_CONVINCING = float(np.log(1e5))  # the odds against readings that lie on a grid by chance
_MOST_SURPRISE = _CONVINCING / 2  # one round reading may be a limit or a set point
_MOST_EVIDENCE = 99  # far past convincing; it keeps the sum bounded
_GRID_TOLERANCE = 3e-7  # relative; a few roundings in float32
_MOST_MULTIPLES = 1e5  # beyond that, float32 cannot tell whether a reading lies on a grid
_STEPS_TO_LEAVE = 4  # a rounded reading holds while a random walk covers this many times its step

# A missing sensor alarms only enough to make an event, or it would hide the others' faults.
_MISSED_ROWS = 8
_MISSED = 16.0

# Constant and duplicate sensors make covariances singular.
_FLOOR = 1e-6
_RIDGE = 1e-3
_DRAWS = 251  # fixed draws, used in turn; a prime, so that they fall in step with no usual cycle


class Sensors(NamedTuple):
    """How a unit's columns usually report. All but `mean`, `scale` and `grids` is standardised.

    Attributes:
        mean: `[features]`.
        scale: `[features]`.
        transition: `[features, features]`, from one row to the best guess of the next.
        root: `[features, features]`, a square root of the covariance of that guess's error.
        bounds: `[2, features]`, the lowest and the highest reading.
        patience: `[features]`, for how many rows a reading stands in for missing ones.
        origin: `[features]`, what the kind took off the raw readings.
        grids: `[grids, features]`, steps to which readings might come to be rounded.
        surprise: `[grids, features]`, the log odds against one reading lying on each by chance.
            It is zero for a grid that does not matter.
        longest_hold: `[features]`, how many equal readings in a row are still usual.
        step: `[features]`, the usual size of a change.
        longest_wait: `[features]`, how many rows without a reading are still usual, if known.
        rest: `[features]`, with that: a raw reading that is never frozen, or NaN.
    """

    mean: chex.Array
    scale: chex.Array
    transition: chex.Array
    root: chex.Array
    bounds: chex.Array
    patience: chex.Array
    origin: chex.Array
    grids: chex.Array
    surprise: chex.Array
    longest_hold: chex.Array
    step: chex.Array
    longest_wait: chex.Array | None = None
    rest: chex.Array | None = None


class Recent(NamedTuple):
    """What cleaning remembers.

    Attributes:
        rows: how many the sequence has had.
        whole: `[features]`, the last row after cleaning, standardised.
        reading: `[features]`, each sensor's last reading.
        age: `[features]`, how many rows ago that was; infinite before the first.
        held: `[features]`, how often it has been repeated.
        evidence: `[grids, features]`, the log odds that readings are now rounded to each grid.
        is_unbroken: `[grids, features]`, whether every reading so far has lain on it.
    """

    rows: chex.Array
    whole: chex.Array
    reading: chex.Array
    age: chex.Array
    held: chex.Array
    evidence: chex.Array
    is_unbroken: chex.Array

    @classmethod
    def none(cls, sensors: Sensors) -> "Recent":
        """Makes the memory at a sequence's start."""
        zeros = jnp.zeros(sensors.mean.shape, jnp.float32)
        return cls(
            rows=jnp.int32(0),
            whole=zeros,
            reading=zeros,
            age=jnp.full(zeros.shape, np.inf, jnp.float32),
            held=zeros,
            evidence=jnp.zeros(sensors.grids.shape, jnp.float32),
            is_unbroken=jnp.ones(sensors.grids.shape, bool),
        )


class Cleaned(NamedTuple):
    """Each is `[time, features]`.

    Attributes:
        values: with none missing.
        is_drawn: for those that were.
        failures: 1 or more for a sensor that is frozen, beyond its range or newly missed; else 0.
    """

    values: Any
    is_drawn: Any
    failures: Any


def fit_filler(rows: np.ndarray, is_first: np.ndarray) -> Sensors:
    """Learns to draw the gaps in computed `[rows, features]`, which are never held or rounded."""
    sensors = fit_sensors(rows, is_first, np.zeros(rows.shape[1]))
    return sensors._replace(patience=0 * sensors.patience, surprise=0 * sensors.surprise)


def fit_sensors(rows: np.ndarray, is_first: np.ndarray, origin: np.ndarray) -> Sensors:
    """Learns how the columns report, from one unit's `[rows, features]` in time order."""
    columns = np.ascontiguousarray(rows.T)  # NumPy is slow along a short last axis
    filled = _fill_from_before(columns)
    mean = filled.mean(1, dtype=float)
    extremes = np.stack([filled.min(1), filled.max(1)])
    is_constant = extremes[0] == extremes[1]
    standardized = filled - mean[:, None]
    deviation = np.sqrt(np.einsum("ft,ft->f", standardized, standardized) / len(rows))
    scale = choose_scale(mean, np.where(is_constant, 0, deviation))
    standardized /= scale[:, None]

    transition, covariance = _fit_transition(standardized, is_first)
    unexplained = scale**2 / np.diag(np.linalg.inv(covariance))
    habits = habits_of(columns, filled)
    grids = _list_grids(_COARSEST * scale)
    is_coarser = grids > _COARSER_BY * habits.resolution
    is_noticeable = _ROUNDING_VARIANCE * grids**2 > _NOTICEABLE * unexplained
    matters = is_coarser & is_noticeable & ~is_constant
    sensors = Sensors(
        mean,
        scale,
        transition,
        root=np.linalg.cholesky(covariance),
        bounds=(extremes - mean) / scale,
        patience=habits.patience,
        origin=origin,
        grids=grids,
        surprise=np.where(matters, np.log(grids / habits.resolution), 0).clip(max=_MOST_SURPRISE),
        longest_hold=habits.hold,
        step=habits.step / scale,
        longest_wait=habits.wait,
        rest=habits.rest,
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), sensors)


def widen_sensors(sensors: Sensors, rows: np.ndarray) -> Sensors:
    """Makes the readings, holds and waits of more normal `[rows, features]` usual too."""
    standardized = np.vstack([(rows - sensors.mean) / sensors.scale, sensors.bounds])
    rests = np.full(rows.shape[1], np.nan) if sensors.rest is None else sensors.rest
    pairs = zip(rows.T, rests, strict=True)
    holds = [usual_hold(longest_hold(column[np.isfinite(column)], rest)) for column, rest in pairs]
    if sensors.longest_wait is not None:
        waits = np.array([usual_wait(is_read) for is_read in np.isfinite(rows).T], np.float32)
        waits = np.where(np.isfinite(waits), waits, usual_hold(len(rows)))
        sensors = sensors._replace(longest_wait=np.maximum(sensors.longest_wait, np.float32(waits)))
    return sensors._replace(
        bounds=np.stack([np.nanmin(standardized, 0), np.nanmax(standardized, 0)]),
        longest_hold=np.maximum(sensors.longest_hold, holds).astype(np.float32),
    )


def clean(
    sensors: Sensors, recent: Recent, rows: jax.Array, is_first: jax.Array
) -> tuple[Recent, Cleaned]:
    """Makes `[time, features]` whole, and gives the next memory too."""
    fresh = Recent.none(sensors)
    # Under vmap inside shard_map, JAX needs all that a `cond` closes over to vary alike.
    draws = varying_like(_make_draws(rows.shape[-1]), rows)
    covariance = matmul(jnp.asarray(sensors.root), sensors.root.T)

    def clean_row(recent: Recent, sample: tuple[jax.Array, jax.Array]) -> tuple[Recent, tuple]:
        row, starts = sample
        recent, rounding = _note_readings(sensors, restarted(starts, fresh, recent), row)
        rounding = rounding / sensors.scale
        standardized = (recent.reading - sensors.mean) / sensors.scale
        is_missing = recent.age > sensors.patience
        is_unsure = is_missing | (rounding > 0)

        def draw() -> jax.Array:
            normal, uniform = draws[recent.rows % _DRAWS]
            prior = matmul(recent.whole, sensors.transition) + matmul(sensors.root, normal)
            seen = standardized + rounding * uniform
            noise = _ROUNDING_VARIANCE * rounding**2
            given = jax.lax.stop_gradient((prior, covariance, seen, noise))
            # Under vmap this branch always runs, but a loop is only as long as some unit needs.
            drawn = _condition(*given, is_missing, jnp.where(is_unsure.any(), len(row), 0))
            # This is zero, and gives a rounded reading the gradient that an exact one has.
            drawn += jnp.where(is_missing, 0, standardized - jax.lax.stop_gradient(standardized))
            near_reading = jnp.stack([standardized - rounding, standardized + rounding])
            low, high = jnp.where(is_missing, sensors.bounds, near_reading)
            return jnp.where(is_unsure, jnp.clip(drawn, low, high), standardized)

        whole = jax.lax.cond(is_unsure.any(), draw, lambda: standardized)
        values = jnp.where(is_unsure, sensors.mean + whole * sensors.scale, recent.reading)
        allowed_hold = sensors.longest_hold * (1 + _STEPS_TO_LEAVE * rounding / sensors.step) ** 2
        frozen = jnp.where(is_missing, 0, recent.held / allowed_hold)
        whole = jnp.clip(whole, -MOST_DEVIATIONS, MOST_DEVIATIONS)
        recent = recent._replace(rows=recent.rows + 1, whole=whole)
        return recent, (values, is_missing, frozen, jnp.minimum(recent.age, recent.rows))

    recent, (values, is_missing, frozen, waits) = jax.lax.scan(clean_row, recent, (rows, is_first))
    failures = jnp.where(frozen > 1, 1 + jnp.log(frozen.clip(1)), 0)
    if sensors.longest_wait is not None:
        failures = jnp.where(values == sensors.rest, 0, failures)
        overdue = waits - sensors.longest_wait
        is_newly_missed = (overdue > 0) & (overdue <= _MISSED_ROWS)
        failures += jnp.where(is_newly_missed, _MISSED, (overdue > 0) & jnp.isinf(rows))
    return recent, Cleaned(values, is_missing, jax.lax.stop_gradient(failures))


def _fill_from_before(columns: np.ndarray) -> np.ndarray:
    """Gives each gap in `[features, time]` the reading before it, or else the first, or zero."""
    if np.isfinite(columns).all():
        return columns
    return pd.DataFrame(columns.T).ffill().bfill().fillna(0).to_numpy().T


def _fit_transition(columns: np.ndarray, is_first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regresses `[features, time]` on the row before. Also gives the errors' covariance."""
    features, rows = columns.shape
    identity = np.eye(features)
    before = np.roll(columns, 1, axis=1)
    before[:, is_first] = 0
    transition = np.linalg.solve(before @ before.T + _RIDGE * rows * identity, before @ columns.T)
    errors = columns - transition.T @ before
    return transition, errors @ errors.T / rows + _FLOOR * identity


def _make_draws(features: int) -> jax.Array:
    """`[draws, 2, features]`: Gaussian, and uniform about zero. A fixed seed keeps `clean` pure."""
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(_DRAWS, features))
    uniform = rng.random((_DRAWS, features)) - 0.5
    return jnp.asarray(np.stack([normal, uniform], 1), jnp.float32)


def _note_readings(sensors: Sensors, recent: Recent, row: jax.Array) -> tuple[Recent, jax.Array]:
    """The memory after these readings, and the step to which each is rounded, or zero."""
    is_read = jnp.isfinite(row)
    reading = jnp.where(is_read, row, recent.reading)
    is_same = (reading == recent.reading) & jnp.isfinite(recent.age)

    multiples = jnp.abs((reading + sensors.origin) / sensors.grids)
    is_on_grid = jnp.abs(multiples - jnp.round(multiples)) <= _GRID_TOLERANCE * multiples
    is_on_grid &= multiples < _MOST_MULTIPLES
    is_unbroken = recent.is_unbroken & is_on_grid
    # A sensor that freezes on a round number is no evidence of rounding, nor is a machine at rest.
    is_evidence = is_read & (is_unbroken | ~is_same) & (multiples > 0)
    evidence = recent.evidence + jnp.where(is_evidence, sensors.surprise, 0)
    evidence = jnp.where(is_on_grid, jnp.minimum(evidence, _MOST_EVIDENCE), 0)

    after = recent._replace(
        reading=reading,
        age=jnp.where(is_read, 0, recent.age + 1),
        held=jnp.where(is_same, recent.held + is_read, 0),
        evidence=evidence,
        is_unbroken=is_unbroken,
    )
    return after, jnp.where(evidence > _CONVINCING, sensors.grids, 0).max(0)


def _condition(
    prior: jax.Array,
    covariance: jax.Array,
    seen: jax.Array,
    noise: jax.Array,
    is_missing: jax.Array,
    count: jax.Array,
) -> jax.Array:
    """Moves a `[features]` prior towards what the first `count` sensors have `seen`.

    It is a Kalman update, one sensor at a time. That needs no solver, so it exports anywhere.
    """

    def update(i: jax.Array, belief: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        mean, covariance = belief
        variance = jnp.maximum(covariance[i, i], 0) + noise[i] + _FLOOR
        gain = jnp.where(is_missing[i], 0, covariance[i] / variance)
        return mean + gain * (seen[i] - mean[i]), covariance - jnp.outer(gain, covariance[i])

    mean, _ = jax.lax.fori_loop(0, count, update, (prior, covariance))
    return mean


def _list_grids(limits: np.ndarray) -> np.ndarray:
    """`[grids, features]`, the round steps from each feature's limit down.

    >>> _list_grids(np.array([3.0]))[:4, 0].tolist()
    [2.0, 1.0, 0.5, 0.2]
    """
    # The round steps are numbered in rising order, with 0 for a step of 1.
    decade = np.floor(np.log10(limits))
    place = np.searchsorted(_DIGITS[1:], limits / 10**decade, "right")
    coarsest = len(_DIGITS) * decade.astype(int) + place
    decades, places = np.divmod(coarsest - np.arange(_GRIDS)[:, None], len(_DIGITS))
    return np.array(_DIGITS)[places] * 10.0**decades
