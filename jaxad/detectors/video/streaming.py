"""Scoring frames one stretch after another, with a memory of constant size.

Two pasts are kept: of all frames, and of those that looked normal. While they differ a frame is
scored by both, and the lower score counts. So a bad frame cannot raise alarms on the good ones
after it, and a real change of state cannot lock the detector out.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading, Stream, from_stream, streamed
from jaxad.core.errors import check_choice
from jaxad.detectors.images.shared import blanked
from jaxad.detectors.video import motion, signals
from jaxad.detectors.video.learning import Trained, roll_out
from jaxad.detectors.video.local_forecast import FRAMES_SEEN, LocalError, with_their_past
from jaxad.detectors.video.signals import Evidence, Prediction, Standards
from jaxad.features import Stretch, Video
from jaxad.nets.context import Past, Window, slide
from jaxad.training import Variables

_FEWEST_FIRST_FRAMES = 32
_MOST_FRAMES_FOR_STANDARDS = 4096


class VideoState(NamedTuple):
    """What `forecast` and `density` learn.

    Attributes:
        trained: the network, with the scales of its frames and times.
        local: the network of `local_forecast`, which only a stored model can have.
        standards: the baseline of each signal on held-out normal frames.
        speeds: `motion.usual_speeds`, unless the score gives motion no weight.
    """

    trained: Trained
    local: Variables | None
    standards: Standards
    speeds: chex.Array | None = None


class _Track(NamedTuple):
    past: Past
    frames: chex.Array
    """The last few."""
    trail: signals.Trail


class Memory(NamedTuple):
    everything: _Track
    trusted: _Track
    differs_for: chex.Array
    """How many more frames will have an anomalous one in their past."""


@dataclasses.dataclass(frozen=True, eq=False)
class FrameScorer:
    """The scoring that ForecastAD and DensityAD share.

    Attributes:
        network: makes the module for a frame shape. It has an `encode` method.
        predict: `(the bound network, its scales, windows, scaled frames) -> Prediction`.
        paper_signals: the names of that prediction's totals.
        context: the length of a past.
        latent: the size of a code.
        score: the signal that is the score, or `joint`.
        guard: keep the second past.
    """

    network: Callable[[tuple[int, int]], nn.Module]
    predict: Callable[[Any, Trained, Window, jax.Array], Prediction]
    paper_signals: tuple[str, ...]
    context: int
    latent: int
    score: str
    guard: bool

    def __post_init__(self) -> None:
        check_choice("score", self.score, self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.paper_signals, *signals.SHARED_SIGNALS, "joint")

    def detector(
        self, fit: Callable[..., VideoState], draw: Callable[..., jax.Array] | None = None
    ) -> Detector:
        """`draw` is for a model that can make frames up; see `learning.roll_out`."""
        empty = Past.empty(self.context, self.latent)
        rolling = jax.jit(functools.partial(roll_out, self.network, draw, empty)) if draw else None
        return from_stream(fit, Stream(self.start, jax.jit(self.advance), rolling))

    def start(self, state: VideoState) -> Memory:
        shape = state.trained.scaler.mean.shape
        frames = np.zeros((FRAMES_SEEN, *shape), np.float32)
        trail = signals.Trail(frames[0], _motion_signal(state).at_rest(shape))
        track = _Track(Past.empty(self.context, self.latent), frames, trail)
        return jax.device_put(Memory(track, track, np.int32(0)))

    def advance(
        self, state: VideoState, memory: Memory, stretch: Stretch
    ) -> tuple[Memory, Reading]:
        scaler = state.trained.scaler
        # NaN must not enter the memory, where it would spoil the frames that follow.
        is_whole = jnp.isfinite(stretch.frames).all((1, 2))
        frames = jnp.where(is_whole[:, None, None], stretch.frames, scaler.mean)
        memory, evidence = self._advance(self.guard, state, memory, stretch._replace(frames=frames))
        is_published = self.score in self.paper_signals
        has_flow = _motion_signal(state).has_flow
        reading = Reading(
            self._score_of(evidence),
            signals.anomaly_map(state.standards, evidence.squares, is_published, has_flow),
            evidence.expected * scaler.scale + scaler.mean,
            dict(zip(self.names, jnp.where(is_whole, evidence.signals.T, jnp.nan), strict=True)),
            evidence.context,
        )
        return memory, blanked(reading, stretch)

    def calibrated(self, trained: Trained, parts: Any) -> VideoState:
        """Learns how things move, and each signal's baseline and weight, from `fitting.Parts`."""
        scene = trained.scaler, trained.time_unit, parts.training
        persistence = motion.persistence(*scene) if self.score in ("joint", "motion") else 0.0
        state = self.uncalibrated(trained)
        if persistence or self.score == "motion":
            state = state._replace(speeds=motion.usual_speeds(*scene))
        normal = parts.validation[:_MOST_FRAMES_FOR_STANDARDS]
        standards = state.standards._replace(
            usual=self._baseline(state, normal),
            discount=signals.discounts(persistence, len(self.names) - 1),
        )
        state = state._replace(standards=standards)
        first, later = (
            self.signals_of(state, v)[:, :-1] for v in (_as_starts(parts.normal), normal)
        )
        standards = signals.with_scales(state.standards, first, later[have_a_past(normal)])
        return jax.device_put(state._replace(standards=standards))

    def _baseline(self, state: VideoState, normal: Video) -> np.ndarray:
        has_past = have_a_past(normal)
        total = np.zeros(state.standards.usual.shape)
        for start, found in self._unguarded(state, normal):
            total += found.squares[has_past[start : start + len(found.squares)]].sum(0)
        return signals.baseline_squares(total / has_past.sum())

    def uncalibrated(self, trained: Trained) -> VideoState:
        shape: Any = trained.scaler.mean.shape
        return VideoState(trained, None, Standards.neutral(shape, len(self.names) - 1))

    def signals_of(self, state: VideoState, video: Video) -> np.ndarray:
        """`[frames, names]`, without the guard."""
        return np.concatenate([found.signals for _, found in self._unguarded(state, video)])

    def _unguarded(self, state: VideoState, video: Video) -> Iterator[tuple[int, Any]]:
        # Not compiled as a whole: the network's parts then serve both before and after `speeds`.
        return streamed(Stream(self.start, functools.partial(self._advance, False)), state, video)

    def _score_of(self, evidence: Evidence) -> jax.Array:
        return evidence.signals[..., self.names.index(self.score)]

    def _advance(
        self, guard: bool, state: VideoState, memory: Memory, stretch: Stretch
    ) -> tuple[Memory, Evidence]:
        inputs = self._encode(state.trained, stretch)
        everything, evidence = self._advance_track(state, memory.everything, *inputs)
        if not guard:
            return memory._replace(everything=everything), evidence

        def guarded_step(carry: tuple[_Track, Any], frame: Any) -> tuple[Any, Evidence]:
            (trusted, differs_for) = carry
            (frame_inputs, first) = jax.tree.map(lambda a: a[None], frame)
            is_first = frame_inputs[-1][0]
            second = jax.lax.cond(
                (differs_for > 0) & ~is_first,
                lambda: self._advance_track(state, trusted, *frame_inputs)[1],
                lambda: first,
            )
            lower = _where(self._score_of(second)[0] < self._score_of(first)[0], second, first)
            gate = state.standards.gates[self.names.index(self.score)]
            looks_normal = functools.partial(self._looks_normal, state, gate, ~is_first)
            past = slide(trusted.past, *frame_inputs[1:])[0]
            held = trusted._replace(
                past=trusted.past._replace(depth=trusted.past.depth * ~is_first)
            )
            moved = _moved(trusted, past, frame_inputs[0], lower)
            trusted, is_normal = _where(looks_normal(lower), moved, held), looks_normal(first)
            # A bad frame lingers in the average flow for longer than in the window.
            is_normal &= (differs_for == 0) | is_first | (self._score_of(first)[0] <= gate)
            countdown = jnp.maximum(differs_for - 1, 0) * ~is_first
            carry = trusted, jnp.where(is_normal, countdown, max(self.context, FRAMES_SEEN))
            return carry, jax.tree.map(lambda a: a[0], lower)

        carry, evidence = jax.lax.scan(guarded_step, memory[1:], (inputs, evidence))
        return Memory(everything, *carry), evidence

    def _looks_normal(
        self, state: VideoState, gate: Any, has_past: Any, evidence: Evidence
    ) -> jax.Array:
        """Whether a lone frame may join the trusted past.

        Odd motion does not bar it: with frames left out, the flow would lose what it follows.
        """
        if not _motion_signal(state).has_flow:
            return self._score_of(evidence)[0] <= gate
        appearance = signals.without_motion(state.standards, evidence, has_past[None])
        return appearance[0] <= state.standards.gates[-1]

    @functools.partial(jax.jit, static_argnums=0)
    def _encode(self, trained: Trained, stretch: Stretch) -> tuple[Any, ...]:
        """Scaled frames, and what `slide` takes."""
        network: Any = self.network(trained.scaler.mean.shape).bind(trained.variables)
        frames = trained.scaler.apply(stretch.frames)
        return frames, network.encode(frames), stretch.elapsed / trained.time_unit, stretch.is_first

    @functools.partial(jax.jit, static_argnums=0)
    def _forecast(
        self, trained: Trained, past: Past, frames: jax.Array, *coded: Any
    ) -> tuple[Past, Window, Prediction]:
        network = self.network(trained.scaler.mean.shape).bind(trained.variables)
        past, windows = slide(past, *coded)
        return past, windows, self.predict(network, trained, windows, frames)

    def _advance_track(
        self, state: VideoState, track: _Track, frames: jax.Array, *coded: Any
    ) -> tuple[_Track, Evidence]:
        return _judge(
            state, track, frames, *self._forecast(state.trained, track.past, frames, *coded)
        )


