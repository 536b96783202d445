"""Training on video with each frame encoded once: lanes walk the days and carry their past."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core import parallel
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows, RowsWith
from jaxad.core.subsets import Subsets
from jaxad.features import Scaler, Video
from jaxad.features.moments import moments
from jaxad.nets.context import Past, Window, drop_newest, slide
from jaxad.training import LaneFeed, Loss, Schedule, Variables, train

_STRETCH = 4  # frames that a lane adds to a batch: few, so that a batch mixes many lanes
_MOST_FRAMES_FOR_SCALING = 2048  # so that a long video is not read whole for its mean and range
_MISSING_SHARE = 0.15  # of the windows lose frames: a minority, so that ordinary gaps come first
_LONGEST_GRADIENT = 1.0  # so that one odd batch cannot undo the training


class Trained(NamedTuple):
    """A network, with the scales of its frames and times.

    Attributes:
        scaler: for `[height, width]`.
        span: the training frames' range, after scaling.
        time_unit: in seconds.
        variables: the network's.
    """

    scaler: Scaler
    span: chex.Array
    time_unit: chex.Array
    variables: Variables


class Targets(NamedTuple):
    """A batch: its scaled `frames`, their `codes` and `conditions`, and a `key` for any noise."""

    frames: jax.Array
    codes: jax.Array
    conditions: jax.Array
    key: jax.Array


_FrameLoss = Callable[[Any, Trained, Window, Targets], jax.Array]
"""`(the bound network, its scales, windows, targets) -> losses [frames]`."""


def untrained(video: Video, to_unit_range: bool, time_unit: float | None) -> Trained:
    """Learns the scaling: to 0 and 1, or less the mean frame and over one deviation for all pixels.

    The time unit is the median gap unless it is given.
    """
    spaced = video[:: math.ceil(len(video) / _MOST_FRAMES_FOR_SCALING)]
    extremes = [(stretch.frames.min(), stretch.frames.max()) for stretch, _ in spaced.stretches()]
    span = float(np.ptp(extremes)) or 1.0
    if to_unit_range:
        offset = np.full(video.frame_shape, np.min(extremes))
        scale = span
    else:
        pixels = moments(spaced.rows, np.arange(len(spaced)), covariance=False)
        offset = pixels.mean.reshape(video.frame_shape)
        scale = float(np.sqrt(pixels.variance.mean())) or 1.0
    scaler = Scaler(offset.astype(np.float32), np.float32(scale))
    return Trained(
        scaler, np.float32(span / scale), np.float32(time_unit or _median_gap(video)), {}
    )


def _median_gap(video: Video) -> float:
    gaps = np.diff(video.elapsed)[~video.is_first[1:]]
    return np.median(gaps) if len(gaps) else 1.0


def adam(
    rate: float,
    weight_decay: float,
    schedule: Schedule,
    decays: bool = True,
    frozen: str = "",
    clips: bool = True,
) -> optax.GradientTransformation:
    """Makes Adam with L2 in the gradient. It skips and counts a step that is not finite.

    Args:
        rate: the learning rate.
        weight_decay: the L2 penalty.
        schedule: gives the number of steps, if that is fixed.
        decays: lower the rate to zero over those steps.
        frozen: the name of an outermost module that stays as it is.
        clips: first shorten the gradient to a length of at most 1.
    """
    check_positive(learning_rate=rate)
    steps = schedule.epochs * (schedule.steps_per_epoch or 0)
    rates = optax.cosine_decay_schedule(rate, steps) if decays and steps else rate
    optimizer = optax.chain(
        optax.clip_by_global_norm(_LONGEST_GRADIENT) if clips else optax.identity(),
        optax.add_decayed_weights(weight_decay),
        optax.adam(rates),
        optax.masked(optax.set_to_zero(), lambda params: {name: name == frozen for name in params}),
    )
    return _apply_if_finite(optimizer)


def _apply_if_finite(inner: optax.GradientTransformation) -> optax.GradientTransformation:
    """`optax.apply_if_finite` without its branch, across which the compiler can fuse nothing."""

    def update(gradients: Any, state: Any, params: Any = None) -> Any:
        is_finite = jnp.isfinite(optax.tree.norm(gradients))
        steps, inner_state = inner.update(gradients, state.inner_state, params)
        steps = jax.tree.map(lambda step: jnp.where(is_finite, step, 0), steps)
        choose = functools.partial(jnp.where, is_finite)
        state = state._replace(
            notfinite_count=choose(0, state.notfinite_count + 1),
            last_finite=is_finite,
            total_notfinite=state.total_notfinite + ~is_finite,
            inner_state=jax.tree.map(choose, inner_state, state.inner_state),
        )
        return steps, state

    return optax.GradientTransformation(optax.apply_if_finite(inner, 0).init, update)


def train_alone(
    key: jax.Array,
    loss: Loss,
    optimizer: optax.GradientTransformation,
    variables: Variables,
    data: Rows,
    schedule: Schedule,
    **options: Any,
) -> Variables:
    """Trains one model on all the data, as an ensemble of one. The `options` are `train`'s."""
    stacked = parallel.stack([variables])
    everything = Subsets.everything(len(data))
    stacked = train(key[None], loss, optimizer, stacked, data, everything, schedule, **options)
    return parallel.take(stacked, 0)


