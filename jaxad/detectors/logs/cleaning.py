"""Making a log's rows whole: readings that are missing, or coarser than they were in training.

A sensor that reports seldom keeps its last reading for as long as is usual for it. Anything else
that is unknown is drawn from what the row before and the other sensors make likely. A best guess
would be too calm, and would itself look like a fault.
"""

import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.core.meshes import varying_like
from jaxad.detectors.logs.groups import Groups
from jaxad.detectors.logs.habits import habits_of, longest_hold, usual_hold, usual_wait
from jaxad.detectors.logs.sequences import accumulate, count_depths
from jaxad.detectors.logs.slabs import by_slabs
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
_LEAST_PIVOT = 1e-7  # of its first value; what is left below that is rounding
_ROWS_AT_ONCE = 4096  # of a history, in float64
_BLOCK = 512  # rows of a padded history that are cleaned at once, since each grid copies them
_DRAWS = 251  # fixed draws, used in turn; a prime, so that they fall in step with no usual cycle


class Sensors(NamedTuple):
    """How a unit's columns usually report. All but `mean`, `scale` and `grids` is standardised.

    Attributes:
        mean: `[features]`.
        scale: `[features]`.
        transition: `[features, features]`, from one row to the best guess of the next.
        root: `[features, features]`, a square root of the covariance of that guess's error. In a
            wide log, this and the `transition` are `[groups, size, size]`.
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


class _Doubts(NamedTuple):
    """What is known of a row before its gaps are drawn, or of each of several.

    Attributes:
        depth: how many rows its sequence has had before it.
        standardized: `[features]`, each sensor's last reading.
        rounding: `[features]`, the standardised step to which that is rounded, or zero.
        is_missing: `[features]`, whether it is too old to stand.
    """

    depth: jax.Array
    standardized: jax.Array
    rounding: jax.Array
    is_missing: jax.Array

    @property
    def is_unsure(self) -> jax.Array:
        return self.is_missing | (self.rounding > 0)


def fit_filler(rows: np.ndarray, is_first: np.ndarray, groups: Groups | None = None) -> Sensors:
    """Learns to draw the gaps in computed `[rows, features]`, which are never held or rounded."""
    sensors = fit_sensors(rows, is_first, np.zeros(rows.shape[1]), groups)
    return sensors._replace(patience=0 * sensors.patience, surprise=0 * sensors.surprise)


def fit_sensors(
    rows: np.ndarray, is_first: np.ndarray, origin: np.ndarray, groups: Groups | None = None
) -> Sensors:
    """Learns how the columns report, from one unit's `[rows, features]` in time order."""
    columns = np.ascontiguousarray(rows.T)  # NumPy is slow along a short last axis
    filled = _fill_from_before(columns)
    mean = filled.mean(1, dtype=float)
    extremes = np.stack([filled.min(1), filled.max(1)])
    is_constant = extremes[0] == extremes[1]
    deviation = by_slabs(lambda slab: filled[slab].std(1, dtype=float), rows.shape)
    scale = choose_scale(mean, np.where(is_constant, 0, deviation))

    if groups is None:
        transition, covariance = _fit_transition(filled, mean, scale, is_first)
    else:
        fitted = (_fit_transition(filled[x], mean[x], scale[x], is_first) for x in groups.members)
        transition, covariance = map(np.stack, zip(*fitted, strict=True))
    precision = np.linalg.diagonal(np.linalg.inv(covariance))
    unexplained = scale**2 / (precision if groups is None else groups.join(precision))
    habits = by_slabs(lambda slab: habits_of(columns[slab], filled[slab]), rows.shape)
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
    sensors: Sensors,
    recent: Recent,
    rows: jax.Array,
    is_first: jax.Array,
    groups: Groups | None = None,
) -> tuple[Recent, Cleaned]:
    """Makes `[time, features]` whole, and gives the next memory too."""
    if len(rows) <= _BLOCK or len(rows) % _BLOCK:
        return _clean_block(sensors, groups, recent, (rows, is_first))
    blocks = rows.reshape(-1, _BLOCK, rows.shape[1]), is_first.reshape(-1, _BLOCK)
    recent, cleaned = jax.lax.scan(functools.partial(_clean_block, sensors, groups), recent, blocks)
    return recent, jax.tree.map(lambda leaf: leaf.reshape(rows.shape), cleaned)


