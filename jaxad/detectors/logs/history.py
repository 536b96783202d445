"""Learning what is usual for a unit from its history, on the host."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core.inputs import Batch
from jaxad.core.series import SECOND, Series
from jaxad.core.stretches import runs_of
from jaxad.core.times import Clock
from jaxad.detectors.logs.baseline import Baseline, fit_baseline
from jaxad.detectors.logs.cleaning import (
    Recent,
    Sensors,
    clean,
    fit_filler,
    fit_sensors,
    widen_sensors,
)
from jaxad.detectors.logs.curves import add_curves, count_curves
from jaxad.detectors.logs.discovery import find_states, locate
from jaxad.detectors.logs.effects import hours_of_the_week
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.meters import Dials, Meter, read_meters
from jaxad.detectors.logs.normal import (
    Compared,
    Normal,
    Upstream,
    build_terms,
    compare_rows,
    fill_residuals,
    join_conditions,
    measure_residuals,
    start_context_means,
    steps_of,
)
from jaxad.detectors.logs.sequences import on_padded_rows
from jaxad.detectors.logs.slabs import by_slabs
from jaxad.detectors.logs.states import States
from jaxad.features.gaussian import Gaussian, fit_gaussians

_DAY = 86400  # seconds
_SLIP_MARGIN = 1.5  # times the most that healthy rows have shown
_LONGEST_PULSE = 2  # rows; a command that is given for so few sets no level
_MOST_EXPLAINED = 2**22  # readings at once; a baseline's fit copies them about twenty times
_WIDEST_EXPLAINED = 64  # sensors, among which the work on the context is well enough shared


class History(NamedTuple):
    """One unit's rows in time order, made whole.

    Attributes:
        series: as they were given.
        sensors: how they report.
        raw: `[rows, features]`, with the meters converted.
        values: those, with no reading missing.
        is_drawn: `[rows, features]`, where one was.
        context: `[rows, context]`, standardised.
        terms: `[rows, terms]`, the baseline's.
    """

    series: Series
    sensors: Sensors
    raw: np.ndarray
    values: np.ndarray
    is_drawn: np.ndarray
    context: np.ndarray
    terms: np.ndarray

    @classmethod
    def of(cls, series: Series, layout: Layout) -> "History":
        # NumPy is slow along a short axis.
        raw = np.asfortranarray(convert_meters(layout.meters, series))
        is_metered = np.isin(np.arange(raw.shape[1]), [meter.feature for meter in layout.meters])
        origin = np.where(is_metered, 0, series.origin)
        sensors = fit_sensors(raw, series.is_first, origin, layout.feature_groups)
        if not len(layout.context) and np.isfinite(raw).all():
            return cls(series, sensors, raw, raw, np.zeros(raw.shape, bool), raw[:, :0], raw[:, :0])
        complete = functools.partial(_complete, layout, sensors)
        return cls(series, sensors, raw, *on_padded_rows(complete, raw, series.is_first))

    @property
    def voting(self) -> np.ndarray:
        """The values that were read, and NaN for the others."""
        return np.where(self.is_drawn, np.float32(np.nan), self.values)

    def find_states(self, layout: Layout, has_rhythm: bool) -> States | None:
        interval = self.series.intervals[self.series.unit[0]]
        return find_states(layout, self.values, self.series.is_first, has_rhythm * _DAY / interval)


def convert_meters(meters: tuple[Meter, ...], series: Series) -> np.ndarray:
    """One unit's `[rows, features]` in time order, with rates and differences for its meters."""
    if not meters:
        return series.values
    convert = functools.partial(_convert, meters)
    return on_padded_rows(convert, series.values, _count_steps(series), series.is_first)


class Explained(NamedTuple):
    """A history's `baseline` and `filler`, its `[rows, sensors]` residuals and `[rows]` modes."""

    baseline: Baseline
    filler: Sensors | None
    residuals: np.ndarray
    mode: np.ndarray


