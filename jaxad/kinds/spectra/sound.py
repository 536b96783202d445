"""Recordings, as log-mel spectrograms at one sample rate."""

import dataclasses
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from jaxad.core.errors import warn
from jaxad.core.samples import Samples
from jaxad.data.formats.audio import find_recordings, read_clips, read_recording
from jaxad.data.formats.files import (
    AUDIO_SUFFIXES,
    File,
    find_files,
)
from jaxad.detectors.registry import Method
from jaxad.features import Clips, MelSettings
from jaxad.features.clip_summary import Layout, summarize_clips
from jaxad.features.flatness import is_flat
from jaxad.kinds.base import Description
from jaxad.kinds.request import Request
from jaxad.kinds.spectra.listening import Recordings, odd_clips
from jaxad.kinds.spectra.shared import Spectra, traits_of_spectra
from jaxad.kinds.views import Scored, View

_PASSBAND = 0.9  # of the Nyquist frequency: above it, one filter differs from another
_RINGING_FRAMES = 2  # at either end, where resampling makes a step of a constant


@dataclasses.dataclass(frozen=True)
class Sound(Spectra):
    """How recordings become `Clips`.

    Attributes:
        mel: of the spectrograms.
        context: frames in a vector.
        channel: of a recording that has several.
        is_assumed: the training clips did not say how they were made, so `mel` is a guess.
        is_whole: its model sees whole clips.
        recorded_at: the usable sample rate of most of that model's training files, if known.
        keeps_channel: those files had several channels, and sound in `channel`. So if that goes
            silent it has died, and no other stands in for it.
    """

    name = "sound"
    traits = traits_of_spectra("recordings", "clip", settable=("mel", "context", "channel"))

    mel: MelSettings = dataclasses.field(default_factory=MelSettings)
    context: int = 5
    channel: int = 0
    is_assumed: bool = dataclasses.field(default=False, compare=False)
    is_whole: bool = False
    recorded_at: int | None = None
    keeps_channel: bool = False

    def _read_files(self, path: Path, request: Request) -> Samples:
        if self.is_assumed:
            warn(
                "the model's training clips did not say how they were made, so the default mel "
                "settings are assumed. If they were others, give them to Clips.of, and fit again"
            )
        files = find_recordings(path)
        clips = read_clips(files, self.mel, self.context, self.channel, self.keeps_channel)
        rates = clips.known["usable_rates"]
        if self.recorded_at and (others := (rates != self.recorded_at).sum()):
            top = self.mel.band_edges()[self._heard(rates).min() + 1]
            warn(
                f"{others} recording(s) differ from the model's history, {self.recorded_at} Hz, in "
                "their sample rate or in an encoder's cut-off, so they are judged on the bands "
                f"that both hold: up to {top:.0f} Hz"
            )
        samples = self._labelled([file.name for file in files], files, clips, request)
        return samples.replace(listing=Recordings(np.array(files, object)))

    def _find_arrivals(self, path: Path) -> list[File]:
        return find_files(path, AUDIO_SUFFIXES)

    def describe(self, samples: Samples) -> Description:
        rates = pd.Series(samples.data.known.get("rates", []), dtype=int).value_counts()
        listed = ", ".join(f"{count} at {rate} Hz" for rate, count in rates.items())
        return self._describe(samples, None, {"Recordings": listed or "not known"})

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        _, options = super().for_method(name, method, options, samples)
        is_whole = method.is_only_for(self.name)
        known = self._as_clips(samples.data).known
        rates = known.get("usable_rates")
        has_rate = is_whole and rates is not None
        sound = dataclasses.replace(
            self,
            is_whole=is_whole,
            recorded_at=int(pd.Series(rates).mode()[0]) if has_rate else None,
            keeps_channel=bool(np.all(known.get("is_asked_channel", False))),
        )
        return sound, options

    def as_read(self) -> Self:
        return dataclasses.replace(self, is_whole=False, recorded_at=None, keeps_channel=False)

    def is_dead(self, frames: Any) -> Any:
        """All of it, since a gated recording is silent between its sounds."""
        is_still = is_flat(frames, self.mel)
        if is_still.shape[-1] > 2 * _RINGING_FRAMES:
            is_still = is_still[..., _RINGING_FRAMES:-_RINGING_FRAMES]
        return is_still.all(-1)

    def rows_of(self, clips: Clips) -> np.ndarray:
        heard = np.broadcast_to(self._heard(clips.known.get("usable_rates")), len(clips))
        return np.stack(list(map(summarize_clips, clips.spectrograms(), heard)))

    def row_of(self, x: jax.Array) -> jax.Array:
        return summarize_clips(x, self._heard(None))

    def _per_column(self, parts: jax.Array) -> jax.Array:
        if not self.is_whole:
            return super()._per_column(parts)
        return Layout.of_bands(self.mel.bands).per_band(parts)

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        return (
            [odd_clips(self.mel, self._read_waveform, samples, scored)]
            if scored.is_alarm.any()
            else []
        )

    def _read_waveform(self, file: File) -> np.ndarray:
        return read_recording(file, self.mel.sample_rate, self.channel, self.keeps_channel).waveform

    def _heard(self, rates: np.ndarray | None) -> np.ndarray:
        """How many bands, from the lowest up, compare between such files and the history's."""
        ours = self.mel.sample_rate
        usual = self.recorded_at or ours
        given = np.asarray(usual if rates is None else rates)
        lowest = np.minimum(given, min(usual, ours))
        top = np.where((given == usual) & (usual >= ours), np.inf, _PASSBAND * lowest / 2)
        return np.searchsorted(self.mel.band_edges()[2:], top).clip(1)
