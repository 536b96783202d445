"""Which samples each member of an ensemble trains on."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike


@dataclasses.dataclass(frozen=True)
class Subsets:
    """Overlapping subsets, as unions of blocks, so that work on a block is done once for all.

    Attributes:
        block: `[samples]`, the block that each sample lies in.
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
        return self.includes[member][self.block]

    def rows(self, member: int) -> np.ndarray:
        """The positions of the member's samples, in order."""
        return np.flatnonzero(self.mask(member))

    def repeat(self, counts: np.ndarray) -> "Subsets":
        """The same subsets after sample `i` has become `counts[i]` rows."""
        return Subsets(np.repeat(self.block, counts), self.includes)

    def among(self, chosen: np.ndarray) -> "Subsets":
        """Places subsets of the `chosen` samples in the whole data; no member gets the others."""
        block = np.full(len(chosen), self.includes.shape[1], np.int32)
        block[chosen] = self.block
        return Subsets(block, np.pad(self.includes, [(0, 0), (0, 1)]))
