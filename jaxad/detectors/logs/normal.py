"""What is usual for one unit of a log, whichever the detector."""

import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.inputs import Batch
from jaxad.core.series import SECOND, Series
from jaxad.core.times import Clock
from jaxad.detectors.logs.baseline import (
    CONTEXT_SPANS,
    Baseline,
    context_terms,
    fit_baseline,
    hours_of_the_week,
)
from jaxad.detectors.logs.cleaning import (
    MOST_DEVIATIONS,
    Recent,
    Sensors,
    clean,
    fit_sensors,
    widen_sensors,
)
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.sequences import padded_length
from jaxad.features.algebra import namespace
from jaxad.features.gaussian import Gaussian, fit_gaussian


class Normal(NamedTuple):
    """What is usual for a unit, whichever the detector.

    Attributes:
        sensors: how they report.
        baseline: what the context and the clock explain.
        residual: the moments of what they do not, standardised as the `sensors` say.
        jitter: `[features]`, the standard deviation of the change between two readings.
        interval: the usual seconds between rows.
        gap: the seconds of silence after which the memory restarts.
        latest: the history's last time. Rows without times are taken to follow it.
        scale: what the detector's scores are divided by, so that one threshold serves all units.
        frozen_score: what a frozen sensor adds to them.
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


def build_terms(
    layout: Layout,
    sensors: Sensors,
    means: jax.Array | None,
    values: jax.Array,
    is_first: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns the next context means, the standardised context, and the baseline's terms."""
    context = ((values - sensors.mean) / sensors.scale)[:, layout.context]
    context = context.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
    if means is None:
        means = jnp.zeros((len(CONTEXT_SPANS), len(layout.context)), jnp.float32)
    means, terms = context_terms(means, context, sensors.bounds[:, layout.context], is_first)
    return means, context, terms


def steps_of(seconds: Any, interval: Any, is_first: Any) -> Any:
    """Converts the seconds before each row to usual intervals, in NumPy or in JAX.

    A first row, a repeated stamp, or a clock that was set back counts as one interval.
    """
    is_timed = (seconds > 0) & ~is_first
    steps = seconds / interval
    return namespace(is_timed, steps).where(is_timed, steps, 1)


def fit_normal(series: Series, layout: Layout, has_rhythm: bool) -> tuple[Normal, Batch]:
    """Learns what is usual from one unit's rows in time order.

    Returns:
        That, and the rows as the unit's detector should learn them.
    """
    values = np.asfortranarray(series.values)  # NumPy is slow along a short last axis
    sensors = fit_sensors(values, series.is_first, series.origin)
    values, context, terms = complete_rows(layout, sensors, values, series.is_first)

    clock = series.clock()
    hours = hours_of_the_week(clock)
    span = np.ptp(series.times) / SECOND if has_rhythm else 0
    rows = values[:, layout.sensors]
    baseline = fit_baseline(rows, terms, hours, span)
    if baseline.weights.any() or baseline.rhythm.any():
        rows = rows - baseline.at(terms, hours)

    unit = series.unit[0]
    normal = Normal(
        sensors,
        baseline,
        residual=_fit_residual(rows, sensors, layout),
        jitter=np.diff(values, axis=0, prepend=values[:1]).std(0),
        interval=np.float32(series.intervals[unit]),
        gap=np.float32(series.gaps[unit]),
        latest=Clock(clock.whole[-1], clock.fraction[-1]),
        scale=np.float32(1),
        frozen_score=np.float32(0),
    )
    return normal, _make_batch(series, rows, context, normal.interval)


def update_normal(
    normal: Normal, series: Series, layout: Layout, share: float
) -> tuple[Normal, Batch]:
    """As `fit_normal`, for more rows. The baseline stays as it is."""
    values, context, terms = complete_rows(layout, normal.sensors, series.values, series.is_first)
    clock = series.clock()
    baseline = normal.baseline if series.is_timed else normal.baseline.without_rhythm()
    rows = values[:, layout.sensors] - baseline.at(terms, hours_of_the_week(clock))

    latest = normal.latest
    if series.is_timed and layout.has_calendar and clock.whole[-1] > latest.whole:
        latest = Clock(clock.whole[-1], clock.fraction[-1])
    residual = _fit_residual(rows, normal.sensors, layout)
    normal = normal._replace(
        sensors=widen_sensors(normal.sensors, series.values),
        residual=normal.residual.mix(residual, np.float32(share)),
        latest=latest,
    )
    return normal, _make_batch(series, rows, context, normal.interval)


def complete_rows(
    layout: Layout, sensors: Sensors, values: np.ndarray, is_first: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the rows with no reading missing, their context, and the baseline's terms."""
    count = len(values)
    if not len(layout.context) and np.isfinite(values).all():
        return values, values[:, :0], values[:, :0]
    padded = np.arange(padded_length(count)).clip(max=count - 1)
    completed = _complete_padded(layout, sensors, values[padded], is_first[padded])
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], completed)


@functools.partial(jax.jit, static_argnums=0)
def _complete_padded(
    layout: Layout, sensors: Sensors, values: jax.Array, is_first: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    _, values, _ = clean(sensors, Recent.none(sensors), values, is_first)
    _, context, terms = build_terms(layout, sensors, None, values, is_first)
    return values, context, terms


def _fit_residual(rows: np.ndarray, sensors: Sensors, layout: Layout) -> Gaussian:
    return fit_gaussian((rows - sensors.mean[layout.sensors]) / sensors.scale[layout.sensors])


def _make_batch(series: Series, rows: np.ndarray, context: np.ndarray, interval: Any) -> Batch:
    steps = steps_of(np.diff(series.times, prepend=0) / SECOND, interval, series.is_first)
    elapsed = np.zeros(len(rows), np.float32)
    return Batch(
        np.ascontiguousarray(rows), elapsed, series.is_first, steps.astype(np.float32), context
    )
