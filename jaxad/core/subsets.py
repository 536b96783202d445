"""Which samples each member of an ensemble trains on, and which are held back."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxad.core.tracing import compress

_RUNS_HELD_BACK = 20  # enough to cover the data, and few of their samples have trained neighbours
_MOST_HELD_BACK = 10_000  # they resolve any usual rate of alarms, and the rest can train
_FEWEST_GROUPS = 4  # with fewer, holding one back loses too much of the data's variety
_SHORTEST_RUN_OF_FRAMES = 16  # a frame is nearly a copy of its neighbours


@dataclasses.dataclass(frozen=True)
class Subsets:
    """Overlapping subsets, as unions of blocks, so that work on a block is done once for all.

    Attributes:
        block: `[samples]`, the block that each sample lies in. For `mask` and `padded_rows` it may
            be traced.
        includes: `[members, blocks]`, whether a member trains on a block.
    """

    block: np.ndarray
    includes: np.ndarray

    @classmethod
    def everything(cls, samples: int, members: int = 1) -> "Subsets":
        """Every member trains on every sample."""
        return cls(np.zeros(samples, np.int32), np.ones((members, 1), bool))

    @classmethod
    def from_masks(cls, masks: ArrayLike) -> "Subsets":
        """Subsets from `[members, samples]` booleans.

        >>> Subsets.from_masks([[1, 1, 0], [0, 1, 1]]).rows(1)
        array([1, 2])
        """
        includes, block = np.unique(np.asarray(masks, bool), axis=1, return_inverse=True)
        return cls(block.reshape(-1).astype(np.int32), includes)

    @property
    def members(self) -> int:
        return len(self.includes)

    def mask(self, member: int) -> np.ndarray:
        """`[samples]`, whether the member trains on each sample."""
        xp = np if isinstance(self.block, np.ndarray) else jnp
        return xp.take(self.includes[member], self.block)

    def rows(self, member: int) -> np.ndarray:
        """The positions of the member's samples, in order."""
        return np.flatnonzero(self.mask(member))

    def padded_rows(self, member: int) -> tuple[Any, Any]:
        """`rows`, and their count. With traced blocks they are padded to all the samples."""
        return compress(np.arange(len(self.block)), self.mask(member))

    def spans(self) -> np.ndarray:
        """`[members, 2]`: each one's first and last position, from one pass over the samples.

        >>> Subsets.from_masks([[1, 0, 1, 0], [0, 1, 1, 1]]).spans().tolist()
        [[0, 2], [1, 3]]
        """
        changes = np.flatnonzero(np.diff(self.block)) + 1
        firsts = np.append(0, changes)
        lasts = np.append(changes, len(self.block)) - 1
        blocks = self.block[firsts]
        runs_by_member = (np.flatnonzero(includes[blocks]) for includes in self.includes)
        return np.array([(firsts[runs[0]], lasts[runs[-1]]) for runs in runs_by_member])

    def repeat(self, counts: np.ndarray) -> "Subsets":
        """The same subsets after sample `i` has become `counts[i]` rows."""
        return Subsets(np.repeat(self.block, counts), self.includes)

    def among(self, chosen: np.ndarray) -> "Subsets":
        """Places subsets of the `chosen` samples in the whole data; no member gets the others."""
        block = np.full(len(chosen), self.includes.shape[1], np.int32)
        block[chosen] = self.block
        return Subsets(block, np.pad(self.includes, [(0, 0), (0, 1)]))


def held_back(count: int, share: float, seed: int, groups: np.ndarray | None = None) -> np.ndarray:
    """`[count]` booleans for about `share` of the samples: whole groups, or else short runs.

    A lone sample would have its neighbours in time trained on. Runs are spread over the data, and
    serve also where the groups are too few, or too uneven, to spare some.
    """
    wanted = _count_held_back(count, share)
    rng = np.random.default_rng(seed)
    runs = min(_RUNS_HELD_BACK, wanted)
    if groups is not None:
        names = rng.permutation(np.unique(groups))
        is_held = np.isin(groups, names[: max(1, round(len(names) * wanted / count))])
        is_about_wanted = wanted / 3 <= is_held.sum() <= min(2 * wanted, count - 1)
        if len(names) >= _FEWEST_GROUPS and is_about_wanted:
            return is_held
        runs = min(runs, max(1, wanted // _SHORTEST_RUN_OF_FRAMES))
    return _draw_runs(rng, count, wanted, runs)


def _draw_runs(rng: np.random.Generator, count: int, wanted: int, runs: int) -> np.ndarray:
    """`[count]` booleans for `wanted` samples: a run in each of `runs` equal stretches."""
    is_held = np.zeros(count, bool)
    if not wanted:
        return is_held
    for number, stretch in enumerate(np.array_split(is_held, runs)):  # which gives views
        length = wanted // runs + int(number < wanted % runs)
        start = rng.integers(len(stretch) - length + 1)
        stretch[start : start + length] = True
    return is_held


def latest(count: int, share: float) -> np.ndarray:
    """`[count]` booleans for the last `share` of the samples, which leaves a sequence unbroken."""
    return np.arange(count) >= count - _count_held_back(count, share)


def _count_held_back(count: int, share: float) -> int:
    return min(max(1, round(share * count)), _MOST_HELD_BACK, count - 1)


def evenly_spaced(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many rows, with the first and the last.

    >>> evenly_spaced(np.arange(9), 3).tolist()
    [0, 4, 8]
    """
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]
