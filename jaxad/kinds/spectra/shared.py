"""What sound and vibration share: a detector sees a few frames at a time, or a whole clip."""

import abc
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading, State, Stream, stream_of
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.inputs import Batch, Inputs
from jaxad.core.samples import Samples
from jaxad.core.settings import settings_from_dict
from jaxad.data.formats.files import File
from jaxad.data.formats.units import labels_of
from jaxad.detectors.registry import Method
from jaxad.features import Clips, MelSettings, stack_frames
from jaxad.features.clips import Origin, WholeClips
from jaxad.kinds.base import (
    Adapter,
    Arrival,
    Description,
    Feed,
    Kind,
    Prepared,
    Traits,
    folder_of,
    prepare_timed,
    values_of,
)
from jaxad.kinds.request import Request


def traits_of_spectra(in_words: str, default_method: str, settable: tuple[str, ...]) -> Traits:
    method_options: dict[str, dict[str, Any]] = {
        "qae": {"iterations": 1},
        "pca": {"standardize": False},
        "cgae": {"widths": (16, 16, 8), "steps": 5},
    }
    # A sensor that dies is a fault, so its alarm stands.
    return Traits(in_words, default_method, "qae", method_options, settable, blanks_alarm=True)


class Spectra(Kind):
    """A sample is log-mel `[frames, bands]`.

    Attributes:
        is_whole: the detector takes one row for a sample. Otherwise it takes each run of `context`
            frames, and the sample's score is their mean.
    """

    mel: MelSettings
    context: int
    is_whole: bool

    @abc.abstractmethod
    def rows_of(self, clips: Clips) -> np.ndarray:
        """`[clips, features]`, for a model that `is_whole`."""

    @abc.abstractmethod
    def row_of(self, x: jax.Array) -> jax.Array:
        """The same from raw `[..., frames, bands]`. Pure."""

    @abc.abstractmethod
    def is_dead(self, frames: Any) -> Any:
        """`[...]`: which of `[..., frames, bands]` come from a constant signal. Pure."""

    @abc.abstractmethod
    def as_read(self) -> Self:
        """Without the settings that make no difference to reading."""

    @abc.abstractmethod
    def _read_files(self, path: Path, request: Request) -> Samples: ...

    @abc.abstractmethod
    def _find_arrivals(self, path: Path) -> list[File]: ...

    def read(self, data: Any, request: Request) -> Iterator[Samples]:
        if isinstance(data, Path):
            _check_request(data, request)
            yield self._read_files(data, request)
        else:
            yield self._mark_dead(Samples.of(self._as_clips(data), self))

    def feed(self, request: Request) -> Feed:
        def arrivals(path: Path) -> list[Arrival]:
            _check_request(path, request)
            return [Arrival(file) for file in self._find_arrivals(path)]

        def read(arrival: Arrival) -> Samples:
            file = arrival.file
            samples = self._read_files(file.path, request)
            ids = [file.name + name.removeprefix(file.path.name) for name in samples.ids]
            return samples.replace(ids=np.array(ids))

        return Feed(arrivals, read)

    def accepts(self, other: Kind) -> bool:
        return isinstance(other, Spectra) and self.as_read() == other.as_read()

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        if name == "cgae" and options["steps"]:  # its recurrent network takes a vector's frames
            options = options | {"steps": self.context}
        return super().for_method(name, method, options, samples)

    def adapt(self, detector: Detector) -> Adapter:
        advance = self._advance_by_clips if self.is_whole else self._advance_by_vectors
        shape = (f"vectors + {self.context - 1}", str(len(self.names)))
        bound = functools.partial(advance, stream_of(detector))
        return Adapter(detector, bound, self._per_column, shape)

    def inputs(self, data: Any) -> Inputs:
        clips = self._as_clips(values_of(data))
        shape = (clips.frames.shape[1], clips.context)
        wanted = (self.mel.bands, self.context)
        if shape != wanted:
            raise InputError(f"the model takes clips whose (bands, context) are {wanted}: {shape}")
        if clips.origin and (made_with := _mel_of(clips.origin)) != self.mel:
            warn(f"the clips were made with {made_with}, but the model's are {self.mel}")
        return WholeClips(self.rows_of(clips), clips, self.rows_of) if self.is_whole else clips

    def prepare(self, x: Any, times: Any, unit: Any, has_memory: bool) -> Prepared:
        return prepare_timed(self._check_frames(x), times, unit, has_memory)

    def is_blank(self, x: Any) -> Any:
        return self.is_dead(self._check_frames(x)[..., : self.mel.bands])

    @property
    def names(self) -> list[str]:
        """Each band by its centre."""
        return [f"{hz:.0f} Hz" for hz in self.mel.band_edges()[1:-1]]

    @property
    def plain_sensors(self) -> dict[str, int]:
        return {name: band for band, name in enumerate(self.names[: self.mel.bands])}

    def _describe(
        self, samples: Samples, summary: str | None, facts: dict[str, str]
    ) -> Description:
        mel = self.mel
        lengths = samples.data.lengths
        frames = f"{lengths.min()} to {lengths.max()}" if np.ptp(lengths) else f"{lengths.min()}"
        shared = {
            "Spectra": f"{mel.bands} mel bands up to {mel.sample_rate / 2:g} Hz",
            "Frames": f"{frames} in a sample, {1000 * mel.hop / mel.sample_rate:.3g} ms apart",
        }
        return Description(summary, lambda: facts | shared)

    def _check_frames(self, x: Any) -> jax.Array:
        frames = jnp.asarray(x, jnp.float32)
        if frames.ndim < 2 or frames.shape[-1] not in (self.mel.bands, len(self.names)):
            raise InputError(
                f"the model takes log-mel [..., frames, {self.mel.bands}], not {frames.shape}"
            )
        return frames

    def _advance_by_clips(
        self, stream: Stream, state: State, memory: Any, batch: Batch
    ) -> tuple[Any, Reading]:
        rows = batch._replace(values=self.row_of(jnp.asarray(batch.values)))
        memory, reading = stream.advance(state, memory, rows)
        return memory, Reading(reading.score, self._per_column(reading.parts))

    def _advance_by_vectors(
        self, stream: Stream, state: State, memory: Any, batch: Batch
    ) -> tuple[Any, Reading]:
        vectors = stack_frames(jnp.asarray(batch.values), self.context)
        clips, count, width = vectors.shape
        if jax.tree.leaves(memory):  # the vectors of one clip after another are one sequence
            elapsed = jnp.repeat(batch.elapsed, count)
            is_first = (batch.is_first[:, None] & (jnp.arange(count) == 0)).ravel()
            rows = Batch(vectors.reshape(-1, width), elapsed, is_first)
            memory, reading = stream.advance(state, memory, rows)
        else:
            reading = jax.vmap(lambda x: stream.advance(state, memory, Batch.of(x))[1])(vectors)
        parts = self._per_column(reading.parts.reshape(vectors.shape))
        return memory, Reading(reading.score.reshape(clips, count).mean(1), parts.mean(1))

    def _per_column(self, parts: jax.Array) -> jax.Array:
        """`[..., context * bands]` to `[..., bands]`."""
        return parts.reshape(*parts.shape[:-1], self.context, self.mel.bands).sum(-2)

    def _as_clips(self, data: Any) -> Clips:
        if isinstance(data, Clips) and not len(data):
            raise InputError(
                "no sample is left, as every sample is silent or stuck at one value. Is the sensor "
                "connected, and is it the right channel?"
            )
        if isinstance(data, Clips | WholeClips):
            return data if isinstance(data, Clips) else data.clips
        if isinstance(data, Inputs) or not len(data) or np.ndim(data[:1]) != 3:
            raise InputError(f"a model of {self.name} takes Clips, or [clips, frames, bands]")
        return Clips.of([np.asarray(clip) for clip in data], self.context)

    def _labelled(
        self, ids: Sequence[str], files: Sequence[File], clips: Clips, request: Request
    ) -> Samples:
        group_of = folder_of if request.group == "folder" else str
        groups = np.array([group_of(file) for file in files]) if request.group else None
        samples = Samples.of(clips, self, ids=np.array(ids), labels=labels_of(files), groups=groups)
        return self._mark_dead(samples)

    def _mark_dead(self, samples: Samples) -> Samples:
        is_dead = np.array([self.is_dead(frames) for frames in samples.data.spectrograms()], bool)
        if is_dead.any():
            warn(
                f"{is_dead.sum()} of {len(samples)} samples are silent or stuck at one value, and "
                f"are neither learnt from nor called normal: {some_of(samples.ids[is_dead], 3)}"
            )
        return samples.replace(is_blank=is_dead)


def _mel_of(origin: Origin) -> MelSettings:
    makers: dict[str, Any] = {kind.name: kind for kind in Spectra.__subclasses__()}
    return settings_from_dict(makers[origin.kind], origin.settings).mel


def _check_request(path: Path, request: Request) -> None:
    if request.label or request.ignore or request.use:
        raise InputError(
            f"{path}: holds recordings, which have no columns. "
            "To label them, put them in folders named normal and abnormal"
        )
    if request.group not in (None, "folder", "file"):
        raise InputError(f"{path}: recordings are grouped with --group folder, or --group file")
