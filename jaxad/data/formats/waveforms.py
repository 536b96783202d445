"""Decoding a recording into blocks of samples: by libsndfile, or by FFmpeg where that falls short.

libsndfile stops at the estimated length of an MP3 and at the first link of a chained Ogg, and fails
on an unfinished Ogg and at the end of a FLAC that has no length.
"""

import io
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from jaxad.core.errors import InputError
from jaxad.data.formats import ffmpeg
from jaxad.data.formats.files import LOSSY_SUFFIXES, File
from jaxad.data.formats.wav import with_true_length

UNFINISHED = "were left unfinished by their recorder, and are read to the end of the file"
_SAMPLES_PER_READ = 2**20
_NO_LENGTH = 2**63 - 1  # libsndfile's
_LONGEST_OGG_PAGE, _LAST_PAGE = 2**16, 0x04
_OGG_SERIAL = slice(14, 18)  # in a page; each link of a chain has its own
_MP3_PADDING = 4 * 1152  # samples that an encoder may add and a decoder drop


class Block(NamedTuple):
    """Consecutive samples of a recording.

    Attributes:
        samples: `[samples, channels]`, integers or floats.
        rate: in Hz.
        promised: the samples in the whole recording, or 0 if its header does not tell.
        is_unfinished: its recorder did not close it.
    """

    samples: np.ndarray
    rate: int
    promised: int
    is_unfinished: bool

    def channel(self, number: int) -> np.ndarray:
        """`[samples]` in float32, with 1 for full scale."""
        values = self.samples[:, number]
        scale = -1 / np.iinfo(values.dtype).min if values.dtype.kind == "i" else 1
        return values.astype(np.float32) * np.float32(scale)


def blocks_of(file: File) -> Iterator[Block]:
    """At least one block, which may be empty."""
    with file.open() as stream:
        start = stream.read(_OGG_SERIAL.stop)
        is_unfinished, is_for_ffmpeg = False, file.suffix in LOSSY_SUFFIXES and start[:4] != b"RIFF"
        if start.startswith(b"OggS"):
            last = _last_page(stream)
            is_unfinished, is_for_ffmpeg = not last, last[_OGG_SERIAL] != start[_OGG_SERIAL]
        if not is_for_ffmpeg:
            whole, is_unfinished = with_true_length(stream, file)
            try:
                with soundfile.SoundFile(whole) as sound:
                    if sound.frames != _NO_LENGTH and sound.format != "MP3":
                        yield from _by_libsndfile(sound, file, is_unfinished)
                        return
            except soundfile.LibsndfileError as error:
                cause = error.error_string.strip(" .")
                raise InputError(f"{file}: truncated, damaged or not audio ({cause})") from error
        has_length = _has_xing_header(stream)
    yield from _by_ffmpeg(file, is_unfinished, has_length)


def _by_libsndfile(sound: soundfile.SoundFile, file: File, is_unfinished: bool) -> Iterator[Block]:
    # Reading 16-bit samples as they are, and converting one channel only, is much faster.
    dtype = "int16" if sound.subtype == "PCM_16" else "float32"
    samples, count = np.zeros((0, sound.channels), dtype), 0
    yield Block(samples, sound.samplerate, sound.frames, is_unfinished)
    while len(samples := sound.read(_SAMPLES_PER_READ, dtype, always_2d=True)):
        count += len(samples)
        yield Block(samples, sound.samplerate, sound.frames, is_unfinished)
    if count < sound.frames:
        raise InputError(f"{file}: truncated after {count} of {sound.frames} samples")


def _by_ffmpeg(file: File, is_unfinished: bool, has_length: bool) -> Iterator[Block]:
    count, layouts = 0, set()
    with ffmpeg.opened(file, "audio") as container:
        if not container.streams.audio:
            raise InputError(f"{file}: holds no sound")
        stream = container.streams.audio[0]
        seconds = (stream.duration or 0) * stream.time_base if has_length else 0
        for frame in container.decode(stream):
            channels, rate = frame.layout.nb_channels, frame.sample_rate
            layouts.add((channels, rate))
            if len(layouts) > 1:
                raise InputError(f"{file}: changes its rate or channels after {count} samples")
            values = frame.to_ndarray()
            samples = values.T if frame.format.is_planar else values.reshape(-1, channels)
            count += len(samples)
            yield Block(samples, rate, int(seconds * rate), is_unfinished)
    if not count:
        raise InputError(f"{file}: truncated, damaged or not audio (no sound can be decoded)")
    if count < int(seconds * rate) - _MP3_PADDING:
        raise InputError(f"{file}: truncated after {count} of {int(seconds * rate)} samples")


def _last_page(stream: BinaryIO) -> bytes:
    """That of an Ogg, if it is whole and flagged as the last."""
    stream.seek(max(0, stream.seek(0, io.SEEK_END) - _LONGEST_OGG_PAGE))
    page = b"".join(stream.read().rpartition(b"OggS\0")[1:])
    if len(page) < 27:
        return b""
    is_whole = len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])
    return page if is_whole and page[5] & _LAST_PAGE else b""


def _has_xing_header(stream: BinaryIO) -> bool:
    """Without one, an MP3's length is only an estimate from its first bit rate."""
    stream.seek(0)
    start = stream.read(10)
    tag = sum(byte << 7 * place for place, byte in enumerate(start[:5:-1])) + 10
    stream.seek(tag if start.startswith(b"ID3") else 0)
    frame = stream.read(48)
    return frame.startswith(b"\xff") and (b"Xing" in frame or b"Info" in frame)
