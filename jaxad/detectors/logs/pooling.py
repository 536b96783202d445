"""A fleet's histories as that of one more machine, which stands in for those that have none."""

import itertools

import numpy as np

from jaxad.core import shares
from jaxad.core.series import Series

_MOST_MACHINES = 64  # enough to show how they differ, and each still has a block for a memory
_LEAST_ROWS = 2**12  # in the pool, if there are so many; or else as many as a machine usually has
_MOST_ROWS = 2**14  # which bounds the time that it adds to a fit


def add_pool(series: Series, histories: list[np.ndarray]) -> tuple[Series, list[np.ndarray]]:
    """Makes a series of some machines' `histories`, with a last unit that has a block of each.

    Args:
        series: a fleet's rows. Its last unit has none, and gives the pool its pace.
        histories: for each of those machines, its positions there in time order.

    Returns:
        That series, and the positions in it of each machine's block. Where processes divide the
        fleet, each gets the blocks of all.
    """
    units = np.array([series.unit[rows[0]] for rows in histories], int)
    blocks = _choose_blocks(dict(zip(units.tolist(), histories, strict=True)))
    if shares.is_divided():
        copies = shares.gather_lists([series[rows] for rows in blocks])
        edges = np.cumsum([len(series), *map(len, copies)])
        blocks = [np.arange(start, stop) for start, stop in itertools.pairwise(edges)]
        series = series.followed_by(copies)

    joined = series.regrouped([*histories, np.concatenate(blocks)], np.append(units, -1))
    pool = np.flatnonzero(joined.unit == len(histories))
    lengths = list(map(len, blocks))
    machines = np.repeat(np.arange(len(blocks)), lengths)
    # These are copies, and each machine's rows are to follow no other's.
    begins_a_run = (np.diff(joined.run[pool]) != 0) | (np.diff(machines) != 0)
    joined.run[pool] = np.cumsum(np.append(0, begins_a_run))
    joined.place[pool] = pool
    return joined, np.split(pool, np.cumsum(lengths)[:-1])


def _choose_blocks(histories: dict[int, np.ndarray]) -> list[np.ndarray]:
    """The positions of those blocks that lie in the `histories`, which are by unit."""
    fleet = shares.gather_lists([(unit, len(rows)) for unit, rows in histories.items()])
    budget = int(np.clip(np.median([length for _, length in fleet]), _LEAST_ROWS, _MOST_ROWS))
    count = min(len(fleet), _MOST_MACHINES)
    size = budget // count
    blocks = []
    for share in np.linspace(0, 1, count):  # so that together they cover the history's seasons
        unit, length = fleet[round(share * (len(fleet) - 1))]
        if unit in histories:
            start = round(share * max(0, length - size))
            blocks.append(histories[unit][start : start + size])
    return blocks
