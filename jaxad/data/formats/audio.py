"""Reading recordings, and turning many of them into log-mel spectrograms."""

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from jaxad.core import parallel, progress
from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.files import (
    AUDIO_SUFFIXES,
    LOSSY_SUFFIXES,
    VIDEO_SUFFIXES,
    File,
    find_files,
)
from jaxad.data.formats.remarks import warn_of_remarks, warn_of_unread
from jaxad.data.formats.waveforms import UNFINISHED, blocks_of
from jaxad.features import Clips, MelSettings, log_mel_many

_FILES_PER_TASK = 8  # bounds the waveforms that each thread holds
# An encoder's cut is a fall of so many decibels within so many bands, in the upper frequencies.
_CLIFF_DB = 25
_CLIFF_BANDS = 8
_LOWEST_CUT = 0.4  # of the top band's frequency
_LARGEST_SAMPLE = 1e12  # far above any unit's range, and its square still fits float32
_SILENCE = 2e-4  # RMS: an input with nothing plugged in still flickers by a few 16-bit steps
_LOUDER = 30  # times the silent channel, for another to count as the one that was meant
_UNREAD = (".amr", ".ape", ".wv", ".pcm", ".raw", ".3gp", ".mka", ".dss")


class Audio(NamedTuple):
    waveform: np.ndarray
    """`[samples]` in float32, at the rate that was asked for."""
    original_rate: int


class Recording(NamedTuple):
    """An `Audio`, with the file's channels, the one that was read, and what was reinterpreted."""

    waveform: np.ndarray
    original_rate: int
    channels: int
    remarks: list[str]
    channel: int


def read_audio(file: File | str | Path, sample_rate: int | None = 16000, channel: int = 0) -> Audio:
    """Reads one channel of a recording: WAV, FLAC, MP3, Ogg, M4A and others.

    Args:
        file: its path.
        sample_rate: in Hz, to resample to; None keeps the file's.
        channel: counted from 0. A silent channel 0 gives way to the first that has sound.

    Returns:
        The waveform, and the file's own rate.

    Raises:
        InputError: if it is cut off or damaged.
    """
    file = _as_file(file)
    recording = read_recording(file, sample_rate, channel)
    warn_of_remarks([file], [recording.remarks], "recordings")
    return Audio(recording.waveform, recording.original_rate)


def _as_file(file: File | str | Path) -> File:
    return file if isinstance(file, File) else File(Path(file).name, Path(file))


def read_recording(
    file: File, sample_rate: int | None, channel: int, keeps_channel: bool = False
) -> Recording:
    """`read_audio` for a caller that reads many files, and counts the remarks on them."""
    recording = _decode(file, channel, sample_rate)
    if channel == 0 and recording.channels > 1 and not keeps_channel:
        recording = _avoid_silent_channel(file, recording, sample_rate)
    if sample_rate in (None, recording.original_rate):
        return recording
    waveform = soxr.resample(recording.waveform, recording.original_rate, sample_rate)
    return recording._replace(waveform=waveform)


def _avoid_silent_channel(file: File, first: Recording, sample_rate: int | None) -> Recording:
    """Returns channel 0, or if that is silent, the first channel that has sound."""
    level = _measure_level(first.waveform)
    if level >= _SILENCE:
        return first
    for channel in range(1, first.channels):
        other = _decode(file, channel, sample_rate)
        if _measure_level(other.waveform) > max(_SILENCE, _LOUDER * level):
            remark = (
                f"are silent in channel 0, so channel {channel} is read "
                "(--config.sound.channel=N or --config.vibration.channel=N names another)"
            )
            return other._replace(remarks=[*other.remarks, remark])
    return first


def read_spectrograms(
    files: Sequence[File], settings: MelSettings, context: int = 5, channel: int = 0
) -> Iterator[tuple[np.ndarray, int]]:
    """Yields each file's `[frames, bands]` spectrogram and its original sample rate."""
    for spectrogram, recording in _read_many(files, settings, context, channel, False):
        yield spectrogram, recording.original_rate


def _read_many(
    files: Sequence[File], settings: MelSettings, context: int, channel: int, keeps_channel: bool
) -> Iterator[tuple[np.ndarray, Recording]]:
    """Each file's spectrogram, and its recording without the waveform."""
    shortest = settings.samples_for(context)

    def read(batch: Sequence[File]) -> list[tuple[np.ndarray, Recording]]:
        recordings = [
            read_recording(file, settings.sample_rate, channel, keeps_channel) for file in batch
        ]
        waveforms = [recording.waveform for recording in recordings]
        for file, waveform in zip(batch, waveforms, strict=True):
            if len(waveform) < shortest:
                raise InputError(
                    f"{file}: too short at {len(waveform) / settings.sample_rate:.3f} s; "
                    f"a recording needs {shortest / settings.sample_rate:.3f} s"
                )
        emptied = [recording._replace(waveform=np.zeros(0)) for recording in recordings]
        return list(zip(log_mel_many(waveforms, settings), emptied, strict=True))

    tasks = [files[i : i + _FILES_PER_TASK] for i in range(0, len(files), _FILES_PER_TASK)]
    remarks = []
    with progress.bar("Reading", len(files)) as meter:
        for results in parallel.in_threads(read, tasks):
            for spectrogram, recording in results:
                remarks.append(recording.remarks)
                yield spectrogram, recording
            meter.update(len(results))
    warn_of_remarks(files, remarks, "recordings")


