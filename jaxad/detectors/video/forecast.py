"""ForecastAD (Patra et al., 2024): a frame is as anomalous as it is hard to forecast."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from numpy.typing import ArrayLike

from jaxad.core import compiling
from jaxad.core.detector import Detector
from jaxad.core.errors import InputError, check_positive, check_share
from jaxad.detectors.network import cheap_key
from jaxad.detectors.video import learning
from jaxad.detectors.video.fitting import Validation, split_video, validation_metrics
from jaxad.detectors.video.learning import Targets, Trained
from jaxad.detectors.video.signals import Prediction
from jaxad.detectors.video.streaming import FrameScorer, VideoState
from jaxad.features import Video
from jaxad.features.resizing import smooth
from jaxad.features.video import Excerpt
from jaxad.nets.context import ContextEncoder, Past, Window, make_first_window
from jaxad.nets.forecaster import DESIGNS, Forecaster
from jaxad.training import Schedule, Variables

FORECASTER_RATE_FACTOR = 2
"""A forecaster under another model learns at this times that model's rate, so that their default
rates give it `forecast`'s own."""

_LEAST_ERROR = 1e-8  # under a square root, whose slope at zero is infinite
_ERROR_BLUR = 1.0  # pixels. It averages the sensor's noise away, and leaves a faint patch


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
    clips_gradients: bool = True,
) -> Detector:
    """Makes ForecastAD, which scores a frame by how badly it is forecast from the ones before it.

    `fit` takes a `features.Video`, and `score` a `features.Stretch`. A sequence's first frame is
    forecast from its time alone, and compared with how well other first frames are.

    `fit` has two keywords. `validation=(video, labels)` takes the place of the held-out share; its
    normal frames choose the epoch. `recording` is a video that the frames were taken from: its
    other frames are then context for the later ones of their sequence, and are never targets.

    Args:
        score: `frame`, the paper's sum of squared errors; `level`, the mean error's size; `peak`,
            the map's highest point; `detail`, that of the error's fine part; `change`, that of what
            has just appeared in it; `motion`, the highest speed over what is usual at its place; or
            `joint`, whichever stands out.
        guard: keep an anomalous frame from raising alarms on the frames after it.
        context: how many earlier frames the model sees; the paper's K.
        design: `small`, or `paper` for the published network, scaling and constant learning rate.
        latent: the size of a frame's code.
        lstm_width: units in each layer of the LSTM.
        lstm_layers: layers of the LSTM.
        time_size: the size of each sinusoidal time code.
        time_unit: in seconds. By default the median gap between frames.
        uses_gap: give the model the time since the frame before.
        uses_elapsed: give the model the time since the sequence began.
        pretraining_epochs: epochs as an autoencoder first; 0 for none.
        epochs: the most epochs of forecasting.
        batch_size: frames in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        validation_share: the share of frames held out, for the best epoch and the baseline.
        patience: stop after this many epochs without a better validation loss.
        learning_rate: Adam's step size.
        weight_decay: the L2 penalty.
        clips_gradients: shorten each step's gradient to a length of at most 1, so that one odd
            batch cannot undo the training. This is ours: the paper does not clip.

    Returns:
        A detector with a `stream`, whose state is a `VideoState`.

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024.
    """
    check_share("validation_share", validation_share)
    check_positive(time_unit=time_unit)
    is_published = design == "paper"
    summary = ContextEncoder(
        lstm_width, lstm_layers, time_size, uses_gap, uses_elapsed, adds_times=is_published
    )
    network = functools.partial(
        Forecaster, design=design, latent=latent, summarize=summary, carries_code=not is_published
    )
    scorer = FrameScorer(network, _predict, ("frame",), context, latent, score, guard)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    train = forecaster_trainer(
        network,
        context,
        pretraining_epochs,
        epochs,
        schedule,
        learning_rate,
        weight_decay,
        clips_gradients,
    )

    def fit(
        key: jax.Array,
        video: Video,
        labels: ArrayLike | None = None,
        *,
        validation: Validation | None = None,
        recording: Video | None = None,
    ) -> VideoState:
        parts = split_video(key, video, labels, validation_share, validation, recording)
        review = functools.partial(validation_metrics, scorer, parts._replace(labelled=None))
        trained = train(key, parts.training_in_context, time_unit, review)
        return scorer.calibrate(trained, parts)

    return scorer.detector(fit)


