"""Telling stills from a video, by whether neighbours are more alike than any two pictures."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy

from jaxad.features.resizing import resize

_RUNS = 24  # of consecutive pictures; with this many, a share is right to about 0.02
_RUN_LENGTH = 12
_NEARBY_FROM = 3  # places apart, within a run
_THUMBNAIL = (16, 16)
_FEWEST_PICTURES = 6  # among fewer, any order may be chance
_FEWEST_FOR_GROUPS = 60  # the test for groups has a narrow margin
_MOST_OVER_ANY = 0.7  # unrelated pictures have 0.5, and a video nearly 1
_MOST_OVER_NEARBY = 0.58  # lower, since a video that is slow for its noise has little more
_LEAST_STRUCTURE = 0.3  # a sensor's noise has 0


class Likeness(NamedTuple):
    """How alike neighbouring pictures are.

    Attributes:
        pictures: how many were looked at.
        over_any: how often a picture is nearer to the next than to any other one.
        over_nearby: likewise than to one a few places off, with each one's level taken out.
        structure: the correlation of adjacent places in what differs from one picture to the next.
        resized: the share of the pictures that have another size than the next.
    """

    pictures: int
    over_any: float
    over_nearby: float
    structure: float
    resized: float

    @property
    def are_stills(self) -> bool:
        """Whether the order tells nothing, or only puts pictures of one site or sort together."""
        if self.resized > 0.5:
            return True
        if self.pictures < _FEWEST_PICTURES:
            return False
        are_grouped = (
            self.pictures >= _FEWEST_FOR_GROUPS
            and self.over_nearby <= _MOST_OVER_NEARBY
            and self.structure >= _LEAST_STRUCTURE
        )
        return self.over_any <= _MOST_OVER_ANY or are_grouped


def measure_likeness(count: int, read: Callable[[np.ndarray], Iterable[np.ndarray]]) -> Likeness:
    """Compares some runs of consecutive pictures from all over a collection.

    Args:
        count: of the pictures.
        read: from positions to those pictures, each `[height, width]` of any size.

    Returns:
        How alike neighbours are.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(100, 8, 8))
        >>> measure_likeness(100, noise.__getitem__).are_stills
        True
        >>> measure_likeness(100, noise.cumsum(0).__getitem__).are_stills
        False
    """
    starts = np.linspace(0, max(0, count - _RUN_LENGTH), _RUNS).astype(int)
    positions = np.unique(starts[:, None] + np.arange(min(count, _RUN_LENGTH)))
    shapes = []
    thumbnails = []
    for picture in read(positions):
        shapes.append(picture.shape)
        # Enlarging a small frame would give its noise a structure.
        height, width = np.minimum(shapes[0], _THUMBNAIL).tolist()
        thumbnails.append(resize(picture, (height, width)))
    firsts = np.flatnonzero(np.diff(positions) == 1)
    if not len(firsts):
        return Likeness(count, 1.0, 1.0, 0.0, 0.0)

    pictures = np.array(thumbnails, float)
    contrasts = pictures - np.median(pictures, (1, 2), keepdims=True)
    gaps = abs(positions[firsts, None] - positions)
    is_nearby = (gaps >= _NEARBY_FROM) & (gaps < _RUN_LENGTH)
    return Likeness(
        pictures=len(positions),
        over_any=_share_nearer(pictures, firsts, gaps > 1),
        over_nearby=_share_nearer(contrasts, firsts, is_nearby),
        structure=_measure_structure(contrasts[firsts + 1] - contrasts[firsts]),
        resized=float(np.mean([shapes[first] != shapes[first + 1] for first in firsts])),
    )


def _share_nearer(pictures: np.ndarray, firsts: np.ndarray, is_other: np.ndarray) -> float:
    """How often the picture after each of the `firsts` is no farther than `[firsts, pictures]`."""
    rows = pictures.reshape(len(pictures), -1)
    distances = scipy.spatial.distance.cdist(rows[firsts], rows, "cityblock")
    to_next = distances[np.arange(len(firsts)), firsts + 1]
    return float((to_next[:, None] <= distances)[is_other].mean()) if is_other.any() else 1.0


def _measure_structure(changes: np.ndarray) -> float:
    """The median over `[pairs, h, w]` of the correlation between adjacent places."""
    centred = changes - changes.mean((1, 2), keepdims=True)
    down = (centred[:, 1:] * centred[:, :-1]).sum((1, 2))
    across = (centred[..., 1:] * centred[..., :-1]).sum((1, 2))
    squares = (centred**2).sum((1, 2)).clip(np.finfo(float).tiny)
    return float(np.median((down + across) / (2 * squares)))