def read_clips(
    source: str | Path | Sequence[File | str | Path],
    settings: MelSettings = MelSettings(),  # noqa: B008 (frozen)
    context: int = 5,
    channel: int = 0,
    keeps_channel: bool = False,
) -> Clips:
    """Reads recordings as log-mel spectrograms.

    Args:
        source: a file, a folder, whose recordings are taken in natural order, or some files.
        settings: of the spectrograms. Recordings at another rate are resampled, with a warning.
        context: frames in a vector.
        channel: of recordings that have several.
        keeps_channel: read channel 0 even where it is silent, and another is not.

    Returns:
        The clips, which remember these settings.
    """
    files = find_recordings(source) if isinstance(source, str | Path) else [*map(_as_file, source)]
    read = _read_many(files, settings, context, channel, keeps_channel)
    spectrograms, recordings = zip(*read, strict=True)
    rates = [recording.original_rate for recording in recordings]
    warn_of_resampling(rates, settings.sample_rate)
    clips = Clips.of(spectrograms, context, settings, channel)
    usable = [
        min(rate, _estimate_usable_rate(frames, settings))
        if file.suffix in LOSSY_SUFFIXES
        else rate
        for file, frames, rate in zip(files, spectrograms, rates, strict=True)
    ]
    is_asked = [recording.channels > 1 and recording.channel == channel for recording in recordings]
    known = {
        "rates": np.array(rates),
        "usable_rates": np.array(usable, int),
        "is_asked_channel": np.array(is_asked),  # of several
    }
    return dataclasses.replace(clips, known=known)


def _estimate_usable_rate(frames: np.ndarray, settings: MelSettings) -> float:
    """Returns the sample rate that would cut off the top as a lossy encoder did, or infinity."""
    levels = frames.mean(0)
    centres = settings.band_edges()[1:-1]
    for band in np.flatnonzero(centres > _LOWEST_CUT * centres[-1]):
        # The quietest of the bands below, so that the fall after a loud tone is no cut.
        below = levels[max(0, band - _CLIFF_BANDS) : max(1, band - 1)].min()
        if levels[band:].max() < below - _CLIFF_DB:
            return 2 * round(centres[band], -2)
    return np.inf


def find_recordings(path: str | Path) -> list[File]:
    """Lists the recordings at or below `path` in natural order, also inside zip archives."""
    files = find_files(path, AUDIO_SUFFIXES, archives=True)
    if not files:
        raise InputError(f"{path}: holds no recordings (WAV, FLAC, MP3, Ogg, M4A)")
    warn_of_unread(Path(path), (*_UNREAD, *VIDEO_SUFFIXES), "Convert any sound in them to WAV")
    return files


def warn_of_resampling(rates: Sequence[int], sample_rate: int) -> None:
    others = collections.Counter(rate for rate in rates if rate != sample_rate)
    if others:
        origins = some_of(f"{count} from {rate} Hz" for rate, count in sorted(others.items()))
        if min(others) < sample_rate:
            origins += ". A lower rate leaves the upper bands empty, which only `clip` allows for"
        warn(
            f"resampled {others.total()} of {len(rates)} recordings to {sample_rate} Hz: {origins}"
        )


def _decode(file: File, channel: int, sample_rate: int | None) -> Recording:
    pieces = []
    count = 0
    for block in blocks_of(file):
        channels = block.samples.shape[1]
        if not 0 <= channel < channels:
            raise InputError(f"{file}: has {channels} channel(s), so no channel {channel}")
        count += len(block.samples)
        # Resampling a file that claims a very low rate would make it longer still.
        length = max(count, block.promised) * max(1, (sample_rate or 0) // block.rate)
        limits.check_size(file, length, limits.SAMPLES, "samples", "Cut it into shorter recordings")
        pieces.append(block.channel(channel))
    waveform = np.concatenate(pieces)
    if not np.abs(waveform).max(initial=0) < _LARGEST_SAMPLE:
        raise InputError(f"{file}: holds samples that are NaN, infinite or absurdly large")
    remarks = [UNFINISHED] if block.is_unfinished else []
    return Recording(waveform, block.rate, channels, remarks, channel)


def _measure_level(waveform: np.ndarray) -> float:
    return float(waveform.std()) if len(waveform) else 0.0
