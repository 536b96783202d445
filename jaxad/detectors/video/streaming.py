"""Scoring frames one stretch after another, with a memory of constant size.

Two pasts are kept: of all frames, and of those that looked normal. While they differ a frame is
scored by both, and the lower score counts. So a bad frame cannot raise alarms on the good ones
after it, and a real change of state cannot lock the detector out.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading, Stream, from_stream, streamed
from jaxad.core.errors import check_choice
from jaxad.detectors.images.shared import blank_broken
from jaxad.detectors.video import motion, signals
from jaxad.detectors.video.learning import Trained, roll_out
from jaxad.detectors.video.local_forecast import FRAMES_SEEN, LocalError, stack_pasts
from jaxad.detectors.video.signals import Evidence, Prediction, Standards
from jaxad.features import Stretch, Video
from jaxad.nets.context import Past, Window, slide
from jaxad.training import Variables

_FEWEST_FIRST_FRAMES = 32  # enough for a median and an upper quantile, where sequences are few
_MOST_FRAMES_FOR_STANDARDS = 4096  # bounds the time that calibrating takes on a long video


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
    """One past, as the network and the signals need it. `frames` is the last few."""

    past: Past
    frames: chex.Array
    trail: signals.Trail


class Memory(NamedTuple):
    """What one stretch leaves for the next.

    Attributes:
        everything: the past of all frames.
        trusted: the past of the frames that looked normal.
        differs_for: how many more frames will have an anomalous one in their past.
    """

    everything: _Track
    trusted: _Track
    differs_for: chex.Array


class _Encoded(NamedTuple):
    """A stretch with its frames and times scaled, and the frames' `[time, latent]` codes."""

    frames: jax.Array
    codes: jax.Array
    elapsed: jax.Array
    is_first: jax.Array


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
        """Makes the detector. A model that can make frames up gives `draw`; see `roll_out`."""
        empty = Past.empty(self.context, self.latent)
        simulate = jax.jit(functools.partial(roll_out, self.network, draw, empty)) if draw else None
        return from_stream(fit, Stream(self.start, jax.jit(self.advance), simulate))

    def start(self, state: VideoState) -> Memory:
        """Makes the memory before any frame."""
        shape = state.trained.scaler.mean.shape
        frames = np.zeros((FRAMES_SEEN, *shape), np.float32)
        trail = signals.Trail(frames[0], _motion_signal(state).at_rest(shape))
        track = _Track(Past.empty(self.context, self.latent), frames, trail)
        return jax.device_put(Memory(track, track, np.int32(0)))

    def advance(
        self, state: VideoState, memory: Memory, stretch: Stretch
    ) -> tuple[Memory, Reading]:
        """Scores a stretch of frames, and returns the memory after it."""
        scaler = state.trained.scaler
        # NaN must not enter the memory, where it would spoil the frames that follow.
        is_whole = jnp.isfinite(stretch.frames).all((1, 2))
        frames = jnp.where(is_whole[:, None, None], stretch.frames, scaler.mean)
        memory, evidence = self._advance(self.guard, state, memory, stretch._replace(frames=frames))
        is_published = self.score in self.paper_signals
        has_flow = _motion_signal(state).has_flow
        by_signal = jnp.where(is_whole, evidence.signals.T, jnp.nan)
        reading = Reading(
            self._score_of(evidence),
            signals.anomaly_map(state.standards, evidence.squares, is_published, has_flow),
            evidence.expected * scaler.scale + scaler.mean,
            dict(zip(self.names, by_signal, strict=True)),
            evidence.context,
        )
        return memory, blank_broken(reading, stretch)

    def calibrate(self, trained: Trained, parts: Any) -> VideoState:
        """Learns how things move, and each signal's baseline and weight, from `fitting.Parts`."""
        state = self.uncalibrated(trained)
        persistence = 0.0
        if self.score in ("joint", "motion"):
            persistence = motion.persistence(trained.scaler, trained.time_unit, parts.training)
        if persistence > 0 or self.score == "motion":
            speeds = motion.usual_speeds(trained.scaler, trained.time_unit, parts.training)
            state = state._replace(speeds=speeds)

        normal = parts.validation[:_MOST_FRAMES_FOR_STANDARDS]
        standards = state.standards._replace(
            usual=self._measure_baseline(state, normal),
            discount=signals.discounts(persistence, len(self.names) - 1),
        )
        state = state._replace(standards=standards)

        # All but the joint score, which follows from the scales.
        first = self.signals_of(state, _take_starts(parts.normal))[:, :-1]
        later = self.signals_of(state, normal)[have_a_past(normal), :-1]
        standards = signals.fit_scales(standards, first, later)
        return jax.device_put(state._replace(standards=standards))

    def uncalibrated(self, trained: Trained) -> VideoState:
        """Returns a state in which every signal is as the network gives it."""
        shape: Any = trained.scaler.mean.shape
        return VideoState(trained, None, Standards.neutral(shape, len(self.names) - 1))

    def signals_of(self, state: VideoState, video: Video) -> np.ndarray:
        """Returns `[frames, names]` signals, without the guard."""
        stretches = self._stream_unguarded(state, video)
        return np.concatenate([evidence.signals for _, evidence in stretches])

    def _measure_baseline(self, state: VideoState, normal: Video) -> np.ndarray:
        has_past = have_a_past(normal)
        total = np.zeros(state.standards.usual.shape)
        for start, evidence in self._stream_unguarded(state, normal):
            is_counted = has_past[start : start + len(evidence.squares)]
            total += evidence.squares[is_counted].sum(0)
        return signals.blend_baseline(total / has_past.sum())

    def _stream_unguarded(self, state: VideoState, video: Video) -> Iterator[tuple[int, Any]]:
        # Not compiled as a whole: the network's parts then serve both before and after `speeds`.
        return streamed(Stream(self.start, functools.partial(self._advance, False)), state, video)

    def _score_of(self, evidence: Evidence) -> jax.Array:
        return evidence.signals[..., self.names.index(self.score)]

    def _advance(
        self, guard: bool, state: VideoState, memory: Memory, stretch: Stretch
    ) -> tuple[Memory, Evidence]:
        encoded = self._encode(state.trained, stretch)
        everything, evidence = self._advance_track(state, memory.everything, encoded)
        if not guard:
            return memory._replace(everything=everything), evidence
        (trusted, differs_for), evidence = jax.lax.scan(
            functools.partial(self._guard_frame, state),
            (memory.trusted, memory.differs_for),
            (encoded, evidence),
        )
        return Memory(everything, trusted, differs_for), evidence

    def _guard_frame(
        self, state: VideoState, carry: tuple[_Track, Any], inputs: tuple[_Encoded, Evidence]
    ) -> tuple[tuple[_Track, Any], Evidence]:
        """Scores one frame by the trusted past too, if that differs, and keeps the lower score."""
        trusted, differs_for = carry
        frame, by_everything = jax.tree.map(lambda leaf: leaf[None], inputs)  # a stretch of one
        is_first = frame.is_first[0]
        differs_for = jnp.where(is_first, 0, differs_for)
        by_trusted = jax.lax.cond(
            differs_for > 0,
            lambda: self._advance_track(state, trusted, frame)[1],
            lambda: by_everything,
        )
        is_lower = self._score_of(by_trusted)[0] < self._score_of(by_everything)[0]
        evidence = _choose(is_lower, by_trusted, by_everything)

        past_with_frame, _ = slide(trusted.past, frame.codes, frame.elapsed, frame.is_first)
        with_frame = _move_track(trusted, past_with_frame, frame.frames, evidence)
        # A first frame ends the sequence before it, even if it is itself left out.
        depth = jnp.where(is_first, 0, trusted.past.depth)
        without_frame = trusted._replace(past=trusted.past._replace(depth=depth))
        trusted = _choose(self._looks_normal(state, evidence, ~is_first), with_frame, without_frame)

        # A bad frame lingers in the average flow for longer than in the window.
        has_settled = (differs_for == 0) | self._passes_gate(state, by_everything)
        is_normal = self._looks_normal(state, by_everything, ~is_first) & has_settled
        longest_past = max(self.context, FRAMES_SEEN)
        differs_for = jnp.where(is_normal, jnp.maximum(differs_for - 1, 0), longest_past)
        return (trusted, differs_for), jax.tree.map(lambda leaf: leaf[0], evidence)

    def _passes_gate(self, state: VideoState, evidence: Evidence) -> jax.Array:
        return self._score_of(evidence)[0] <= state.standards.gates[self.names.index(self.score)]

    def _looks_normal(self, state: VideoState, evidence: Evidence, has_past: Any) -> jax.Array:
        """Tells whether a lone frame may join the trusted past.

        Odd motion does not bar it: with frames left out, the flow would lose what it follows.
        """
        if not _motion_signal(state).has_flow:
            return self._passes_gate(state, evidence)
        appearance = signals.score_appearance(state.standards, evidence, has_past[None])
        return appearance[0] <= state.standards.gates[-1]

    def _bind(self, trained: Trained) -> Any:
        shape: Any = trained.scaler.mean.shape
        return self.network(shape).bind(trained.variables)

    @functools.partial(jax.jit, static_argnums=0)
    def _encode(self, trained: Trained, stretch: Stretch) -> _Encoded:
        frames = trained.scaler.apply(stretch.frames)
        codes = self._bind(trained).encode(frames)
        return _Encoded(frames, codes, stretch.elapsed / trained.time_unit, stretch.is_first)

    @functools.partial(jax.jit, static_argnums=0)
    def _forecast(
        self, trained: Trained, past: Past, encoded: _Encoded
    ) -> tuple[Past, Window, Prediction]:
        past, windows = slide(past, encoded.codes, encoded.elapsed, encoded.is_first)
        return past, windows, self.predict(self._bind(trained), trained, windows, encoded.frames)

    def _advance_track(
        self, state: VideoState, track: _Track, encoded: _Encoded
    ) -> tuple[_Track, Evidence]:
        past, windows, prediction = self._forecast(state.trained, track.past, encoded)
        return _judge(state, track, encoded.frames, past, windows, prediction)


