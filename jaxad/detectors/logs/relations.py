"""What each sensor should read, given the others and the context in the same row.

No past enters it, so it does not follow a fault, and each sensor is judged alone, so that one among
hundreds is not averaged away.
"""

from typing import Any, NamedTuple

import chex
import jax
import numpy as np
import scipy

from jaxad.core.inputs import Batch
from jaxad.detectors.logs.cleaning import MOST_DEVIATIONS
from jaxad.detectors.logs.curves import add_curves, count_curves
from jaxad.detectors.logs.robust import find_quantile, measure_bulk
from jaxad.detectors.logs.spread import interpolate, weigh_knots
from jaxad.features.algebra import matmul, namespace
from jaxad.features.gaussian import Gaussian, fit_gaussians
from jaxad.features.scaling import Scaler, choose_scale

SPAN = 8
"""The rows in the mean of each sensor's errors."""
NOISE_SPAN = 16
"""Those in the mean of their squared changes, which are blind to a drift."""
MOST_ERROR = 8.0
"""Standard deviations: all that one row can put into a fit or into that mean."""

_MOST_CONTEXT = 4.0  # deviations, or a rare command would outweigh every sensor
_RIDGE = 1e-3  # nearly exact relations are brittle
_LINE_RIDGE = 0.1  # rows' worth for each column, on its straight line; a bend gets a whole one
_LEAST_VARIANCE = 1e-3  # of the errors, in units of the sensor's variance
_KNOTS = 5  # of that variance, a deviation of the expected reading apart
_PRIOR_ROWS = 32  # the weight of a mode's variance in each knot's
_NARROWEST = 0.1  # of that variance
_TAIL = 1.5  # times the root of the fourth moment over the second: a Gaussian's 99th percentile
_LEAST_LIMIT = 0.5  # deviations, for a sensor that never erred
_PARTS = 8  # of the history, whose means show how far a sensor wanders
_WANDER = 2  # times their standard deviation is allowed for
_USUAL_NOISE = 0.995  # a quantile, since a sensor may often have bursts
_LEAST_NOISE = 1.0  # half of what independent errors have, for a sensor that is smooth or constant
_LEAST_GROSS = 12  # deviations; the echo of less fades soon by itself
_GROSS_MARGIN = 1.5  # times the history's largest


class Relations(NamedTuple):
    """A regression of each sensor on the others' curves, in each mode.

    Attributes:
        scaler: centres and scales the sensors, by their bulk.
        weights: `[modes, inputs, sensors]`.
        intercepts: `[modes, sensors]`.
        spreads: `[modes, knots, sensors]`, the logarithm of the errors' standard deviation.
        limits: `[sensors]`, how far each one's mean error usually gets.
        noise: `[sensors]`, likewise for the mean of its errors' squared changes.
        gross: `[sensors]`, a deviation far beyond the history's.
        moments: of the inputs in each mode, which `update` needs.
        rows: `[modes]`, how many those stand for.
    """

    scaler: Scaler
    weights: chex.Array
    intercepts: chex.Array
    spreads: chex.Array
    limits: chex.Array
    noise: chex.Array
    gross: chex.Array
    moments: Gaussian
    rows: chex.Array

    def measure(self, batch: Batch) -> tuple[Any, Any]:
        """The `[time, sensors]` readings and their errors, standardised, in NumPy or in JAX."""
        readings = _standardize(self.scaler, batch, MOST_DEVIATIONS)
        expected = self.predict(_build_inputs(readings, batch), batch.mode)
        xp = namespace(expected)
        modes = len(self.rows)
        places = _place_among_knots(expected)
        spreads = interpolate(xp.asarray(self.spreads), batch.mode.clip(max=modes - 1), places)
        spreads = xp.where(batch.mode[:, None] < modes, spreads, 0)
        return readings, (readings - expected) * xp.exp(-spreads)

    def predict(self, inputs: Any, mode: Any) -> Any:
        """In a mode that it has not seen, a sensor is expected at its mean."""
        is_in = _mark_modes(mode, len(self.rows))
        return sum(
            is_in[:, number, None] * (matmul(inputs, weights) + self.intercepts[number])
            for number, weights in enumerate(self.weights)
        )


def fit_relations(batch: Batch, old: Relations | None = None, share: float = 1.0) -> Relations:
    """Fits them to rows on the host, or gives those a `share` of the `old` ones."""
    return fit_and_average(batch, old, share)[0]