def pretrainer(
    network: nn.Module, optimizer: optax.GradientTransformation, schedule: Schedule
) -> Callable[[jax.Array, Trained, Rows], Trained]:
    """Makes `(key, trained, frames) -> trained`, which teaches the network to rebuild frames."""

    def loss(variables: Variables, frames: jax.Array, _: bool) -> tuple[jax.Array, Variables]:
        trained = _unpack(variables)
        scaled = trained.scaler.apply(frames)
        rebuilt, updated = network.apply(trained.variables, scaled, mutable=["batch_stats"])
        return optax.squared_error(rebuilt, scaled).mean((-2, -1)), dict(updated)

    def fit(key: jax.Array, trained: Trained, frames: Rows) -> Trained:
        return _unpack(train_alone(key, loss, optimizer, _pack(trained), frames, schedule))

    return fit


def lane_trainer(
    network: nn.Module,
    frame_loss: _FrameLoss,
    empty: Past,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    misses_frames: bool,
) -> Callable[..., Trained]:
    """Makes `(key, trained, video, review=None, conditions=None, is_target=None) -> trained`.

    A step encodes only its new frames. The older codes in a window come from the steps before, and
    carry no gradient. With `misses_frames`, some windows lose their newest frames, which teaches
    the long gaps that arise when anomalous frames are passed over. A frame that is not a target is
    context for those after it, and has no loss of its own.
    """
    lanes = max(1, schedule.batch_size // _STRETCH)
    context = len(empty.codes)

    def loss(variables: Variables, batch: Any, _: bool) -> tuple[jax.Array, Variables]:
        trained = _unpack(variables)
        lane_batch = _LaneBatch(*batch)
        past, key = variables["carried"]
        next_key, miss_key, noise_key = jax.random.split(key, 3)
        frames = trained.scaler.apply(lane_batch.frames)

        def run_network(bound: Any) -> tuple[jax.Array, Past]:
            elapsed = lane_batch.elapsed / trained.time_unit
            codes = bound.encode(frames)
            next_past, windows = jax.vmap(slide)(past, codes, elapsed, lane_batch.is_first)
            windows = jax.tree.map(_join_lanes, windows)
            conditions = _join_lanes(lane_batch.conditions)
            targets = Targets(_join_lanes(frames), _join_lanes(codes), conditions, noise_key)
            if misses_frames and context > 0:
                windows = drop_newest(windows, _draw_missed(miss_key, len(targets.frames), context))
            return frame_loss(bound, trained, windows, targets), next_past

        (losses, next_past), updated = network.apply(
            trained.variables, method=run_network, mutable=["batch_stats"]
        )
        if lane_batch.is_target is not None:
            losses = _weigh_targets(losses, lane_batch.is_target.ravel())
        return losses, {**updated, "carried": (next_past, next_key)}

    def fit(
        key: jax.Array,
        trained: Trained,
        video: Video,
        review: Callable[[Trained], tuple[float, float]] | None = None,
        conditions: np.ndarray | None = None,
        is_target: np.ndarray | None = None,
    ) -> Trained:
        if conditions is None:
            conditions = np.zeros(len(video), np.float32)
        beside_frames = [video.elapsed, video.is_first, conditions]
        if is_target is not None and not is_target.all():
            beside_frames.append(is_target)
        pasts = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (lanes, *leaf.shape)), empty)
        raw_key = jax.random.bits(key, (2,), jnp.uint32)  # a checkpoint holds only plain arrays
        variables = train_alone(
            key,
            loss,
            optimizer,
            {**_pack(trained), "carried": (pasts, raw_key)},
            RowsWith(video.frames, *beside_frames),
            schedule,
            feed=functools.partial(LaneFeed, stretch=_STRETCH),
            review=(lambda variables, _: review(_unpack(variables))) if review else None,
        )
        return _unpack(variables)

    return fit


