"""Faults of motion, planted in real clips of a busy scene that have none.

Each is one of the scene's own moving things, cut out of another clip and made to behave oddly.
They let settings be chosen without a real fault, and are easier or harder than real ones by chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxad.core.errors import InputError

_CONTRAST = 0.1  # of the clips' range: what differs this much from the background is a thing
_SMALLEST_THING = 1 / 900  # of a frame's pixels
_CANDIDATES = 3  # things to take the smallest of
_ATTEMPTS = 500  # to follow one, before the clips count as having none
_FRAMES_FOLLOWED = 48  # long enough for a walker's stride
_BACKGROUND_STRIDE = 10  # neighbouring frames add nothing to a median
# A region that shrinks or grows beyond these shares has left the view or met another.
_LEAST_SIZE = 0.6
_MOST_SIZE = 1.6
_MARGIN = 4  # pixels cut out on each side, for limbs that swing beyond the first pose


class Behaviour(NamedTuple):
    """How an intruder differs from the thing that it was cut from.

    Attributes:
        pace: its speed over the thing's.
        is_rigid: it keeps one pose, as on wheels.
        width: its width over the thing's.
        turn: of its direction, in radians.
    """

    pace: float = 1.0
    is_rigid: bool = False
    width: float = 1.0
    turn: float = 0.0


BEHAVIOURS = {
    "ordinary": Behaviour(),
    "hurrying": Behaviour(pace=1.6),
    "running": Behaviour(pace=2.5),
    "gliding": Behaviour(pace=1.3, is_rigid=True),
    "rolling": Behaviour(pace=2.0, is_rigid=True, width=1.5),
    "large": Behaviour(is_rigid=True, width=3.0),
    "crossing": Behaviour(turn=np.pi / 3),
}
"""`ordinary` is no fault: it shows that the pasting itself is not what a detector finds."""


class Thing(NamedTuple):
    """Something that was followed through a clip.

    Attributes:
        pictures: `[poses, height, width]`, centred on it.
        masks: the same shape, its share of each pixel.
        centre: `[2]`, where it began, as row and column.
        velocity: `[2]`, in pixels a frame.
    """

    pictures: np.ndarray
    masks: np.ndarray
    centre: np.ndarray
    velocity: np.ndarray


def moving_thing(rng: np.random.Generator, clips: Sequence[np.ndarray]) -> Thing:
    """Follows something that moves on its own, in one of the `[frames, height, width]` clips.

    Of a few such things it takes the smallest, since a large one is usually a group.
    """
    sampled = np.concatenate([clip[::_BACKGROUND_STRIDE] for clip in clips])
    background = np.median(sampled, axis=0)
    contrast = _CONTRAST * np.ptp(sampled)
    long_enough = [clip for clip in clips if len(clip) >= _FRAMES_FOLLOWED]
    things: list[Thing] = []
    for _ in range(_ATTEMPTS if long_enough else 0):
        clip = long_enough[rng.integers(len(long_enough))]
        start = rng.integers(len(clip) - _FRAMES_FOLLOWED + 1)
        frames = clip[start : start + _FRAMES_FOLLOWED]
        if thing := _follow(rng, frames, np.abs(frames - background) > contrast):
            things.append(thing)
        if len(things) == _CANDIDATES:
            break
    if not things:
        raise InputError(f"nothing in these clips moves on its own for {_FRAMES_FOLLOWED} frames")
    return min(things, key=lambda thing: thing.masks.sum())


def with_intruder(
    rng: np.random.Generator, clip: np.ndarray, thing: Thing, behaviour: Behaviour
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the clip with the thing crossing it, and `[frames]`: is its centre in view?"""
    cos = np.cos(behaviour.turn)
    sin = np.sin(behaviour.turn)
    velocity = behaviour.pace * np.array([[cos, sin], [-sin, cos]]) @ thing.velocity
    middle = np.array([thing.centre[0], rng.uniform(0.35, 0.65) * clip.shape[2]])
    centres = middle + velocity * (np.arange(len(clip)) - len(clip) / 2)[:, None]
    places = np.indices(clip.shape[1:], float)
    stretch = np.array([1, behaviour.width])
    half = (np.array(thing.masks.shape[1:]) - 1) / 2
    poses = np.arange(len(thing.masks))
    there_and_back = np.append(poses, poses[-2:0:-1])  # so that a short walk lasts any clip
    planted = clip.copy()
    for time, centre in enumerate(centres):
        step = 0 if behaviour.is_rigid else round(time * behaviour.pace)
        pose = there_and_back[step % len(there_and_back)]
        within = ((places.T - centre) / stretch + half).T
        share = ndimage.map_coordinates(thing.masks[pose], within, order=1)
        picture = ndimage.map_coordinates(thing.pictures[pose], within, order=1, mode="nearest")
        planted[time] += share * (picture - clip[time])
    return planted, ((centres >= 0) & (centres < clip.shape[1:])).all(1)


def _track_region(rng: np.random.Generator, differs: np.ndarray) -> list[np.ndarray] | None:
    """Returns each frame's mask of a random region, if it keeps its size and so meets no other."""
    masks: list[np.ndarray] = []
    for foreground in differs:
        regions, _ = ndimage.label(ndimage.binary_closing(foreground, iterations=2))
        fewest_pixels = _SMALLEST_THING * foreground.size
        if masks:  # the region that overlaps most with the last one, which may have moved by half
            sizes = np.bincount(regions[masks[-1]])
            fewest_pixels /= 2
        else:
            sizes = np.bincount(regions.ravel())
        sizes[0] = 0  # the background
        large = np.flatnonzero(sizes >= fewest_pixels)
        if not len(large):
            return None
        masks.append(regions == (sizes.argmax() if masks else rng.choice(large)))
        if not _LEAST_SIZE < masks[-1].sum() / masks[0].sum() < _MOST_SIZE:
            return None
    return masks


def _follow(rng: np.random.Generator, frames: np.ndarray, differs: np.ndarray) -> Thing | None:
    """Cuts out a random region, if it can be tracked and travels its own width."""
    masks = _track_region(rng, differs)
    if masks is None:
        return None
    centres = np.array([ndimage.center_of_mass(mask) for mask in masks])
    velocity, start = np.polyfit(np.arange(len(masks)), centres, 1)
    extent = np.ptp(np.argwhere(masks[0]), axis=0) + 1
    if np.linalg.norm(velocity) * len(masks) < extent.min():
        return None
    sides = extent + 2 * _MARGIN + 1
    box = np.indices(sides, float).T - (sides - 1) / 2
    views = [(box + start + velocity * time).T for time in range(len(masks))]

    def cut(pictures: Sequence[np.ndarray] | np.ndarray, order: int) -> np.ndarray:
        pairs = zip(pictures, views, strict=True)
        return np.stack([ndimage.map_coordinates(p, v, np.float32, order) for p, v in pairs])

    return Thing(cut(frames, 3), cut(np.float32(masks), 1), start, velocity)  # type: ignore[arg-type]
