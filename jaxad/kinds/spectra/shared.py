"""What sound and vibration share: a detector sees a few frames at a time, or a whole clip."""

import abc
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Reading, State, Stream
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.inputs import Batch, Inputs
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.units import labels_of
from jaxad.features import Clips, MelSettings, stack_frames
from jaxad.features.clip_summary import namespace
from jaxad.features.clips import WholeClips
from jaxad.kinds.base import Kind, Request, folder_of
from jaxad.thresholds import ABSTAIN, NORMAL


class Spectra(Kind):
    """A sample is log-mel `[frames, bands]`.

    Attributes:
        is_whole: the detector takes one row for a sample. Otherwise it takes each run of `context`
            frames, and the sample's score is their mean.
    """

    second_method = "qae"
    method_options: ClassVar[dict[str, dict[str, Any]]] = {
        "qae": {"iterations": 1},
        "pca": {"standardize": False},
        "cgae": {"widths": (16, 16, 8), "steps": 5},
    }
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

    def accepts(self, other: Kind) -> bool:
        return isinstance(other, Spectra) and self.as_read() == other.as_read()

    def facts(self, samples: Samples) -> dict[str, str]:
        mel, lengths = self.mel, samples.data.lengths
        frames = f"{lengths.min()}" + f" to {lengths.max()}" * bool(np.ptp(lengths))
        return {
            "Spectra": f"{mel.bands} mel bands up to {mel.sample_rate / 2:g} Hz",
            "Frames": f"{frames} in a sample, {1000 * mel.hop / mel.sample_rate:.3g} ms apart",
        }

    def samples_of(self, data: Any, request: Request) -> Samples:
        return self._mark_dead(Samples.of(self._as_clips(data), self))

    def resolved(self, method: str, options: dict[str, Any], inputs: Any) -> dict[str, Any]:
        is_recurrent = method == "cgae" and options["steps"]
        return (
            options | {"steps": inputs.context}
            if is_recurrent
            else super().resolved(method, options, inputs)
        )

    def inputs(self, data: Any) -> Inputs:
        clips = self._as_clips(data)
        found, wanted = (clips.frames.shape[1], clips.context), (self.mel.bands, self.context)
        if found != wanted:
            raise InputError(f"the model takes clips whose (bands, context) are {wanted}: {found}")
        made_by = next(filter(None, (k.for_values(clips) for k in Spectra.__subclasses__())), None)
        if clips.origin and made_by and made_by.mel != self.mel:
            warn(f"the clips were made with {made_by.mel}, but the model's are {self.mel}")
        return WholeClips(self.rows_of(clips), clips) if self.is_whole else clips

    def prepare(self, x: Any) -> jax.Array:
        frames, bands = jnp.asarray(x, jnp.float32), self.mel.bands
        if frames.ndim < 2 or frames.shape[-1] != bands:
            raise InputError(f"the model takes log-mel [..., frames, {bands}], not {frames.shape}")
        return frames

    def is_blank(self, x: Any) -> Any:
        return self.is_dead(self.prepare(x)[..., : self.mel.bands])

    def decide_blanks(self, decisions: Any) -> Any:
        """A sensor that dies is a fault, so its alarm stands. It is only never normal."""
        return namespace(decisions).where(decisions == NORMAL, ABSTAIN, decisions)

    def advance(
        self, stream: Stream, state: State, memory: Any, batch: Batch
    ) -> tuple[Any, Reading]:
        if self.is_whole:
            rows = batch._replace(values=self.row_of(jnp.asarray(batch.values)))
            memory, found = stream.advance(state, memory, rows)
            return memory, Reading(found.score, self.per_column(found.parts))
        vectors = stack_frames(jnp.asarray(batch.values), self.context)
        clips, count, width = vectors.shape
        if jax.tree.leaves(memory):  # the vectors of one clip after another are one sequence
            elapsed = jnp.repeat(batch.elapsed, count)
            is_first = (batch.is_first[:, None] & (jnp.arange(count) == 0)).ravel()
            rows = Batch(vectors.reshape(-1, width), elapsed, is_first)
            memory, found = stream.advance(state, memory, rows)
        else:
            found = jax.vmap(lambda rows: stream.advance(state, memory, Batch.of(rows))[1])(vectors)
        parts = self.per_column(found.parts.reshape(vectors.shape))
        return memory, Reading(found.score.reshape(clips, count).mean(1), parts.mean(1))

    def export_shape(self) -> tuple[str, list[str]]:
        return f"vectors + {self.context - 1}, {self.mel.bands}", []

    @property
    def names(self) -> list[str]:
        """Each band by its centre."""
        return [f"{hz:.0f} Hz" for hz in self.mel.band_edges()[1:-1]]

    def per_column(self, parts: jax.Array) -> jax.Array:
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
        return samples._replace(is_blank=is_dead)


def check_request(path: Path, request: Request) -> None:
    if request.label or request.ignore or request.use:
        raise InputError(
            f"{path}: holds recordings, which have no columns. "
            "To label them, put them in folders named normal and abnormal"
        )
    if request.group not in (None, "folder", "file"):
        raise InputError(f"{path}: recordings are grouped with --group folder, or --group file")
