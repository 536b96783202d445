"""A wide log's sensors in small groups, so that the work grows only as their number does.

Relations among all of them would take its square in memory and in time, and more rows to learn
than a history has. So related sensors are put side by side, and that order is cut into groups.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxad.detectors.logs.robust import measure_bulk
from jaxad.features.algebra import namespace

MOST_UNGROUPED = 128
"""Sensors. Up to so many, all are related to one another."""
GROUP_SIZE = 64
"""Sensors. A row of each costs little more in products than in all else."""
ROWS_COMPARED = 2048
"""Enough to give correlations within about 0.05."""
_OVERLAP = 8  # sensors, so that each has its four neighbours on both sides in its group
_TAME = 4  # deviations, or two spikes at one time would make a relation


class Groups(NamedTuple):
    """Groups of columns, which have one size and may overlap.

    Attributes:
        members: `[groups, size]`, the columns of each.
        homes: `[columns]`, where in the flattened `members` each one's results are taken from.

    >>> groups = Groups.along(np.arange(150))
    >>> groups.members[:, [0, -1]].tolist()
    [[0, 63], [43, 106], [86, 149]]
    >>> bool((groups.join(groups.split(np.eye(150))) == np.eye(150)).all())
    True
    """

    members: np.ndarray
    homes: np.ndarray

    @classmethod
    def along(cls, order: np.ndarray) -> "Groups":
        """Cuts an order of the columns. Each is at home in the group whose middle is nearest."""
        count = math.ceil((len(order) - _OVERLAP) / (GROUP_SIZE - _OVERLAP))
        starts = np.linspace(0, len(order) - GROUP_SIZE, count).round().astype(int)
        places = np.argsort(order)
        nearest = abs(places[:, None] - starts - (GROUP_SIZE - 1) / 2).argmin(1)
        members = order[starts[:, None] + np.arange(GROUP_SIZE)]
        return cls(members, nearest * GROUP_SIZE + places - starts[nearest])

    def with_shared(self, is_shared: np.ndarray) -> "Groups":
        """The groups among more columns, of which the new ones are in every group."""
        shared = np.flatnonzero(is_shared)
        own = np.flatnonzero(~is_shared)
        count, size = self.members.shape
        homes = np.empty(len(is_shared), int)
        homes[own] = self.homes + len(shared) * (self.homes // size)
        homes[shared] = size + np.arange(len(shared))
        return Groups(np.hstack([own[self.members], np.tile(shared, (count, 1))]), homes)

    def split(self, values: Any) -> Any:
        """From `[..., columns]` to `[groups, ..., size]`, in NumPy or in JAX."""
        return namespace(values).moveaxis(values[..., self.members], -2, 0)

    def join(self, grouped: Any) -> Any:
        """Undoes `split`."""
        side_by_side = namespace(grouped).moveaxis(grouped, 0, -2)
        return side_by_side.reshape(*grouped.shape[1:-1], self.members.size)[..., self.homes]


def order_by_relation(rows: np.ndarray) -> tuple[int, ...]:
    """Orders the columns of finite `[rows, sensors]` so that those that correlate are near.

    It is the order of the leaves in a clustering by average linkage (Sokal and Michener, 1958).
    """
    mean, deviation = measure_bulk(rows)
    tame = ((rows - mean) / np.where(deviation > 0, deviation, 1)).clip(-_TAME, _TAME)
    tame = (tame / np.linalg.norm(tame, axis=0).clip(1)).astype(np.float32)
    distances = scipy.spatial.distance.squareform(1 - abs(tame.T @ tame), checks=False)
    tree = scipy.cluster.hierarchy.linkage(distances.clip(0), "average")
    return tuple(scipy.cluster.hierarchy.leaves_list(tree).tolist())
