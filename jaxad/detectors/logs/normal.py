"""What is usual for one unit of a log, whichever the detector, and how rows are set against it."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.times import Clock
from jaxad.detectors.logs.baseline import Baseline, Conditions
from jaxad.detectors.logs.cleaning import MOST_DEVIATIONS, Recent, Sensors, clean
from jaxad.detectors.logs.effects import CONTEXT_SPANS, context_terms
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.levels import Altitude, follow_levels
from jaxad.detectors.logs.meters import Dials, read_meters
from jaxad.detectors.logs.precedents import Precedents
from jaxad.detectors.logs.sequences import count_depths
from jaxad.detectors.logs.states import (
    SETTLING_SPANS,
    Situation,
    States,
    Whereabouts,
    follow_states,
)
from jaxad.features.algebra import namespace
from jaxad.features.gaussian import Gaussian

_NOISE_DEVIATIONS = 4  # normal noise gets so far once in 16,000 readings
_LEAST_SETTLING = 0.1  # deviations, which a close relation to another sensor still notices


class Normal(NamedTuple):
    """What is usual for a unit, whichever the detector.

    Attributes:
        sensors: how they report.
        baseline: what the state, the context and the clock explain.
        residual: the moments of what they do not, standardised as the `sensors` say, and of any
            curves of that. A leading axis, if there is one, is for the modes.
        jitter: `[features]`, the standard deviation of the change between two readings.
        interval: the usual seconds between rows.
        gap: the seconds of silence after which the memory restarts.
        latest: the history's last time. Rows without times are taken to follow it.
        scale: what the detector's scores are divided by, so that one threshold serves all units.
        frozen_score: what a sensor that has failed adds to them.
        states: its modes and the phases of its cycles, if it has any.
        filler: with those, it draws the residuals of missing readings, as `sensors` cannot.
        precedents: what users have said of its events, if they have.
    """

    sensors: Sensors
    baseline: Baseline
    residual: Gaussian
    jitter: chex.Array
    interval: chex.Array
    gap: chex.Array
    latest: Clock
    scale: chex.Array
    frozen_score: chex.Array
    states: States | None = None
    filler: Sensors | None = None
    precedents: Precedents | None = None


class Upstream(NamedTuple):
    """What `compare_rows` remembers. A part that the log has no use for is None."""

    recent: Recent
    context_means: chex.Array
    dials: Dials | None
    whereabouts: Whereabouts | None
    filled: Recent | None
    altitude: Altitude | None

    @classmethod
    def none(cls, layout: Layout, normal: Normal) -> "Upstream":
        whereabouts = None
        if normal.states is not None and normal.baseline.settling is not None:
            whereabouts = Whereabouts.none(normal.states, len(normal.baseline.settling))
        return cls(
            Recent.none(normal.sensors),
            start_context_means(layout),
            Dials.none(layout.meters) if layout.meters else None,
            whereabouts,
            normal.filler and Recent.none(normal.filler),
            normal.precedents and Altitude.none(),
        )


class Compared(NamedTuple):
    """Rows beside what is usual. Each is `[time, sensors]`, unless it says otherwise.

    Attributes:
        values: `[time, features]`, whole and with the meters converted.
        context: `[time, context]`, standardised.
        mode: `[time]`.
        explained: by the baseline and the level.
        spread: relative to each sensor's usual one.
        residuals: what the sensors would read if state, context and time had no effect.
        failures: 1 or more for a sensor that has failed or is out of step, and else 0.
        slips: `[time]`, as in `Situation`.
        restarts: `[time]`, where a detector's memory must start afresh.
    """

    values: Any
    context: Any
    mode: Any
    explained: Any
    spread: Any
    residuals: Any
    failures: Any
    slips: Any
    restarts: Any

    def restore(self, layout: Layout, sensors: Sensors, residuals: Any) -> Any:
        """The readings that would have these `residuals`."""
        widening = (residuals - sensors.mean[layout.sensors]) * (self.spread - 1)
        return residuals + widening + self.explained


def compare_rows(
    layout: Layout,
    normal: Normal,
    memory: Upstream,
    raw: jax.Array,
    hours: jax.Array,
    steps: jax.Array,
    is_first: jax.Array,
    is_witness: Any = True,
) -> tuple[Upstream, Compared]:
    """Takes `[time, features]` through the meters, cleaning, the states, baseline and levels.

    Only the features for which `is_witness` holds have a say in the state.
    """
    recent, means, dials, whereabouts, filled, altitude = memory
    if dials is not None:
        dials, raw = read_meters(layout.meters, dials, raw, steps, is_first)
    recent, cleaned = clean(normal.sensors, recent, raw, is_first, layout.feature_groups)
    values, is_drawn, failures = cleaned
    failures = layout.take_sensors(failures)
    means, context, terms = build_terms(layout, normal.sensors, means, values, is_first)

    situation = None
    if normal.states is not None and whereabouts is not None:
        voting = jnp.where(is_witness & ~is_drawn, values, np.nan)
        whereabouts, situation = follow_states(
            layout, normal.states, whereabouts, voting, raw, is_first
        )
        failures += _blame_slips(layout, normal.states, situation)
    conditions = join_conditions(terms, hours, situation)
    mode = conditions.mode
    explained, spread = normal.baseline.at(conditions)
    usual = layout.take_sensors(normal.sensors.mean)
    residuals = measure_residuals(layout.take_sensors(values), usual, explained, spread)
    is_drawn = layout.take_sensors(is_drawn)

    restarts = is_first
    if normal.precedents is not None and altitude is not None:
        readings = standardize_residuals(layout, normal, residuals)
        levels = normal.precedents.levels
        altitude, offsets, widths, has_moved = follow_levels(
            levels, normal.precedents.precision, altitude, readings, is_drawn, mode, is_first
        )
        centre = normal.precedents.centre
        shifts = (offsets + centre * (1 - widths)) * normal.sensors.scale[layout.sensors]
        explained += shifts * spread
        spread *= widths
        residuals = measure_residuals(layout.take_sensors(values), usual, explained, spread)
        restarts |= has_moved  # or a slow passage from one to the other would be a jump

    if normal.filler is not None and filled is not None:
        depths = count_depths(memory.recent.rows, is_first)
        is_drawn |= _may_be_settling(layout, normal, conditions, residuals, spread, depths)
        gaps = residuals, is_drawn, is_first
        filled, residuals = fill_residuals(layout, normal.filler, filled, *gaps)

    slips = jnp.zeros_like(hours) if situation is None else situation.slips
    judged = explained, spread, residuals, failures
    compared = Compared(values, context, mode, *judged, slips, restarts)
    return Upstream(recent, means, dials, whereabouts, filled, altitude), compared


def standardize_residuals(layout: Layout, normal: Normal, residuals: Any) -> Any:
    """Gives the readings of the unit's `precedents`, in NumPy or in JAX."""
    assert normal.precedents is not None
    sensors = normal.sensors
    scaled = (residuals - sensors.mean[layout.sensors]) / sensors.scale[layout.sensors]
    return scaled.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS) - normal.precedents.centre


