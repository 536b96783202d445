"""What blamed sensors should have read. A forecast will not do: it follows a lasting fault."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.series import Series
from jaxad.detectors.logs.curves import add_curves
from jaxad.detectors.logs.history import compare_series, convert_meters
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.normal import Normal
from jaxad.features.gaussian import Gaussian

_DOUBT = (
    0.1  # of each witness's variance is added to it, since a fault seldom spares all the others
)
_LEAST_VARIANCE = 1e-8  # for a witness that never moved
_MOST_DEVIATIONS = 4  # a witness further off is itself at fault, and must not carry the rest along


class Expectation(NamedTuple):
    """In the units of a `Series`. A counter's is its rate, and an angle's a difference.

    Attributes:
        seen: `[rows, features]`, NaN where there was no reading.
        expected: `[rows, features]`.
        spreads: `[features]`, how far a normal reading usually is from that.
    """

    seen: np.ndarray
    expected: np.ndarray
    spreads: np.ndarray


def expect_readings(
    normal: Normal, layout: Layout, series: Series, blamed: Sequence[int]
) -> Expectation:
    """Predicts one unit's readings from the context, the time and the sensors not `blamed`."""
    sensors = normal.sensors
    columns = layout.sensors
    in_time = series[series.order]
    seen = convert_meters(layout.meters, in_time)
    is_witness = ~np.isin(np.arange(seen.shape[1]), blamed)
    if not is_witness[columns].any():  # then only they can tell the state
        is_witness[:] = True
    compared = compare_series(layout, normal, _with_best_guesses(in_time, layout), is_witness)

    scale = sensors.scale[columns]
    standardized = (compared.residuals - sensors.mean[columns]) / scale
    is_blamed = np.isin(columns, blamed)
    # If all are blamed, each goes by the others. Its own mean would take a low load for a fault.
    targets = np.eye(len(columns), dtype=bool) if is_blamed.all() else is_blamed[None]
    size = normal.residual.mean.shape[-1]
    means = np.reshape(normal.residual.mean, (-1, size)).astype(float)
    covariances = np.reshape(normal.residual.covariance, (-1, size, size)).astype(float)
    predicted = np.zeros(standardized.shape)
    errors = np.zeros(standardized.shape)
    for mode, moments in enumerate(map(Gaussian, means, covariances)):
        rows = compared.mode == mode
        for is_target in targets:
            expectation = _condition(moments, standardized[rows], is_target)
            cells = np.ix_(rows, is_target | ~is_blamed)
            predicted[cells], errors[cells] = (x[..., is_target | ~is_blamed] for x in expectation)

    expected = compared.values.astype(float)
    expected[:, columns] = compared.restore(
        layout, sensors, sensors.mean[columns] + scale * predicted
    )
    spreads = np.zeros(seen.shape[1])
    spreads[columns] = scale * np.median(errors * compared.spread, 0)
    return Expectation(series.pooled(seen).astype(float), series.pooled(expected), spreads)


def _condition(
    moments: Gaussian, residuals: np.ndarray, is_blamed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Predicts `[rows, sensors]` from those that are not blamed, with each one's usual error."""
    mean, covariance = moments
    curves = len(mean) // len(is_blamed)
    inputs = np.flatnonzero(~is_blamed.repeat(curves))
    deviation = np.sqrt(np.diag(covariance)[::curves].repeat(curves)[inputs].clip(_LEAST_VARIANCE))
    doubts = np.diag(_DOUBT * deviation**2)
    with_targets = covariance[inputs, ::curves]
    weights = np.linalg.solve(covariance[np.ix_(inputs, inputs)] + doubts, with_targets)
    unexplained = np.diag(covariance)[::curves] - (weights * with_targets).sum(0)
    offsets = (add_curves(residuals, curves) - mean)[:, inputs] / deviation
    tame = deviation * offsets.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    return mean[::curves] + tame @ weights, np.sqrt(unexplained.clip(0))


def find_unseen(normal: Normal, layout: Layout, rows: np.ndarray) -> np.ndarray:
    """Says which of `[rows, features]` are in no mode that the history had.

    In such a row most of the sensors are far from every state, or the user's rule allows none.
    """
    sensors = normal.sensors
    states = normal.states
    mean = sensors.mean[None]
    precision = 1 / sensors.scale[None]
    is_running = np.ones(1, bool)
    if states is not None and states.is_real.any():
        known = states.mean, states.precision, states.is_running
        mean, precision, is_running = (part[states.is_real] for part in known)

    judged = np.setdiff1d(layout.sensors, [meter.feature for meter in layout.meters])
    judged = judged[np.ptp(sensors.bounds, axis=0)[judged] > 0]
    far = [
        (abs(rows - centre) * weights > _MOST_DEVIATIONS)[:, judged].sum(1)
        for centre, weights in zip(mean, precision, strict=True)
    ]
    is_unseen = np.min(far, 0) > max(1, len(judged) / 2)
    if layout.running is None:
        return is_unseen
    is_told = ~np.isnan(rows[:, layout.running.feature])
    return is_unseen | (is_told & ~np.isin(layout.running.holds(rows), is_running))


def _with_best_guesses(series: Series, layout: Layout) -> Series:
    """Cleaning would draw a missing reading at random. A meter that is held would read no rate."""
    is_kept = np.isnan(series.values).all(0)
    is_kept[[meter.feature for meter in layout.meters]] = True
    return dataclasses.replace(series, values=np.where(is_kept, series.values, series.means()))