def explain_history(
    history: History, layout: Layout, states: States | None, has_rhythm: bool
) -> Explained:
    """Fits what the `states`, the context and the clock explain of each sensor."""
    series, sensors, raw, values, is_drawn, context, terms = history
    situation = states and locate(layout, states, history.voting, raw, series.is_first)
    is_pulse = np.array([_is_pulse(column) for column in context.T], bool)
    terms = np.where(np.resize(is_pulse, terms.shape[1]), np.float32(0), terms)
    conditions = join_conditions(terms, hours_of_the_week(series.clock()), situation)
    means = sensors.mean[None] if states is None else states.mean
    residuals = np.empty((len(values), len(layout.sensors)), np.float32, order="F")

    def explain_slab(slab: np.ndarray) -> Baseline:
        features = layout.sensors[slab]
        readings = values[:, features]
        baseline = fit_baseline(
            readings - sensors.mean[features],
            conditions,
            span=np.ptp(series.times) / SECOND if has_rhythm else 0,
            mode_of_state=np.zeros(1, int) if states is None else np.asarray(states.mode),
            levels=np.asarray(means - sensors.mean)[:, features],
        )
        explained, spread = baseline.at(conditions)
        residuals[:, slab] = measure_residuals(readings, sensors.mean[features], explained, spread)
        return baseline

    most = min(_MOST_EXPLAINED, _WIDEST_EXPLAINED * len(values))
    baseline = by_slabs(explain_slab, residuals.shape, most)
    if states is None:
        return Explained(baseline, None, residuals, conditions.mode)
    filled = _fill(layout, residuals, is_drawn[:, layout.sensors], series.is_first)
    return Explained(baseline, *filled, conditions.mode)


def fit_normal(
    history: History, layout: Layout, states: States | None, has_rhythm: bool
) -> tuple[Normal, Batch]:
    """Learns what is usual in each of the `states`.

    Returns:
        That, and the rows as the unit's detector should learn them.
    """
    series, sensors, _, values, _, context, _ = history
    baseline, filler, residuals, mode = explain_history(history, layout, states, has_rhythm)
    batch = _make_batch(series, residuals, context, mode)
    del residuals  # the batch has a copy

    clock = series.clock()
    unit = series.unit[0]
    curves = count_curves(len(layout.sensors))
    normal = Normal(
        sensors,
        baseline,
        residual=_fit_residual(batch, sensors, layout, curves, batch.mode.max() + 1),
        jitter=by_slabs(lambda slab: _measure_jitter(values[:, slab]), values.shape),
        interval=np.float32(series.intervals[unit]),
        gap=np.float32(series.gaps[unit]),
        latest=Clock(clock.whole[-1], clock.fraction[-1]),
        scale=np.float32(1),
        frozen_score=np.float32(0),
        states=states,
        filler=filler,
    )
    return normal, batch


