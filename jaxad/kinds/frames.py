"""Frames from a camera, a video or stills, which become a `Video` at a working size."""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import progress
from jaxad.core.detector import Detector, Reading, State, Stream, from_stream, stream_of
from jaxad.core.errors import InputError, check_positive, warn
from jaxad.core.inputs import Batch, Inputs
from jaxad.core.samples import Samples
from jaxad.core.stretches import runs_of
from jaxad.data.formats.files import VIDEO_SUFFIXES
from jaxad.data.formats.frame_listing import (
    Listing,
    gather_frames,
    list_leniently,
    order_by_folder,
    put_in_order,
    with_videos_opened,
)
from jaxad.data.formats.frame_times import clock_of, zone_of
from jaxad.data.formats.images import read_frames
from jaxad.data.formats.stored_frames import StoredFrames, decoded
from jaxad.data.formats.tables.roles import groups_of
from jaxad.data.formats.videos import VideoFrame
from jaxad.detectors.images.stills import judge_among_themselves
from jaxad.detectors.registry import Method
from jaxad.features import Stretch, Video
from jaxad.features.likeness import measure_likeness
from jaxad.features.resizing import resize, shape_within
from jaxad.kinds.base import (
    Adapter,
    Arrival,
    Description,
    Feed,
    Kind,
    Prepared,
    Traits,
    folder_of,
    prepare_timed,
    values_of,
)
from jaxad.kinds.request import Request
from jaxad.kinds.stills import Stills, find_median_shape, read_regions
from jaxad.kinds.views import Days, Panel, Panels, Scored, View
from jaxad.usdr.recipe import Recipe

_FRAMES_SHOWN = 6  # in a report, where each takes a row of pictures
_FRAMES_SURVEYED = 64  # for the range of values that `inspect` gives
_FRAMES_COMPARED = 5  # for the usual size, since the odd one out may be the first
_STILLS_COMPARED = 25  # likewise, where all may differ
_PIXELS = 6144  # a network's cost grows with them
_PIXELS_OF_STILLS = 76_800  # 320 by 240, since shrinking cools a small hot spot
_METHODS_OF_STILLS = ("stills", "cgae")  # which cost little for each pixel
_SHARPNESS = 8  # a power of the map, so that the ninth with its peak takes most of the blame
_THIRDS = [["top", "middle", "bottom"], ["left", "centre", "right"]]
_SETTABLE = ("pixels", "size", "time_zone", "day_start", "stills")
_OF_VIDEO = Traits("frames", "forecast", "stills", settable=_SETTABLE, has_maps=True)
_OF_STILLS = _OF_VIDEO._replace(default_method="stills", second_method="forecast", bridge=-1)


