"""Frames on disk as rows: each is decoded once, shrunk, and kept in a temporary file."""

import math
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError
from jaxad.core.rows import LazyRows
from jaxad.data.formats.files import File
from jaxad.data.formats.images import read_frames
from jaxad.data.formats.pixels import Pixels
from jaxad.data.formats.remarks import warn_of_remarks
from jaxad.features.resizing import resize

_MOST_RATIO_OF_LEVELS = 2  # between frames in floats and in integers that hold the same counts
_MOST_STRETCH = 1.5  # passes for a loose crop; a camera that is turned on its side gives 1.8
_ONE_DEPTH = "Frames of mixed bit depth have no common scale, so export them all at one depth"
_ONE_FORM = (
    "Temperatures and pictures have no common scale, so keep them in separate folders, and fit a "
    "model on each"
)


class StoredFrames(LazyRows):
    """Frames of one shape in a temporary file, which goes when this object does."""

    def __init__(self, frames: Iterable[np.ndarray], shape: tuple[int, int]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        count = 0
        for frame in frames:
            self._file.write(np.asarray(resize(frame, shape), np.float32).tobytes())
            count += 1
        self.shape = (count, *shape)

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        frames = np.empty((np.size(positions), math.prod(self.shape[1:])), np.float32)
        with self._lock:
            for frame, position in zip(frames, np.ravel(positions).tolist(), strict=True):
                self._file.seek(position * frame.nbytes)
                self._file.readinto(frame.data)
        return frames.reshape(*np.shape(positions), *self.shape[1:])


def decoded(
    files: Sequence[File],
    shape: tuple[int, int] | None,
    size: tuple[int, int],
    like: str,
    depth: int | None,
    is_radiometric: bool,
    is_upright: bool,
) -> Iterator[np.ndarray]:
    """Yields each frame at `size`, and refuses one of another shape or scale.

    Args:
        files: the frames.
        shape: the height and width that each must have, or None for any.
        size: the height and width to resize it to.
        like: what sets the standard, worded to follow "but" in a message.
        depth: the bits that a frame of integers must have, if they are known.
        is_radiometric: whether each must be a radiometric JPEG, or none may be.
        is_upright: turn each as its file says that it is to be shown.
    """

    def shrink(file: File, pixels: Pixels) -> Pixels:
        frame = pixels.values
        if pixels.is_radiometric != is_radiometric:
            raise InputError(
                f"{file}: is {'' if pixels.is_radiometric else 'not '}a radiometric JPEG, but "
                f"{like} {'radiometric JPEGs' if is_radiometric else 'plain frames'}. {_ONE_FORM}"
            )
        if shape and frame.shape != shape:
            height, width = frame.shape
            raise InputError(f"{file}: is {width}x{height}, but {like} {shape[1]}x{shape[0]}")
        if depth and pixels.depth not in (None, depth):
            raise InputError(f"{file}: is {pixels.depth}-bit, but {like} {depth}-bit. {_ONE_DEPTH}")
        if not shape and _is_stretched(frame.shape, size):
            remark = f"have other proportions than {size[1]}x{size[0]}, and are stretched"
            pixels = pixels._replace(remarks=(*pixels.remarks, remark))
        return pixels._replace(values=resize(frame, size))

    remarks = []
    firsts: dict[int | None, tuple[File, float]] = {}  # by depth, the first frame and its level
    with progress.bar("Reading", len(files)) as meter:
        for file, pixels in zip(files, read_frames(files, shrink, is_upright), strict=True):
            if pixels.depth not in firsts:
                firsts[pixels.depth] = file, float(np.abs(pixels.values).mean())
                _check_one_scale(firsts)
            remarks.append(pixels.remarks)
            yield pixels.values
            meter.update()
    warn_of_remarks(files, remarks, "frames")


def _is_stretched(shape: tuple[int, ...], size: tuple[int, int]) -> bool:
    stretch = (shape[0] / shape[1]) / (size[0] / size[1])
    return max(stretch, 1 / stretch) > _MOST_STRETCH


def _check_one_scale(firsts: dict[int | None, tuple[File, float]]) -> None:
    """Floats may stand among whole numbers only if they hold the same counts."""
    levels = [level for _, level in firsts.values()]
    if len(firsts.keys() - {None}) > 1 or max(levels) > _MOST_RATIO_OF_LEVELS * min(levels):
        descriptions = [
            f"{file} is {bits}-bit" if bits else f"{file} is in floats"
            for bits, (file, _) in firsts.items()
        ]
        raise InputError(f"{', but '.join(descriptions)}. {_ONE_DEPTH}")
