"""What differs when frames are stills: how they are held back and put into words."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxad.core.subsets import held_back
from jaxad.features import Video
from jaxad.features.resizing import resize

# A guarantee is checked against drift in these cells. With finer ones, which differ by chance from
# one object to the next, a hundred pictures could rule out none.
_SUMMARY_SIDE = 4
_NEAR_THE_PEAK = 0.8  # of a map's highest value; the map is coarser than the picture


@dataclasses.dataclass(frozen=True)
class Stills(Video):
    """Pictures whose order tells nothing about them."""

    @classmethod
    def among(cls, video: Video) -> "Stills":
        """The same frames."""
        return cls(video.pixels, video.positions, video.elapsed, video.sequence, video.has_times)

    def choose_held_back(self, share: float, seed: int, has_memory: bool) -> np.ndarray:
        return held_back(len(self), share, seed)

    def summary(self) -> np.ndarray:
        return self.thumbnails(_SUMMARY_SIDE)

    def deviations(self) -> np.ndarray:
        """Of the ninths, and of the whole picture."""
        return np.append(super().deviations(), self.thumbnails(1).std(dtype=float))


def find_median_shape(shapes: Sequence[tuple[int, ...]]) -> tuple[int, int]:
    """The height and the width of the picture whose area is the middle one.

    >>> find_median_shape([(40, 24), (4, 4), (480, 640)])
    (40, 24)
    """
    height, width = sorted(shapes, key=math.prod)[len(shapes) // 2]
    return height, width


def find_worst(
    picture: np.ndarray, expected: np.ndarray, anomaly_map: np.ndarray
) -> tuple[int, int]:
    """The row and the column that are farthest from their expectation where the map peaks."""
    is_near = anomaly_map >= _NEAR_THE_PEAK * anomaly_map.max()
    distances = np.where(is_near, abs(picture - expected), -1)
    return divmod(int(distances.argmax()), picture.shape[1])


def read_regions(
    picture: np.ndarray, expected: np.ndarray, anomaly_map: np.ndarray
) -> Iterator[tuple[float, float]]:
    """What a picture reads and what was expected: in each ninth at its worst, and at the median."""
    shape = tuple(np.maximum(picture.shape, 3))  # so that no ninth is empty
    layers = resize(np.stack([picture, expected, anomaly_map]), shape)
    for band in np.array_split(layers, 3, axis=1):
        for seen, usual, heat in np.array_split(band, 3, axis=2):
            place = find_worst(seen, usual, heat)
            yield seen[place], usual[place]
    yield float(np.median(picture)), float(np.median(expected))
