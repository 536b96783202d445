"""The frames of a video file, and when each is shown."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxad.core.errors import InputError, warn
from jaxad.data.formats import ffmpeg, limits
from jaxad.data.formats.files import File
from jaxad.data.formats.pixels import UPRIGHT, Pixels

_DEEP_GREY = re.compile(r"gray(9|10|12|14|16)(le|be)")
_WHOLE = 0.9  # of the length in its header, which may be that of a slightly longer sound track
# EXIF's number for each upper left 2x2 of FFmpeg's display matrix, which may also mirror.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class VideoFrame(File):
    """A frame inside a video, named like `line.mp4/12`.

    Attributes:
        number: counted from 0.
        seconds: since the video's first frame.
        tick: the same in steps of the usual length, so that dropped frames leave a gap.
    """

    number: int
    seconds: float
    tick: int

    def __str__(self) -> str:
        return f"{self.path}, frame {self.number}"


def frames_of(file: File) -> list[VideoFrame]:
    """Lists a video's frames by decoding it, since its header and packets may both be wrong."""
    _check_length(file)
    with ffmpeg.open_container(file, "a video") as container:
        stream = _find_stream(container, file)
        stamps = [frame.time for frame in _decode(container, stream, file)]
        rate = float(stream.guessed_rate or stream.average_rate or 1)
        promised = stream.frames / float(stream.average_rate or rate)
        promised = promised or (container.duration or 0) / 1e6  # FFmpeg counts microseconds
    if not stamps:
        raise InputError(f"{file}: truncated, damaged or not a video (no frame can be decoded)")
    seconds = np.sort(np.array(stamps, float))  # AVI stamps frames in the order of decoding
    if not np.isfinite(seconds).all() or not np.diff(seconds).all():
        warn(
            f"{file}: its frames have no times of their own, so they are taken at {rate:g} a second"
        )
        seconds = np.arange(len(stamps)) / rate
    if seconds[-1] + 2 / rate < _WHOLE * promised:
        warn(f"{file}: ends after {seconds[-1]:.3g} s of the {promised:.3g} s in its header")
    ticks = _count_ticks(seconds)
    return [
        VideoFrame(f"{file.name}/{number}", file.path, number=number, seconds=time, tick=tick)
        for number, (time, tick) in enumerate(zip(seconds - seconds[0], ticks, strict=True))
    ]


def read_frames(frames: Sequence[VideoFrame]) -> Iterator[Pixels]:
    """Reads some frames of one video, in rising order, in one pass over it."""
    file = File(frames[0].path.name, frames[0].path)
    with ffmpeg.open_container(file, "a video") as container:
        numbered = enumerate(_decode(container, _find_stream(container, file), file))
        orientation = None
        for wanted in frames:
            picture = next((frame for number, frame in numbered if number == wanted.number), None)
            if picture is None:
                raise InputError(f"{file}: has changed while it was read")
            orientation = orientation or _read_orientation(picture)
            yield _read_pixels(picture)._replace(orientation=orientation)


def _check_length(file: File) -> None:
    """Counts packets, which is far quicker than decoding them. The last one is empty."""
    with ffmpeg.open_container(file, "a video") as container:
        for count, packet in enumerate(container.demux(_find_stream(container, file)), 1):
            frames = count if packet.size else count - 1
            limits.check_size(file, frames, limits.FRAMES, "frames or more")


def _count_ticks(seconds: np.ndarray) -> list[int]:
    steps = np.diff(seconds)
    if not len(steps):
        return [0]
    ticks = np.maximum(1, np.round(steps / np.median(steps))).cumsum()
    return [0, *map(int, ticks)]


def _read_orientation(frame: Any) -> int:
    display = frame.side_data.get("DISPLAYMATRIX")
    if display is None:
        return UPRIGHT
    turn = np.frombuffer(display, np.int32).reshape(3, 3)[:2, :2]
    return _ORIENTATIONS.get(tuple(np.sign(turn).ravel().tolist()), UPRIGHT)


def _find_stream(container: Any, file: File) -> Any:
    if not container.streams.video:
        raise InputError(f"{file}: holds no pictures. Convert any sound in it to WAV")
    stream = container.streams.best("video")  # and not its cover
    if stream.codec_context is None:
        raise InputError(f"{file}: is in a codec that FFmpeg cannot decode")
    limits.check_size(file, stream.width * stream.height, limits.PIXELS, "pixels")
    stream.codec_context.options = {"max_pixels": str(2 * limits.PIXELS)}  # if its size changes
    return stream


def _decode(container: Any, stream: Any, file: File) -> Iterator[Any]:
    for frame in container.decode(stream):
        limits.check_size(file, frame.width * frame.height, limits.PIXELS, "pixels")
        if frame.is_corrupt:
            raise InputError(f"{file}: is damaged near {frame.time or 0:.3g} s")
        yield frame


def _read_pixels(frame: Any) -> Pixels:
    if grey := _DEEP_GREY.fullmatch(frame.format.name):  # a conversion would stretch it to 16 bits
        order = "<" if grey[2] == "le" else ">"
        lines = np.frombuffer(frame.planes[0], f"{order}u2").reshape(frame.height, -1)
        return Pixels(lines[:, : frame.width].copy(), 16)
    if frame.format.name == "gray":
        return Pixels.of(frame.to_ndarray())
    is_deep = max(component.bits for component in frame.format.components) > 8
    return Pixels.of(frame.to_ndarray(format="rgb48le" if is_deep else "rgb24"))
