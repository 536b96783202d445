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

_FEWEST_ARRAY_FRAMES, _MOST_ASPECT = 8, 4
_MOST_HEADER_LINES = 100
_STILLS_PER_VIDEO = 2  # no more than this are its thumbnails
_UNREAD = (*THERMAL_SUFFIXES, ".gif", ".heic", ".zip")
# A table's columns have levels of their own; a picture changes about alike in both directions.
_MOST_CONTRAST_OF_COLUMNS, _SHORTEST_ROUGH_SIDE = 20, 16


def find_frames(path: Path) -> list[File]:
    """The files of the form that there are most of, in natural order. A video is one file here."""
    found = find_files(path, (*FRAME_SUFFIXES, *VIDEO_SUFFIXES, *TEXT_SUFFIXES))
    forms = IMAGE_SUFFIXES, PICKLE_SUFFIXES, (".npy",), TEXT_SUFFIXES, VIDEO_SUFFIXES
    *stills, texts, videos = ([file for file in found if file.suffix in form] for form in forms)
    matrices = list(filter(_may_be_a_matrix, texts))
    frames = max([*stills, matrices], key=len)
    if videos and len(frames) <= _STILLS_PER_VIDEO * len(videos):
        frames = videos
    others = [f for form in (*stills, matrices, videos) if form is not frames for f in form]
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
            return _are_pictures([np.load(file.path, mmap_mode="r").shape for file in tables[:3]])
        texts = [file for file in tables if file.suffix in TEXT_SUFFIXES]
        few = texts[len(texts) // 4 :: len(texts) // 4 or 1][:3]
        return len(texts) > 0.75 * len(tables) and _are_matrices(few)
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
    is_picture = len(sides) == 2 and SHORTEST_SIDE <= min(sides) >= max(sides) / _MOST_ASPECT
    return is_picture and len(set(shapes)) == 1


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
    down, across = (np.abs(np.diff(stack, axis=axis)).mean() for axis in (1, 2))
    is_smooth = across < 0.8 * stack.std(axis=2).mean()  # unrelated columns give about 1.1
    is_large = min(stack.shape[1:]) >= _SHORTEST_ROUGH_SIDE
    return bool(across <= _MOST_CONTRAST_OF_COLUMNS * down and (is_smooth or is_large))
