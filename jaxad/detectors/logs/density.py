"""DensityAD (Estievenart et al., 2025) for logs: a row is as anomalous as it is unlikely."""

import math
from typing import NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import check_positive
from jaxad.core.inputs import Batch
from jaxad.detectors.logs.lagged import LEAST_PART, Lagged, add_lags
from jaxad.detectors.logs.learning import (
    VALIDATION_SHARE,
    Corrected,
    correct_forecast,
    sequence_trainer,
)
from jaxad.detectors.logs.linear import LinearState
from jaxad.detectors.logs.sequences import from_sequences, moving_means
from jaxad.features.algebra import eigh
from jaxad.features.gaussian import masked_mean
from jaxad.nets.context import ContextEncoder, Past
from jaxad.nets.row_forecaster import RowForecaster
from jaxad.training import Schedule, Variables


class LogDensityState(NamedTuple):
    """What `log_density` learns. Its tables have an entry for each number of rows before.

    Attributes:
        linear: the forecast that the network corrects, and the whitening of its residuals.
        variables: the Flax collections.
        usual: `[window + 1, sensors]`, the training rows' mean of each term of the likelihood.
        log_det: `[window + 1]`, of the fixed map from a raw row to the flow's input.
    """

    linear: LinearState
    variables: Variables
    usual: chex.Array
    log_det: chex.Array


class _Likelihood(NamedTuple):
    """What the network makes of some rows.

    Attributes:
        forecast: their residuals and embeddings.
        latent: `[time, sensors]`, the flow's image of the whitened residuals.
        terms: `[time, sensors]`, which add up to minus the log-density of those.
    """

    forecast: Corrected
    latent: jax.Array
    terms: jax.Array


class _Network(nn.Module):
    summarize: ContextEncoder
    couplings: int
    width: int

    @nn.compact
    def read(self, linear: LinearState, rows: Lagged, noise: chex.Numeric = 0.0) -> _Likelihood:
        from jaxad.flows import RowFlow  # distrax is slow to import

        forecaster = RowForecaster(linear.sensors, self.summarize, name="forecaster")
        forecast = correct_forecast(forecaster, linear, rows)
        flow = RowFlow(linear.sensors, self.couplings, self.width, name="flow")(forecast.embedding)
        errors = linear.whiten(forecast.residuals + noise, rows.depth)
        latent, log_det = map(jnp.asarray, flow.inverse_and_log_det(errors))
        return _Likelihood(forecast, latent, (latent**2 + math.log(2 * math.pi)) / 2 - log_det)

    def __call__(self, linear: LinearState, rows: Lagged, noise: jax.Array) -> jax.Array:
        # Without the noise, a constant or discrete sensor's likelihood has no bound.
        return self.read(linear, rows, noise).terms.mean(-1)


def log_density(
    *,
    couplings: int = 2,
    width: int = 32,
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
    """Makes the detector that `density` means for a log.

    A conditional flow gives the density of a row's error from the forecast of `log_forecast`, and
    the two are trained together. The same context encoder sets each sensor's scale and tails, and
    feeds the couplings. `reading.signals` has `nll`, minus the log-density of the raw row, and
    `latent`, the squared length of its latent. Each sensor has a term of the first; its part is the
    softplus of how far that exceeds its usual value, averaged over the latest rows.

    Args:
        couplings: in the flow.
        width: of their networks.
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
        A detector whose state is a `LogDensityState`.

    References:
        Estievenart, Patra and Ben Taieb, "Risk-Based Thresholding for Reliable Anomaly Detection
        in Concentrated Solar Power Plants", 2025.
    """
    check_positive(smoothing=smoothing, couplings=couplings, width=width)
    summarize = ContextEncoder(lstm_width, 1, time_size, uses_elapsed=False, adds_times=True)
    network = _Network(summarize, couplings, width)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, VALIDATION_SHARE, patience)

    def read(linear: LinearState, variables: Variables, rows: Lagged) -> _Likelihood:
        return _Likelihood._make(network.apply(variables, linear, rows, method="read"))

    def calibrate(
        linear: LinearState, variables: Variables, rows: Lagged, is_used: jax.Array
    ) -> LogDensityState:
        def usual_at(depth: jax.Array) -> jax.Array:
            return masked_mean(read(linear, variables, rows.cut(depth)).terms, is_used)

        depths = jnp.arange(window + 1)
        stretches, _ = jax.vmap(eigh)(linear.whitening)
        log_det = jnp.log(stretches / linear.scaler.scale).sum(-1)
        log_det = log_det[jnp.minimum(depths, linear.lags)]
        return LogDensityState(linear, variables, jax.lax.map(usual_at, depths), log_det)

    def start(state: LogDensityState) -> tuple[Past, jax.Array]:
        linear = state.linear
        return Past.empty(window, linear.columns), jnp.zeros((1, linear.sensors), jnp.float32)

    def advance(
        state: LogDensityState, memory: tuple[Past, jax.Array], batch: Batch
    ) -> tuple[tuple[Past, jax.Array], Reading]:
        scaler = state.linear.scaler
        sensors = state.linear.sensors
        past, recent = memory
        past, rows = add_lags(past, scaler, batch)
        (residuals, embedding), latent, terms = read(state.linear, state.variables, rows)
        excess = terms - jnp.asarray(state.usual)[rows.depth]
        row_parts = jax.nn.softplus(excess) / sensors + LEAST_PART
        usual = math.log(2) / sensors  # so that a sequence's first rows are no noisier
        recent, means = moving_means(recent, row_parts, batch.is_first, [smoothing], usual)
        expected = scaler.mean + scaler.scale * (rows.sensors[:, -1] - residuals)
        nll = terms.sum(-1) - jnp.asarray(state.log_det)[rows.depth]
        signals = {"nll": nll, "latent": (latent**2).sum(-1)}
        parts = means[:, 0]
        return (past, recent), Reading(parts.sum(-1), parts, expected, signals, embedding)

    fit = sequence_trainer(network, calibrate, window, variance_floor, learning_rate, schedule)
    return from_sequences(fit, start, advance)
