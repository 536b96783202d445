"""Telling what some data is. A few tables or plots among other files do not count."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, check_choice, some_of, warn
from jaxad.core.settings import settings_from_dict
from jaxad.data.formats.files import (
    AUDIO_SUFFIXES,
    LOSSY_SUFFIXES,
    TABLE_SUFFIXES,
    TEXT_SUFFIXES,
    VIDEO_SUFFIXES,
    find_files,
)
from jaxad.data.formats.frame_finding import THERMAL_SUFFIXES, is_a_matrix, look_like_frames
from jaxad.data.formats.frame_listing import is_manifest
from jaxad.data.formats.images import IMAGE_SUFFIXES, PICKLE_SUFFIXES
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.tables.listing import find_tables
from jaxad.data.formats.vibration import holds_runs
from jaxad.features import Clips, MelSettings, Video
from jaxad.kinds.base import Kind
from jaxad.kinds.frames import Camera
from jaxad.kinds.log import Log
from jaxad.kinds.request import Request
from jaxad.kinds.spectra import Sound, Vibration
from jaxad.kinds.table import PlainTable

KINDS: dict[str, type[Kind]] = {
    kind.name: kind for kind in (Sound, Vibration, Camera, PlainTable, Log)
}
"""Each kind by its name."""
_IMAGES_PER_TABLE = 3  # up to so many, the images may be plots of the tables
_MATRICES_TRIED = 3  # text files that are opened, since a folder's are alike


def kind_of_data(path: str | Path, given: str | None = None) -> str:
    """Tells what some files hold. Only reading a table shows whether it is a log.

    Args:
        path: a file or a folder.
        given: the answer, if the user gave it.

    Returns:
        A key of `KINDS`.
    """
    if given is not None:
        check_choice("kind", given, KINDS)
        return given
    for name, holds in _TESTS_IN_ORDER.items():
        if holds(Path(path).expanduser()):
            return name
    raise InputError(f"{path}: holds no tables, recordings, vibration or frames")


def kinds_it_may_be(apparent: str, request: Request) -> list[str]:
    """The keys of `KINDS` between which only reading can decide. The last one reads them all."""
    is_open = apparent == PlainTable.name and not request.kind
    return [apparent, Log.name] if is_open else [apparent]


def may_hold(path: Path, apparent: str, kind: Kind) -> bool:
    """Whether files that appear to be of another kind may yet be a model's."""
    has_arrays = bool(find_files(path, (".npy",)))
    match kind, apparent:
        case Log(), "table":
            return True
        case PlainTable() | Log(), "vibration":  # LabVIEW's text is a table at any rate
            return bool(find_files(path, (".lvm",)))
        case PlainTable() | Log(), "frames":  # matrices of one size, or a table of image names
            is_of_images = bool(find_files(path, IMAGE_SUFFIXES)) and not is_manifest(path)
            return has_arrays or (not is_of_images and bool(find_tables(path)))
        case Camera(shape=shape), "table":  # a few matrices, or a video among tables
            texts = find_files(path, TEXT_SUFFIXES)[:_MATRICES_TRIED]
            has_videos = bool(find_files(path, VIDEO_SUFFIXES))
            return has_arrays or has_videos or any(is_a_matrix(file, shape) for file in texts)
        case Vibration(), _:  # it comes in any format but a picture's
            return apparent != "frames" or has_arrays
    return False


def kind_of_values(data: Any, request: Request) -> Kind:
    """The settings for data in memory."""
    if request.kind is not None:
        check_choice("kind", request.kind, KINDS)
    if isinstance(data, Clips) and data.origin and request.kind in (None, data.origin.kind):
        settings = data.origin.settings | {"context": data.context}
        return settings_from_dict(KINDS[data.origin.kind], settings)
    if isinstance(data, Clips) and request.kind in (None, Sound.name):
        mel = MelSettings(bands=data.frames.shape[-1])
        return Sound(mel, data.context, is_assumed=True)
    if request.kind == Sound.name:
        return Sound(MelSettings(bands=np.shape(data[0])[-1]), is_assumed=True)
    if request.kind is not None:
        return KINDS[request.kind]()
    if isinstance(data, pd.DataFrame) or set(request.log_flags) - {"time", "unit"}:
        return Log()
    if isinstance(data, Video):
        return Camera()
    if isinstance(data, np.ndarray | jax.Array) and data.ndim == 3:
        raise InputError(
            "expected [rows, features]. For an array of pictures or of spectrograms, "
            'give kind="frames" or kind="sound"'
        )
    return PlainTable()


def _holds_sound(path: Path) -> bool:
    """A voice note among tables or instruments' files does not make them sound."""
    recordings = find_files(path, AUDIO_SUFFIXES, archives=True)
    if not recordings:
        return False
    if path.is_file() or any(file.suffix not in LOSSY_SUFFIXES for file in recordings):
        return True
    return len(recordings) > len(find_files(path, (*TABLE_SUFFIXES, *INSTRUMENTS)))


def _holds_frames(path: Path) -> bool:
    if is_manifest(path):
        return True
    images = find_files(path, (*IMAGE_SUFFIXES, *PICKLE_SUFFIXES))
    videos = find_files(path, (*VIDEO_SUFFIXES, *THERMAL_SUFFIXES))
    if len(find_files(path, INSTRUMENTS)) > len(images) + len(videos):  # logs, and their plots
        return False
    tables = [] if (images or videos) and path.is_file() else find_tables(path)
    tables = [file for file in tables if not is_manifest(file.path, bool(videos))]
    if look_like_frames(tables):
        if any(file.suffix in TEXT_SUFFIXES for file in tables):
            warn(
                f"{path}: its text files are matrices of one size, and are read as frames. "
                "If they are tables, give --kind table"
            )
        return True

    are_frames = len(images) > _IMAGES_PER_TABLE * len(tables) or len(videos) > len(tables)
    if are_frames and tables:
        warn(
            f"{path}: read as frames, without {some_of(file.name for file in tables)}. "
            "If that is wrong, give --kind table"
        )
    elif videos and not are_frames:
        warn(
            f"{path}: read as tables, without {some_of(file.name for file in videos)}. "
            "If that is wrong, give --kind frames"
        )
    return are_frames


def _holds_tables(path: Path) -> bool:
    return any(not is_manifest(file.path) for file in find_tables(path, logs=True))


_TESTS_IN_ORDER: dict[str, Callable[[Path], bool]] = {
    Sound.name: _holds_sound,
    Vibration.name: holds_runs,
    Camera.name: _holds_frames,
    PlainTable.name: _holds_tables,
}
