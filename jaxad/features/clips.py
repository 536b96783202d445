"""Recordings as bags of vectors: each vector is a few neighbouring spectrogram frames."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.errors import InputError, check_positive
from jaxad.core.inputs import Inputs, RowInputs
from jaxad.core.rows import Compact, LazyRows, as_rows
from jaxad.core.stretches import number_stretches
from jaxad.features.mel import MelSettings


def stack_frames(frames: jax.Array, context: int = 5) -> jax.Array:
    """Joins each run of neighbouring frames into one vector, frame-major.

    Args:
        frames: `[..., frames, bands]`.
        context: frames in a vector.

    Returns:
        `[..., frames - context + 1, context * bands]`.

    Examples:
        >>> stack_frames(jnp.zeros((313, 64))).shape
        (309, 320)
    """
    count = frames.shape[-2] - context + 1
    if count < 1:
        raise InputError(f"a clip needs {context} or more frames, not {frames.shape[-2]}")
    return jnp.concatenate([frames[..., i : i + count, :] for i in range(context)], axis=-1)


class StackedFrames(LazyRows):
    """A view of overlapping vectors, which written out would take `context` times the memory."""

    def __init__(self, frames: np.ndarray, starts: np.ndarray, context: int) -> None:
        bands = frames.shape[1]
        self.shape = (len(starts), context * bands)
        self.context, self._frames, self._starts = context, frames, starts
        self._windows = np.lib.stride_tricks.sliding_window_view(frames.ravel(), self.shape[1])[
            ::bands
        ]

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        return self._windows[self._starts[positions]]

    def compact(self) -> Compact:
        return Compact(self._frames, self._starts, self.context)

    def runs(self, positions: np.ndarray) -> list[np.ndarray]:
        """The frames `[frames, bands]` behind each run of consecutive vectors among these."""
        starts = self._starts[positions]
        runs = np.split(starts, np.flatnonzero(np.diff(starts) != 1) + 1)
        return [self._frames[run[0] : run[-1] + self.context] for run in runs]


class Origin(NamedTuple):
    """The kind whose settings made some clips, by name, and those settings."""

    kind: str
    settings: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Clips(Inputs):
    """Spectrograms of any lengths.

    A detector trains on their vectors, and a clip's score is the mean over its vectors.

    Attributes:
        frames: `[frames, bands]`, all the spectrograms end to end.
        starts: `[clips]`, each clip's first frame.
        lengths: `[clips]`, each clip's frame count.
        context: frames in a vector.
        origin: how they were made, if known, so that a model can read recordings alike.
        known: what else is known of each clip, as `[clips, ...]` arrays by name.
    """

    is_pooled: ClassVar[bool] = True
    frames: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    context: int
    origin: Origin | None = None
    known: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls,
        spectrograms: Sequence[np.ndarray],
        context: int = 5,
        mel: MelSettings | None = None,
        channel: int = 0,
    ) -> "Clips":
        """Joins spectrograms.

        Args:
            spectrograms: each `[frames, bands]`.
            context: frames in a vector.
            mel: the settings that `log_mel` made them with. A model needs them to read recordings.
            channel: of the recordings that they were made from.

        Returns:
            The clips, in that order.

        Examples:
            >>> Clips.of([np.zeros((313, 64)), np.zeros((10, 64))]).vectors.shape
            (315, 320)
        """
        check_positive(context=context, clips=len(spectrograms))
        lengths = np.array([len(spectrogram) for spectrogram in spectrograms])
        if lengths.min() < context:
            raise InputError(
                f"clip {lengths.argmin()} has {lengths.min()} frames; a vector needs {context}"
            )
        frames = np.asarray(as_rows(np.concatenate(spectrograms)))
        origin = None
        if mel is not None:
            origin = Origin("sound", {"mel": dataclasses.asdict(mel), "channel": channel})
        return cls(frames, np.cumsum(lengths) - lengths, lengths, context, origin)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Clips":
        """Some clips, or another order, without copying frames."""
        starts = self.starts[chosen]
        lengths = self.lengths[chosen]
        known = {name: values[chosen] for name, values in self.known.items()}
        return dataclasses.replace(self, starts=starts, lengths=lengths, known=known)

    @property
    def vector_counts(self) -> np.ndarray:
        """`[clips]`."""
        return self.lengths - self.context + 1

    @property
    def vectors(self) -> StackedFrames:
        """`[vectors, context * bands]`, clip after clip."""
        counts = self.vector_counts
        offsets = np.repeat(self.starts - (np.cumsum(counts) - counts), counts)
        return StackedFrames(self.frames, offsets + np.arange(len(offsets)), self.context)

    def mean_per_clip(self, values: np.ndarray) -> np.ndarray:
        """Averages over each clip's vectors.

        Args:
            values: `[vectors, ...]`.

        Returns:
            `[clips, ...]`.
        """
        parts = np.split(values, np.cumsum(self.vector_counts)[:-1])
        return np.stack([part.mean(0, dtype=float) for part in parts]).astype(values.dtype)

    def band_means(self) -> np.ndarray:
        """Each clip's mean spectrum.

        Returns:
            `[clips, bands]`.
        """
        return np.stack([frames.mean(0) for frames in self.spectrograms()])

    def band_spreads(self) -> np.ndarray:
        """Each band's standard deviation over time, where impacts show.

        Returns:
            `[clips, bands]`.
        """
        return np.stack([frames.std(0) for frames in self.spectrograms()])

    def spectrograms(self) -> list[np.ndarray]:
        """Takes the clips apart again.

        Returns:
            A `[frames, bands]` view for each.
        """
        return [self.frames[i : i + n] for i, n in zip(self.starts, self.lengths, strict=True)]

    # Their names as `Inputs`.
    rows = vectors
    row_counts = vector_counts
    pooled = mean_per_clip
    means = band_means

    def summary(self) -> np.ndarray:
        return np.hstack([self.band_means(), self.band_spreads()])

    def signature(self) -> np.ndarray:
        return self.band_means().round(2)

    def sequences(self) -> list[np.ndarray]:
        runs = self.known.get("runs", np.zeros(len(self)))
        return np.split(np.arange(len(self)), np.flatnonzero(runs[1:] != runs[:-1]) + 1)

    def with_faults(
        self, stretches: list[np.ndarray], features: np.ndarray, changes: np.ndarray
    ) -> "Clips":
        """A feature is a band."""
        copies = self[np.concatenate(stretches)]
        lengths = copies.lengths
        frames = np.concatenate(copies.spectrograms())
        frames[np.arange(len(frames)), features.repeat(lengths)] += changes.repeat(lengths)
        known = {**copies.known, "runs": number_stretches(stretches)}
        starts = np.cumsum(lengths) - lengths
        return dataclasses.replace(copies, frames=frames, starts=starts, known=known)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"frames": np.concatenate(self.spectrograms()), "lengths": self.lengths}

    def from_arrays(self, arrays: dict[str, np.ndarray]) -> "Clips":
        lengths = arrays["lengths"]
        return Clips(arrays["frames"], np.cumsum(lengths) - lengths, lengths, self.context)


@dataclasses.dataclass(frozen=True)
class WholeClips(RowInputs):
    """Clips that are each summed up in one row, for a detector that sees all of a clip at once."""

    clips: Clips
    rows_of: Callable[[Clips], np.ndarray]

    def __getitem__(self, chosen: np.ndarray | slice) -> "WholeClips":
        return WholeClips(super().__getitem__(chosen).values, self.clips[chosen], self.rows_of)

    def with_faults(
        self, stretches: list[np.ndarray], features: np.ndarray, changes: np.ndarray
    ) -> Inputs:
        return RowInputs(self.rows_of(self.clips.with_faults(stretches, features, changes)))

    def sequences(self) -> list[np.ndarray]:
        return self.clips.sequences()

    def means(self) -> np.ndarray:
        return self.clips.means()

    def summary(self) -> np.ndarray:
        return self.clips.summary()

    def signature(self) -> np.ndarray:
        return self.clips.signature()

    def for_refining(self, as_published: bool = False) -> Inputs:
        return self.clips