def _clean_block(
    sensors: Sensors, groups: Groups | None, recent: Recent, block: tuple[jax.Array, jax.Array]
) -> tuple[Recent, Cleaned]:
    rows, is_first = block
    depths = count_depths(recent.rows, is_first)
    readings, ages, held = _follow_readings(recent, rows, is_first)
    on_grids, rounding = _find_rounding(sensors, recent, readings, ages == 0, held > 0, is_first)
    rounding /= sensors.scale
    is_missing = ages > sensors.patience

    doubts = _Doubts(depths, (readings - sensors.mean) / sensors.scale, rounding, is_missing)
    whole = _draw_in_groups(sensors, recent.whole, doubts, groups)
    values = jnp.where(doubts.is_unsure, sensors.mean + whole * sensors.scale, readings)
    whole = jnp.clip(whole, -MOST_DEVIATIONS, MOST_DEVIATIONS)
    recent = Recent(depths[-1] + 1, whole[-1], readings[-1], ages[-1], held[-1], *on_grids)

    allowed_hold = sensors.longest_hold * (1 + _STEPS_TO_LEAVE * rounding / sensors.step) ** 2
    frozen = jnp.where(is_missing, 0, held / allowed_hold)
    failures = jnp.where(frozen > 1, 1 + jnp.log(frozen.clip(1)), 0)
    if sensors.longest_wait is not None:
        failures = jnp.where(readings == sensors.rest, 0, failures)
        overdue = jnp.minimum(ages, depths[:, None] + 1) - sensors.longest_wait
        is_newly_missed = (overdue > 0) & (overdue <= _MISSED_ROWS)
        failures += jnp.where(is_newly_missed, _MISSED, (overdue > 0) & jnp.isinf(rows))
    return recent, Cleaned(values, is_missing, jax.lax.stop_gradient(failures))


def _draw_in_groups(
    sensors: Sensors, last: chex.Array, doubts: _Doubts, groups: Groups | None
) -> jax.Array:
    """Gives the whole, standardised `[time, features]` that follow the `last` such row."""
    if groups is None:
        return _draw(sensors.transition, sensors.root, sensors.bounds, last, doubts)

    def draw_group(group: tuple[jax.Array, ...]) -> jax.Array:
        transition, root, bounds, last, *known = group
        return _draw(transition, root, bounds, last, _Doubts(doubts.depth, *known))

    by_group = map(groups.split, (sensors.bounds, last, *doubts[1:]))
    # In turn, so that a group with no gaps costs nothing.
    return groups.join(jax.lax.map(draw_group, (sensors.transition, sensors.root, *by_group)))


def _draw(
    transition: chex.Array, root: chex.Array, bounds: chex.Array, last: chex.Array, doubts: _Doubts
) -> jax.Array:
    # Under vmap inside shard_map, JAX needs all that a `cond` closes over to vary alike.
    draws = varying_like(_make_draws(len(root)), doubts)

    def draw(precision: jax.Array, before: jax.Array, row: _Doubts) -> jax.Array:
        depth, standardized, rounding, is_missing = row
        normal, uniform = draws[depth % _DRAWS]
        before = jnp.where(depth > 0, jnp.clip(before, -MOST_DEVIATIONS, MOST_DEVIATIONS), 0)
        prior = matmul(before, transition) + matmul(root, normal)
        seen = standardized + rounding * uniform
        noise = _ROUNDING_VARIANCE * rounding**2
        given = jax.lax.stop_gradient((prior, precision, seen, noise))
        drawn = _condition(*given, is_missing, row.is_unsure)
        # This is zero, and gives a rounded reading the gradient that an exact one has.
        drawn += jnp.where(is_missing, 0, standardized - jax.lax.stop_gradient(standardized))
        near_reading = jnp.stack([standardized - rounding, standardized + rounding])
        low, high = jnp.where(is_missing, bounds, near_reading)
        return jnp.where(row.is_unsure, jnp.clip(drawn, low, high), standardized)

    # Under vmap both branches of a `cond` run, but a loop is only as long as some unit needs.
    def draw_rows() -> jax.Array:
        identity = jnp.eye(len(root), dtype=np.float32)
        is_needed = jnp.full(len(root), doubts.is_unsure.any())
        covariance = jax.lax.stop_gradient(matmul(jnp.asarray(root), root.T)) + _FLOOR * identity
        precision = _solve(covariance, identity, is_needed)

        def step(before: jax.Array, row: _Doubts) -> tuple[jax.Array, jax.Array]:
            whole = jax.lax.cond(
                row.is_unsure.any(), lambda: draw(precision, before, row), lambda: row.standardized
            )
            return whole, whole

        return jax.lax.scan(step, jnp.asarray(last), doubts)[1]

    return jax.lax.cond(doubts.is_unsure.any(), draw_rows, lambda: doubts.standardized)


def _fill_from_before(columns: np.ndarray) -> np.ndarray:
    """Gives each gap in `[features, time]` the reading before it, or else the first, or zero."""
    if np.isfinite(columns).all():
        return columns
    return pd.DataFrame(columns.T).ffill().bfill().fillna(0).to_numpy().T


