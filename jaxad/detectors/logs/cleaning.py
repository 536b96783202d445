"""Making a log's rows whole: readings that are missing, or coarser than they were in training.

A sensor that reports seldom keeps its last reading for as long as is usual for it. Anything else
that is unknown is drawn from what the row before and the other sensors make likely. A best guess
would be too calm, and would itself look like a fault.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxad.detectors.logs.algebra import product
from jaxad.detectors.logs.habits import habits_of, longest_hold, usual_hold
from jaxad.detectors.logs.sequences import restarted

_GRIDS, _COARSEST = 12, 4.0  # steps of 1, 2 and 5 in each decade, from this many deviations down
_NOTICEABLE = 0.1  # rounding matters above this share of the variance that nothing explains
_CONVINCING = float(np.log(1e5))  # the odds against readings that lie on a grid by chance
_FLOOR, _RIDGE = 1e-6, 1e-3
_DRAWS = 251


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


class Recent(NamedTuple):
    """What cleaning remembers. `evidence` and `is_unbroken` are `[grids, features]`."""

    rows: chex.Array
    whole: chex.Array
    reading: chex.Array
    age: chex.Array
    held: chex.Array
    evidence: chex.Array
    is_unbroken: chex.Array

    @classmethod
    def none(cls, sensors: Sensors) -> "Recent":
        zeros, grids = jnp.zeros(sensors.mean.shape, jnp.float32), sensors.grids.shape
        never = jnp.full(zeros.shape, np.inf, jnp.float32)
        return cls(
            jnp.int32(0),
            zeros,
            zeros,
            never,
            zeros,
            jnp.zeros(grids, jnp.float32),
            jnp.ones(grids, bool),
        )


def fit_sensors(rows: np.ndarray, is_first: np.ndarray, origin: np.ndarray) -> Sensors:
    """From one unit's `[rows, features]` in time order."""
    columns = np.ascontiguousarray(rows.T)  # NumPy is slow along a short last axis
    is_whole = np.isfinite(columns).all()
    filled = columns if is_whole else pd.DataFrame(columns.T).ffill().bfill().fillna(0).to_numpy().T
    mean, extremes = filled.mean(1, dtype=float), [filled.min(1), filled.max(1)]
    z, is_constant, eye = filled - mean[:, None], extremes[0] == extremes[1], np.eye(len(mean))
    deviation = np.sqrt(np.einsum("ft,ft->f", z, z) / len(rows))
    scale = np.where(is_constant, np.where(mean == 0, 1, np.abs(mean)), deviation)
    z /= scale[:, None]
    before = np.roll(z, 1, axis=1)
    before[:, is_first] = 0
    transition = np.linalg.solve(before @ before.T + _RIDGE * len(rows) * eye, before @ z.T)
    errors = z - transition.T @ before
    covariance = errors @ errors.T / len(rows) + _FLOOR * eye
    unexplained = scale**2 / np.diag(np.linalg.inv(covariance))

    patience, resolution, hold, step = habits_of(columns, filled)
    grids = _grids_below(_COARSEST * scale)
    matters = (grids > 1.5 * resolution) & (grids**2 / 12 > _NOTICEABLE * unexplained)
    fields = Sensors(
        mean,
        scale,
        transition,
        np.linalg.cholesky(covariance),
        (extremes - mean) / scale,
        patience,
        origin,
        grids,
        np.where(matters & ~is_constant, np.log(grids / resolution), 0),
        hold,
        step / scale,
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), fields)


def widened(sensors: Sensors, rows: np.ndarray) -> Sensors:
    """So that the readings and the holds of more normal `[rows, features]` are usual too."""
    z = np.vstack([(rows - sensors.mean) / sensors.scale, sensors.bounds])
    holds = [usual_hold(longest_hold(x[np.isfinite(x)])) for x in rows.T]
    return sensors._replace(
        bounds=np.stack([np.nanmin(z, 0), np.nanmax(z, 0)]),
        longest_hold=np.maximum(sensors.longest_hold, holds).astype(np.float32),
    )


