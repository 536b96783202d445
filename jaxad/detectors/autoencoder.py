"""Networks that reconstruct their input, as residual models."""

from collections.abc import Callable, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector, FitMany, from_parts
from jaxad.core.errors import InputError, check_positive
from jaxad.detectors.network import NetworkState, network_trainer, noisy_trainer
from jaxad.detectors.own_network import check_no_shape, check_optimizer, on_any_shape
from jaxad.detectors.residual import error_parts
from jaxad.nets import Backbone, DenseAutoencoder
from jaxad.nets.modes import Network, Switchable, sample_shape_in
from jaxad.training import Schedule, Variables
from jaxad.training.optimizers import adam

_DEFAULT_NETWORK = Backbone(latent=None, layers=3, width=128, batch_norm=False)  # as `qae` has


def reconstruction(
    network: Network,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    *,
    loss: Callable[[jax.Array, jax.Array], jax.Array] = optax.squared_error,
    shape: Sequence[int] | None = None,
    norm: str = "squared",
    standardize: bool = True,
) -> Detector:
    """Makes a detector, with vmapped ensembles, of any network that maps a sample to itself.

    The network trains in training mode, with a new dropout key for each step and member, and is
    validated and scored in inference mode. A Linen module is told its mode by an argument of
    `__call__` or a field named `train`, `training`, `is_training`, `deterministic` or
    `use_running_average`; an NNX module by `train()` and `eval()`, and by such an argument.
    `fit` refuses a network whose output for a sample would still depend on other samples.

    `fit` takes `[samples, ...]` with any number of axes, and works under `jit` and `vmap`. `score`
    and `explain` take samples of that shape, or the same flattened to rows.

    Args:
        network: a Linen module, or a function from `nnx.Rngs` to an NNX module. It maps
            `[batch, *shape]` to the same.
        optimizer: any optax optimiser.
        schedule: how long to train.
        loss: of the network's output and its input, both scaled and `[batch, *shape]`. It is called
            for a batch of one, and its result is averaged, so it may keep any axes.
        shape: in which the network sees a sample, such as `(steps, -1)` for rows that are spectra
            side by side. By default the sample's own.
        norm: `squared` or `absolute`; the score is the residuals' mean under it.
        standardize: give every feature unit variance first. Features are centred either way.

    Returns:
        A detector whose state is a `NetworkState`.

    Examples:
        >>> import numpy as np
        >>> windows = np.random.default_rng(0).normal(size=(64, 10, 3))
        >>> network = nn.Sequential([nn.Dense(2), nn.Dense(3)])
        >>> schedule = Schedule(epochs=2, batch_size=16)
        >>> detector = reconstruction(network, optax.adam(1e-2), schedule, loss=optax.log_cosh)
        >>> state = detector.fit(jax.random.key(0), windows)
        >>> detector.score(state, windows).shape, detector.explain(state, windows).shape
        ((64,), (64, 10, 3))
    """
    switchable = Switchable.of(network, shape)
    if not callable(loss):
        raise InputError(f"loss must be a function of the output and the input, not {loss!r}")

    def sample_loss(output: jax.Array, target: jax.Array) -> jax.Array:
        return jnp.mean(loss(output[None], target[None]))

    def objective(
        variables: Variables, x: jax.Array, key: jax.Array, is_training: bool
    ) -> tuple[jax.Array, Any]:
        output, updated = switchable.apply_in_mode(variables, x, key, is_training)
        samples = switchable.view(sample_shape_in(variables), x)
        return jax.vmap(sample_loss)(output.reshape(samples.shape), samples), updated

    train = noisy_trainer(switchable, objective, check_optimizer(optimizer), schedule, standardize)
    return on_any_shape(by_reconstruction(switchable, train, norm), lambda state: state)


def by_reconstruction(
    network: nn.Module | Switchable, fit_many: FitMany, norm: str = "squared"
) -> Detector:
    """Makes the detector that scores by the error of a network, however `fit_many` trains it."""
    parts = error_parts(norm)

    def explain(state: NetworkState, x: jax.Array) -> jax.Array:
        scaled = state.scaler.apply(x)
        return parts(scaled - jnp.asarray(network.apply(state.variables, scaled)))

    return from_parts(fit_many, explain)._replace(state_class=NetworkState)


def mean_squared_error(output: jax.Array, target: jax.Array) -> jax.Array:
    return optax.squared_error(output, target).mean(-1)


def autoencoder(
    *,
    hidden: Sequence[int] | None = None,
    epochs: int = 30,
    batch_size: int = 128,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 1e-3,
    norm: str = "squared",
    standardize: bool = True,
    network: Network | None = None,
    optimizer: optax.GradientTransformation | None = None,
    shape: Sequence[int] | None = None,
) -> Detector:
    """Makes a dense ReLU autoencoder that scores a row by its reconstruction error.

    Its `fit` works under `jit` and `vmap`, also with a traced `learning_rate` or `optimizer`.

    Args:
        hidden: the hidden layers' widths, bottleneck included. By default 128, 128, a third of the
            features, 128 and 128.
        epochs: the most epochs to run.
        batch_size: rows in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.
        norm: `squared` or `absolute`; the score is the residuals' mean under it.
        standardize: give every feature unit variance first.
        network: your own, in place of `hidden`; see `reconstruction`.
        optimizer: any optax optimiser, in place of Adam and its `learning_rate`.
        shape: in which your network sees a sample.

    Returns:
        A detector whose state is a `NetworkState`.
    """
    check_positive(learning_rate=learning_rate, hidden=min(hidden or [1]))
    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    optimizer = adam(learning_rate) if optimizer is None else check_optimizer(optimizer)
    if network is not None:
        return reconstruction(
            network, optimizer, schedule, shape=shape, norm=norm, standardize=standardize
        )
    check_no_shape(shape)
    dense = DenseAutoencoder(tuple(hidden)) if hidden else _DEFAULT_NETWORK
    train = network_trainer(dense, mean_squared_error, optimizer, schedule, standardize)
    return by_reconstruction(dense, train, norm)
