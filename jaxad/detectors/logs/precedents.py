"""What users have said of a machine's events, and what follows for rows that are like them.

A row's *pattern* says which sensors have lately been blamed, and whether each was high or low. A
row with the pattern of a known fault scores higher. One with the pattern of a false event raises
no alarm, for as long as it is no stronger and has lasted no longer than that one.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.meshes import varying_like
from jaxad.detectors.logs.levels import Levels
from jaxad.detectors.logs.sequences import moving_means, smooth
from jaxad.features.algebra import matmul, namespace

_MOST_EXCUSES = 16  # of one machine; the oldest makes room
_MOST_FAULTS = 16
_SIDE_SPAN = 16  # rows; a spike must keep its side for as long as a detector remembers it
_BLAME_SPAN = 4
_ECHO_POWER = 4  # at half of its run's peak, a row hardly moves the pattern
_MOST_PULL = 1e3  # deviations; any more would set a sensor's side for long after
_UNLIKE = 0.7  # the cosine up to which patterns are of different kinds: one sensor of two
_ALIKE = 0.85
_BRIDGE = 15  # quiet rows that a run of alarms outlasts, as in an event
_HALF_LIFE = 16  # rows; a detector's memory of a fault fades faster
_EXCUSED = 0.7  # of the threshold, which may yet be lowered a little for a known fault


class Excuses(NamedTuple):
    """Kinds of false event, the latest first.

    Attributes:
        patterns: `[excuses, 2 sensors]`.
        modes: `[excuses]`, the one in which each holds.
        peaks: `[excuses]`, the highest score that each excuses; 0 for an empty slot.
        lengths: `[excuses]`, the rows after which a run's scores must fade.
    """

    patterns: chex.Array
    modes: chex.Array
    peaks: chex.Array
    lengths: chex.Array


class Precedents(NamedTuple):
    """One machine's. Readings are standardised residuals.

    Attributes:
        centre: `[sensors]`, their mean.
        precision: `[sensors, sensors]`, the inverse of their covariance.
        threshold: above which a score alarms.
        levels: at which the machine is healthy too.
        excuses: see there.
        faults: `[faults, 2 sensors]`, the patterns of those that are known.
        gains: `[faults]`, the logarithm of what each multiplies a score by.
    """

    centre: chex.Array
    precision: chex.Array
    threshold: chex.Array
    levels: Levels
    excuses: Excuses
    faults: chex.Array
    gains: chex.Array

    @classmethod
    def none(cls, centre: np.ndarray, precision: np.ndarray) -> "Precedents":
        channels = 2 * len(centre)
        excuses = Excuses(
            np.zeros((_MOST_EXCUSES, channels), np.float32),
            np.zeros(_MOST_EXCUSES, np.int32),
            *np.zeros((2, _MOST_EXCUSES), np.float32),
        )
        return cls(
            centre.astype(np.float32),
            precision.astype(np.float32),
            np.float32(1),
            Levels.none(len(centre)),
            excuses,
            np.zeros((_MOST_FAULTS, channels), np.float32),
            np.zeros(_MOST_FAULTS, np.float32),
        )


class Run(NamedTuple):
    """The latest run of alarms: the rows since its last and its first, and its highest score."""

    quiet: chex.Array
    age: chex.Array
    peak: chex.Array

    @classmethod
    def none(cls) -> "Run":
        return cls(jnp.float32(_BRIDGE + 1), jnp.float32(0), jnp.float32(0))


class Recall(NamedTuple):
    """What `apply_precedents` remembers: the means of the sides and the blame, and a run."""

    pulls: chex.Array
    blame: chex.Array
    run: Run

    @classmethod
    def none(cls, sensors: int) -> "Recall":
        pulls = jnp.zeros((1, sensors), jnp.float32)
        return cls(pulls, jnp.zeros(2 * sensors, jnp.float32), Run.none())


class Judged(NamedTuple):
    """Rows as precedents see them.

    Attributes:
        scores: `[time]`, with the gains and the excuses.
        patterns: `[time, 2 sensors]`, of length 1.
        unexcused: `[time]`, the scores with the gains alone.
        peaks: `[time]`, the highest that its run has had, without either.
        held: `[time]`, for how many rows an excuse must hold to cover each.
    """

    scores: jax.Array
    patterns: jax.Array
    unexcused: jax.Array
    peaks: jax.Array
    held: jax.Array


def apply_precedents(
    precedents: Precedents,
    memory: Recall,
    readings: jax.Array,
    parts: jax.Array,
    scores: jax.Array,
    mode: jax.Array,
    is_first: jax.Array,
) -> tuple[Recall, Judged]:
    """Takes `[time, sensors]` readings less their level, and a detector's view of them."""
    precedents = jax.tree.map(jnp.asarray, precedents)
    steady = jnp.nan_to_num(jax.lax.stop_gradient(scores)).clip(1e-30)
    run, runs = _follow_run(memory.run, steady, steady > precedents.threshold, is_first)
    freshness = steady / runs.peak
    memory, patterns = _follow_patterns(precedents, memory, readings, parts, freshness, is_first)
    gains = (measure_likeness(patterns, precedents.faults) * precedents.gains).max(-1)
    unexcused = jnp.maximum(scores, scores * jnp.exp(gains))

    held = runs.age + _HALF_LIFE * jnp.log2(freshness)
    excuses = precedents.excuses
    applies = (mode[:, None] == excuses.modes) & (runs.peak[:, None] < excuses.peaks)
    applies &= held[:, None] <= excuses.lengths
    likeness = (measure_likeness(patterns, excuses.patterns) * applies).max(-1)
    excused = jnp.minimum(unexcused, _EXCUSED * precedents.threshold)
    scores = likeness * excused + (1 - likeness) * unexcused
    return memory._replace(run=run), Judged(scores, patterns, unexcused, runs.peak, held)


