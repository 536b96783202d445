"""What is usual for one unit of a log, whichever the detector."""

import dataclasses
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
from jaxad.detectors.logs.cleaning import Recent, Sensors, clean, fit_sensors, widened
from jaxad.detectors.logs.estimates import Gaussian
from jaxad.detectors.logs.sequences import padded_length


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


@dataclasses.dataclass(frozen=True)
class Layout:
    """A log's features.

    Attributes:
        is_context: for each, whether it explains the others.
        has_calendar: the times are dates, and so may show a rhythm.
    """

    is_context: tuple[bool, ...]
    has_calendar: bool

    @property
    def sensors(self) -> np.ndarray:
        return np.flatnonzero(~np.array(self.is_context))

    @property
    def context(self) -> np.ndarray:
        return np.flatnonzero(self.is_context)

    def terms(
        self, sensors: Sensors, means: jax.Array | None, values: jax.Array, is_first: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The next context means, the standardised context, and the baseline's terms."""
        context = ((values - sensors.mean) / sensors.scale)[:, self.context].clip(-1e6, 1e6)
        means = (
            jnp.zeros((len(CONTEXT_SPANS), len(self.context)), jnp.float32)
            if means is None
            else means
        )
        means, terms = context_terms(means, context, sensors.bounds[:, self.context], is_first)
        return means, context, terms


def steps_of(seconds: Any, interval: Any, is_first: Any) -> Any:
    """A repeated stamp, or a clock that was set back, counts as one usual interval."""
    is_timed = (seconds > 0) & ~is_first
    return is_timed * seconds / interval + ~is_timed


def fit_normal(series: Series, layout: Layout, has_rhythm: bool) -> tuple[Normal, Batch]:
    """From one unit's rows in time order. Also those rows, as its detector should learn them."""
    is_first, unit, clock = series.is_first, series.unit[0], series.clock()
    values = np.asfortranarray(series.values)  # NumPy is slow along a short last axis
    sensors = fit_sensors(values, is_first, series.origin)
    values, context, terms = whole_rows(layout, sensors, values, is_first)
    rows, hours = values[:, layout.sensors], hours_of_the_week(clock)
    baseline = fit_baseline(rows, terms, hours, np.ptp(series.times) / SECOND * has_rhythm)
    if baseline.weights.any() or baseline.rhythm.any():
        rows = rows - baseline.at(terms, hours)
    jitter = np.diff(values, axis=0, prepend=values[:1]).std(0)
    interval, gap = np.float32(series.intervals[unit]), np.float32(series.gaps[unit])
    latest, one = Clock(clock.whole[-1], clock.fraction[-1]), np.float32(1)
    residual = _moments(rows, sensors, layout)
    normal = Normal(sensors, baseline, residual, jitter, interval, gap, latest, one, 0 * one)
    return normal, _batch(series, rows, context, interval)


def update_normal(
    normal: Normal, series: Series, layout: Layout, share: float
) -> tuple[Normal, Batch]:
    """As `fit_normal`, for more rows. The baseline stays as it is."""
    values, context, terms = whole_rows(layout, normal.sensors, series.values, series.is_first)
    clock, baseline, latest = series.clock(), normal.baseline, normal.latest
    if not series.is_timed:
        baseline = baseline._replace(rhythm=baseline.rhythm[:0])
    elif layout.has_calendar and clock.whole[-1] > latest.whole:
        latest = Clock(clock.whole[-1], clock.fraction[-1])
    rows = values[:, layout.sensors] - baseline.at(terms, hours_of_the_week(clock))
    residual = normal.residual.mixed(_moments(rows, normal.sensors, layout), np.float32(share))
    sensors = widened(normal.sensors, series.values)
    normal = normal._replace(sensors=sensors, residual=residual, latest=latest)
    return normal, _batch(series, rows, context, normal.interval)


def _moments(rows: np.ndarray, sensors: Sensors, layout: Layout) -> Gaussian:
    z = (rows - sensors.mean[layout.sensors]) / sensors.scale[layout.sensors]
    centred = z - (mean := z.mean(0))
    return Gaussian(mean, centred.T @ centred / len(z))


def _batch(series: Series, rows: np.ndarray, context: np.ndarray, interval: Any) -> Batch:
    steps = steps_of(np.diff(series.times, prepend=0) / SECOND, interval, series.is_first)
    elapsed = np.zeros(len(rows), np.float32)
    return Batch(
        np.ascontiguousarray(rows), elapsed, series.is_first, steps.astype(np.float32), context
    )


def whole_rows(
    layout: Layout, sensors: Sensors, values: np.ndarray, is_first: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On the host: the rows with no reading missing, their context, and the baseline's terms."""
    count = len(values)
    if not len(layout.context) and np.isfinite(values).all():
        return values, values[:, :0], values[:, :0]
    padded = np.arange(padded_length(count)).clip(max=count - 1)
    found = _whole_rows(layout, sensors, values[padded], is_first[padded])
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], found)


@functools.partial(jax.jit, static_argnums=0)
def _whole_rows(layout: Layout, sensors: Sensors, values: jax.Array, is_first: jax.Array) -> tuple:
    values = clean(sensors, Recent.none(sensors), values, is_first)[1]
    return values, *layout.terms(sensors, None, values, is_first)[1:]
