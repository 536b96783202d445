"""ForecastAD (Patra et al., 2024): a frame is as anomalous as it is hard to forecast."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import ArrayLike

from jaxad.detector import Detector
from jaxad.detectors.network import cheap_key
from jaxad.detectors.video import learning
from jaxad.detectors.video.fitting import split_video, standing
from jaxad.detectors.video.learning import Trained
from jaxad.detectors.video.signals import Prediction
from jaxad.detectors.video.watching import VideoState, Watcher
from jaxad.errors import InputError, check_positive, check_share
from jaxad.features import Video
from jaxad.features.resizing import smooth
from jaxad.nets.context import ContextEncoder, Past, Window, slide
from jaxad.nets.forecaster import DESIGNS, Forecaster
from jaxad.training import Schedule, Variables


def forecast(
    *,
    score: str = "joint",
    guard: bool = True,
    context: int = 8,
    design: str = "small",
    latent: int = 32,
    lstm_width: int = 64,
    lstm_layers: int = 1,
    time_size: int = 16,
    time_unit: float | None = None,
    uses_gap: bool = True,
    uses_elapsed: bool = True,
    pretraining_epochs: int = 5,
    epochs: int = 15,
    batch_size: int = 32,
    steps_per_epoch: int | None = 100,
    validation_share: float = 0.15,
    patience: int | None = None,
    learning_rate: float = 2e-3,
    weight_decay: float = 1e-5,
) -> Detector:
    """Forecasts each frame from the ones before it and from its time.

    `fit` takes a `features.Video`, and `score` a `features.Stretch`. A sequence's first frame is
    forecast from its time alone, and compared with how well other first frames are.

    Args:
        score: `frame`, the paper's sum of squared errors; `level`, the mean error's size; `peak`,
            the map's highest point; `detail`, that of the error's fine part; `change`, that of
            the fine part's change since the last frame; or `joint`, whichever
            of them stands out most.
        guard: keep a bad frame from raising alarms on the frames after it.
        context: the paper's K.
        design: `small`, or the `paper`'s network, scaling and constant learning rate.
        latent: the size of a frame's code.
        lstm_width, lstm_layers, time_size, uses_gap, uses_elapsed: see `ContextEncoder`.
        time_unit: in seconds. By default the median gap between frames.
        pretraining_epochs: as an autoencoder; 0 for none.
        epochs, batch_size, steps_per_epoch, validation_share, patience: see `training.Schedule`.
        learning_rate, weight_decay: Adam's.
    """
    check_sizes(context, pretraining_epochs, time_size, validation_share)
    check_positive(lstm_width=lstm_width, lstm_layers=lstm_layers, time_unit=time_unit)
    check_positive(learning_rate=learning_rate)
    is_published = design == "paper"
    summary = ContextEncoder(
        lstm_width, lstm_layers, time_size, uses_gap, uses_elapsed, is_published
    )
    network = functools.partial(
        Forecaster, design=design, latent=latent, summarize=summary, carries_code=not is_published
    )
    network((1, 1))  # checks the sizes
    watcher = Watcher(network, predict, ("frame",), context, latent, score, guard)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    empty = Past.empty(context, latent)

    def optimizer(epochs: int) -> optax.GradientTransformation:
        steps = None if is_published or not steps_per_epoch else epochs * steps_per_epoch
        return learning.adam(learning_rate, weight_decay, steps)

    @functools.cache
    def stages(shape: tuple[int, int]) -> tuple[Any, Any, Any]:
        first = Schedule(max(pretraining_epochs, 1), batch_size, steps_per_epoch)
        return (
            jax.jit(functools.partial(_initial_variables, network(shape), empty)),
            learning.pretrainer(network(shape), optimizer(first.epochs), first),
            learning.lane_trainer(
                network(shape), squared_error, empty, optimizer(epochs), schedule, not is_published
            ),
        )

    def fit(key: jax.Array, video: Video, labels: ArrayLike | None = None) -> VideoState:
        parts = split_video(key, video, labels, validation_share)
        parts = parts._replace(labelled=None)  # the paper stops early on the loss
        initialize, pretrain, train = stages(video.frame_shape)
        trained = learning.untrained(parts.training, DESIGNS[design].is_published, time_unit)
        trained = trained._replace(variables=initialize(key))
        if pretraining_epochs:
            trained = pretrain(key, trained, parts.training)
        trained = train(key, trained, parts.training, functools.partial(standing, watcher, parts))
        return watcher.calibrated(trained, parts.validation, parts.normal)

    return watcher.detector(fit)


def check_sizes(context: int, pretraining_epochs: int, time_size: int, share: float) -> None:
    if min(context, pretraining_epochs) < 0:
        raise InputError("context and pretraining_epochs must be 0 or more")
    if time_size < 2 or time_size % 2:
        raise InputError(f"time_size must be a positive even number, not {time_size}")
    check_share("validation_share", share)


def squared_error(
    network: Any, _: Trained, windows: Window, frames: jax.Array, __: Any
) -> jax.Array:
    """Ours takes each frame's root, so that what nobody could foresee does not drown the rest."""
    error = optax.squared_error(network.forecast(windows), frames).mean((-2, -1))
    return error if DESIGNS[network.design].is_published else jnp.sqrt(error + 1e-8)


def predict(network: Any, _: Trained, windows: Window, frames: jax.Array) -> Prediction:
    expected = network.forecast(windows)
    error = frames - expected
    # Smoothing before squaring averages the sensor's noise away, and leaves a faint patch.
    surprise = error**2 if DESIGNS[network.design].is_published else smooth(error, 1.0) ** 2
    return Prediction(expected, surprise, (error**2).sum((-2, -1))[..., None])


def _initial_variables(network: Forecaster, empty: Past, key: jax.Array) -> Variables:
    def use_everything(bound: Forecaster) -> jax.Array:
        codes = bound.encode(jnp.zeros((1, *network.shape)))
        return bound.forecast(slide(empty, codes, jnp.zeros(1), jnp.asarray(np.ones(1, bool)))[1])

    return dict(network.init(cheap_key(key), method=use_everything))
