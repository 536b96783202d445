"""What every format of channels is read as."""

import re
from typing import NamedTuple

import numpy as np

MOST_CHANNELS = 16  # an axis this short is no snapshot
FEWEST_SAMPLES = 32  # a shorter array is a setting or a label
VIBRATION_NAME = re.compile(r"(?i:vib|acc(?!ur)|drive)|(?<![A-Za-z])(DE|gs)(?![A-Za-z])")
_RATE_ERROR = 1e-4  # a step that is written with few digits gives a rate this far off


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
        rate_error: by what share of itself rounding may have moved `rate`.
        slow_rate: in Hz, a rate too low for vibration, which holds only if the file is a log.
        offset: the seconds from `start` to its first value.
        is_utc: `start` and any dates among the values are in UTC.
        unit: of the values, if the file states it.
    """

    values: np.ndarray
    name: str | None = None
    rate: float | None = None
    implied_rate: float | None = None
    step: float | None = None
    start: np.datetime64 | None = None
    remarks: tuple[str, ...] = ()
    rate_error: float = _RATE_ERROR
    slow_rate: float | None = None
    offset: float = 0.0
    is_utc: bool = False
    unit: str = ""


def shorten_names(paths: list[str]) -> list[str]:
    """Drops the leading groups that tell no channels apart, as they may be named after the file.

    >>> shorten_names(["day 1/pump/flow", "day 1/fan/flow"])
    ['pump/flow', 'fan/flow']
    """
    names = paths
    for depth in range(max((path.count("/") for path in paths), default=0), 0, -1):
        shorter = ["/".join(path.split("/")[-depth:]) for path in paths]
        names = shorter if len(set(shorter)) == len(paths) else names
    return names
