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

from jaxad import parallel
from jaxad.features import Scaler, Video
from jaxad.features.moments import moments
from jaxad.nets.context import Past, Window, slide, without_newest
from jaxad.rows import RowsWith
from jaxad.subsets import Subsets
from jaxad.training import LaneFeed, Schedule, Variables, train

_STRETCH = 4  # frames that a lane adds to a batch
_MOST_FRAMES_FOR_SCALING = 2048
_MISSING_SHARE = 0.15


class Trained(NamedTuple):
    """A network with what it was told of its frames.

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


FrameLoss = Callable[[Any, Trained, Window, jax.Array, jax.Array], jax.Array]
"""`(the bound network, its scales, windows, scaled frames, key) -> losses [frames]`."""


def untrained(video: Video, to_unit_range: bool, time_unit: float | None) -> Trained:
    """Learns the scaling: to 0 and 1, or less the mean frame and over one deviation for all pixels.

    The time unit is the median gap unless it is given.
    """
    some = video[:: -(-len(video) // _MOST_FRAMES_FOR_SCALING)]
    ends = [(stretch.frames.min(), stretch.frames.max()) for stretch, _ in some.stretches()]
    low, span = np.min(ends), float(np.ptp(ends)) or 1.0
    mean, scale = np.full(video.frame_shape, low), span
    if not to_unit_range:
        found = moments(some.rows, np.arange(len(some)), covariance=False)
        mean, scale = found.mean.reshape(mean.shape), float(np.sqrt(found.variance.mean())) or 1.0
    gaps = np.diff(video.elapsed)[~video.is_first[1:]]
    unit = time_unit or (np.median(gaps) if len(gaps) else 1.0)
    scaler = Scaler(mean.astype(np.float32), np.float32(scale))
    return Trained(scaler, np.float32(span / scale), np.float32(unit), {})


def adam(rate: float, weight_decay: float, steps: int | None) -> optax.GradientTransformation:
    """Adam with L2 in the clipped gradient; with `steps`, the rate falls to zero over that many.

    A step whose gradient is not finite is skipped and counted.
    """
    rates = rate if steps is None else optax.cosine_decay_schedule(rate, steps)
    parts = (
        optax.clip_by_global_norm(1.0),
        optax.add_decayed_weights(weight_decay),
        optax.adam(rates),
    )
    return optax.apply_if_finite(optax.chain(*parts), max_consecutive_errors=2**30)


def pretrainer(
    network: nn.Module, optimizer: optax.GradientTransformation, schedule: Schedule
) -> Callable[[jax.Array, Trained, Video], Trained]:
    """Trains `network.encode` and `network.decode` to reconstruct frames, in any order."""

    def loss(variables: Variables, frames: jax.Array, _: bool) -> tuple[jax.Array, Variables]:
        trained = _unpacked(variables)
        scaled = trained.scaler.apply(frames)
        rebuilt, updated = network.apply(
            trained.variables,
            scaled,
            method=lambda n, x: n.decode(n.encode(x)),
            mutable=["batch_stats"],
        )
        return optax.squared_error(rebuilt, scaled).mean((-2, -1)), dict(updated)

    def fit(key: jax.Array, trained: Trained, video: Video) -> Trained:
        first, everything = parallel.stack([_packed(trained)]), Subsets.everything(len(video))
        found = train(key[None], loss, optimizer, first, video.frames, everything, schedule)
        return _unpacked(parallel.take(found, 0))

    return fit


def lane_trainer(
    network: nn.Module,
    frame_loss: FrameLoss,
    empty: Past,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    misses_frames: bool,
) -> Callable[..., Trained]:
    """`(key, trained, video, review=None) -> trained`; a `review` maps a `Trained` to a standing.

    A step encodes only its new frames. The older codes in a window come from the steps before, and
    carry no gradient. With `misses_frames`, some windows lose their newest frames, which teaches
    the long gaps that arise when doubted frames are passed over.
    """
    lanes = max(1, schedule.batch_size // _STRETCH)

    def loss(variables: Variables, batch: Any, _: bool) -> tuple[jax.Array, Variables]:
        trained, (frames, elapsed, is_first) = _unpacked(variables), batch
        past, key = variables["carried"]
        key, miss_key, own_key = jax.random.split(key, 3)
        scaled = trained.scaler.apply(frames)

        def losses_and_past(bound: Any) -> tuple[jax.Array, Past]:
            times = elapsed / trained.time_unit
            after, windows = jax.vmap(slide)(past, bound.encode(scaled), times, is_first)
            windows, targets = jax.tree.map(lambda a: jax.lax.collapse(a, 0, 2), (windows, scaled))
            if misses_frames and len(empty.codes):
                chance, share = jax.random.uniform(miss_key, (2, len(targets)))
                count = (chance < _MISSING_SHARE) * jnp.ceil(share * len(empty.codes)).astype(int)
                windows = without_newest(windows, count)
            return frame_loss(bound, trained, windows, targets, own_key), after

        (losses, after), updated = network.apply(
            trained.variables, method=losses_and_past, mutable=["batch_stats"]
        )
        return losses, {**updated, "carried": (after, key)}

    def fit(
        key: jax.Array,
        trained: Trained,
        video: Video,
        review: Callable[[Trained], tuple[float, float]] | None = None,
    ) -> Trained:
        pasts = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (lanes, *leaf.shape)), empty)
        carried = pasts, jax.random.bits(key, (2,))
        found = train(
            key[None],
            loss,
            optimizer,
            parallel.stack([{**_packed(trained), "carried": carried}]),
            RowsWith(video.frames, video.elapsed, video.is_first),
            Subsets.everything(len(video)),
            schedule,
            feed=functools.partial(LaneFeed, stretch=_STRETCH),
            review=(lambda variables, _: review(_unpacked(variables))) if review else None,
        )
        return _unpacked(parallel.take(found, 0))

    return fit


def _packed(trained: Trained) -> Variables:
    """The scales ride along as a collection, so that a new video compiles nothing."""
    return {"scales": trained._replace(variables={}), **trained.variables}


def _unpacked(variables: Variables) -> Trained:
    own = {name: part for name, part in variables.items() if name not in ("scales", "carried")}
    return variables["scales"]._replace(variables=own)
