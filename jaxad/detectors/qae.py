"""The quantile autoencoder with abnormality accumulation (QAE-AA; Ryu et al., 2022)."""

import functools
from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, from_parts
from jaxad.core.errors import InputError, check_choice, check_positive
from jaxad.detectors.network import (
    NetworkState,
    WhitenedState,
    network_trainer,
    whitening_update,
    with_whitening,
)
from jaxad.features.whitening import Whitening
from jaxad.nets import Backbone
from jaxad.training import Schedule
from jaxad.training.optimizers import adam

_SCORES = ("r", "q", "nq", "nqa")  # the paper's names for its equations 5 to 8


def pinball_loss(predicted: jax.Array, target: jax.Array, quantiles: Sequence[float]) -> jax.Array:
    """Computes the sum over quantiles `t` of `max(t e, (t - 1) e)`, averaged over features.

    Args:
        predicted: `[..., quantiles, features]`.
        target: `[..., features]`; `e` is the target less the prediction.
        quantiles: between 0 and 1.

    >>> float(pinball_loss(jnp.array([[0.0], [3.0]]), jnp.array([2.0]), [0.25, 0.75]))
    0.75
    """
    error = target[..., None, :] - predicted
    level = np.array(quantiles, np.float32)[:, None]
    return jnp.maximum(level * error, (level - 1) * error).sum(-2).mean(-1)


def accumulated_errors(
    network: nn.Module, iterations: int, state: NetworkState, x: jax.Array
) -> jax.Array:
    """Computes `[..., iterations * 2 * features]`: each pass's error and then its uncertainty.

    Each pass reconstructs the last one's median. Its error is the original row less its median,
    and its uncertainty the upper quantile less the lower (the paper's algorithm 1).
    """
    scaled = state.scaler.apply(x)

    def reconstruct(current: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        quantiles = jnp.asarray(network.apply(state.variables, current))
        lower, median, upper = jnp.unstack(quantiles, axis=-2)
        return median, jnp.concatenate([scaled - median, upper - lower], axis=-1)

    _, errors = jax.lax.scan(reconstruct, scaled, length=iterations)
    return jnp.concatenate(jnp.unstack(errors), axis=-1)


def qae(
    *,
    score: str = "nqa",
    iterations: int = 3,
    quantiles: Sequence[float] = (0.3, 0.5, 0.7),
    variance_floor: float = 1e-3,
    latent: int | None = None,
    layers: int = 3,
    width: int | None = 128,
    batch_norm: bool = False,
    initialization: str = "linear",
    epochs: int = 30,
    batch_size: int = 128,
    steps_per_epoch: int | None = 100,
    validation_share: float = 0.0,
    patience: int | None = None,
    learning_rate: float = 1e-3,
) -> Detector:
    """Makes a quantile autoencoder with abnormality accumulation (QAE-AA).

    It predicts three quantiles of each feature, and scores a row by the median's error and by the
    uncertainty between the other two. The defaults are a wide, shallow network and a fixed budget
    of steps; the paper's settings are in `configs/qae_tables.py`.

    Its `update` keeps the network, and merges the mean and covariance of its errors. The scores `r`
    and `q` use neither, and have no `update`.

    Args:
        score: `r`, the median's mean squared error; `q`, the mean square of error and uncertainty;
            `nq`, their squared Mahalanobis distance; `nqa`, that over all passes.
        iterations: passes for `nqa`.
        quantiles: lower, middle and upper.
        variance_floor: added to the errors' covariance, in units of each feature's variance.
        latent: the bottleneck's width. By default a third of the features, within 2 and 32.
        layers: in the encoder, and in the decoder.
        width: of the hidden layers, or None to taper from the input to the bottleneck.
        batch_norm: normalise before each activation.
        initialization: `linear`, with which batch norm starts nearly linear, or `pytorch`.
        epochs: the most epochs to run.
        batch_size: rows in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        validation_share: the share of rows held out to choose the best epoch.
        patience: stop after this many epochs without a better validation loss.
        learning_rate: Adam's step size.

    Returns:
        A detector whose state is a `WhitenedState`.

    References:
        Ryu et al., "Quantile Autoencoder With Abnormality Accumulation for Anomaly Detection of
        Multivariate Sensor Data", 2022.

    Examples:
        >>> sensors = np.random.default_rng(0).normal(size=(500, 1)) * np.ones(6)
        >>> detector = qae(epochs=2)
        >>> state = detector.fit(jax.random.key(0), sensors)
        >>> int(detector.explain(state, jnp.array([1.0, 1.0, -1.0, 1.0, 1.0, 1.0])).argmax())
        2
    """
    check_choice("score", score, _SCORES)
    check_positive(
        iterations=iterations, variance_floor=variance_floor, learning_rate=learning_rate
    )
    if len(quantiles) != 3 or not 0 < quantiles[0] < quantiles[1] < quantiles[2] < 1:
        raise InputError(f"quantiles must be three rising numbers in (0, 1), not {quantiles}")
    network = Backbone(latent, layers, width, batch_norm, heads=3, initialization=initialization)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    train = network_trainer(
        network,
        lambda output, x: pinball_loss(output, x, quantiles),
        adam(learning_rate),
        schedule,
    )
    passes = iterations if score == "nqa" else 1
    errors = jax.jit(lambda state, x: accumulated_errors(network, passes, state, x))

    fit_many = with_whitening(train, errors, schedule, variance_floor)

    def explain(state: WhitenedState, x: jax.Array) -> jax.Array:
        return score_parts(score, errors(state.network, x), state.whitening, jnp.shape(x)[-1])

    update = whitening_update(errors, variance_floor) if score in ("nq", "nqa") else None
    return from_parts(fit_many, explain)._replace(update=update)


def score_parts(score: str, errors: jax.Array, whitening: Whitening, features: int) -> jax.Array:
    """Computes `[..., features]`, each feature's part of equation 5, 6, 7 or 8."""
    if score == "r":
        squares = errors[..., :features] ** 2 / features
    elif score == "q":
        squares = errors[..., : 2 * features] ** 2 / (2 * features)
    else:
        squares = whitening.apply(errors[..., : whitening.mean.shape[-1]]) ** 2
    return functools.reduce(jnp.add, jnp.split(squares, squares.shape[-1] // features, axis=-1))