@dataclasses.dataclass(frozen=True)
class Camera(Kind):
    """How files of frames become a `Video`.

    Attributes:
        pixels: a larger frame is shrunk to about this many, in its own proportions. By default
            6,144, and 76,800 for stills under the methods `stills` and `cgae`.
        size: the height and width to work at, in place of that.
        time_zone: of dates with no offset, and of `day_start`.
        day_start: the time at which one day's sequence ends and the next begins.
        shape: of the frames that were trained on; learned, not set.
        has_times: whether they had times; likewise.
        depth: their bits, if they were whole numbers; likewise.
        is_radiometric: whether they were the temperatures in thermal JPEGs; likewise.
        is_upright: whether they were turned as their files say; likewise.
        stills: each frame is a picture of its own, of any size. By default they are taken for such
            if neighbours are no more alike than any two.
    """

    name = "frames"
    traits = _OF_VIDEO

    pixels: int | None = None
    size: tuple[int, int] | None = None
    time_zone: str = "UTC"
    day_start: str = "00:00"
    shape: tuple[int, int] | None = None
    has_times: bool | None = None
    depth: int | None = dataclasses.field(default=None, compare=False)
    is_radiometric: bool = False
    is_upright: bool = dataclasses.field(default=False, compare=False)
    stills: bool | None = None

    def __post_init__(self) -> None:
        if self.stills:
            object.__setattr__(self, "traits", _OF_STILLS)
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

    @property
    def reading_unit(self) -> str:
        return "°C" if self.is_radiometric else ""

    def fitted_to(self, shape: Any, has_times: bool) -> Self:
        """The settings for frames of this shape."""
        pixels = self.pixels
        if pixels is None and (self.size or not self.stills):  # or else the method still has a say
            pixels = _PIXELS
        size = self.size or shape_within(shape, pixels or _PIXELS_OF_STILLS)
        return dataclasses.replace(
            self, pixels=pixels, size=size, shape=shape, has_times=has_times, is_upright=True
        )

    def read(self, data: Any, request: Request) -> Iterator[Samples]:
        if isinstance(data, Path):
            yield self._read_files(data, request)
            return
        camera = self
        if self.stills is not False and _differ_in_size(data):
            camera = self if self.shape else dataclasses.replace(self, stills=True)
        video = camera._as_video(data)
        if not camera.shape:
            camera = camera._recognize(video.is_first, video.frames.__getitem__)
            camera = camera.fitted_to(video.frame_shape, video.has_times)
        groups = video.sequence if request.group in ("day", "sequence") else None
        yield Samples.of(video, camera, sequence=video.sequence, groups=groups)

    def feed(self, request: Request) -> Feed:
        def arrivals(path: Path) -> list[Arrival]:
            listed = list_leniently(path, self.time_zone, self.day_start, request.dialect)
            if self.stills:  # each is a sequence of its own, so that none comes too late
                return [Arrival(file, time, file.name) for file, time, _ in listed]
            return [Arrival(*frame) for frame in listed]

        def read(arrival: Arrival) -> Samples:
            times = None if arrival.time is None else np.array([arrival.time])
            listing = Listing([arrival.file], times, np.array([arrival.sequence]), None, None)
            listing = self._as_trained(with_videos_opened(listing, self.time_zone, self.day_start))
            ids = np.array([file.name for file in listing.files])
            video, camera = read_video(listing, self)
            return Samples.of(
                video, camera, ids=ids, times=listing.times, sequence=listing.sequence
            )

        return Feed(arrivals, read, batch_size=1)  # frames come a file at a time

    def describe(self, samples: Samples) -> Description:
        count = samples.data.is_first.sum()
        when = f"in {count} folder(s), evenly spaced, as no times were found"
        if samples.elapsed is not None:
            when = f"of {count} video(s), with no date in their names"
        if samples.times is not None:
            first, last = samples.times[[0, -1]].astype("M8[s]")
            when = f"on {count} day(s), from {first} to {last} UTC"
        summary = f"Read {len(samples)} frames {when}."
        if self.stills:
            summary = (
                f"Read {len(samples)} frames as stills, of which each is judged alone. That is for "
                "pictures whose neighbours are no more alike than any two; for a video give "
                "--config.frames.stills=false."
            )
        return Description(summary, lambda: self._list_facts(samples))

    def accepts(self, other: Kind) -> bool:
        if not isinstance(other, Camera):
            return False
        settled: dict[str, Any] = {"stills": self.stills, "pixels": self.pixels}
        if other.stills and other.pixels is None:  # they were read before a method set their size
            settled["size"] = self.size
        if self.stills and other.stills:
            settled |= {"shape": self.shape, "has_times": self.has_times}
        return self == dataclasses.replace(other, **settled)

    def adopt(self, samples: Samples) -> Samples:
        return samples.replace(preprocessing=self)

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        camera, options = super().for_method(name, method, options, samples)
        if not self.stills or name in _METHODS_OF_STILLS:
            return camera, options
        if _looks_back(method.factory(**options)):
            progress.say(f"{name} judges a frame by those before it, so it takes them as a video.")
            camera = dataclasses.replace(camera, stills=False)
        if self.pixels is None and self.shape:
            size = shape_within(self.shape, _PIXELS)
            camera = dataclasses.replace(camera, pixels=_PIXELS, size=size)
        return camera, options

    def adapt(self, detector: Detector) -> Adapter:
        adapted = _on_pixels(detector) if stream_of(detector).on_rows else detector
        stream = stream_of(adapted)

        def advance(state: State, memory: Any, batch: Batch) -> tuple[Any, Reading]:
            shape: Any = batch.values.shape[-2:]
            small = Stretch(resize(batch.values, self.working_size), batch.elapsed, batch.is_first)
            memory, reading = stream.advance(state, memory, small)
            pictures = {"parts": reading.parts, "expected": reading.expected}
            full_size = jax.tree.map(lambda picture: resize(picture, shape), pictures)
            return memory, reading._replace(**full_size)

        per_column = _per_ninth_and_whole if self.stills else _per_ninth
        return Adapter(adapted, advance, per_column, tuple(map(str, self.shape or ())))

    def score_suspects(
        self, key: jax.Array, inputs: Inputs, member: Detector | None, recipe: Recipe
    ) -> np.ndarray:
        """Stills have no stretches in time, so their default detector judges them instead."""
        if isinstance(inputs, Stills) and member is None:
            return judge_among_themselves(key, inputs)
        return super().score_suspects(key, inputs, member, recipe)

    def inputs(self, data: Any) -> Video:
        video = self._as_video(values_of(data))
        if self.stills:
            return Stills.among(video.resized(self.working_size))
        is_shrunk = isinstance(data, Samples) and data.listing is not None  # and checked by then
        if video.frame_shape not in (self.shape, self.size) and not is_shrunk:
            raise InputError(f"the model takes frames of {self.shape}, not {video.frame_shape}")
        return video.resized(self.working_size)

    def prepare(self, x: Any, times: Any, unit: Any, has_memory: bool) -> Prepared:
        if times is None and self.has_times and has_memory and not self.stills:
            raise InputError("the model was fitted on samples with times, so it needs their times")
        frames = jnp.asarray(x, jnp.float32)
        if frames.shape[-2:] != self.shape and not (self.stills and frames.ndim >= 2):
            raise InputError(f"the model takes frames of shape {self.shape}, not {frames.shape}")
        return prepare_timed(frames, times, unit, has_memory)

    @property
    def names(self) -> list[str]:
        """The ninths of a frame, and all of a still."""
        ninths = [f"{row} {column}" for row in _THIRDS[0] for column in _THIRDS[1]]
        return [*ninths, "whole picture"] if self.stills else ninths

    def measure(
        self, stream: Stream, state: State, samples: Samples, rows: np.ndarray
    ) -> np.ndarray | None:
        if not (self.stills and isinstance(samples.data, Video)):  # a summary keeps no pictures
            return None
        pairs = []
        for stretch, _ in self.inputs(samples)[rows].stretches(1):
            _, reading = jax.device_get(stream.advance(state, stream.start(state), stretch))
            if reading.expected is None:
                return None
            pairs.append(list(read_regions(stretch.frames[0], reading.expected[0], reading.map[0])))
        return np.array(pairs, float).swapaxes(0, 1)

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        video = self.inputs(samples)
        scores = scored.scores
        is_alarm = scored.is_alarm
        # The top of each run of alarms, or one long fault would fill the page.
        edges = np.flatnonzero(is_alarm)[:, None] + [0, 1] if self.stills else runs_of(is_alarm)
        tops = [start + scores[start:stop].argmax() for start, stop in edges] or [scores.argmax()]
        shown = sorted(tops, key=lambda position: -scores[position])[:_FRAMES_SHOWN]
        titles = {i: f"{samples.ids[i]}: {scores[i]:.3g}" for i in shown}
        if self.stills:
            panels = [
                panels_of(scored.readings, video[i : i + 1], {0: titles[i]})[0] for i in shown
            ]
            return [Panels(panels, self.reading_unit)]
        scale, unit = (3600, "hours since the first frame") if video.has_times else (1, "frame")
        assert samples.sequence is not None
        return [
            Panels(panels_of(scored.readings, video, titles), self.reading_unit),
            Days(samples.sequence, video.elapsed / scale, scores, is_alarm, scored.threshold, unit),
        ]

    def pictures(self, samples: Samples, chosen: np.ndarray) -> Iterator[np.ndarray]:
        if samples.listing is None:
            return (samples.data.frames[position[None]][0] for position in chosen)
        files = [samples.listing.files[position] for position in chosen]
        return (pixels.values for pixels in read_frames(files, is_upright=self.is_upright))

    def _read_files(self, path: Path, request: Request) -> Samples:
        if request.ignore or request.use:
            raise InputError(f"{path}: holds frames, which have no columns to use or ignore")
        listing, camera = self._list_files(path, request)
        groups = _groups(path, listing, request.group) if request.group else None
        return Samples.of(
            *read_video(listing, camera),
            ids=np.array([file.name for file in listing.files]),
            labels=listing.labels,
            groups=groups,
            listing=listing,
            times=listing.times,
            sequence=listing.sequence,
            elapsed=_elapsed(listing),
        )

    def _list_files(self, path: Path, request: Request) -> tuple[Listing, Self]:
        """Also decides whether they are stills, which may share a time or lack one."""
        gathered = gather_frames(path, request.label, request.dialect)
        flaw = None
        try:
            listing = put_in_order(gathered, self.time_zone, self.day_start)
        except InputError as error:
            listing = order_by_folder(gathered)
            flaw = error

        def read(positions: np.ndarray) -> Iterator[np.ndarray]:
            return (pixels.values for pixels in read_frames(listing.select(positions).files))

        camera = self
        if not self.shape and not any(file.suffix in VIDEO_SUFFIXES for file in listing.files):
            is_first = np.append(True, listing.sequence[1:] != listing.sequence[:-1])
            camera = self._recognize(is_first, read)
        if flaw and not camera.stills:
            raise flaw
        if flaw:
            warn(f"{flaw}. Stills need no times, so they are read without")
        return self._as_trained(with_videos_opened(listing, self.time_zone, self.day_start)), camera

    def _recognize(
        self, is_first: np.ndarray, read: Callable[[np.ndarray], Iterable[np.ndarray]]
    ) -> Self:
        """Sets `stills`, unless the user has. `is_first` is `[frames]`, where sequences start."""
        if self.stills is not None:
            return self
        have_no_past = len(is_first) > 1 and is_first.all()
        are_stills = have_no_past or measure_likeness(len(is_first), read).are_stills
        return dataclasses.replace(self, stills=bool(are_stills))

    def _list_facts(self, samples: Samples) -> dict[str, str]:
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
        if samples.times is not None and not self.stills:
            facts["Days"] = f"begin at {self.day_start} {self.time_zone}"
        return facts

    def _as_trained(self, listing: Listing) -> Listing:
        """A model that knows no times takes a video whatever its name."""
        if self.has_times is not False or not isinstance(listing.files[0], VideoFrame):
            return listing
        names = np.array([file.name.rpartition("/")[0] for file in listing.files])
        return listing._replace(times=None, sequence=names)

    def _as_video(self, data: Any) -> Video:
        if isinstance(data, Video):
            return data
        if _differ_in_size(data):
            if not self.stills:
                raise InputError("the frames of a video must all have one size")
            shape = self.shape or find_median_shape([np.shape(picture) for picture in data])
            data = [resize(np.asarray(picture, np.float32), shape) for picture in data]
        needs_times = self.has_times and not self.stills
        if needs_times or isinstance(data, Inputs) or np.ndim(data) != 3:
            raise InputError("a model of frames takes a jaxad.features.Video")
        return Video.of(data)