@jax.jit
def _judge(
    state: VideoState,
    track: _Track,
    frames: jax.Array,
    past: Past,
    windows: Window,
    found: Prediction,
) -> tuple[_Track, Evidence]:
    depth, gaps = jnp.asarray(windows.depth), windows.now[:, 0]
    before = with_their_past(jnp.asarray(track.frames), frames, depth)
    moved = _motion_signal(state).measure(track.trail.motion, before, frames, gaps, depth)
    evidence = signals.evidence_of(state.standards, found, frames, moved, track.trail, depth)
    return _moved(track, past, frames, evidence), evidence


def _motion_signal(state: VideoState) -> motion.RelativeSpeed | LocalError:
    if state.speeds is None:
        return LocalError(state.local, state.standards)
    return motion.RelativeSpeed(state.speeds)


def _moved(track: _Track, past: Past, frames: jax.Array, evidence: Evidence) -> _Track:
    newest = jnp.concatenate([track.frames, frames])[-FRAMES_SEEN:]
    return _Track(past, newest, signals.Trail(evidence.detail[-1], evidence.recent[-1]))


def _where(condition: jax.Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, otherwise)


def have_a_past(video: Video) -> np.ndarray:
    """`[frames]`: all but the first of each sequence, unless that would leave none."""
    return ~video.is_first | video.is_first.all()


def _as_starts(video: Video) -> Video:
    """The first few frames of each sequence, each as if its day began with it."""
    starts = np.flatnonzero(video.is_first)[:_MOST_FRAMES_FOR_STANDARDS]
    early = starts[:, None] + np.arange(-(-_FEWEST_FIRST_FRAMES // len(starts)))
    chosen = video.positions[np.unique(early.clip(max=len(video) - 1))]
    return Video(video.pixels, chosen, np.zeros(len(chosen), np.float32), np.arange(len(chosen)))
