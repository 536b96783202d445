"""USDR's subsets: a window that slides over the ordered samples and wraps round."""

import numpy as np

from jaxad.core.errors import InputError, check_positive, warn
from jaxad.core.subsets import Subsets

FEWEST_SAMPLES = 4
"""A member needs two samples to have a spread, and two more that it has not seen."""

_SHORTEST_WINDOW = 2  # samples, for that spread
_FEWEST_WINDOWS = 3  # end to end in the data; longer ones leave few members that miss a fault


def circular_subsets(samples: int, members: int, members_per_sample: int) -> Subsets:
    """Cuts the samples into `members` nearly equal blocks; each member takes consecutive ones.

    Args:
        samples: how many there are.
        members: the ensemble's size.
        members_per_sample: exactly how many subsets each sample is in; fewer than `members`.

    Returns:
        Each member's training samples.

    References:
        Ulmer et al., "A Generic Machine Learning Framework for Fully-Unsupervised Anomaly Detection
        with Contaminated Data", 2024.

    Examples:
        >>> subsets = circular_subsets(samples=7, members=3, members_per_sample=2)
        >>> [subsets.rows(member).tolist() for member in range(3)]
        [[0, 1, 2, 3, 4], [3, 4, 5, 6], [0, 1, 2, 5, 6]]
    """
    if not 0 < members_per_sample < members <= samples:
        raise InputError(
            "USDR needs 0 < members_per_sample < members <= samples, not "
            f"{members_per_sample}, {members} and {samples}"
        )
    block = (np.arange(samples, dtype=np.int64) * members // samples).astype(np.int32)
    # Each member's row is the one before it, shifted: a view, as there can be tens of thousands.
    twice = np.tile(np.arange(members) < members_per_sample, 2)
    return Subsets(block, np.lib.stride_tricks.sliding_window_view(twice, members)[:0:-1])


def subsets_for_window(samples: int, window: int = 200, members_per_sample: int = 5) -> Subsets:
    """Makes circular subsets of about `window` samples each.

    A window over a third of the data leaves too few members that have not seen a lasting fault, so
    it is shrunk to that, with a warning.

    Args:
        samples: how many there are.
        window: samples in a subset.
        members_per_sample: how many subsets each sample is in.

    Returns:
        Each member's training samples.

    Examples:
        >>> subsets_for_window(1400).members
        35
    """
    check_positive(members_per_sample=members_per_sample)
    if window < _SHORTEST_WINDOW:
        raise InputError(f"window must be at least {_SHORTEST_WINDOW}, not {window}")
    if samples < FEWEST_SAMPLES:
        raise InputError(f"USDR needs at least {FEWEST_SAMPLES} samples to compare, not {samples}")
    fitted = min(window, max(_SHORTEST_WINDOW, samples // _FEWEST_WINDOWS))
    per_sample = min(members_per_sample, fitted)
    if fitted < window or per_sample < members_per_sample:
        warn(
            f"{samples} samples are too few for a window of {window} with each sample in "
            f"{members_per_sample} subsets: shrunk to a window of {fitted}, each in {per_sample}"
        )
    return circular_subsets(samples, round(samples * per_sample / fitted), per_sample)
