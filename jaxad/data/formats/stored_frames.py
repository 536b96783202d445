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

_MOST_RATIO_OF_LEVELS = 2
_ONE_DEPTH = "Frames of mixed bit depth have no common scale, so export them all at one depth"
_ONE_FORM = (
    "Temperatures and pictures have no common scale, so keep them in separate folders, and fit a "
    "model on each"
)


class StoredFrames(LazyRows):
    """Frames of one shape in a temporary file, which goes when this object does."""

    def __init__(self, frames: Iterable[np.ndarray], shape: tuple[int, int]) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        written = [
            self._file.write(np.asarray(resize(f, shape), np.float32).tobytes()) for f in frames
        ]
        self.shape = (len(written), *shape)

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        frames = np.empty((np.size(positions), math.prod(self.shape[1:])), np.float32)
        with self._lock:
            for frame, position in zip(frames, np.ravel(positions).tolist(), strict=True):
                self._file.seek(position * frame.nbytes)
                self._file.readinto(frame.data)
        return frames.reshape(*np.shape(positions), *self.shape[1:])


def decoded(
    files: Sequence[File],
    shape: tuple[int, int],
    size: tuple[int, int],
    like: str,
    depth: int | None,
    is_radiometric: bool,
    is_upright: bool,
) -> Iterator[np.ndarray]:
    """Each frame at `size`. One of another shape or scale is an error, which says `like`."""

    def shrink(file: File, pixels: Pixels) -> Pixels:
        frame = pixels.values
        if pixels.is_radiometric != is_radiometric:
            raise InputError(
                f"{file}: is {'' if pixels.is_radiometric else 'not '}a radiometric JPEG, but "
                f"{like} {'radiometric JPEGs' if is_radiometric else 'plain frames'}. {_ONE_FORM}"
            )
        if frame.shape != shape:
            found, wanted = (f"{width}x{height}" for height, width in (frame.shape, shape))
            raise InputError(f"{file}: is {found}, but {like} {wanted}")
        if depth and pixels.depth not in (None, depth):
            raise InputError(f"{file}: is {pixels.depth}-bit, but {like} {depth}-bit. {_ONE_DEPTH}")
        return pixels._replace(values=resize(frame, size))

    remarks, firsts = [], dict[int | None, tuple[File, float]]()
    with progress.bar("Reading", len(files)) as meter:
        for file, pixels in zip(files, read_frames(files, shrink, is_upright), strict=True):
            if pixels.depth not in firsts:
                firsts[pixels.depth] = file, float(np.abs(pixels.values).mean())
                _check_one_scale(firsts)
            remarks.append(pixels.remarks)
            yield pixels.values
            meter.update()
    warn_of_remarks(files, remarks, "frames")


def _check_one_scale(firsts: dict[int | None, tuple[File, float]]) -> None:
    """Floats may stand among whole numbers only if they hold the same counts."""
    levels = [level for _, level in firsts.values()]
    if len(firsts.keys() - {None}) > 1 or max(levels) > _MOST_RATIO_OF_LEVELS * min(levels):
        depths = {f"{bits}-bit" if bits else "in floats": own for bits, (own, _) in firsts.items()}
        found = ", but ".join(f"{file} is {depth}" for depth, file in depths.items())
        raise InputError(f"{found}. {_ONE_DEPTH}")