def clean(
    sensors: Sensors, recent: Recent, rows: jax.Array, is_first: jax.Array
) -> tuple[Recent, jax.Array, jax.Array]:
    """Whole `[time, features]`, and for each how frozen it is: above 1 is unheard of."""
    fresh, width = Recent.none(sensors), rows.shape[-1]
    rng = np.random.default_rng(0)  # fixed draws keep the function pure
    table = np.stack([rng.normal(size=(_DRAWS, width)), rng.random((_DRAWS, width)) - 0.5], 1)
    draws, covariance = jnp.asarray(table, jnp.float32), product(sensors.root, sensors.root.T)

    def one(recent: Recent, row: tuple[jax.Array, jax.Array]) -> tuple[Recent, tuple]:
        x, recent = row[0], restarted(row[1], fresh, recent)
        recent, rounding = _noted(sensors, recent, x)
        z, q = (recent.reading - sensors.mean) / sensors.scale, rounding / sensors.scale
        is_missing = recent.age > sensors.patience
        is_unsure = is_missing | (q > 0)

        def drawn() -> jax.Array:
            normal, uniform = draws[recent.rows % _DRAWS]
            prior = product(recent.whole, sensors.transition) + product(sensors.root, normal)
            given = jax.lax.stop_gradient((prior, covariance, z + q * uniform, q**2 / 12))
            # Under vmap this branch always runs, but a loop is only as long as some unit needs.
            found = _conditioned(*given, is_missing, width * is_unsure.any())
            found += ~is_missing * (z - jax.lax.stop_gradient(z))
            low, high = jnp.where(is_missing, sensors.bounds, jnp.stack([z - q, z + q]))
            return jnp.where(is_unsure, jnp.clip(found, low, high), z)

        whole = jax.lax.cond(is_unsure.any(), drawn, lambda: z)
        values = jnp.where(is_unsure, sensors.mean + whole * sensors.scale, recent.reading)
        # A coarser reading holds for longer.
        frozen = recent.held / (sensors.longest_hold * (1 + 4 * q / sensors.step) ** 2)
        recent = recent._replace(rows=recent.rows + 1, whole=jnp.clip(whole, -1e6, 1e6))
        return recent, (values, jnp.where(is_missing, 0, frozen))

    recent, (values, frozen) = jax.lax.scan(one, recent, (rows, is_first))
    return recent, values, frozen


def _noted(sensors: Sensors, recent: Recent, x: jax.Array) -> tuple[Recent, jax.Array]:
    """The memory after these readings, and the step to which each is rounded, or zero."""
    is_read = jnp.isfinite(x)
    reading = jnp.where(is_read, x, recent.reading)
    is_same = (reading == recent.reading) & jnp.isfinite(recent.age)
    multiples = jnp.abs((reading + sensors.origin) / sensors.grids)
    is_on_grid = jnp.abs(multiples - jnp.round(multiples)) <= 3e-7 * multiples
    is_on_grid &= multiples < 1e5  # beyond that, float32 cannot tell
    is_unbroken = recent.is_unbroken & is_on_grid
    # A sensor that freezes on a round number is no evidence of rounding.
    counts = is_read & (is_unbroken | ~is_same)
    evidence = is_on_grid * jnp.minimum(recent.evidence + counts * sensors.surprise, 99)
    after = recent._replace(
        reading=reading,
        age=jnp.where(is_read, 0, recent.age + 1),
        held=is_same * (recent.held + is_read),
        evidence=evidence,
        is_unbroken=is_unbroken,
    )
    return after, jnp.where(evidence > _CONVINCING, sensors.grids, 0).max(0)


def _conditioned(
    prior: jax.Array,
    covariance: jax.Array,
    seen: jax.Array,
    noise: jax.Array,
    skip: jax.Array,
    count: jax.Array,
) -> jax.Array:
    """A Kalman update, one sensor at a time: it needs no solver, so it exports anywhere."""

    def update(i: jax.Array, belief: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        mean, spread = belief
        gain = ~skip[i] * spread[i] / (jnp.maximum(spread[i, i], 0) + noise[i] + _FLOOR)
        return mean + gain * (seen[i] - mean[i]), spread - jnp.outer(gain, spread[i])

    return jax.lax.fori_loop(0, count, update, (prior, covariance))[0]


def _grids_below(limits: np.ndarray) -> np.ndarray:
    """
    >>> _grids_below(np.array([3.0]))[:4, 0].tolist()
    [2.0, 1.0, 0.5, 0.2]
    """
    decade = np.floor(np.log10(limits))
    top = 3 * decade.astype(int) + np.searchsorted([2, 5], limits / 10**decade, "right")
    decades, digits = np.divmod(top - np.arange(_GRIDS)[:, None], 3)
    return np.array([1, 2, 5])[digits] * 10.0**decades
