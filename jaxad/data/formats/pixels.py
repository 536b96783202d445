"""What every format of frames is decoded to."""

from typing import NamedTuple

import numpy as np

UPRIGHT = 1  # EXIF's number for a picture that is stored as it is shown


class Pixels(NamedTuple):
    """A frame in its file's own units.

    Attributes:
        values: `[height, width]`, perhaps with colours last.
        depth: the bits of a camera's whole numbers. Floats and wider integers have none.
        remarks: what was left out or reinterpreted, worded to follow "3 of 20 frames".
        orientation: how the values are to be turned for showing, by EXIF's numbers.
        is_radiometric: they are the temperatures in a thermal camera's JPEG.
    """

    values: np.ndarray
    depth: int | None = None
    remarks: tuple[str, ...] = ()
    orientation: int = UPRIGHT
    is_radiometric: bool = False

    @classmethod
    def of(cls, values: np.ndarray) -> "Pixels":
        """With the depth of the array's type."""
        has_depth = values.dtype.kind in "iu" and values.dtype.itemsize <= 2
        return cls(values, 8 * values.dtype.itemsize if has_depth else None)
