"""Training on video with each frame encoded once: lanes walk the days and carry their past."""

import functools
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
from jaxad.nets.context import Past, Window, slide, without_newest
from jaxad.training import LaneFeed, Schedule, Variables, train

_STRETCH = 4  # frames that a lane adds to a batch
_MOST_FRAMES_FOR_SCALING = 2048
_MISSING_SHARE = 0.15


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
    some = video[:: -(-len(video) // _MOST_FRAMES_FOR_SCALING)]
    ends = [(stretch.frames.min(), stretch.frames.max()) for stretch, _ in some.stretches()]
    low = np.min(ends)
    span = float(np.ptp(ends)) or 1.0
    mean, scale = np.full(video.frame_shape, low), span
    if not to_unit_range:
        found = moments(some.rows, np.arange(len(some)), covariance=False)
        mean = found.mean.reshape(mean.shape)
        scale = float(np.sqrt(found.variance.mean())) or 1.0
    gaps = np.diff(video.elapsed)[~video.is_first[1:]]
    unit = time_unit or (np.median(gaps) if len(gaps) else 1.0)
    scaler = Scaler(mean.astype(np.float32), np.float32(scale))
    return Trained(scaler, np.float32(span / scale), np.float32(unit), {})


def adam(
    rate: float,
    weight_decay: float,
    schedule: Schedule,
    decays: bool = True,
    frozen: str = "",
    clips: bool = True,
) -> optax.GradientTransformation:
    """Adam with L2 in the gradient. Over a fixed budget, the rate `decays` to zero.

    It first `clips` the gradient to a length of 1. A step whose gradient is not finite is skipped
    and counted. The module named `frozen` stays as it is.
    """
    check_positive(learning_rate=rate)
    steps = schedule.epochs * (schedule.steps_per_epoch or 0)
    rates = optax.cosine_decay_schedule(rate, steps) if decays and steps else rate
    parts = (
        optax.clip_by_global_norm(1.0) if clips else optax.identity(),
        optax.add_decayed_weights(weight_decay),
        optax.adam(rates),
        optax.masked(optax.set_to_zero(), lambda params: {name: name == frozen for name in params}),
    )
    return _if_finite(optax.chain(*parts))


def _if_finite(inner: optax.GradientTransformation) -> optax.GradientTransformation:
    """`optax.apply_if_finite` without its branch, across which the compiler can fuse nothing."""

    def update(gradients: Any, state: Any, params: Any = None) -> Any:
        is_finite = jnp.isfinite(optax.tree.norm(gradients))
        steps, moved = inner.update(gradients, state.inner_state, params)
        return jax.tree.map(lambda step: jnp.where(is_finite, step, 0), steps), state._replace(
            notfinite_count=jnp.where(is_finite, 0, state.notfinite_count + 1),
            last_finite=is_finite,
            total_notfinite=state.total_notfinite + ~is_finite,
            inner_state=jax.tree.map(
                functools.partial(jnp.where, is_finite), moved, state.inner_state
            ),
        )

    return optax.GradientTransformation(optax.apply_if_finite(inner, 0).init, update)


def pretrainer(
    network: nn.Module, optimizer: optax.GradientTransformation, schedule: Schedule
) -> Callable[[jax.Array, Trained, Rows], Trained]:
    """`(key, trained, frames) -> trained`: teaches the network to reconstruct them."""

    def loss(variables: Variables, frames: jax.Array, _: bool) -> tuple[jax.Array, Variables]:
        trained = _unpacked(variables)
        scaled = trained.scaler.apply(frames)
        rebuilt, updated = network.apply(trained.variables, scaled, mutable=["batch_stats"])
        return optax.squared_error(rebuilt, scaled).mean((-2, -1)), dict(updated)

    def fit(key: jax.Array, trained: Trained, frames: Rows) -> Trained:
        first = parallel.stack([_packed(trained)])
        everything = Subsets.everything(len(frames))
        found = train(key[None], loss, optimizer, first, frames, everything, schedule)
        return _unpacked(parallel.take(found, 0))

    return fit


def lane_trainer(
    network: nn.Module,
    frame_loss: _FrameLoss,
    empty: Past,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    misses_frames: bool,
) -> Callable[..., Trained]:
    """`(key, trained, video, review=None, conditions=None, is_target=None) -> trained`.

    A step encodes only its new frames. The older codes in a window come from the steps before, and
    carry no gradient. With `misses_frames`, some windows lose their newest frames, which teaches
    the long gaps that arise when anomalous frames are passed over. A frame that is not a target is
    context for those after it, and has no loss of its own.
    """
    lanes = max(1, schedule.batch_size // _STRETCH)

    def loss(variables: Variables, batch: Any, _: bool) -> tuple[jax.Array, Variables]:
        trained = _unpacked(variables)
        (frames, elapsed, is_first, conditions, *marks) = batch
        past, key = variables["carried"]
        key, miss_key, noise_key = jax.random.split(key, 3)
        scaled = trained.scaler.apply(frames)

        def losses_and_past(bound: Any) -> tuple[jax.Array, Past]:
            times = elapsed / trained.time_unit
            codes = bound.encode(scaled)
            after, windows = jax.vmap(slide)(past, codes, times, is_first)
            windows, flat = jax.tree.map(
                lambda leaf: jax.lax.collapse(leaf, 0, 2), (windows, (scaled, codes, conditions))
            )
            targets = Targets(*flat, key=noise_key)  # type: ignore[misc]
            if misses_frames and len(empty.codes):
                chance, share = jax.random.uniform(miss_key, (2, len(targets.frames)), jnp.float32)
                count = (chance < _MISSING_SHARE) * jnp.ceil(share * len(empty.codes)).astype(int)
                windows = without_newest(windows, count)
            return frame_loss(bound, trained, windows, targets), after

        (losses, after), updated = network.apply(
            trained.variables, method=losses_and_past, mutable=["batch_stats"]
        )
        for is_target in marks:  # the mean is then over the targets, however many the batch has
            weight = is_target.size / jnp.maximum(is_target.sum(), 1)
            losses = jnp.where(is_target.ravel(), weight * losses, 0)
        return losses, {**updated, "carried": (after, key)}

    def fit(
        key: jax.Array,
        trained: Trained,
        video: Video,
        review: Callable[[Trained], tuple[float, float]] | None = None,
        conditions: np.ndarray | None = None,
        is_target: np.ndarray | None = None,
    ) -> Trained:
        marks = [] if is_target is None or is_target.all() else [is_target]
        frame_conditions = np.zeros(len(video), np.float32) if conditions is None else conditions
        pasts = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (lanes, *leaf.shape)), empty)
        carried = pasts, jax.jit(jax.random.bits, static_argnums=(1, 2))(key, (2,), jnp.uint32)
        found = train(
            key[None],
            loss,
            optimizer,
            parallel.stack([{**_packed(trained), "carried": carried}]),
            RowsWith(video.frames, video.elapsed, video.is_first, frame_conditions, *marks),
            Subsets.everything(len(video)),
            schedule,
            feed=functools.partial(LaneFeed, stretch=_STRETCH),
            review=(lambda variables, _: review(_unpacked(variables))) if review else None,
        )
        return _unpacked(parallel.take(found, 0))

    return fit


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
    """`[time, height, width]`: one sequence, in which each frame is drawn given those before it.

    `draw` is `(the bound network, window, key, temperature, conditions) -> scaled frame`.
    """
    shape: Any = trained.scaler.mean.shape

    def next_frame(past: Past, inputs: Any) -> tuple[Past, jax.Array]:
        key, time, frame_conditions = inputs
        bound: Any = network(shape).bind(trained.variables)
        when = time[None] / trained.time_unit, (past.depth == 0)[None]
        _, window = slide(past, jnp.zeros((1, past.codes.shape[1]), jnp.float32), *when)
        frame = jnp.clip(
            draw(bound, window, key, temperature, frame_conditions), -trained.span, trained.span
        )
        return slide(past, bound.encode(frame), *when)[0], frame[0]

    _, frames = jax.lax.scan(
        next_frame, empty, (jax.random.split(key, len(elapsed)), elapsed, conditions)
    )
    return frames * trained.scaler.scale + trained.scaler.mean


def _packed(trained: Trained) -> Variables:
    """The scales ride along as a collection, so that a new video compiles nothing."""
    return {"scales": trained._replace(variables={}), **trained.variables}


def _unpacked(variables: Variables) -> Trained:
    collections = {
        name: part for name, part in variables.items() if name not in ("scales", "carried")
    }
    return variables["scales"]._replace(variables=collections)