def update_normal(
    normal: Normal, series: Series, layout: Layout, share: float
) -> tuple[Normal, Batch]:
    """As `fit_normal`, for more rows. The baseline stays, and the states but for their pace."""
    compared = compare_series(layout, normal, series)
    batch = _make_batch(series, compared.residuals, compared.context, compared.mode)
    batch = batch._replace(is_first=compared.restarts)
    clock = series.clock()
    latest = normal.latest
    if series.is_timed and layout.has_calendar and clock.whole[-1] > latest.whole:
        latest = Clock(clock.whole[-1], clock.fraction[-1])
    old = normal.residual
    size = old.mean.shape[-1]
    modes = old.mean.size // size
    residual = _fit_residual(batch, normal.sensors, layout, size // len(layout.sensors), modes)
    residual = jax.tree.map(lambda new, like: new.reshape(like.shape), residual, old)
    shares = np.float32(share * np.isin(np.arange(modes), batch.mode)).reshape(old.mean.shape[:-1])
    normal = normal._replace(
        sensors=widen_sensors(normal.sensors, convert_meters(layout.meters, series)),
        residual=old.mix(residual, shares),
        latest=latest,
        states=normal.states and _allow_slips(normal.states, compared.slips.max()),
    )
    return normal, batch


def compare_series(
    layout: Layout, normal: Normal, series: Series, is_witness: Any = True
) -> Compared:
    """`compare_rows`, for one unit's rows in time order, and from a fresh memory."""
    if not series.is_timed:
        normal = normal._replace(baseline=normal.baseline.without_rhythm())
    compare = functools.partial(_compare, layout, normal, is_witness)
    hours = hours_of_the_week(series.clock())
    return on_padded_rows(compare, series.values, hours, _count_steps(series), series.is_first)


@functools.partial(jax.jit, static_argnums=0)
def _convert(meters: tuple[Meter, ...], *rows: jax.Array) -> jax.Array:
    return read_meters(meters, Dials.none(meters), *rows)[1]


@functools.partial(jax.jit, static_argnums=0)
def _complete(
    layout: Layout, sensors: Sensors, values: jax.Array, is_first: jax.Array
) -> tuple[jax.Array, ...]:
    fresh = Recent.none(sensors)
    _, (values, is_drawn, _) = clean(sensors, fresh, values, is_first, layout.feature_groups)
    _, context, terms = build_terms(layout, sensors, start_context_means(layout), values, is_first)
    return values, is_drawn, context, terms


@functools.partial(jax.jit, static_argnums=0)
def _compare(layout: Layout, normal: Normal, is_witness: Any, *rows: Any) -> Compared:
    memory = Upstream.none(layout, normal)
    raw, hours, steps, is_first = rows
    return compare_rows(layout, normal, memory, raw, hours, steps, is_first, is_witness)[1]


@functools.partial(jax.jit, static_argnums=0)
def _fill_padded(layout: Layout, filler: Sensors, *rows: jax.Array) -> jax.Array:
    return fill_residuals(layout, filler, Recent.none(filler), *rows)[1]


def _fill(
    layout: Layout, residuals: np.ndarray, is_drawn: np.ndarray, is_first: np.ndarray
) -> tuple[Sensors, np.ndarray]:
    """Fits the filler of `[rows, sensors]`, and draws with it."""
    filler = fit_filler(np.where(is_drawn, np.nan, residuals), is_first, layout.sensor_groups)
    if not is_drawn.any():
        return filler, residuals
    fill = functools.partial(_fill_padded, layout, filler)
    return filler, on_padded_rows(fill, residuals, is_drawn, is_first)


def _allow_slips(states: States, slips: float) -> States:
    """A cycle that was out of step in healthy rows may be so again."""
    if slips * states.pace_weight <= 1:
        return states
    return states._replace(pace_weight=np.float32(1 / (_SLIP_MARGIN * slips)))


def _is_pulse(column: np.ndarray) -> bool:
    """Whether a column of the context rests at one value, and leaves it only for moments."""
    lengths = np.diff(runs_of(column != np.median(column)))
    is_switch = len(np.unique(column)) == 2
    return is_switch and bool(np.median(lengths) <= _LONGEST_PULSE)


def _measure_jitter(values: np.ndarray) -> np.ndarray:
    return np.diff(values, axis=0, prepend=values[:1]).std(0)


def _fit_residual(
    batch: Batch, sensors: Sensors, layout: Layout, curves: int, modes: int
) -> Gaussian:
    standardized = batch.values - sensors.mean[layout.sensors]
    standardized /= sensors.scale[layout.sensors]
    return fit_gaussians(add_curves(standardized, curves), batch.mode, modes)


def _count_steps(series: Series) -> np.ndarray:
    seconds = np.diff(series.times, prepend=0) / SECOND
    return steps_of(seconds, series.intervals[series.unit[0]], series.is_first).astype(np.float32)


def _make_batch(series: Series, residuals: np.ndarray, context: np.ndarray, mode: Any) -> Batch:
    rows = np.ascontiguousarray(residuals, np.float32)
    elapsed = np.zeros(len(rows), np.float32)
    return Batch(rows, elapsed, series.is_first, _count_steps(series), context, mode=mode)