class _LaneBatch(NamedTuple):
    """A step's data, all `[lanes, stretch, ...]`. Without `is_target`, every frame is a target."""

    frames: jax.Array
    elapsed: jax.Array
    is_first: jax.Array
    conditions: jax.Array
    is_target: jax.Array | None = None


def _join_lanes(values: jax.Array) -> jax.Array:
    """Reshapes `[lanes, stretch, ...]` to `[frames, ...]`."""
    return jax.lax.collapse(values, 0, 2)


def _draw_missed(key: jax.Array, windows: int, context: int) -> jax.Array:
    """Draws `[windows]`, how many frames each loses: mostly none, and otherwise up to all."""
    chance, share = jax.random.uniform(key, (2, windows), jnp.float32)
    return jnp.where(chance < _MISSING_SHARE, jnp.ceil(share * context).astype(int), 0)


def _weigh_targets(losses: jax.Array, is_target: jax.Array) -> jax.Array:
    """Scales `[frames]` losses so that their mean is the mean over the targets."""
    weight = is_target.size / jnp.maximum(is_target.sum(), 1)
    return jnp.where(is_target, weight * losses, 0)


def roll_out(
    network: Callable[[tuple[int, int]], nn.Module],
    draw: Callable[..., jax.Array],
    empty: Past,
    trained: Trained,
    key: jax.Array,
    elapsed: jax.Array,
    conditions: jax.Array | None,
    temperature: float,
) -> jax.Array:
    """Makes up one `[time, height, width]` sequence, drawing each frame given those before it.

    `draw` is `(the bound network, window, key, temperature, conditions) -> scaled frame`.
    """
    shape: Any = trained.scaler.mean.shape

    def draw_next(past: Past, inputs: Any) -> tuple[Past, jax.Array]:
        frame_key, time, frame_conditions = inputs
        bound: Any = network(shape).bind(trained.variables)
        scaled_time = time[None] / trained.time_unit
        is_first = (past.depth == 0)[None]
        # A window holds nothing of its frame but the time, so any code serves to cut it.
        no_code = jnp.zeros((1, past.codes.shape[1]), jnp.float32)
        _, window = slide(past, no_code, scaled_time, is_first)
        frame = draw(bound, window, frame_key, temperature, frame_conditions)
        frame = jnp.clip(frame, -trained.span, trained.span)
        past, _ = slide(past, bound.encode(frame), scaled_time, is_first)
        return past, frame[0]

    keys = jax.random.split(key, len(elapsed))
    _, frames = jax.lax.scan(draw_next, empty, (keys, elapsed, conditions))
    return frames * trained.scaler.scale + trained.scaler.mean


def _pack(trained: Trained) -> Variables:
    """Adds the scales to the variables as a collection, so that a new video compiles nothing."""
    return {"scales": trained._replace(variables={}), **trained.variables}


def _unpack(variables: Variables) -> Trained:
    collections = {
        name: part for name, part in variables.items() if name not in ("scales", "carried")
    }
    return variables["scales"]._replace(variables=collections)
