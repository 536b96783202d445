"""The quantile autoencoder with abnormality accumulation (QAE-AA; Ryu et al., 2022)."""

import functools
from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core.detector import Detector, from_parts
from jaxad.core.errors import InputError, check_choice, check_positive
from jaxad.detectors.network import (
    NetworkState,
    WhitenedState,
    network_trainer,
    whitening_update,
    with_whitening,
)
from jaxad.detectors.own_network import check_no_shape, check_optimizer, on_any_shape
from jaxad.features.whitening import Whitening
from jaxad.nets import Backbone
from jaxad.nets.modes import Network, Switchable
from jaxad.training import Schedule
from jaxad.training.optimizers import adam

_SCORES = ("r", "q", "nq", "nqa")  # the paper's names for its equations 5 to 8
_HEADS = 3  # the lower, the middle and the upper quantile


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


def _by_quantile(output: jax.Array, rows: jax.Array) -> jax.Array:
    """`[..., 3, features]`, also from a network that gives the quantiles side by side."""
    return output.reshape(*rows.shape[:-1], _HEADS, rows.shape[-1])


def accumulated_errors(
    network: nn.Module | Switchable, iterations: int, state: NetworkState, x: jax.Array
) -> jax.Array:
    """Computes `[..., iterations * 2 * features]`: each pass's error and then its uncertainty.

    Each pass reconstructs the last one's median. Its error is the original row less its median,
    and its uncertainty the upper quantile less the lower (the paper's algorithm 1).
    """
    scaled = state.scaler.apply(x)

    def reconstruct(current: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        quantiles = _by_quantile(jnp.asarray(network.apply(state.variables, current)), current)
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
    network: Network | None = None,
    optimizer: optax.GradientTransformation | None = None,
    shape: Sequence[int] | None = None,
) -> Detector:
    """Makes a quantile autoencoder with abnormality accumulation (QAE-AA).

    It predicts three quantiles of each feature, and scores a row by the median's error and by the
    uncertainty between the other two. The defaults are a wide, shallow network and a fixed budget
    of steps; the paper's settings are in `configs/qae_tables.py`.

    Its `update` keeps the network, and merges the mean and covariance of its errors. The scores `r`
    and `q` use neither, and have no `update`. Its `fit` works under `jit` and `vmap`.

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
        network: your own, as for `reconstruction`, in place of `latent` to `initialization`. It
            maps `[batch, *shape]` to three quantiles, `[batch, 3, *shape]`, or to those flattened.
        optimizer: any optax optimiser, in place of Adam and its `learning_rate`.
        shape: in which your network sees a sample.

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
    if len(quantiles) != _HEADS or not 0 < quantiles[0] < quantiles[1] < quantiles[2] < 1:
        raise InputError(f"quantiles must be three rising numbers in (0, 1), not {quantiles}")
    model: nn.Module | Switchable
    if network is None:
        check_no_shape(shape)
        model = Backbone(latent, layers, width, batch_norm, _HEADS, initialization=initialization)
    else:
        model = Switchable.of(network, shape, heads=_HEADS)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    train = network_trainer(
        model,
        lambda output, x: pinball_loss(_by_quantile(output, x), x, quantiles),
        adam(learning_rate) if optimizer is None else check_optimizer(optimizer),
        schedule,
    )
    passes = iterations if score == "nqa" else 1
    errors = jax.jit(lambda state, x: accumulated_errors(model, passes, state, x))

    fit_many = with_whitening(train, errors, schedule, variance_floor)

    def explain(state: WhitenedState, x: jax.Array) -> jax.Array:
        return score_parts(score, errors(state.network, x), state.whitening, jnp.shape(x)[-1])

    update = whitening_update(errors, variance_floor) if score in ("nq", "nqa") else None
    detector = from_parts(fit_many, explain)._replace(update=update, state_class=WhitenedState)
    return detector if network is None else on_any_shape(detector, lambda state: state.network)


def score_parts(score: str, errors: jax.Array, whitening: Whitening, features: int) -> jax.Array:
    """Computes `[..., features]`, each feature's part of equation 5, 6, 7 or 8."""
    if score == "r":
        squares = errors[..., :features] ** 2 / features
    elif score == "q":
        squares = errors[..., : 2 * features] ** 2 / (2 * features)
    else:
        squares = whitening.apply(errors[..., : whitening.mean.shape[-1]]) ** 2
    return functools.reduce(jnp.add, jnp.split(squares, squares.shape[-1] // features, axis=-1))
