"""Reading images and thermal frames at their full depth."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from jaxad import parallel, progress
from jaxad.data.files import File, find_files
from jaxad.errors import InputError

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg")

_FEWEST_ARRAY_FRAMES, _SHORTEST_SIDE, _MOST_ASPECT = 8, 8, 4


def find_frames(path: Path) -> list[File]:
    """Images, or else npy files, in natural order, which is time order for epochs and ISO dates."""
    return find_files(path, IMAGE_SUFFIXES) or find_files(path, (".npy",))


def arrays_look_like_frames(files: Sequence[File]) -> bool:
    """Many npy files that mostly have one picture-like shape are frames, not tables."""
    if len(files) < _FEWEST_ARRAY_FRAMES or any(f.path.suffix.lower() != ".npy" for f in files):
        return False
    try:
        shapes = {np.load(file.path, mmap_mode="r").shape for file in files[:3]}
    except (ValueError, OSError, EOFError):
        return False
    sides = shapes.pop()[:2]
    is_picture = len(sides) == 2 and _SHORTEST_SIDE <= min(sides) >= max(sides) / _MOST_ASPECT
    return is_picture and not shapes


def read_frame(file: File) -> np.ndarray:
    """`[height, width]` in float32 and in the file's own units. Colour becomes brightness."""
    with file.open() as stream:
        try:
            if file.path.suffix.lower() == ".npy":
                frame = np.load(stream, allow_pickle=False).astype(np.float32)
            else:
                image = Image.open(stream)
                is_grey = len(image.getbands()) == 1 and image.mode != "P"
                frame = np.asarray(image if is_grey else image.convert("RGB"), np.float32)
        except (OSError, ValueError, EOFError, SyntaxError, Image.DecompressionBombError) as error:
            raise InputError(f"{file}: is damaged, or is not a frame ({error})") from error
    frame = frame[..., :3].mean(-1) if frame.ndim == 3 else frame
    if frame.ndim != 2 or not frame.size:
        raise InputError(f"{file}: a frame is [height, width], not shape {frame.shape}")
    if not np.isfinite(frame).all():
        raise InputError(f"{file}: has pixels that are NaN or infinite")
    return frame


def read_thumbnails(files: Sequence[File], side: int = 16) -> np.ndarray:
    """`[frames, cells]`: each frame's mean over a grid of at most `side` by `side` cells."""
    height, width = shape = read_frame(files[0]).shape

    def shrink(file: File) -> np.ndarray:
        frame = read_frame(file)
        if frame.shape != shape:
            raise InputError(
                f"{file}: is {frame.shape[1]}x{frame.shape[0]}, "
                f"but {files[0].name} is {width}x{height}"
            )
        size = (min(side, width), min(side, height))
        return np.asarray(Image.fromarray(frame).resize(size, Image.Resampling.BOX)).ravel()

    thumbnails = []
    with progress.bar("Reading", len(files)) as meter:
        for thumbnail in parallel.in_threads(shrink, files):
            thumbnails.append(thumbnail)
            meter.update()
    return np.stack(thumbnails)
