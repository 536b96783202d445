"""Which of a folder's files are its frames: pictures, arrays, matrices of text or videos."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.files import TEXT_SUFFIXES, VIDEO_SUFFIXES, File, find_files
from jaxad.data.formats.images import FRAME_SUFFIXES, IMAGE_SUFFIXES, PICKLE_SUFFIXES
from jaxad.data.formats.remarks import warn_of_unread
from jaxad.data.formats.text_frames import (
    SHORTEST_SIDE,
    estimated_shape,
    read_matrix,
    starts_like_a_matrix,
)

THERMAL_SUFFIXES = (".seq", ".csq", ".fff", ".ats", ".ravi", ".is2", ".irb")
"""Thermal cameras' own formats, which are not read."""

_FEWEST_ARRAY_FRAMES = 8  # fewer arrays of one shape may well be tables
_FILES_TO_TELL = 3  # are opened to decide on a whole folder
_LEAST_TEXT_SHARE = 0.75  # of a folder's tables; the rest may be notes beside the frames
_MOST_ASPECT = 4  # a matrix that is longer than this for its width is a table
_MOST_HEADER_LINES = 100  # that a camera's software may write above a matrix
_STILLS_PER_VIDEO = 2  # no more than this are its thumbnails
_UNREAD = (*THERMAL_SUFFIXES, ".gif", ".heic", ".zip")
# A table's columns have levels of their own; a picture changes about alike in both directions.
_MOST_CONTRAST_OF_COLUMNS = 20
_MOST_ROUGHNESS = 0.8  # a step along a row over the row's deviation; unrelated columns give 1.1
_SHORTEST_ROUGH_SIDE = 16  # a frame of mere noise must be wider than most tables


def find_frames(path: Path) -> list[File]:
    """Lists the files of the commonest form in natural order. A video is one file here."""
    files = find_files(path, (*FRAME_SUFFIXES, *VIDEO_SUFFIXES, *TEXT_SUFFIXES))

    def select(suffixes: Sequence[str]) -> list[File]:
        return [file for file in files if file.suffix in suffixes]

    matrices = [file for file in select(TEXT_SUFFIXES) if _may_be_a_matrix(file)]
    stills = [select(IMAGE_SUFFIXES), select(PICKLE_SUFFIXES), select([".npy"]), matrices]
    videos = select(VIDEO_SUFFIXES)
    frames = max(stills, key=len)
    if videos and len(frames) <= _STILLS_PER_VIDEO * len(videos):
        frames = videos
    others = [file for form in (*stills, videos) if form is not frames for file in form]
    if others:
        warn(
            f"{path}: left out {len(others)} file(s) of another form than {frames[0].name}: "
            f"{some_of([file.name for file in others], 3)}. To read those, give them as DATA, "
            "in a folder of their own"
        )
    warn_of_unread(path, _UNREAD, "Export any frames in them as TIFF, CSV or video")
    return frames


def refuse_thermal_formats(path: Path) -> None:
    """Any pictures beside such files may be no more than their previews."""
    if files := find_files(path, THERMAL_SUFFIXES):
        raise InputError(
            f"{path}: a thermal camera's {files[0].suffix} format cannot be read "
            f"({some_of([file.name for file in files], 3)}). Export the temperatures as TIFF or "
            "CSV, to a folder of their own"
        )


def look_like_frames(tables: Sequence[File]) -> bool:
    """Many npy or text files that have one picture-like shape are frames, not tables."""
    if len(tables) < _FEWEST_ARRAY_FRAMES:
        return False
    try:
        if all(file.suffix == ".npy" for file in tables):
            arrays = [np.load(file.path, mmap_mode="r") for file in tables[:_FILES_TO_TELL]]
            return _are_pictures([array.shape for array in arrays])
        texts = [file for file in tables if file.suffix in TEXT_SUFFIXES]
        if len(texts) <= _LEAST_TEXT_SHARE * len(tables):
            return False
        stride = len(texts) // (_FILES_TO_TELL + 1)  # spread out, as notes lie at either end
        return _are_matrices(texts[stride::stride][:_FILES_TO_TELL])
    except (ValueError, OSError, EOFError):
        return False


def is_a_matrix(file: File, shape: tuple[int, int] | None) -> bool:
    """Whether a text file could be a frame, for a model that takes frames of this shape."""
    with contextlib.suppress(InputError):
        if starts_like_a_matrix(file) and _is_short(file, max(shape or [0])):
            matrix = read_matrix(file)
            return matrix.pixels.values.shape == shape or not matrix.has_names
    return False


def _is_short(file: File, rows_allowed: int = 0) -> bool:
    rows, columns = estimated_shape(file)
    return rows <= 2 * max(_MOST_ASPECT * columns, rows_allowed) + _MOST_HEADER_LINES


def _may_be_a_matrix(file: File) -> bool:
    with contextlib.suppress(InputError):
        return starts_like_a_matrix(file)
    return False


def _are_pictures(shapes: Sequence[tuple[int, ...]]) -> bool:
    sides = shapes[0][:2]
    if len(sides) < 2 or len(set(shapes)) > 1:
        return False
    return min(sides) >= max(SHORTEST_SIDE, max(sides) / _MOST_ASPECT)


def _are_matrices(files: Sequence[File]) -> bool:
    if not all(starts_like_a_matrix(file) and _is_short(file) for file in files):
        return False
    matrices = []
    for file in files:
        with contextlib.suppress(InputError):  # one bad frame should be named as a frame
            matrices.append(read_matrix(file))
    if len(matrices) < 2 or any(matrix.has_names for matrix in matrices):
        return False
    if not _are_pictures([matrix.pixels.values.shape for matrix in matrices]):
        return False
    stack = np.stack([matrix.pixels.values for matrix in matrices])
    down = np.abs(np.diff(stack, axis=1)).mean()
    across = np.abs(np.diff(stack, axis=2)).mean()
    is_smooth = across < _MOST_ROUGHNESS * stack.std(axis=2).mean()
    is_large = min(stack.shape[1:]) >= _SHORTEST_ROUGH_SIDE
    return bool(across <= _MOST_CONTRAST_OF_COLUMNS * down and (is_smooth or is_large))