def forecaster_trainer(
    network: Callable[[tuple[int, int]], Forecaster],
    context: int,
    pretraining_epochs: int,
    epochs: int,
    schedule: Schedule,
    learning_rate: float,
    weight_decay: float,
    clips_gradients: bool = True,
) -> Callable[..., Trained]:
    """Makes a function that learns the scaling, pretrains, and then trains to forecast.

    It is `(key, video, time_unit, review=None) -> trained`. A stage with 0 epochs is skipped.
    """
    if min(context, pretraining_epochs) < 0:
        raise InputError("context and pretraining_epochs must be 0 or more")
    example = network((1, 1))
    is_published = DESIGNS[example.design].is_published
    empty = Past.empty(context, example.latent)
    pretraining = dataclasses.replace(
        schedule, epochs=max(pretraining_epochs, 1), validation_share=0.0, patience=None
    )
    forecasting = dataclasses.replace(schedule, epochs=max(epochs, 1))
    make_optimizer = functools.partial(
        learning.adam, learning_rate, weight_decay, decays=not is_published, clips=clips_gradients
    )
    pretraining_optimizer = make_optimizer(pretraining)
    optimizer = make_optimizer(forecasting)

    @functools.cache  # the same functions for a shape, so that they are compiled once
    def make_stages(shape: tuple[int, int]) -> tuple[Any, Any, Any]:
        forecaster = network(shape)
        initialize = compiling.on_host(jax.jit(functools.partial(_initialize, forecaster, empty)))
        pretrain = learning.pretrainer(forecaster, pretraining_optimizer, pretraining)
        train = learning.lane_trainer(
            forecaster, _compute_loss, empty, optimizer, forecasting, misses_frames=not is_published
        )
        return initialize, pretrain, train

    def fit(
        key: jax.Array, frames: Video | Excerpt, time_unit: float | None, review: Any = None
    ) -> Trained:
        video, is_target = frames if isinstance(frames, Excerpt) else Excerpt.of(frames, None)
        targets = video[is_target]
        initialize, pretrain, train = make_stages(video.frame_shape)
        trained = learning.untrained(targets, is_published, time_unit)
        trained = trained._replace(variables=initialize(key))
        if pretraining_epochs:
            trained = pretrain(key, trained, targets.frames)
        if epochs:
            trained = train(key, trained, video, review, is_target=is_target)
        return trained

    return fit


def _initialize(network: Forecaster, empty: Past, key: jax.Array) -> Variables:
    def use_every_layer(bound: Forecaster) -> jax.Array:
        code = bound.encode(jnp.zeros((1, *network.shape), jnp.float32))
        return bound.forecast(make_first_window(empty, code))

    return dict(network.init(cheap_key(key), method=use_every_layer))


def _compute_loss(network: Any, _: Trained, windows: Window, targets: Targets) -> jax.Array:
    error = optax.squared_error(network.forecast(windows), targets.frames).mean((-2, -1))
    if DESIGNS[network.design].is_published:
        return error
    # Each frame's root, so that an unpredictable frame does not drown the rest.
    return jnp.sqrt(error + _LEAST_ERROR)


def _predict(network: Any, _: Trained, windows: Window, frames: jax.Array) -> Prediction:
    context = network.summarize.encode_windows(windows)
    expected = network.decode(network.next_code(windows, context))
    error = frames - expected
    is_published = DESIGNS[network.design].is_published
    surprise = error**2 if is_published else smooth(error, _ERROR_BLUR) ** 2
    return Prediction(expected, surprise, (error**2).sum((-2, -1))[..., None], context)