def measure_residuals(readings: Any, means: Any, explained: Any, spread: Any) -> Any:
    """Computes those of `Compared` for sensors that have these `means`, in NumPy or in JAX."""
    left = readings - explained
    return left + (left - means) * (1 / spread - 1)


def fill_residuals(
    layout: Layout,
    filler: Sensors,
    recent: Recent,
    residuals: jax.Array,
    is_drawn: jax.Array,
    is_first: jax.Array,
) -> tuple[Recent, jax.Array]:
    """Draws some again. In a fleet, a machine with one state has a filler of zeros."""
    is_real = filler.scale > 0
    filler = filler._replace(scale=jnp.where(is_real, filler.scale, 1))
    known = jnp.where(is_drawn, np.nan, residuals)
    recent, cleaned = clean(filler, recent, known, is_first, layout.sensor_groups)
    return recent, jnp.where(is_real & is_drawn, cleaned.values, residuals)


def join_conditions(terms: Any, hours: Any, situation: Situation | None) -> Conditions:
    """In NumPy or in JAX. Without a situation, every row is in the first state."""
    if situation is not None:
        return Conditions(terms, hours, situation.state, situation.mode, situation.unsettled)
    zeros = namespace(terms).zeros(hours.shape, np.int32)
    return Conditions(terms, hours, zeros, zeros, terms[:, :0])


def start_context_means(layout: Layout) -> jax.Array:
    return jnp.zeros((len(CONTEXT_SPANS), len(layout.context)), jnp.float32)


def build_terms(
    layout: Layout, sensors: Sensors, means: chex.Array, values: jax.Array, is_first: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns the next context means, the standardised context, and the baseline's terms."""
    context = ((values - sensors.mean) / sensors.scale)[:, layout.context]
    context = context.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
    means, terms = context_terms(means, context, sensors.bounds[:, layout.context], is_first)
    return means, context, terms


def steps_of(seconds: Any, interval: Any, is_first: Any) -> Any:
    """Converts the seconds before each row to usual intervals, in NumPy or in JAX.

    A first row, a repeated stamp, or a clock that was set back counts as one interval.
    """
    is_timed = (seconds > 0) & ~is_first
    steps = seconds / interval
    return namespace(is_timed, steps).where(is_timed, steps, 1)


def _may_be_settling(
    layout: Layout,
    normal: Normal,
    conditions: Conditions,
    residuals: jax.Array,
    spread: jax.Array,
    depths: jax.Array,
) -> jax.Array:
    """`[time, sensors]`: the readings that a change of mode before their sequence could explain."""
    assert normal.filler is not None
    unknown = (1 - 1 / np.array(SETTLING_SPANS, np.float32)) ** depths[:, None]
    settling = jnp.asarray(normal.baseline.settling)[conditions.mode]
    furthest = abs((unknown[..., None] * settling).sum(1)) / spread
    noise = normal.filler.scale
    distances = abs(residuals - normal.sensors.mean[layout.sensors])
    return (furthest > _LEAST_SETTLING * noise) & (distances < furthest + _NOISE_DEVIATIONS * noise)


def _blame_slips(layout: Layout, states: States, situation: Situation) -> jax.Array:
    """A cycle that stalls matches some phase in every row, and shows only in its pace."""
    votes = jnp.asarray(states.votes)[layout.sensors]
    is_out_of_step = situation.slips * states.pace_weight > 1
    return is_out_of_step[:, None] * votes / jnp.maximum(votes.sum(), 1)
