"""What every format of frames is decoded to."""

from typing import NamedTuple

import numpy as np


class Pixels(NamedTuple):
    """A frame in its file's own units.

    Attributes:
        values: `[height, width]`, perhaps with colours last.
        depth: the bits of a camera's whole numbers. Floats and wider integers have none.
        remarks: what was left out or reinterpreted, worded to follow "3 of 20 frames".
    """

    values: np.ndarray
    depth: int | None = None
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: np.ndarray) -> "Pixels":
        """With the depth of the array's type."""
        has_depth = values.dtype.kind in "iu" and values.dtype.itemsize <= 2
        return cls(values, 8 * values.dtype.itemsize if has_depth else None)
