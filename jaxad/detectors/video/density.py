"""DensityAD (Estievenart et al., 2025): a frame is as anomalous as it is unlikely."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxad.core import compiling
from jaxad.core.detector import Detector
from jaxad.core.errors import InputError, check_positive, check_share
from jaxad.detectors.labelled import norm
from jaxad.detectors.network import cheap_key
from jaxad.detectors.video import learning
from jaxad.detectors.video.fitting import Validation, split_video, validation_metrics
from jaxad.detectors.video.forecast import FORECASTER_RATE_FACTOR, forecaster_trainer
from jaxad.detectors.video.learning import Targets, Trained
from jaxad.detectors.video.signals import Prediction
from jaxad.detectors.video.streaming import FrameScorer, VideoState
from jaxad.features import Stretch, Video
from jaxad.features.resizing import resize
from jaxad.nets.context import ContextEncoder, Past, Window, slide
from jaxad.nets.forecaster import Forecaster
from jaxad.training import Schedule, Variables

_FRAMES_TO_INITIALIZE = 64  # set the actnorms; every pixel is a sample, so few frames suffice
_GOLDEN_FRACTION = (5**0.5 - 1) / 2  # its multiples spread evenly over the range from 0 to 1


def density(
    *,
    score: str = "joint",
    guard: bool = True,
    context: int = 8,
    design: str = "small",
    levels: int = 3,
    steps: int = 2,
    width: int = 32,
    bits: int = 8,
    latent: int = 32,
    lstm_width: int = 64,
    lstm_layers: int = 1,
    time_size: int = 16,
    time_unit: float | None = None,
    uses_gap: bool = True,
    uses_elapsed: bool = True,
    pretraining_epochs: int = 5,
    forecasting_epochs: int = 15,
    epochs: int = 6,
    batch_size: int = 32,
    steps_per_epoch: int | None = 100,
    validation_share: float = 0.15,
    patience: int | None = None,
    learning_rate: float = 1e-3,
    weight_decay: float = 1e-5,
    clips_gradients: bool = True,
) -> Detector:
    """Makes DensityAD, which scores a frame by how unlikely it is, given the ones before it.

    The model is a conditional normalising flow. `fit(key, video, labels=None)` keeps the epoch with
    the best validation likelihood; or the best average precision, if the validation sequences hold
    labelled anomalies. Those are a held-out share, or given as `validation=(video, labels)`. It
    takes a `recording` for context, as `forecast` does.

    Args:
        score: `likelihood`, its negative logarithm in bits per dimension; `latent`, the length of
            the standardised latent; or one of `forecast`'s but `frame`, with `peak` on the latent's
            map.
        guard: keep an anomalous frame from raising alarms on the frames after it.
        context: how many earlier frames the model sees; the paper's K.
        design: `small`, or `paper` for the published network, scaling and constant learning rate.
        levels: of the `flows.Glow`.
        steps: in each of its levels.
        width: of its couplings' networks.
        bits: the training range counts as this many bits, and a frame gets uniform noise of one
            such step. Without it, repeated pixel values would make the likelihood unbounded.
        latent: the size of a frame's code.
        lstm_width: units in each layer of the LSTM.
        lstm_layers: layers of the LSTM.
        time_size: the size of each sinusoidal time code.
        time_unit: in seconds. By default the median gap between frames.
        uses_gap: give the model the time since the frame before.
        uses_elapsed: give the model the time since the sequence began.
        pretraining_epochs: epochs as an autoencoder first; 0 for none.
        forecasting_epochs: of training ForecastAD first; the flow then models its error. With 0 the
            flow models the frame itself, as in the paper.
        epochs: the most epochs of training the flow.
        batch_size: frames in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        validation_share: the share of frames held out, for the best epoch and the baseline.
        patience: stop after this many epochs without a better validation loss.
        learning_rate: Adam's step size for the flow. The stages before it take twice that.
        weight_decay: the L2 penalty.
        clips_gradients: shorten each step's gradient to a length of at most 1, so that one odd
            batch cannot undo the training. This is ours: the paper does not clip.

    Returns:
        A detector with a `stream`, whose state is a `VideoState`.

    References:
        Estievenart et al., "Risk-Based Thresholding for Reliable Anomaly Detection in Concentrated
        Solar Power Plants", 2025.
    """
    from jaxad.flows.frame_density import FrameDensity  # distrax takes seconds to import

    check_positive(levels=levels, steps=steps, width=width, bits=bits, time_unit=time_unit)
    check_share("validation_share", validation_share)
    if forecasting_epochs < 0:
        raise InputError(f"forecasting_epochs must be 0 or more, not {forecasting_epochs}")
    is_published = design == "paper"
    summary = ContextEncoder(lstm_width, lstm_layers, time_size, uses_gap, uses_elapsed)
    forecaster = functools.partial(Forecaster, design=design, latent=latent, summarize=summary)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    train_forecaster = forecaster_trainer(
        forecaster,
        context,
        pretraining_epochs,
        forecasting_epochs,
        schedule,
        FORECASTER_RATE_FACTOR * learning_rate,
        weight_decay,
        clips_gradients,
    )

    def make_network(shape: tuple[int, int]) -> FrameDensity:
        return FrameDensity(forecaster(shape), levels, steps, width, forecasting_epochs > 0)

    empty = Past.empty(context, latent)
    scorer = FrameScorer(
        network=make_network,
        predict=functools.partial(_predict, bits),
        paper_signals=("likelihood", "latent"),
        context=context,
        latent=latent,
        score=score,
        guard=guard,
    )

    @functools.cache  # the same functions for a shape, so that they are compiled once
    def make_stages(shape: tuple[int, int]) -> tuple[Any, Any]:
        network = make_network(shape)
        optimizer = learning.adam(
            learning_rate,
            weight_decay,
            schedule,
            decays=not is_published,
            frozen="forecaster" if forecasting_epochs else "",
            clips=clips_gradients,
        )
        add_flow = compiling.on_host(jax.jit(functools.partial(_add_flow, network, empty, bits)))
        loss = functools.partial(_compute_loss, bits)
        train = learning.lane_trainer(
            network, loss, empty, optimizer, schedule, misses_frames=not is_published
        )
        return add_flow, train

    def fit(
        key: jax.Array,
        video: Video,
        labels: ArrayLike | None = None,
        *,
        validation: Validation | None = None,
        recording: Video | None = None,
    ) -> VideoState:
        parts = split_video(key, video, labels, validation_share, validation, recording)
        add_flow, train = make_stages(video.frame_shape)
        training = parts.training_in_context
        trained = train_forecaster(key, training, time_unit)
        first, _ = next(parts.training.stretches(min(_FRAMES_TO_INITIALIZE, len(parts.training))))
        trained = trained._replace(variables=add_flow(key, trained, first))
        review = functools.partial(validation_metrics, scorer, parts)
        trained = train(key, trained, training.video, review, is_target=training.is_target)
        return scorer.calibrate(trained, parts)

    return scorer.detector(fit, _draw_frame)


def _draw_frame(
    network: Any, windows: Window, key: jax.Array, temperature: float, conditions: None
) -> jax.Array:
    distribution, _, _ = network(windows, temperature=temperature)
    return resize(distribution.sample(seed=key)[..., 0], network.forecaster.shape)


def _dequantize(
    trained: Trained, frames: jax.Array, noise: Any, bits: int
) -> tuple[jax.Array, jax.Array]:
    """Resizes frames to the `noise`, which is uniform from 0 to 1, and adds it as one step.

    Returns `[frames, height, width, 1]` pixels, and the size of a step.
    """
    step = jnp.asarray(trained.span) / (2**bits - 1)
    pixels = resize(frames, noise.shape[-2:]) + step * (noise - 0.5)
    return pixels[..., None], step


def _to_bits_per_dimension(
    log_density: jax.Array, step: jax.Array, shape: tuple[int, int]
) -> jax.Array:
    """A density becomes a probability when it is multiplied by the volume of one step."""
    return -(log_density / math.prod(shape) + jnp.log(step)) / math.log(2)


def _compute_loss(
    bits: int, network: Any, trained: Trained, windows: Window, targets: Targets
) -> jax.Array:
    noise = jax.random.uniform(targets.key, (len(targets.frames), *network.shape), jnp.float32)
    pixels, step = _dequantize(trained, targets.frames, noise, bits)
    distribution, _, _ = network(windows)
    return _to_bits_per_dimension(distribution.log_prob(pixels), step, network.shape)


def _make_fixed_noise(shape: tuple[int, int]) -> np.ndarray:
    """Makes one pattern from 0 to 1 without a generator, so that a frame's score repeats."""
    noise = (np.arange(math.prod(shape)) ** 2 * _GOLDEN_FRACTION) % 1
    return noise.reshape(shape).astype(np.float32)