def measure_likeness(patterns: chex.Array, known: chex.Array) -> chex.Array:
    """`[time, known]` from 0 to 1, in NumPy or in JAX."""
    cosines = matmul(patterns, known.T)
    return namespace(cosines).clip((cosines - _UNLIKE) / (_ALIKE - _UNLIKE), 0, 1)


def _follow_patterns(
    precedents: Precedents,
    memory: Recall,
    readings: jax.Array,
    parts: jax.Array,
    freshness: jax.Array,
    is_first: jax.Array,
) -> tuple[Recall, jax.Array]:
    """A sensor is high if it reads more than the others say that it should.

    A detector's memory of a fault blames the wrong sensors, so a row counts by its `freshness`: its
    score as a share of its run's highest.
    """
    readings, parts = jax.lax.stop_gradient((readings, parts))
    pulls = matmul(readings, precedents.precision) / jnp.sqrt(jnp.diag(precedents.precision))
    pulls = pulls.clip(-_MOST_PULL, _MOST_PULL)
    last_pulls, sides = moving_means(memory.pulls, pulls * abs(pulls), is_first, (_SIDE_SPAN,), 0.0)

    is_high = sides[:, 0] > 0
    parts = jnp.nan_to_num(parts).clip(0)
    # Bounded, or one gross row would lend its pattern to all that follows.
    parts /= jnp.sqrt(parts.sum(-1, keepdims=True) / precedents.threshold).clip(1)
    sided = jnp.concatenate([parts * is_high, parts * ~is_high], -1)
    rates = jnp.where(is_first, 1, freshness**_ECHO_POWER / _BLAME_SPAN)
    blame = smooth(memory.blame, sided, rates[:, None])
    patterns = blame / jnp.linalg.norm(blame, axis=-1, keepdims=True).clip(1e-30)
    return memory._replace(pulls=last_pulls, blame=blame[-1]), patterns


def _follow_run(
    run: Run, scores: jax.Array, is_alarm: jax.Array, is_first: jax.Array
) -> tuple[Run, Run]:
    """Gives the run after the last row, and as it stands at each."""

    def step(run: Run, row: tuple[jax.Array, ...]) -> tuple[Run, Run]:
        score, alarms, restarts = row
        quiet = jnp.where(restarts, _BRIDGE + 1, run.quiet)
        goes_on = quiet <= _BRIDGE
        run = Run(
            quiet=jnp.where(alarms, 0, jnp.minimum(quiet + 1, _BRIDGE + 1)),
            age=jnp.where(goes_on, run.age + 1, 0),
            peak=jnp.maximum(jnp.where(goes_on, run.peak, 0), score),
        )
        return run, run

    rows = scores, is_alarm, is_first
    return jax.lax.scan(step, varying_like(run, rows), rows)
