"""Reading frames of any format at their full depth."""

import itertools
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image, ImageOps

from jaxad.core import parallel
from jaxad.core.errors import InputError
from jaxad.data.formats import limits, videos
from jaxad.data.formats.files import TEXT_SUFFIXES, File
from jaxad.data.formats.pickles import load_plain
from jaxad.data.formats.pictures import read_picture
from jaxad.data.formats.pixels import UPRIGHT, Pixels
from jaxad.data.formats.text_frames import read_matrix

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp")
PICKLE_SUFFIXES = (".pickle", ".pkl")
FRAME_SUFFIXES = (*IMAGE_SUFFIXES, *PICKLE_SUFFIXES, ".npy")

_FILES_AT_ONCE = 256  # bounds the decoded frames that wait in memory
_MOST_COLOURS = 4  # red, green, blue and alpha
_DAMAGE = (OSError, ValueError, TypeError, LookupError, EOFError, SyntaxError, RuntimeError)


def read_frame(file: File) -> np.ndarray:
    """`[height, width]` in float32 and in the file's own units. Colour becomes brightness."""
    return next(read_frames([file])).values


def read_frames(
    files: Sequence[File],
    then: Callable[[File, Pixels], Pixels] = lambda file, pixels: pixels,
    is_upright: bool = True,
) -> Iterator[Pixels]:
    """Yields `then` of each file and its `Pixels`, in order. Stills are read on several cores.

    With `is_upright`, each is first turned as its file says that it is to be shown.
    """

    def finish(file: File, pixels: Pixels) -> Pixels:
        pixels = _convert_to_brightness(pixels, file)
        return then(file, _turn_upright(pixels) if is_upright else pixels)

    def read(file: File) -> Pixels:
        return finish(file, _read_still(file))

    for video, group in itertools.groupby(files, _video_of):
        members: list[Any] = list(group)
        if video:
            for file, pixels in zip(members, videos.read_frames(members), strict=True):
                yield finish(file, pixels)
        else:
            for start in range(0, len(members), _FILES_AT_ONCE):
                yield from parallel.in_threads(read, members[start : start + _FILES_AT_ONCE])


def _video_of(file: File) -> object:
    return file.path if isinstance(file, videos.VideoFrame) else None


def _read_still(file: File) -> Pixels:
    if file.suffix in TEXT_SUFFIXES:
        return read_matrix(file).pixels
    with file.open() as stream:
        try:
            return _decode(stream, file)
        except InputError:
            raise
        except (*_DAMAGE, zlib.error, Image.DecompressionBombError) as error:
            raise InputError(f"{file}: is damaged, or is not a frame ({error})") from error


def _decode(stream: BinaryIO, file: File) -> Pixels:
    if file.suffix == ".npy":
        mapped = np.load(file.path, mmap_mode="r", allow_pickle=False)
        limits.check_size(file, mapped.size, _MOST_COLOURS * limits.PIXELS, "values")
        return Pixels.of(mapped)._replace(values=np.array(mapped, np.float32))
    if file.suffix in PICKLE_SUFFIXES:
        most_bytes = np.dtype(np.float64).itemsize * limits.PIXELS
        limits.check_size(file, file.path.stat().st_size, most_bytes, "bytes")
        content = load_plain(stream)
        array = np.asarray(content.get("image") if isinstance(content, dict) else content)
        return Pixels.of(array)._replace(values=array.astype(np.float32))
    return read_picture(stream, file)


def _turn_upright(pixels: Pixels) -> Pixels:
    if pixels.orientation == UPRIGHT:
        return pixels
    image = Image.fromarray(pixels.values)
    image.getexif()[ExifTags.Base.Orientation] = pixels.orientation
    return pixels._replace(values=np.array(ImageOps.exif_transpose(image)), orientation=UPRIGHT)


def _convert_to_brightness(pixels: Pixels, file: File) -> Pixels:
    frame = np.asarray(pixels.values, np.float32)
    if frame.ndim == 3 and len(frame) == 1:
        frame = frame[0]
    if frame.ndim == 3 and frame.shape[-1] <= _MOST_COLOURS:
        frame = frame[..., :3].mean(-1)
    if frame.ndim != 2 or not frame.size:
        raise InputError(f"{file}: a frame is [height, width], not shape {frame.shape}")
    if not np.isfinite(frame).all():
        raise InputError(f"{file}: has pixels that are NaN or infinite")
    return pixels._replace(values=frame)
