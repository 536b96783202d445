"""Frames in time order, in sequences such as days, which need not fit in memory."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import chex
import numpy as np
from numpy.typing import ArrayLike

from jaxad.core.errors import InputError
from jaxad.core.inputs import Inputs, RowInputs, padded_ranges, resume
from jaxad.core.rows import LazyRows, Rows, batch_size_for
from jaxad.core.stretches import number_stretches
from jaxad.core.subsets import held_back
from jaxad.core.times import as_times, seconds_between
from jaxad.features.resizing import resize, smooth

_FEWEST_SEQUENCES_FOR_A_ROUTINE = 4  # with fewer days, a fault on one would pass for routine
_THIRDS = 3  # each way; a frame's ninths are what can be blamed
_LONGEST_STRETCH = 64  # frames; a short video is padded to this, and the padding is scored too


class Stretch(NamedTuple):
    """Consecutive frames, as a pytree: the `Batch` that a detector of frames scores.

    Attributes:
        frames: `[time, height, width]`.
        elapsed: `[time]`, seconds since the first frame of each one's sequence.
        is_first: `[time]`, whether a sequence starts here.
    """

    frames: chex.Array
    elapsed: chex.Array
    is_first: chex.Array


@dataclasses.dataclass(frozen=True)
class Video(Inputs):
    """A view of frames in time order, which need not fit in memory.

    Attributes:
        pixels: `[stored frames, height, width]`, in memory or read as they are needed.
        positions: `[frames]`, into `pixels`.
        elapsed: `[frames]`, seconds since the first frame of each one's sequence.
        sequence: `[frames]`, a number for each day or clip.
        has_times: whether the frames came with times, or are only counted.
    """

    pixels: Rows
    positions: np.ndarray
    elapsed: np.ndarray
    sequence: np.ndarray
    has_times: bool = True

    @classmethod
    def of(
        cls, frames: Any, times: ArrayLike | None = None, sequence: ArrayLike | None = None
    ) -> "Video":
        """Makes a video of frames that are in order.

        Args:
            frames: `[frames, height, width]`.
            times: `[frames]`, seconds from any origin, or dates. By default a second apart.
            sequence: `[frames]`, each one's day or clip. By default all are one sequence.

        Returns:
            The video.

        Examples:
            >>> times = 1_700_000_000 + np.array([0, 61, 9000])
            >>> Video.of(np.zeros((3, 8, 8)), times, sequence=[0, 0, 1]).elapsed
            array([ 0., 61.,  0.], dtype=float32)
        """
        if not isinstance(frames, LazyRows):
            frames = np.asarray(frames, np.float32)
            if frames.ndim != 3 or not frames.size:
                raise InputError(f"expected [frames, height, width], not shape {frames.shape}")
            if not (is_finite := np.isfinite(frames).all((1, 2))).all():
                raise InputError(f"frame {is_finite.argmin()} has pixels that are NaN or infinite")
        positions = np.arange(len(frames))
        moments = positions if times is None else as_times(times)
        names = np.zeros(len(frames), int) if sequence is None else np.asarray(sequence)
        if not moments.shape == names.shape == positions.shape:
            raise InputError(f"{len(frames)} frames need as many times and sequences")
        is_first = np.append(True, names[1:] != names[:-1])
        number = np.cumsum(is_first) - 1
        elapsed = seconds_between(moments[is_first][number], moments)
        if not (rises := is_first[1:] | (np.diff(elapsed) > 0)).all():
            raise InputError(f"frame {rises.argmin() + 1} is not later than the one before it")
        return cls(frames, positions, elapsed.astype(np.float32), number, times is not None)

    @classmethod
    def joined(cls, videos: Sequence["Video"]) -> "Video":
        """Sets videos one after another, such as those of several cameras.

        Args:
            videos: their sequences stay apart, and their frames take the size of the first's.

        Returns:
            A view of them all.
        """
        parts = [video.resized(videos[0].frame_shape).frames for video in videos]
        elapsed = np.concatenate([video.elapsed for video in videos])
        sequence = np.cumsum(np.concatenate([video.is_first for video in videos])) - 1
        has_times = all(video.has_times for video in videos)
        return cls(_Joined(parts), np.arange(len(elapsed)), elapsed, sequence, has_times)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Video":
        """Some frames, which keep their times. Those that are left out become gaps."""
        parts = self.positions[chosen], self.elapsed[chosen], self.sequence[chosen]
        return type(self)(self.pixels, *parts, self.has_times)

    @property
    def frame_shape(self) -> tuple[int, int]:
        """The height and the width."""
        return self.pixels.shape[1], self.pixels.shape[2]

    @property
    def is_first(self) -> np.ndarray:
        """`[frames]`, whether a sequence starts here."""
        return np.append(True, np.diff(self.sequence) != 0)

    def sequences(self) -> list[np.ndarray]:
        """Splits the video at each new sequence.

        Returns:
            The frame numbers of each.
        """
        return np.split(np.arange(len(self)), np.flatnonzero(self.is_first)[1:])

    @property
    def frames(self) -> LazyRows:
        """`[frames, height, width]`."""
        return _Frames(self, self.frame_shape)

    @property
    def rows(self) -> LazyRows:
        """`[frames, pixels]`, for a detector that judges each frame alone."""
        return _Frames(self, (int(np.prod(self.frame_shape)),))

    def stacks(self, depth: int) -> LazyRows:
        """Puts each frame after those before it in its sequence.

        Args:
            depth: frames in a stack.

        Returns:
            `[frames, depth, height, width]`, built as it is indexed.
        """
        return _Stacks(self, depth)

    def resized(self, shape: tuple[int, int]) -> "Video":
        """Resizes the frames as they are read.

        Args:
            shape: the height and the width.

        Returns:
            A view at that size.
        """
        if shape == self.frame_shape:
            return self
        return dataclasses.replace(self, pixels=_Resized(self.pixels, shape))

    def stretches(self, length: int | None = None) -> Iterator[tuple[Stretch, int]]:
        """Cuts the video into stretches of one length, so that they compile once.

        Args:
            length: by default one that suits the frames' size.

        Yields:
            Each stretch and its count of real frames; the last is padded.
        """
        yield from self.batches(length)

    def thumbnails(self, side: int = 16) -> np.ndarray:
        """Each frame's means over a coarse grid.

        Args:
            side: the most cells in a row or a column.

        Returns:
            `[frames, cells]`.
        """
        shape = min(side, self.frame_shape[0]), min(side, self.frame_shape[1])
        parts = [resize(stretch.frames[:count], shape) for stretch, count in self.stretches()]
        return np.concatenate(parts).reshape(len(self), -1)

    def departures(self, side: int = 16) -> np.ndarray:
        """`thumbnails` for refining, without what differs from hour to hour and from day to day.

        Start-up is rare within a day, and weather makes whole days unlike the rest; neither is a
        fault. So this keeps each frame's fine detail, less what its mean brings about. With too
        few sequences to have a routine, the thumbnails stay as they are.

        Args:
            side: the most cells in a row or a column.

        Returns:
            `[frames, cells]`.
        """
        cells = self.thumbnails(side)
        if self.is_first.sum() < _FEWEST_SEQUENCES_FOR_A_ROUTINE:
            return cells
        pictures = cells.reshape(len(self), min(side, self.frame_shape[0]), -1).astype(float)
        detail: Any = pictures
        for _ in range(2):  # once leaves a cloud's curve, and its slope at the edges
            detail = detail - smooth(detail, 1.0)
        detail, means = detail.reshape(cells.shape), pictures.mean((1, 2))
        causes = np.column_stack([np.ones(len(self)), means - means.mean()])
        return (detail - causes @ np.linalg.lstsq(causes, detail)[0]).astype(np.float32)

    means = thumbnails

    def batches(
        self, size: int | None = None, resumed_at: float | None = None
    ) -> Iterator[tuple[Stretch, int]]:
        elapsed, is_first = resume(self.elapsed, self.is_first, resumed_at)
        size = size or batch_size_for(self.frames, most=_LONGEST_STRETCH)
        for positions, count in padded_ranges(len(self), size):
            starts = is_first[positions] | (np.arange(size) >= count)
            yield Stretch(self.frames[positions], elapsed[positions], starts), count

    def choose_held_back(self, share: float, seed: int, has_memory: bool) -> np.ndarray:
        return held_back(len(self), share, seed, self.sequence)

    @property
    def training_data(self) -> "Video":
        return self

    def deviations(self) -> np.ndarray:
        return np.full(_THIRDS**2, self.thumbnails(_THIRDS).std(0, dtype=float).mean())

    def with_faults(
        self, stretches: list[np.ndarray], features: np.ndarray, changes: np.ndarray
    ) -> "Video":
        """A feature is a ninth of the frame, row by row; or after those, all of it."""
        copies = self[np.concatenate(stretches)]
        rows, columns = (_THIRDS * np.arange(side) // side for side in self.frame_shape)
        is_changed = features[:, None, None] == _THIRDS * rows[:, None] + columns
        is_changed |= features[:, None, None] == _THIRDS**2
        pixels = np.asarray(copies.frames) + changes[:, None, None] * is_changed
        begins = copies.is_first | (np.diff(number_stretches(stretches), prepend=0) > 0)
        return Video(pixels, np.arange(len(pixels)), copies.elapsed, begins.cumsum())

    def to_arrays(self) -> dict[str, np.ndarray]:
        pixels = np.asarray(self.frames)
        return {"pixels": pixels, "elapsed": self.elapsed, "sequence": self.sequence}

    def from_arrays(self, arrays: dict[str, np.ndarray]) -> "Video":
        pixels = arrays["pixels"]
        return Video(pixels, np.arange(len(pixels)), arrays["elapsed"], arrays["sequence"])

    def with_their_past(self, chosen: np.ndarray) -> np.ndarray:
        return np.isin(self.sequence, self.sequence[chosen])

    def signature(self) -> np.ndarray:
        return self.thumbnails(4).round(3)

    def for_refining(self, as_published: bool = False) -> Inputs:
        return RowInputs(self.thumbnails() if as_published else self.departures())


class Excerpt(NamedTuple):
    """Some frames, the targets, among earlier ones that are only their context.

    Attributes:
        video: both kinds, in order.
        is_target: `[frames]`.
    """

    video: Video
    is_target: np.ndarray

    @classmethod
    def of(cls, targets: Video, recording: Video | None) -> "Excerpt":
        """Gives frames every earlier frame of their sequences.

        Args:
            targets: some frames of the recording.
            recording: the video that they were taken from, or None for no more context.

        Returns:
            The excerpt.

        Examples:
            >>> days = Video.of(np.zeros((6, 8, 8)), sequence=[0, 0, 1, 1, 1, 1])
            >>> found = Excerpt.of(days[4:5], days)
            >>> found.video.positions.tolist(), found.is_target.tolist()
            ([2, 3, 4], [False, False, True])
        """
        if recording is None:
            return cls(targets, np.ones(len(targets), bool))
        is_target = np.isin(recording.positions, targets.positions)
        if targets.pixels is not recording.pixels or not np.array_equal(
            recording.positions[is_target], targets.positions
        ):
            raise InputError("the frames must be taken from the recording, as recording[chosen]")
        is_needed = np.zeros(len(recording), bool)
        for frames in recording.sequences():
            is_needed[frames] = np.logical_or.accumulate(is_target[frames][::-1])[::-1]
        return cls(recording[is_needed], is_target[is_needed])


class _Joined(LazyRows):
    def __init__(self, parts: Sequence[Rows]) -> None:
        self._parts = parts
        self._starts = np.cumsum([0, *map(len, parts)])
        self.shape = (int(self._starts[-1]), *parts[0].shape[1:])

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        frames = np.empty((*np.shape(positions), *self.shape[1:]), np.float32)
        for start, part in zip(self._starts, self._parts, strict=False):
            if (is_inside := (positions >= start) & (positions < start + len(part))).any():
                frames[is_inside] = part[positions[is_inside] - start]
        return frames


class _Frames(LazyRows):
    def __init__(self, video: Video, shape: tuple[int, ...]) -> None:
        self._video, self.shape = video, (len(video), *shape)

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        frames = self._video.pixels[self._video.positions[positions]]
        return frames.reshape(*np.shape(positions), *self.shape[1:])


class _Resized(LazyRows):
    def __init__(self, pixels: Rows, shape: tuple[int, int]) -> None:
        self._pixels = pixels
        self._size = shape
        self.shape = (len(pixels), *shape)

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        return resize(self._pixels[positions], self._size)


class _Stacks(LazyRows):
    def __init__(self, video: Video, depth: int) -> None:
        places = np.arange(len(video))
        self._firsts = np.maximum.accumulate(places * video.is_first)
        self._video = video
        self.shape = (len(video), depth, *video.frame_shape)

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        before = positions[..., None] + np.arange(1 - self.shape[1], 1)
        return self._video.frames[np.maximum(before, self._firsts[positions][..., None])]