@jax.jit
def _judge(
    state: VideoState,
    track: _Track,
    frames: jax.Array,
    past: Past,
    windows: Window,
    prediction: Prediction,
) -> tuple[_Track, Evidence]:
    """Compares frames with their prediction, and moves the track on to the `past` after them."""
    depth = jnp.asarray(windows.depth)
    gaps = windows.now[:, 0]
    before = stack_pasts(jnp.asarray(track.frames), frames, depth)
    movement = _motion_signal(state).measure(track.trail.motion, before, frames, gaps, depth)
    evidence = signals.gather_evidence(
        state.standards, prediction, frames, movement, track.trail, depth
    )
    return _move_track(track, past, frames, evidence), evidence


def _motion_signal(state: VideoState) -> motion.RelativeSpeed | LocalError:
    if state.speeds is None:
        return LocalError(state.local, state.standards)
    return motion.RelativeSpeed(state.speeds)


def _move_track(track: _Track, past: Past, frames: jax.Array, evidence: Evidence) -> _Track:
    newest = jnp.concatenate([track.frames, frames])[-FRAMES_SEEN:]
    return _Track(past, newest, signals.Trail(evidence.detail[-1], evidence.recent[-1]))


def _choose(condition: jax.Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, otherwise)


def have_a_past(video: Video) -> np.ndarray:
    """Marks all `[frames]` but the first of each sequence, unless that would leave none."""
    return ~video.is_first | video.is_first.all()


def _take_starts(video: Video) -> Video:
    """Takes the first few frames of each sequence, and makes each a sequence of its own."""
    starts = np.flatnonzero(video.is_first)[:_MOST_FRAMES_FOR_STANDARDS]
    frames_per_start = math.ceil(_FEWEST_FIRST_FRAMES / len(starts))
    early = starts[:, None] + np.arange(frames_per_start)
    chosen = video.positions[np.unique(early.clip(max=len(video) - 1))]
    return Video(video.pixels, chosen, np.zeros(len(chosen), np.float32), np.arange(len(chosen)))
