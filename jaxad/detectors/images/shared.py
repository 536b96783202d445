"""What the image detectors have in common: scaling, training, and the form of a detector."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading, State, Stream, from_stream
from jaxad.core.errors import InputError
from jaxad.core.rows import Rows
from jaxad.detectors.video import learning
from jaxad.features import Scaler, Stretch, Video
from jaxad.training import Schedule, Variables
from jaxad.training.optimizers import on_one_vector

StepLoss = Callable[[Variables, Any, jax.Array], tuple[jax.Array, Any]]
"""`(variables, batch, the step's number) -> (losses [batch], updated collections)`."""


def check_video(video: Any) -> None:
    if not isinstance(video, Video):
        raise InputError("this method takes frames, as a jaxad.features.Video")


def scaler_for(video: Video, to_unit_range: bool) -> Scaler:
    """Learns a scaling: to 0 and 1, or less the mean frame and over one deviation for all."""
    check_video(video)
    return learning.untrained(video, to_unit_range, None).scaler


def trainer(
    step_loss: StepLoss, schedule: Schedule, learning_rate: float, weight_decay: float
) -> Callable[[jax.Array, Variables, Rows], Variables]:
    """Makes `(key, variables, data) -> variables`, which trains with ForecastAD's optimiser."""
    optimizer = on_one_vector(learning.adam(learning_rate, weight_decay, schedule))

    def loss(variables: Variables, batch: Any, _: bool) -> tuple[jax.Array, Variables]:
        losses, updated = step_loss(without(variables, "step"), batch, variables["step"])
        return losses, {**updated, "step": variables["step"] + 1}

    def fit(key: jax.Array, variables: Variables, data: Rows) -> Variables:
        initial = {**variables, "step": jnp.int32(0)}
        trained = learning.train_alone(key, loss, optimizer, initial, data, schedule)
        return without(trained, "step")

    return fit


def without(variables: Variables, collection: str) -> Variables:
    return {name: part for name, part in variables.items() if name != collection}


def frame_by_frame(
    fit: Callable[..., State], read: Callable[[State, jax.Array], Reading]
) -> Detector:
    """Makes a detector that judges each frame alone. `read` gets frames after `state.scaler`."""
    return on_raw_frames(fit, lambda state, frames: read(state, state.scaler.apply(frames)))


def on_raw_frames(
    fit: Callable[..., State], read: Callable[[State, jax.Array], Reading]
) -> Detector:
    """As `frame_by_frame`, but `read` gets the frames in their own unit."""

    def advance(state: State, memory: tuple[()], stretch: Stretch) -> tuple[tuple[()], Reading]:
        return memory, blank_broken(read(state, jnp.asarray(stretch.frames)), stretch)

    return from_stream(fit, Stream(lambda _: (), jax.jit(advance), looks_back=False))


def blank_broken(reading: Reading, stretch: Stretch) -> Reading:
    """Sets the score and the map to NaN for each frame that has a pixel which is not finite."""
    mark = jnp.where(jnp.isfinite(stretch.frames).all((1, 2)), 0, jnp.nan)
    return reading._replace(score=reading.score + mark, parts=reading.parts + mark[:, None, None])
