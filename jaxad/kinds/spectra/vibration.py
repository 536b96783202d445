"""Vibration, as runs of log-mel spectra with a bearing's condition indicators."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, State
from jaxad.core.errors import InputError, check_positive
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.data.formats.vibration import Run, find_runs, read_run
from jaxad.detectors.registry import Method
from jaxad.features import Clips, MelSettings
from jaxad.features.algebra import namespace
from jaxad.features.clips import Origin
from jaxad.features.condition import (
    ABSENT,
    INDICATORS,
    condition_of,
    defect_frequencies,
    envelope_hz,
    prominence,
)
from jaxad.features.flatness import SILENT, is_flat
from jaxad.features.vibration import VibrationSettings, vibration_frames
from jaxad.kinds.base import Adapter, Description, Kind
from jaxad.kinds.request import Request
from jaxad.kinds.spectra.shared import Spectra, traits_of_spectra
from jaxad.kinds.views import Bearing, Scored, View

_SIZES = ("sample_rate", "seconds", "window", "hop", "bands", "context")
_FOR_READING = (*_SIZES, "channel", "column")
_GEOMETRY = ("shaft_rpm", "balls", "ball_diameter", "pitch_diameter")
_SAMPLES_AVERAGED = 32  # in a report's envelope spectrum: enough for a weak line to stand out
_CLEAR_DECIBELS = 8  # noise alone puts the highest of a few lines about 3 dB above its surroundings


def _name_defect(part: str, decibels: float) -> str:
    return f"{part} ({decibels:.0f} dB)" if decibels >= _CLEAR_DECIBELS else ""


@dataclasses.dataclass(frozen=True)
class Vibration(Spectra):
    """How vibration becomes `Clips`, at its own rate, since bearings ring above 8 kHz too.

    Attributes:
        sample_rate: in Hz, for files that do not state theirs. A fitted model has its data's.
        seconds: a longer signal is cut into samples of this length.
        window: of the log-mel spectra, in seconds.
        hop: likewise.
        bands: in a spectrum.
        context: frames in a vector.
        channel: of a signal that has several.
        column: in a table with a header, the channel's name. A fitted model has its data's.
        shaft_rpm: with the next four, for `features.defect_frequencies`.
        balls: in the bearing.
        ball_diameter: in any unit.
        pitch_diameter: in the same.
        contact_angle: in degrees.
        is_whole: its model sees each sample's band levels and condition indicators.
        has_indicators: that model was fitted on waveforms, and not on spectra alone.
    """

    name = "vibration"
    traits = traits_of_spectra(
        "vibration",
        "condition",
        settable=(*_FOR_READING, *_GEOMETRY, "contact_angle"),
    )._replace(name_sign=_name_defect)

    sample_rate: int | None = None
    seconds: float = 1.0
    window: float = VibrationSettings.window
    hop: float = VibrationSettings.hop
    bands: int = VibrationSettings.bands
    context: int = 1
    channel: int = 0
    column: str | None = None
    shaft_rpm: float | None = None
    balls: int | None = None
    ball_diameter: float | None = None
    pitch_diameter: float | None = None
    contact_angle: float = 0.0
    is_whole: bool = False
    has_indicators: bool = False

    def __post_init__(self) -> None:
        check_positive(**{name: getattr(self, name) for name in _SIZES})
        self.defects()

    def defects(self) -> dict[str, float]:
        """The frequencies that a damaged bearing strikes at.

        Returns:
            In Hz, by the part's name; nothing without the speed and the geometry.
        """
        given = {name: getattr(self, name) for name in _GEOMETRY}
        missing = [name for name, value in given.items() if value is None]
        if 0 < len(missing) < len(given):
            raise InputError(f"the defect frequencies also need {', '.join(missing)}")
        return {} if missing else defect_frequencies(**given, contact_angle=self.contact_angle)

    @property
    def mel(self) -> MelSettings:  # type: ignore[override]
        """The settings of the spectra, at this sample rate."""
        if self.sample_rate is None:
            raise InputError("give the sample rate, as preprocessing=Vibration(sample_rate=...)")
        return VibrationSettings(self.window, self.hop, self.bands).mel(self.sample_rate)

    def spectrograms(self, signal: np.ndarray) -> np.ndarray:
        """Cuts a signal into what a model scores.

        Args:
            signal: `[samples]` or `[snapshots, samples]`.

        Returns:
            Log-mel `[pieces, frames, bands]`. If the model `has_indicators`, each frame ends with
                those of its piece: RMS, kurtosis, crest factor and envelope line.

        Examples:
            >>> Vibration(sample_rate=25600).spectrograms(np.ones((5, 2560))).shape
            (5, 8, 64)
        """
        pieces = self._pieces(signal)
        frames = self._frames(pieces)
        if not self.has_indicators:
            return frames
        indicators = condition_of(pieces, self.mel.sample_rate).indicators
        return np.dstack([frames, np.repeat(indicators[:, None], frames.shape[1], 1)])

    def accepts(self, other: Kind) -> bool:
        """A model that was fitted on files without a header takes a channel of any name."""
        if self.column is None and isinstance(other, Vibration):
            other = dataclasses.replace(other, column=None)
        return super().accepts(other)

    def as_read(self) -> Self:
        return type(self)(**{name: getattr(self, name) for name in _FOR_READING})

    def _read_files(self, path: Path, request: Request) -> Samples:
        kind = self
        parts = []
        for name, files in find_runs(path).items():
            run = read_run(name, files, kind.sample_rate, kind.channel, kind.column)
            if kind.sample_rate not in (None, run.sample_rate):
                raise InputError(
                    f"{files[0]}: is sampled at {run.sample_rate} Hz, where {kind.sample_rate} Hz "
                    "is expected. One model takes one rate"
                )
            kind = dataclasses.replace(
                kind, sample_rate=run.sample_rate, column=kind.column or run.column
            )
            parts.append(kind._measure(run, files))
        return kind._join(parts, request)

    def _find_arrivals(self, path: Path) -> list[File]:
        with contextlib.suppress(InputError):  # there is no run yet
            return [file for files in find_runs(path).values() for file in files]
        return []

    def describe(self, samples: Samples) -> Description:
        summary = f"Read {len(samples)} samples of vibration at {self.sample_rate} Hz."
        facts = {
            "Sample rate": f"{self.sample_rate} Hz",
            "Channel": f"{self.channel}" if self.column is None else self.column,
            "Runs": f"{len(samples.data.sequences())}",
        }
        return self._describe(samples, summary, facts)

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        _, options = super().for_method(name, method, options, samples)
        is_whole = method.is_only_for(self.name)
        has_indicators = is_whole and "indicators" in self._as_clips(samples.data).known
        return dataclasses.replace(self, is_whole=is_whole, has_indicators=has_indicators), options

    def adapt(self, detector: Detector) -> Adapter:
        return super().adapt(detector)._replace(exports_times=False)

    def is_dead(self, frames: Any) -> Any:
        """For half of its length, since a running machine never stands still."""
        return is_flat(frames, self.mel).mean(-1) >= 0.5

    def rows_of(self, clips: Clips) -> np.ndarray:
        levels = np.stack([np.median(frames, 0) for frames in clips.spectrograms()])
        levels[[bool(self.is_dead(frames)) for frames in clips.spectrograms()]] = SILENT
        return _with_indicators(levels, clips.known.get("indicators"))

    def row_of(self, x: jax.Array) -> jax.Array:
        indicators = x[..., 0, self.bands :] if x.shape[-1] > self.bands else None
        frames = x[..., : self.bands]
        levels = jnp.where(self.is_dead(frames)[..., None], SILENT, _median_frame(frames))
        return _with_indicators(levels, indicators)

    @property
    def names(self) -> list[str]:
        """Each band by its centre, and then any indicators."""
        return [*super().names, *INDICATORS] if self.has_indicators else super().names

    def _per_column(self, parts: jax.Array) -> jax.Array:
        if not self.is_whole:
            return super()._per_column(parts)
        kept = parts[..., : len(self.names)]  # absent indicators' small share goes to the bands
        return kept * (parts.sum(-1, keepdims=True) / kept.sum(-1, keepdims=True))

    def diagnose(self, state: State, samples: Samples, rows: np.ndarray) -> dict[str, np.ndarray]:
        # The alarms of a long source are kept without their data.
        known = samples.data.known if isinstance(samples.data, Clips) else {}
        if "envelopes" not in known or known["envelopes"].shape[1] < 2:
            return {}
        hz = envelope_hz(int(known["samples"][0]), self.mel.sample_rate)
        envelopes = np.sqrt(known["envelopes"][rows])
        return {
            part: np.array([prominence(hz, envelope, defect) for envelope in envelopes])
            for part, defect in self.defects().items()
        }

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        known = samples.data.known
        if "envelopes" not in known:
            return []
        alarms = np.flatnonzero(scored.is_alarm)
        others = np.flatnonzero(~scored.is_alarm)
        chosen = {"the first samples without an alarm": others, "the first alarms": alarms}
        if len(alarms) > _SAMPLES_AVERAGED:
            chosen["the strongest alarms"] = alarms[np.argsort(-scored.scores[alarms])]
        envelopes = {
            name: np.sqrt(np.median(known["envelopes"][rows[:_SAMPLES_AVERAGED]], 0))
            for name, rows in chosen.items()
            if len(rows)
        }
        trends = dict(zip(INDICATORS, known["indicators"].T, strict=True))
        hz = envelope_hz(int(known["samples"][0]), self.mel.sample_rate)
        return [Bearing(trends, scored.is_alarm, hz, envelopes, self.defects())]

    def _as_clips(self, data: Any) -> Clips:
        """Also from `spectrograms` with their indicators."""
        clips = super()._as_clips(data)
        if not self.has_indicators or clips.frames.shape[1] != len(self.names):
            return clips
        frames, indicators = np.split(clips.frames, [self.bands], 1)
        known = {"indicators": indicators[clips.starts]}
        return dataclasses.replace(clips, frames=np.ascontiguousarray(frames), known=known)

    def _pieces(self, signal: np.ndarray) -> np.ndarray:
        snapshots = np.atleast_2d(signal)
        length = max(1, min(snapshots.shape[1], round(self.seconds * self.mel.sample_rate)))
        return snapshots[:, : snapshots.shape[1] // length * length].reshape(-1, length)

    def _frames(self, pieces: np.ndarray) -> np.ndarray:
        mel = self.mel
        steps = max(self.context, (pieces.shape[1] - mel.fft_size) // mel.hop + 1)
        settings = VibrationSettings(self.window, self.hop, self.bands, steps)
        return vibration_frames(pieces, mel.sample_rate, settings)

    def _measure(self, run: Run, files: list[File]) -> dict[str, Any]:
        """What is known of each piece of a run, by name."""
        pieces = self._pieces(run.signal)
        try:
            frames = self._frames(pieces)
        except InputError as error:
            raise InputError(f"{files[0]}: {error}") from error
        total, length = pieces.shape
        count = total // len(files)
        suffixes = [f":{i}" for i in range(count)] if count > 1 else [""]
        # A file of many snapshots is a run by itself, and other files follow their folder's.
        is_alone = len(run.signal) > len(files)
        measures = {
            "ids": [file.name + suffix for file in files for suffix in suffixes],
            "files": [file for file in files for _ in suffixes],
            "frames": frames,
            "samples": np.full(total, length),
            "runs": np.full(total, "/".join(files[0].parts[: None if is_alone else -1]), object),
            **condition_of(pieces, run.sample_rate)._asdict(),
        }
        if run.times is not None:
            seconds = np.arange(total // len(run.times)) * length / run.sample_rate
            measures["times"] = (run.times[:, None] + (1e9 * seconds).astype("m8[ns]")).ravel()
        return measures

    def _join(self, parts: list[dict[str, Any]], request: Request) -> Samples:
        ids, files, frames = (
            [item for part in parts for item in part[name]] for name in ("ids", "files", "frames")
        )
        names = ["runs", "indicators", "samples"]
        if len({part["samples"][0] for part in parts}) == 1:  # or their lines differ
            names.append("envelopes")
        known = {name: np.concatenate([part[name] for part in parts]) for name in names}
        origin = Origin(self.name, dataclasses.asdict(self))
        clips = dataclasses.replace(Clips.of(frames, self.context), origin=origin, known=known)
        samples = self._labelled(ids, files, clips, request).replace(sequence=known["runs"])
        if all("times" in part for part in parts):
            return samples.replace(times=np.concatenate([part["times"] for part in parts]))
        return samples


def _median_frame(frames: jax.Array) -> jax.Array:
    """One knock moves a mean by many decibels. `jnp.median` cannot be exported for any length."""
    count = frames.shape[-2]
    ranked = jnp.sort(frames, -2)
    middle = jnp.take(ranked, (jnp.arange(2) + count - 1) // 2, axis=-2)
    return middle.mean(-2)


def _with_indicators(levels: Any, indicators: Any) -> Any:
    xp = namespace(levels)
    if indicators is None:
        indicators = xp.full((*levels.shape[:-1], len(INDICATORS)), ABSENT, levels.dtype)
    return xp.concatenate([levels, indicators], -1)
