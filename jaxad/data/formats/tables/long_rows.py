"""Which readings of a table in long form share a row."""

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of, warn
from jaxad.core.series import SECOND
from jaxad.data.formats.tables.table import Table

_FEWER_ROWS = 0.6  # passes must leave at most this share of the rows, or they are chance
_SCAN = 0.1  # of the fastest tag's step: readings that close were taken in one pass


def numbered(*keys: np.ndarray) -> np.ndarray:
    """`[rows]`: each combination's number, in order of appearance."""
    return (
        pd.DataFrame(dict(enumerate(keys))).groupby([*range(len(keys))], sort=False).ngroup().values
    )


def firsts_of(numbers: np.ndarray) -> np.ndarray:
    return np.unique(numbers, return_index=True)[1]


def scan_of(times: np.ndarray, tags: np.ndarray, machines: np.ndarray) -> float:
    """The seconds that one pass over the tags may take, or 0 if each stamp is a row."""
    series = numbered(machines, tags)
    order = np.lexsort((times, series))
    steps = pd.Series(np.diff(times[order]))[np.diff(series[order]) == 0]
    steps = steps[steps > 0]
    if steps.empty:
        return 0.0
    scan = _SCAN * steps.groupby(series[order][1:][steps.index]).median().min() / SECOND
    before, after = (
        numbered(machines, scan_starts(times, machines, s)).max() + 1 for s in (0, scan)
    )
    return float(scan) if after < _FEWER_ROWS * before else 0.0


def scan_starts(times: np.ndarray, machines: np.ndarray, scan: float) -> np.ndarray:
    """Each reading's time, moved back to the start of its pass."""
    if not scan:
        return times
    order, moved = np.lexsort((times, machines)), times.copy()
    is_first = np.r_[
        True, (np.diff(times[order]) > scan * SECOND) | (np.diff(machines[order]) != 0)
    ]
    passes = np.cumsum(is_first) - 1
    starts = times[order][is_first][passes]
    # Readings that follow one another without a pause are no pass.
    lengths = pd.Series(times[order] - starts).groupby(passes).transform("max").to_numpy()
    moved[order] = np.where(lengths < scan * SECOND / _SCAN / 2, starts, times[order])
    return moved


def rows_of(
    table: Table, times: np.ndarray, tags: np.ndarray, machines: np.ndarray, values: pd.Series
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each reading's row; the readings that are kept; and whether a row draws on several files."""
    files, slots = table.files, numbered(machines, times, tags)
    is_merged = False
    if files.any() and numbered(slots, files).max() == slots.max():  # as with a file for each tag
        spans = pd.Series(times).groupby([machines, files]).agg(["min", "max"]).sort_values("min")
        ends = spans.groupby(level=0)["max"].shift()
        is_merged = not machines.any() and bool((spans["min"] <= ends).any())
    files = files * (not is_merged)
    # A time that comes again, as when a clock is set back, is another row.
    slots = numbered(slots, files)
    turns = pd.Series(slots).groupby(slots).cumcount().to_numpy()
    rows, kept = numbered(files, machines, times, turns), np.arange(len(table))
    if turns.any():
        codes = pd.factorize(values)[0]
        is_copy = (turns > 0) & (codes == codes[firsts_of(slots)][slots])
        kept = np.flatnonzero(~pd.Series(is_copy).groupby(rows).transform("all").to_numpy())
        if copies := len(table) - len(kept):
            warn(f"{table.source}: left out {copies} reading(s) that repeat an earlier one exactly")
        if (again := kept[turns[kept] > 0]).size:
            lines = some_of(np.concatenate([part.lines for part in table.parts])[again])
            warn(
                f"{table.source}: {len(again)} reading(s) repeat the time and the tag of another, "
                f"and get rows of their own: line(s) {lines}"
            )
    firsts = kept[firsts_of(rows[kept])]
    steps = pd.Series(times[firsts]).groupby([files[firsts], machines[firsts]]).diff()
    if (steps > 0).any() and (steps < 0).any() and not turns[kept].any():  # as when sorted by tag
        firsts = firsts[np.lexsort((times[firsts], files[firsts]))]
    places = np.zeros(rows.max() + 1, int)
    places[rows[firsts]] = np.arange(len(firsts))
    return places[rows], kept, is_merged