def fit_and_average(
    batch: Batch, old: Relations | None = None, share: float = 1.0
) -> tuple[Relations, np.ndarray, np.ndarray]:
    """`fit_relations`, and then what `average_errors` gives for the errors of the same rows."""
    if old is None:
        mean, deviation = measure_bulk(np.asarray(batch.values))
        scaler = Scaler(np.float32(mean), np.float32(choose_scale(mean, deviation)))
    else:
        scaler = old.scaler
    readings = _remove_spikes(_standardize(scaler, batch, MOST_ERROR)).astype(float)
    inputs = _build_inputs(readings, batch)
    is_in = _mark_modes(batch.mode, len(old.rows) if old else batch.mode.max() + 1).T
    rows = is_in.sum(1).astype(float)
    moments = fit_gaussians(inputs, batch.mode, len(rows))

    shares = np.ones(len(rows))
    if old:
        weight = share * rows / len(inputs)
        shares = weight / np.maximum(weight + (1 - share) * old.rows / old.rows.sum(), 1e-30)
        moments = old.moments.mix(moments, shares)
        rows = old.rows + rows
    columns = readings.shape[1] + batch.context.shape[1]
    solved = [
        _regress(Gaussian(*pair), count, columns, readings.shape[1])
        for *pair, count in zip(*moments, rows, strict=True)
    ]
    weights, intercepts = map(np.stack, zip(*solved, strict=True))
    relations = Relations(scaler, weights, intercepts, None, None, None, None, moments, rows)

    expected = relations.predict(inputs, batch.mode)
    variances = np.stack([_fit_variances(readings[x], expected[x]) for x in is_in])
    if old:
        variances += (1 - shares[:, None, None]) * (np.exp(2 * old.spreads) - variances)
    relations = jax.tree.map(np.float32, relations._replace(spreads=np.log(variances) / 2))

    deviations, errors = relations.measure(batch)
    means, roughness = average_errors(errors)
    limits = _fit_limits(errors.clip(-MOST_ERROR, MOST_ERROR), means)
    noise = find_quantile(roughness.T, _USUAL_NOISE).clip(_LEAST_NOISE)
    gross = (_GROSS_MARGIN * np.maximum(abs(deviations), abs(errors)).max(0)).clip(_LEAST_GROSS)
    if old:
        limits = old.limits + share * (limits - old.limits)
        noise = old.noise + share * (noise - old.noise)
        gross = np.maximum(gross, old.gross)
    relations = relations._replace(limits=limits, noise=noise, gross=gross)
    return jax.tree.map(np.float32, relations), means, roughness


def measure_changes(errors: Any, before: Any) -> Any:
    """The squared changes of errors, as far as one row may count, in NumPy or in JAX."""
    return (errors - before).clip(-MOST_ERROR, MOST_ERROR) ** 2


def average_errors(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moving means of `[rows, sensors]` errors and of their squared changes, on the host."""

    def average(values: np.ndarray, span: int) -> np.ndarray:
        return scipy.signal.lfilter([1 / span], [1, 1 / span - 1], values, axis=0)

    changes = measure_changes(errors, np.vstack([errors[:1], errors[:-1]]))
    return average(errors.clip(-MOST_ERROR, MOST_ERROR), SPAN), average(changes, NOISE_SPAN)


def _standardize(scaler: Scaler, batch: Batch, most: float) -> Any:
    return ((batch.values - scaler.mean) / scaler.scale).clip(-most, most)


def _remove_spikes(readings: np.ndarray) -> np.ndarray:
    """A lone wild reading takes the one before. Even clipped, a few would hide a tight relation."""
    is_wild = np.pad(abs(readings) >= MOST_ERROR, [(1, 1), (0, 0)])
    is_lone = is_wild[1:-1] & ~is_wild[:-2] & ~is_wild[2:]
    return np.where(is_lone, np.roll(readings, 1, 0), readings)


def _build_inputs(readings: Any, batch: Batch) -> Any:
    context = batch.context.clip(-_MOST_CONTEXT, _MOST_CONTEXT)
    columns = namespace(readings, context).concatenate([readings, context], 1)
    return add_curves(columns, count_curves(columns.shape[1]))


def _mark_modes(mode: Any, count: int) -> Any:
    return mode[:, None] == np.arange(count)


def _place_among_knots(expected: Any) -> Any:
    return expected + _KNOTS // 2


def _regress(
    moments: Gaussian, rows: float, columns: int, sensors: int
) -> tuple[np.ndarray, np.ndarray]:
    """The weights and intercepts of every sensor on all columns but its own, from one inverse.

    The inverse covariance's columns for a block, times the inverse of that block, give the errors
    of the block's regression on the rest.
    """
    curves = len(moments.mean) // columns
    worth = np.where(np.arange(columns * curves) % curves, 1, _LINE_RIDGE)
    penalties = _RIDGE + worth * columns / max(rows, 1)
    precision = np.linalg.inv(np.asarray(moments.covariance, float) + np.diag(penalties))
    blocks = precision.reshape(columns, curves, columns, curves)
    own = np.linalg.inv(blocks[np.arange(sensors), :, np.arange(sensors)])[..., 0]
    weights = -(blocks[:, :, :sensors] * own).sum(-1)
    weights[np.arange(sensors), :, np.arange(sensors)] = 0
    weights = weights.reshape(-1, sensors)
    return weights, moments.mean[::curves][:sensors] - moments.mean @ weights


def _fit_variances(readings: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """`[knots, sensors]`, of one mode's errors, by the expected reading."""
    squares = (readings - expected) ** 2
    overall = squares.mean(0) + _LEAST_VARIANCE if len(squares) else np.ones(squares.shape[1])
    variances = [
        (np.einsum("ts,ts->s", weights, squares) + _PRIOR_ROWS * overall)
        / (weights.sum(0) + _PRIOR_ROWS)
        for weights in weigh_knots(_place_among_knots(expected), _KNOTS)
    ]
    return np.clip(variances, _NARROWEST * overall + _LEAST_VARIANCE, None)


def _fit_limits(errors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """`[sensors]`. A history has few independent values of one that wanders, so it gets room."""
    squares = means**2
    tails = np.sqrt((squares**2).sum(0) / squares.sum(0).clip(1e-30))
    parts = np.array_split(errors, min(_PARTS, len(errors)))
    wander = np.std([part.mean(0) for part in parts], axis=0)
    return (_TAIL * tails).clip(_LEAST_LIMIT) + _WANDER * wander