def read_video(listing: Listing, camera: Camera = Camera()) -> tuple[Video, Camera]:
    """The listed frames at the camera's working size, and the camera with what it has learned."""
    files = listing.files
    has_times = listing.times is not None
    like = "the model was fitted on"
    if camera.shape is None:
        compared = _STILLS_COMPARED if camera.stills else _FRAMES_COMPARED
        few = files[:: math.ceil(len(files) / compared)]
        few = files[:1] if isinstance(files[0], VideoFrame) else few
        forms = [(p.values.shape, p.depth, p.is_radiometric) for p in read_frames(few)]
        shape, depth, is_radiometric = max(forms, key=forms.count)
        if camera.stills:
            shape = find_median_shape([form[0] for form in forms])
        camera = camera.fitted_to(shape, has_times)
        camera = dataclasses.replace(camera, depth=depth, is_radiometric=is_radiometric)
        like = "the others are"
    if has_times != camera.has_times and not camera.stills:
        present, wanted = ("a time", "without") if has_times else ("no time", "with")
        raise InputError(
            f"{files[0]}: has {present}, but the model was fitted on frames {wanted} times"
        )
    size = camera.working_size
    only_shape = None if camera.stills else camera.shape
    frames = decoded(
        files, only_shape, size, like, camera.depth, camera.is_radiometric, camera.is_upright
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
    panels = {}
    for sequence in np.unique(video.sequence[list(titles)]):
        positions = np.flatnonzero(video.sequence == sequence)
        for start, reading in readings(video[positions]):
            for row, position in enumerate(positions[start : start + len(reading.score)]):
                if position in titles:
                    frame = video.frames[position[None]][0]
                    expected = None if reading.expected is None else reading.expected[row]
                    anomaly_map = np.asarray(reading.map[row])
                    panels[position] = Panel(titles[position], frame, expected, anomaly_map)
    return [panels[position] for position in titles]


def _on_pixels(detector: Detector) -> Detector:
    """A detector of rows sees each frame as a row of pixels."""
    stream = stream_of(detector)

    @functools.wraps(detector.fit)
    def fit(key: jax.Array, video: Video, **known: Any) -> State:
        return detector.fit(key, np.asarray(video.rows), **known)

    def advance(state: State, memory: Any, stretch: Stretch) -> tuple[Any, Reading]:
        frames, elapsed, is_first = stretch
        rows = Batch(frames.reshape(len(frames), -1), elapsed, is_first)
        memory, reading = stream.advance(state, memory, rows)
        return memory, Reading(reading.score, reading.parts.reshape(frames.shape))

    return from_stream(fit, Stream(stream.start, jax.jit(advance)))


def _per_ninth(maps: Any) -> Any:
    """`[..., height, width]` to `[..., 9]`, by where the maps are highest."""
    heights = maps / (maps.max((-2, -1), keepdims=True) + 1e-30)
    return resize(heights**_SHARPNESS, (3, 3)).reshape(*maps.shape[:-2], 9)


def _per_ninth_and_whole(maps: Any) -> Any:
    """`[..., height, width]` to `[..., 10]`: what a map has everywhere is no one ninth's."""
    everywhere = (maps.min((-2, -1)) / (maps.max((-2, -1)) + 1e-30))[..., None] ** _SHARPNESS
    return jnp.concatenate([(_per_ninth(maps) - everywhere).clip(0), everywhere], -1)


def _looks_back(detector: Any) -> bool:
    """A user's factory may give anything, which is refused later."""
    return isinstance(detector, Detector) and bool(detector.stream and detector.stream.looks_back)


def _differ_in_size(data: Any) -> bool:
    """Whether it is a list of pictures of several sizes."""
    if not isinstance(data, list | tuple):
        return False
    shapes = {np.shape(picture) for picture in data}
    return len(shapes) > 1 and all(len(shape) == 2 for shape in shapes)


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