def _predict(
    bits: int, network: Any, trained: Trained, windows: Window, frames: jax.Array
) -> Prediction:
    from jaxad.flows.glow import share_among_pixels  # distrax takes seconds to import

    frame_shape = network.forecaster.shape
    pixels, step = _dequantize(trained, frames, _make_fixed_noise(network.shape), bits)
    distribution, context, forecast = network(windows)
    latent, log_det = distribution.bijector.inverse_and_log_det(pixels)
    if forecast is None:
        mode = distribution.bijector.forward(jnp.zeros_like(latent))[..., 0]
        forecast = resize(mode, frame_shape)
    log_density = distribution.distribution.log_prob(latent) + log_det
    totals = jnp.stack([_to_bits_per_dimension(log_density, step, network.shape), norm(latent)], -1)
    surprise = resize(share_among_pixels(latent**2, network.shape, network.levels), frame_shape)
    return Prediction(forecast, surprise, totals, context)


def _add_flow(
    network: Any, empty: Past, bits: int, key: jax.Array, trained: Trained, first: Stretch
) -> Variables:
    """Adds a new flow's variables to the forecaster's. The `first` frames set its actnorms."""
    frames = trained.scaler.apply(first.frames)
    noise = jax.random.uniform(key, (len(frames), *network.shape), jnp.float32)
    pixels, _ = _dequantize(trained, frames, noise, bits)
    codes = network.forecaster.apply(trained.variables, frames, method="encode")
    _, windows = slide(empty, codes, first.elapsed / trained.time_unit, first.is_first)
    nested = {name: {"forecaster": part} for name, part in trained.variables.items()}
    rngs = {"params": cheap_key(key)}
    _, with_flow = network.apply(nested, windows, pixels, rngs=rngs, mutable=["params", "fixed"])
    return {**nested, **with_flow}
