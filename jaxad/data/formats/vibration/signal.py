"""What every format is asked for, and what it answers."""

from typing import NamedTuple

import numpy as np

MOST_CHANNELS = 16  # an axis this short is no snapshot


class Wanted(NamedTuple):
    """Which channel to read.

    Attributes:
        channel: its number.
        column: its name, which goes first in a file that has it.
        is_snapshot: the file is known to be one, so all its columns are channels.
    """

    channel: int = 0
    column: str | None = None
    is_snapshot: bool = False


class Signal(NamedTuple):
    """One channel of one file.

    Attributes:
        values: `[samples]` or `[snapshots, samples]`.
        name: the channel's, if it has one.
        rate: in Hz, if the file states it.
        implied_rate: what its times or its remarks suggest, which a user may overrule.
        step: between its times, in whatever unit they have.
        start: when it was recorded.
        remarks: what was left out or reinterpreted, worded to follow "3 of 20 files".
    """

    values: np.ndarray
    name: str | None = None
    rate: float | None = None
    implied_rate: float | None = None
    step: float | None = None
    start: np.datetime64 | None = None
    remarks: tuple[str, ...] = ()
