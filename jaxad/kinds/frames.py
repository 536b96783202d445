"""Frames from a camera, which become a `Video` at a working size."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading, State, Stream, from_stream, stream_of
from jaxad.core.errors import InputError, check_positive, some_of, warn
from jaxad.core.inputs import Batch, Inputs
from jaxad.core.samples import Samples
from jaxad.core.subsets import held_back
from jaxad.data.formats.files import TEXT_SUFFIXES, VIDEO_SUFFIXES, find_files
from jaxad.data.formats.frame_finding import THERMAL_SUFFIXES, is_a_matrix, look_like_frames
from jaxad.data.formats.frame_listing import (
    Listing,
    is_manifest,
    list_frames,
    list_leniently,
    with_videos_opened,
)
from jaxad.data.formats.frame_times import clock_of, zone_of
from jaxad.data.formats.images import IMAGE_SUFFIXES, PICKLE_SUFFIXES, read_frames
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.stored_frames import StoredFrames, decoded
from jaxad.data.formats.tables.reader import find_tables
from jaxad.data.formats.tables.roles import groups_of
from jaxad.data.formats.videos import VideoFrame
from jaxad.detectors.registry import Method
from jaxad.features import Stretch, Video
from jaxad.features.resizing import resize, shape_within
from jaxad.kinds.base import Arrival, Kind, Request, folder_of
from jaxad.kinds.views import Days, Panel, Panels, Scored, View

_FRAMES_SHOWN, _FRAMES_SURVEYED = 6, 64
_THIRDS = [["top", "middle", "bottom"], ["left", "centre", "right"]]


@dataclasses.dataclass(frozen=True)
class Camera(Kind):
    """How files of frames become a `Video`.

    Attributes:
        pixels: a larger frame is shrunk to about this many, in its own proportions.
        size: the height and width to work at, in place of that.
        time_zone: of dates with no offset, and of `day_start`.
        day_start: the time at which one day's sequence ends and the next begins.
        shape: of the frames that were trained on; learned, not set.
        has_times: whether they had times; likewise.
        depth: their bits, if they were whole numbers; likewise.
        is_radiometric: whether they were the temperatures in thermal JPEGs; likewise.
        is_upright: whether they were turned as their files say; likewise.
    """

    name = in_words = "frames"
    default_method, has_maps = "forecast", True
    settable = ("pixels", "size", "time_zone", "day_start")
    chunk_sizes = (1,)  # frames come a file at a time

    pixels: int = 6144
    size: tuple[int, int] | None = None
    time_zone: str = "UTC"
    day_start: str = "00:00"
    shape: tuple[int, int] | None = None
    has_times: bool | None = None
    depth: int | None = dataclasses.field(default=None, compare=False)
    is_radiometric: bool = False
    is_upright: bool = dataclasses.field(default=False, compare=False)

    def __post_init__(self) -> None:
        check_positive(pixels=self.pixels)
        if self.size is not None and (len(self.size) != 2 or min(self.size) < 1):
            raise InputError(f"size must be a height and a width, such as 64,64, not {self.size}")
        zone_of(self.time_zone)
        clock_of(self.day_start)

    @property
    def working_size(self) -> tuple[int, int]:
        """The height and the width at which the detector sees frames."""
        assert self.size is not None, "known once the camera is fitted"
        return self.size

    def fitted_to(self, shape: Any, has_times: bool) -> Self:
        """The settings for frames of this shape."""
        size = self.size or shape_within(shape, self.pixels)
        return dataclasses.replace(
            self, size=size, shape=shape, has_times=has_times, is_upright=True
        )

    @classmethod
    def recognises(cls, path: Path) -> bool:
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
        are_frames = len(images) > 3 * len(tables) or len(videos) > len(tables)
        if are_frames and tables:
            warn(
                f"{path}: read as frames, without {some_of(f.name for f in tables)}. "
                "If that is wrong, give --kind table"
            )
        elif videos and not are_frames:
            warn(
                f"{path}: read as tables, without {some_of(f.name for f in videos)}. "
                "If that is wrong, give --kind frames"
            )
        return are_frames

    @classmethod
    def for_values(cls, data: Any) -> Self | None:
        return cls() if isinstance(data, Video) else None

    def could_read(self, path: Path, seeming: str) -> bool:
        """A few npy or text files may be tables or frames, and a video may lie among tables."""
        return seeming == "table" and (
            bool(find_files(path, (".npy", *VIDEO_SUFFIXES)))
            or any(is_a_matrix(file, self.shape) for file in find_files(path, TEXT_SUFFIXES)[:3])
        )

    def read(self, path: Path, request: Request) -> Samples:
        if request.ignore or request.use:
            raise InputError(f"{path}: holds frames, which have no columns to use or ignore")
        listing = list_frames(path, self.time_zone, self.day_start, request.label, request.dialect)
        listing = self._as_trained(listing)
        groups = _groups(path, listing, request.group) if request.group else None
        return Samples.of(
            *read_video(listing, self),
            ids=np.array([file.name for file in listing.files]),
            labels=listing.labels,
            groups=groups,
            listing=listing,
            times=listing.times,
            sequence=listing.sequence,
            elapsed=_elapsed(listing),
        )

    def samples_of(self, data: Any, request: Request) -> Samples:
        video = self._as_video(data)
        camera = self if self.shape else self.fitted_to(video.frame_shape, video.has_times)
        groups = video.sequence if request.group in ("day", "sequence") else None
        return Samples.of(video, camera, sequence=video.sequence, groups=groups)

    def describe(self, samples: Samples) -> str:
        count = samples.data.is_first.sum()
        when = f"in {count} folder(s), evenly spaced, as no times were found"
        if samples.elapsed is not None:
            when = f"of {count} video(s), with no date in their names"
        if samples.times is not None:
            first, last = samples.times[[0, -1]].astype("M8[s]")
            when = f"on {count} day(s), from {first} to {last} UTC"
        return f"Read {len(samples)} frames {when}."

    def facts(self, samples: Samples) -> dict[str, str]:
        sizes = ["{1}x{0}".format(*shape) for shape in (self.shape, self.size) if shape]
        facts = {"Frame size": ", worked on at ".join(dict.fromkeys(sizes))}
        if samples.listing is None:
            return facts
        files = samples.listing.files
        forms = collections.Counter(path.suffix.lower() for path in {f.path for f in files})
        frames = samples.data.frames
        shown = frames[np.unique(np.linspace(0, len(files) - 1, _FRAMES_SURVEYED).astype(int))]
        facts |= {
            "Files": ", ".join(f"{count} {suffix}" for suffix, count in sorted(forms.items())),
            "Depth": f"{self.depth}-bit" if self.depth else "floats",
            "Values": f"{shown.min():.5g} to {shown.max():.5g}, in {len(shown)} of the frames",
        }
        if self.is_radiometric:
            facts["Depth"] = "temperatures in °C"
        steps = np.diff([file.seconds for file in files if isinstance(file, VideoFrame)])
        if (steps > 0).any():
            facts["Frame rate"] = f"{1 / np.median(steps[steps > 0]):.3g} a second"
        if samples.times is not None:
            facts["Days"] = f"begin at {self.day_start} {self.time_zone}"
        return facts

    def takes(self, method: Method) -> bool:
        return method.is_for_frames or method.is_custom

    def adapt(self, detector: Detector) -> Detector:
        """A detector of rows sees each frame as a row of pixels."""
        stream = stream_of(detector)
        if not stream.on_rows:
            return detector

        @functools.wraps(detector.fit)
        def fit(key: jax.Array, video: Video, **known: Any) -> State:
            return detector.fit(key, np.asarray(video.rows), **known)

        def advance(state: State, memory: Any, stretch: Stretch) -> tuple[Any, Reading]:
            frames, elapsed, is_first = stretch
            rows = Batch(frames.reshape(len(frames), -1), elapsed, is_first)
            memory, found = stream.advance(state, memory, rows)
            return memory, Reading(found.score, found.parts.reshape(frames.shape))

        return from_stream(fit, Stream(stream.start, jax.jit(advance)))

    def inputs(self, data: Any) -> Video:
        video = self._as_video(data)
        if video.frame_shape not in (self.shape, self.size):
            raise InputError(f"the model takes frames of {self.shape}, not {video.frame_shape}")
        return video.resized(self.working_size)

    def held_out(
        self, inputs: Any, is_normal: np.ndarray, share: float, seed: int, has_memory: bool
    ) -> np.ndarray:
        return held_back(int(is_normal.sum()), share, seed, inputs.sequence[is_normal])

    @property
    def needs_times(self) -> bool:
        return bool(self.has_times)

    def prepare(self, x: Any) -> jax.Array:
        frames = jnp.asarray(x, jnp.float32)
        if frames.shape[-2:] != self.shape:
            raise InputError(f"the model takes frames of shape {self.shape}, not {frames.shape}")
        return frames

    def advance(
        self, stream: Stream, state: State, memory: Any, batch: Batch
    ) -> tuple[Any, Reading]:
        small = Stretch(resize(batch.values, self.working_size), batch.elapsed, batch.is_first)
        memory, found = stream.advance(state, memory, small)
        pictures = {"parts": found.parts, "expected": found.expected}
        shape: Any = self.shape
        return memory, found._replace(**jax.tree.map(lambda a: resize(a, shape), pictures))

    def export_shape(self) -> tuple[str, list[str]]:
        return "{}, {}".format(*self.shape or ()), []

    def arrivals(self, path: Path, request: Request) -> list[Arrival]:
        listed = list_leniently(path, self.time_zone, self.day_start, request.dialect)
        return [Arrival(*frame) for frame in listed]

    def read_arrival(self, arrival: Arrival, request: Request) -> Samples:
        times = None if arrival.time is None else np.array([arrival.time])
        listing = Listing([arrival.file], times, np.array([arrival.sequence]), None, None)
        listing = self._as_trained(with_videos_opened(listing, self.time_zone, self.day_start))
        ids = np.array([file.name for file in listing.files])
        return Samples.of(
            *read_video(listing, self), ids=ids, times=listing.times, sequence=listing.sequence
        )

    def stream_batch(self, samples: Samples, elapsed: np.ndarray, is_first: np.ndarray) -> Stretch:
        return Stretch(np.asarray(self.inputs(samples.data).frames), elapsed, is_first)

    @property
    def names(self) -> list[str]:
        """The ninths of a frame."""
        return [f"{row} {column}" for row in _THIRDS[0] for column in _THIRDS[1]]

    def per_column(self, maps: Any) -> Any:
        """`[..., height, width]` to `[..., 9]`, by where the maps are highest."""
        heights = maps / (maps.max((-2, -1), keepdims=True) + 1e-30)
        return resize(heights**8, (3, 3)).reshape(*maps.shape[:-2], 9)

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        video, scores, is_alarm = self.inputs(samples.data), scored.scores, scored.is_alarm
        # The top of each run of alarms, or one long fault would fill the page.
        edges = np.flatnonzero(np.diff(is_alarm, prepend=False, append=False)).reshape(-1, 2)
        tops = [start + scores[start:stop].argmax() for start, stop in edges] or [scores.argmax()]
        shown = sorted(tops, key=lambda position: -scores[position])[:_FRAMES_SHOWN]
        titles = {i: f"{samples.ids[i]}: {scores[i]:.3g}" for i in shown}
        scale, unit = (3600, "hours since the first frame") if video.has_times else (1, "frame")
        assert samples.sequence is not None
        return [
            Panels(panels_of(scored.readings, video, titles)),
            Days(samples.sequence, video.elapsed / scale, scores, is_alarm, scored.threshold, unit),
        ]

    def pictures(self, samples: Samples, chosen: np.ndarray) -> Iterator[np.ndarray]:
        if samples.listing is None:
            return (samples.data.frames[position[None]][0] for position in chosen)
        files = [samples.listing.files[position] for position in chosen]
        return (pixels.values for pixels in read_frames(files, is_upright=self.is_upright))

    def _as_trained(self, listing: Listing) -> Listing:
        """A model that knows no times takes a video whatever its name."""
        if self.has_times is not False or not isinstance(listing.files[0], VideoFrame):
            return listing
        names = np.array([file.name.rpartition("/")[0] for file in listing.files])
        return listing._replace(times=None, sequence=names)

    def _as_video(self, data: Any) -> Video:
        if isinstance(data, Video):
            return data
        if self.needs_times or isinstance(data, Inputs) or np.ndim(data) != 3:
            raise InputError("a model of frames takes a jaxad.features.Video")
        return Video.of(data)


def read_video(listing: Listing, camera: Camera = Camera()) -> tuple[Video, Camera]:
    """The listed frames at the camera's working size, and the camera with what it has learned."""
    files, has_times = listing.files, listing.times is not None
    like = "the model was fitted on"
    if camera.shape is None:
        few = files[:: -(-len(files) // 5)]  # the odd one out may be the first
        few = files[:1] if isinstance(files[0], VideoFrame) else few
        forms = [(p.values.shape, p.depth, p.is_radiometric) for p in read_frames(few)]
        shape, depth, is_radiometric = max(forms, key=forms.count)
        camera = camera.fitted_to(shape, has_times)
        camera = dataclasses.replace(camera, depth=depth, is_radiometric=is_radiometric)
        like = "the others are"
    if has_times != camera.has_times:
        found, wanted = ("a time", "without") if has_times else ("no time", "with")
        raise InputError(
            f"{files[0]}: has {found}, but the model was fitted on frames {wanted} times"
        )
    assert camera.shape is not None
    size = camera.working_size
    frames = decoded(
        files, camera.shape, size, like, camera.depth, camera.is_radiometric, camera.is_upright
    )
    stored = StoredFrames(frames, size)
    ticks = [file.tick for file in files if isinstance(file, VideoFrame)]
    if ticks and not has_times:  # counted as a folder's frames are, so that a model takes either
        video = Video.of(stored, np.array(ticks), listing.sequence)
        return dataclasses.replace(video, has_times=False), camera
    return Video.of(stored, listing.times, listing.sequence), camera


def panels_of(
    readings: Callable[[Video], Iterator[tuple[int, Reading]]], video: Video, titles: dict[int, str]
) -> list[Panel]:
    """The frames at the positions in `titles`, each scored again within its own sequence."""
    found = {}
    for sequence in np.unique(video.sequence[list(titles)]):
        positions = np.flatnonzero(video.sequence == sequence)
        for start, reading in readings(video[positions]):
            for row, position in enumerate(positions[start : start + len(reading.score)]):
                if position in titles:
                    frame = video.frames[position[None]][0]
                    expected = None if reading.expected is None else reading.expected[row]
                    anomaly_map = np.asarray(reading.map[row])
                    found[position] = Panel(titles[position], frame, expected, anomaly_map)
    return [found[position] for position in titles]


def _elapsed(listing: Listing) -> np.ndarray | None:
    """For videos that have no date, each frame's place in its own."""
    seconds = [file.seconds for file in listing.files if isinstance(file, VideoFrame)]
    if listing.times is not None or not seconds:
        return None
    return np.round(1e6 * np.array(seconds)).astype("m8[us]")


def _groups(path: Path, listing: Listing, name: str) -> np.ndarray:
    if listing.notes is not None and listing.notes.find(name):
        return groups_of(listing.notes, name)
    if name == "folder":
        return np.array([folder_of(file) for file in listing.files])
    if name == "file":
        return np.array([str(file.path) for file in listing.files])
    if name in ("day", "sequence"):
        return listing.sequence
    raise InputError(
        f"{path}: frames are grouped by day, by folder, by file or by a manifest's column"
    )