def _fit_transition(
    columns: np.ndarray, mean: np.ndarray, scale: np.ndarray, is_first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regresses standardised `[features, time]` on the row before, with the errors' covariance."""
    features, rows = columns.shape
    products = np.zeros((2 * features, 2 * features))
    for start in range(0, rows, _ROWS_AT_ONCE):
        times = np.arange(start - 1, min(rows, start + _ROWS_AT_ONCE))
        standardized = (columns.take(times, 1) - mean[:, None]) / scale[:, None]
        pairs = np.vstack([standardized[:, :-1] * ~is_first[times[1:]], standardized[:, 1:]])
        products += pairs @ pairs.T / rows

    identity = np.eye(features)
    before = products[:features]
    transition = np.linalg.solve(before[:, :features] + _RIDGE * identity, before[:, features:])
    to_errors = np.vstack([-transition, identity])
    return transition, to_errors.T @ products @ to_errors + _FLOOR * identity


def _make_draws(features: int) -> jax.Array:
    """`[draws, 2, features]`: Gaussian, and uniform about zero. A fixed seed keeps `clean` pure."""
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(_DRAWS, features))
    uniform = rng.random((_DRAWS, features)) - 0.5
    return jnp.asarray(np.stack([normal, uniform], 1), jnp.float32)


def _follow_readings(recent: Recent, rows: jax.Array, is_first: jax.Array) -> tuple[jax.Array, ...]:
    """The `reading`, `age` and `held` of `Recent` after each row, each `[time, features]`."""
    is_read = jnp.isfinite(rows)
    starts = jnp.asarray(is_first)[:, None]
    stands = ~is_read & ~starts
    readings = accumulate(recent.reading, jnp.where(is_read, rows, 0), stands)
    ageing = jnp.where(starts, np.float32(np.inf), np.float32(1))
    ages = accumulate(recent.age, jnp.where(is_read, 0, ageing), stands)

    before = jnp.vstack([recent.reading, readings[:-1]])
    had_one = jnp.isfinite(jnp.vstack([recent.age, ages[:-1]])) & ~starts
    is_same = (readings == before) & had_one
    return readings, ages, accumulate(recent.held, jnp.float32(is_same & is_read), is_same)


def _find_rounding(
    sensors: Sensors,
    recent: Recent,
    readings: jax.Array,
    is_read: jax.Array,
    is_held: jax.Array,
    is_first: jax.Array,
) -> tuple[tuple[chex.Array, chex.Array], jax.Array]:
    """The next `evidence` and `is_unbroken`, and the step to which each reading is rounded or 0."""
    raw = readings + sensors.origin
    multiples = jnp.abs(raw[:, None] / sensors.grids)
    is_on_grid = jnp.abs(multiples - jnp.round(multiples)) <= _GRID_TOLERANCE * multiples
    is_on_grid &= multiples < _MOST_MULTIPLES

    # All else is kept out of the loop, where every operation costs a CPU more than its arithmetic.
    def step(memory: tuple, row: tuple[jax.Array, ...]) -> tuple[tuple, jax.Array]:
        evidence, is_unbroken = memory
        is_on_grid, counts, is_held, starts = row
        is_unbroken = (is_unbroken | starts) & is_on_grid
        # A sensor that freezes on a round number is no evidence of rounding.
        gain = jnp.where(counts & (is_unbroken | ~is_held), sensors.surprise, 0)
        evidence = jnp.minimum(jnp.where(starts, 0, evidence) + gain, _MOST_EVIDENCE)
        evidence = jnp.where(is_on_grid, evidence, 0)
        return (evidence, is_unbroken), evidence

    counts = is_read & (raw != 0)  # nor is a machine at rest
    rows = is_on_grid, counts, is_held, is_first
    memory, evidence = jax.lax.scan(step, (recent.evidence, recent.is_unbroken), rows)
    steps = jnp.where(evidence > _CONVINCING, sensors.grids, 0)
    return memory, functools.reduce(jnp.maximum, jnp.unstack(steps, axis=1))  # quicker than `max`


def _condition(
    prior: jax.Array,
    precision: jax.Array,
    seen: jax.Array,
    noise: jax.Array,
    is_missing: jax.Array,
    is_unsure: jax.Array,
) -> jax.Array:
    """Moves a `[features]` prior towards what the sensors have `seen`, with so much `noise`."""
    start = jnp.where(is_missing, prior, seen)
    trust = jnp.where(is_missing, 0, 1 / (noise + _FLOOR))
    pull = matmul(precision, prior - start)
    return start + _solve(precision + jnp.diag(trust), pull[:, None], is_unsure)[:, 0]


def _solve(matrix: jax.Array, targets: jax.Array, is_unknown: jax.Array) -> jax.Array:
    """Solves a positive definite system for some unknowns, as if the others were zero.

    It is Gauss-Jordan elimination, with a step for each unknown, so a row with few gaps costs
    little. That needs no solver, so it exports anywhere.
    """

    def eliminate(work: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        system, is_left = work
        i = is_left.argmax()
        is_pivot = jnp.arange(len(matrix)) == i
        row = system[i] / jnp.maximum(system[i, i], _LEAST_PIVOT * matrix[i, i])
        system = jnp.where(is_pivot[:, None], row, system - jnp.outer(system[:, i], row))
        return system, is_left & ~is_pivot

    work = jnp.hstack([matrix, targets]), is_unknown
    system, _ = jax.lax.while_loop(lambda work: work[1].any(), eliminate, varying_like(work, work))
    return system[:, len(matrix) :]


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
