"""Points that stand in for training rows, so that a model can be shared without its data."""

import functools
import hashlib
import math

import numpy as np

from jaxad.core.rows import map_rows
from jaxad.detectors.nearest import by_manhattan, pad_to_power_of_two

ROWS_PER_PROTOTYPE = 2  # so there are half as many equations as unknown rows
MEMBERS = 4  # the fewest that leave a row a small part; more would blur tight operating points
_WEIGHT_RANGE = (0.25, 1.25)  # no member has over 63% of a feature
# A row this common is a state, such as rest. Mixed with distant rows, it would alarm ever after.
_STATE_SHARE = 0.005
_FEWEST_COPIES_OF_A_STATE = 8  # in a small table the share alone is a single row


def make_prototypes(rng: np.random.Generator, rows: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Makes, for half of the rows, a mean of that row and the three nearest that differ.

    Each feature of each mean has weights of its own, which are not kept. So a member cannot be
    solved for even where the other three are known, as they are after an update by one row.

    Args:
        rng: draws the rows and the weights.
        rows: `[rows, features]`, scaled.
        earlier: `[prototypes, features]` that may be members too, or else a few scattered rows
            would be averaged with each other, to a point that is near none of them.

    Returns:
        `[half the rows, features]`.
    """
    distinct, row_ids, copies = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    pool = np.vstack([distinct, earlier])
    search = functools.partial(by_manhattan, pad_to_power_of_two(pool), min(MEMBERS, len(pool)))
    groups = map_rows(search, distinct)

    # Copies share one prototype, since the range of many would outline its members.
    chosen = _choose_centres(rng.permutation(row_ids.ravel()), groups.tolist())
    centres, repeats = np.unique(chosen, return_inverse=True)
    means = _draw_means(rng, pool[groups[centres]])

    all_rows = len(rows) + ROWS_PER_PROTOTYPE * len(earlier)
    is_state = copies[centres, None] >= max(_FEWEST_COPIES_OF_A_STATE, _STATE_SHARE * all_rows)
    return np.where(is_state, distinct[centres], means)[repeats]


def _draw_means(rng: np.random.Generator, members: np.ndarray) -> np.ndarray:
    """Random means of `[groups, members, features]`. One may fall on a member, so two are drawn."""
    draws = np.stack([members, members])
    means = np.average(draws, axis=2, weights=rng.uniform(*_WEIGHT_RANGE, draws.shape))
    clearance = np.abs(draws - means[:, :, None]).sum(-1).min(-1)
    return means[clearance.argmax(0), np.arange(len(members))].astype(np.float32)


def _choose_centres(candidates: np.ndarray, groups: list[list[int]]) -> np.ndarray:
    """Chooses half: first those that are in no chosen group yet, or a rare state could be lost."""
    covered = set[int]()
    is_spare = np.ones(len(candidates), bool)
    for place, row in enumerate(candidates.tolist()):
        if row not in covered:
            is_spare[place] = False
            covered.update(groups[row])
    ranked = candidates[np.argsort(is_spare, kind="stable")]

    # Half of the distinct rows too, or a logger that holds its values would get a mean for each.
    _, first_places = np.unique(ranked, return_index=True)
    distinct = ranked[np.sort(first_places)]
    allowed = distinct[: math.ceil(len(distinct) / ROWS_PER_PROTOTYPE)]
    count = math.ceil(len(candidates) / ROWS_PER_PROTOTYPE)
    return np.resize(ranked[np.isin(ranked, allowed)], count)


def blur(rng: np.random.Generator, rows: np.ndarray, distance: float) -> np.ndarray:
    """Moves each row by about this Manhattan distance, where rows are too few to be averaged."""
    return rows + rng.laplace(scale=distance / rows.shape[1], size=rows.shape)


def make_secret_generator(rows: np.ndarray) -> np.random.Generator:
    """Makes a generator that only one who has the rows can repeat. A seed could be guessed."""
    return np.random.default_rng(list(hashlib.sha256(rows.tobytes()).digest()))
