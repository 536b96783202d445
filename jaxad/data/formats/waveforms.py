"""Decoding a recording into blocks of samples: by libsndfile, or by FFmpeg where that falls short.

libsndfile stops at the length in a WAV's header, at the estimated length of an MP3 and at the first
link of a chained Ogg. It fails on an unfinished Ogg and at the end of a FLAC that has no length.
"""

import io
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from jaxad.core.errors import InputError
from jaxad.data.formats import ffmpeg, wav
from jaxad.data.formats.files import LOSSY_SUFFIXES, File

UNFINISHED = "were left unfinished by their recorder, and are read to the end of the file"
_SAMPLES_PER_READ = 2**20  # bounds the memory that the channels which are not wanted take
_NO_LENGTH = 2**63 - 1  # libsndfile's number of frames for a file that does not say
_SILENT_BYTE = 128  # 8-bit samples have no sign

# The layout of an Ogg page, from RFC 3533.
_LONGEST_OGG_PAGE = 2**16
_OGG_FLAGS = 5
_OGG_IS_LAST = 0x04
_OGG_SERIAL = slice(14, 18)  # each link of a chain has its own
_OGG_HEADER_BYTES = 27  # the last of them counts the segments, whose lengths follow

_ID3_HEADER_BYTES = 10  # the last four give the tag's length, in seven bits each
_XING_REACH = 48  # bytes into an MP3's first frame, past its header and side information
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
        """Returns `[samples]` in float32, with 1 for full scale."""
        values = self.samples[:, number].astype(np.float32)
        if self.samples.dtype == np.uint8:
            return values / _SILENT_BYTE - 1
        if self.samples.dtype.kind == "i":
            return values * np.float32(-1 / np.iinfo(self.samples.dtype).min)
        return values


def blocks_of(file: File) -> Iterator[Block]:
    """Yields at least one block, which may be empty."""
    with file.open() as stream:
        start = stream.read(_OGG_SERIAL.stop)
        length = wav.check_length(stream, file)
        is_unfinished = length is wav.Length.STALE
        if start.startswith(b"OggS"):
            last_page = _read_last_page(stream)
            is_unfinished = not last_page
            needs_ffmpeg = last_page[_OGG_SERIAL] != start[_OGG_SERIAL]
        else:
            is_lossy = file.suffix in LOSSY_SUFFIXES and not start.startswith(b"RIFF")
            needs_ffmpeg = is_lossy or length is not wav.Length.RIGHT
        if not needs_ffmpeg:
            stream.seek(0)
            try:
                with soundfile.SoundFile(stream) as sound:
                    if sound.frames != _NO_LENGTH and sound.format != "MP3":
                        yield from _decode_with_libsndfile(sound, file)
                        return
            except soundfile.LibsndfileError as error:
                cause = error.error_string.strip(" .")
                raise InputError(f"{file}: truncated, damaged or not audio ({cause})") from error
        has_length = _has_xing_header(stream)
    is_big_endian = start.startswith(wav.BIG_ENDIAN_MAGIC)
    yield from _decode_with_ffmpeg(file, is_unfinished, has_length, is_big_endian)


def _decode_with_libsndfile(sound: soundfile.SoundFile, file: File) -> Iterator[Block]:
    # Reading 16-bit samples as they are, and converting one channel only, is much faster.
    dtype = "int16" if sound.subtype == "PCM_16" else "float32"
    yield Block(np.zeros((0, sound.channels), dtype), sound.samplerate, sound.frames, False)
    count = 0
    while len(samples := sound.read(_SAMPLES_PER_READ, dtype, always_2d=True)):
        count += len(samples)
        yield Block(samples, sound.samplerate, sound.frames, False)
    if count < sound.frames:
        raise InputError(f"{file}: truncated after {count} of {sound.frames} samples")


def _decode_with_ffmpeg(
    file: File, is_unfinished: bool, has_length: bool, is_big_endian: bool
) -> Iterator[Block]:
    count = 0
    layouts = set()
    # Only FFmpeg's reader of WAV has this option, and a WAV comes here for its wrong length.
    with ffmpeg.open_container(file, "audio", ignore_length="1") as container:
        if not container.streams.audio:
            raise InputError(f"{file}: holds no sound")
        stream = container.streams.audio[0]
        seconds = (stream.duration or 0) * stream.time_base if has_length else 0
        for frame in _decode_frames(container, stream, is_big_endian):
            channels = frame.layout.nb_channels
            layouts.add((channels, frame.sample_rate))
            if len(layouts) > 1:
                raise InputError(f"{file}: changes its rate or channels after {count} samples")
            values = frame.to_ndarray()
            samples = values.T if frame.format.is_planar else values.reshape(-1, channels)
            count += len(samples)
            promised = int(seconds * frame.sample_rate)
            yield Block(samples, frame.sample_rate, promised, is_unfinished)
    if not count:
        raise InputError(f"{file}: truncated, damaged or not audio (no sound can be decoded)")
    if count < promised - _MP3_PADDING:
        raise InputError(f"{file}: truncated after {count} of {promised} samples")


def _decode_frames(container: Any, stream: Any, is_big_endian: bool) -> Iterator[Any]:
    import av

    decoder = stream.codec_context
    if is_big_endian:  # FFmpeg reads a RIFX header, and then takes its samples for little-endian
        decoder = av.CodecContext.create(decoder.name.replace("le", "be"), "r")
        decoder.layout = stream.layout
        decoder.sample_rate = stream.sample_rate
    for packet in container.demux(stream):
        try:
            frames = decoder.decode(packet)
        except av.InvalidDataError:
            if not decoder.name.startswith("pcm_"):
                raise
            return  # raw samples are invalid only where the recorder stopped in the middle of one
        yield from frames


def _read_last_page(stream: BinaryIO) -> bytes:
    """Returns an Ogg's last page, or nothing unless it is whole and flagged as the last."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(max(0, size - _LONGEST_OGG_PAGE))
    _, magic, rest = stream.read().rpartition(b"OggS\0")
    page = magic + rest
    if len(page) < _OGG_HEADER_BYTES:
        return b""
    body_start = _OGG_HEADER_BYTES + page[_OGG_HEADER_BYTES - 1]
    is_whole = len(page) >= body_start + sum(page[_OGG_HEADER_BYTES:body_start])
    return page if is_whole and page[_OGG_FLAGS] & _OGG_IS_LAST else b""


def _has_xing_header(stream: BinaryIO) -> bool:
    """Without one, an MP3's length is only an estimate from its first bit rate."""
    stream.seek(0)
    header = stream.read(_ID3_HEADER_BYTES)
    first_frame = 0
    if header.startswith(b"ID3"):
        tag_bytes = sum(byte << 7 * place for place, byte in enumerate(reversed(header[-4:])))
        first_frame = _ID3_HEADER_BYTES + tag_bytes
    stream.seek(first_frame)
    frame = stream.read(_XING_REACH)
    return frame.startswith(b"\xff") and (b"Xing" in frame or b"Info" in frame)
