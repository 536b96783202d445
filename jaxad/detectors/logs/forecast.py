"""ForecastAD (Patra et al., 2024) for logs: a row is as anomalous as its forecast was wrong."""

from typing import NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_positive
from jaxad.core.inputs import Batch
from jaxad.detectors.logs.lagged import LEAST_PART, Lagged, add_lags, at_depth
from jaxad.detectors.logs.learning import (
    VALIDATION_SHARE,
    Corrected,
    correct_forecast,
    sequence_trainer,
)
from jaxad.detectors.logs.linear import LinearState, fit_distance
from jaxad.detectors.logs.sequences import from_sequences, moving_means
from jaxad.features.algebra import matmul
from jaxad.nets.context import ContextEncoder, Past
from jaxad.nets.row_forecaster import RowForecaster
from jaxad.training import Schedule, Variables


class LogForecastState(NamedTuple):
    """What `log_forecast` learns.

    Attributes:
        linear: the forecast that the network corrects.
        variables: the Flax collections.
        whitening: `[window + 1, sensors, sensors]`, of the residuals at each depth of the past.
        level: `[window + 1]`, likewise the training rows' mean squared distance.
    """

    linear: LinearState
    variables: Variables
    whitening: chex.Array
    level: chex.Array


class _Network(nn.Module):
    summarize: ContextEncoder

    @nn.compact
    def read(self, linear: LinearState, rows: Lagged) -> Corrected:
        forecaster = RowForecaster(rows.sensors.shape[-1], self.summarize, name="forecaster")
        return correct_forecast(forecaster, linear, rows)

    def __call__(self, linear: LinearState, rows: Lagged, noise: jax.Array) -> jax.Array:
        del noise
        errors = linear.whiten(self.read(linear, rows).residuals, rows.depth)
        # Pseudo-Huber: real histories hold spikes, which a squared error would learn to expect.
        return jnp.sqrt(1 + errors**2).mean(-1)


def log_forecast(
    *,
    window: int = 8,
    smoothing: int = 8,
    lstm_width: int = 32,
    time_size: int = 8,
    variance_floor: float = 3e-3,
    epochs: int = 30,
    steps_per_epoch: int = 32,
    batch_size: int = 64,
    patience: int = 4,
    learning_rate: float = 3e-3,
) -> Detector:
    """Makes the detector that `forecast` means for a log.

    ForecastAD's context encoder, an LSTM over the rows before and the times between them, corrects
    the forecast of `linear`. It starts with no correction, so a short history leaves it close to
    that. A row's own score, `reading.signals["row"]`, is its residual's squared Mahalanobis
    distance over the training rows' mean. The score is the moving mean of those.

    Args:
        window: rows before each that the LSTM sees.
        smoothing: the span in rows of the score's exponential mean; 1 scores each alone.
        lstm_width: of the LSTM.
        time_size: of the sinusoidal code of the time between rows.
        variance_floor: as for `linear`.
        epochs: the most epochs to train.
        steps_per_epoch: a fixed budget, whatever the length of the log.
        batch_size: windows in a step.
        patience: stop after this many epochs without a better loss on held-out runs of rows.
        learning_rate: for Adam.

    Returns:
        A detector whose state is a `LogForecastState`.

    References:
        Patra, Sournac and Ben Taieb, "Detecting Abnormal Operations in Concentrated Solar Power
        Plants from Irregular Sequences of Thermal Images", 2024.
    """
    check_positive(smoothing=smoothing)
    summarize = ContextEncoder(lstm_width, 1, time_size, uses_elapsed=False, adds_times=True)
    network = _Network(summarize)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, VALIDATION_SHARE, patience)

    def read(linear: LinearState, variables: Variables, rows: Lagged) -> Corrected:
        return Corrected._make(network.apply(variables, linear, rows, method="read"))

    def calibrate(
        linear: LinearState, variables: Variables, rows: Lagged, is_used: jax.Array
    ) -> LogForecastState:
        def fit_depth(depth: jax.Array) -> tuple[jax.Array, jax.Array]:
            residuals = read(linear, variables, rows.cut(depth)).residuals
            return fit_distance(residuals, is_used & (rows.depth >= depth), variance_floor)

        whitening, level = jax.lax.map(fit_depth, jnp.arange(window + 1))
        return LogForecastState(linear, variables, whitening, level)

    def start(state: LogForecastState) -> tuple[Past, jax.Array]:
        linear = state.linear
        return Past.empty(window, linear.columns), jnp.zeros((1, linear.sensors), jnp.float32)

    def advance(
        state: LogForecastState, memory: tuple[Past, jax.Array], batch: Batch
    ) -> tuple[tuple[Past, jax.Array], Reading]:
        scaler = state.linear.scaler
        past, recent = memory
        past, rows = add_lags(past, scaler, batch)
        residuals, embedding = read(state.linear, state.variables, rows)
        squares = at_depth(matmul(residuals, state.whitening), rows.depth) ** 2
        row_parts = squares / jnp.asarray(state.level)[rows.depth, None] + LEAST_PART
        usual = 1 / state.linear.sensors  # so that a sequence's first rows are no noisier
        recent, means = moving_means(recent, row_parts, batch.is_first, [smoothing], usual)
        expected = scaler.mean + scaler.scale * (rows.sensors[:, -1] - residuals)
        signals = {"row": row_parts.sum(-1)}
        parts = means[:, 0]
        return (past, recent), Reading(parts.sum(-1), parts, expected, signals, embedding)

    fit = sequence_trainer(network, calibrate, window, variance_floor, learning_rate, schedule)
    return from_sequences(fit, start, advance)
