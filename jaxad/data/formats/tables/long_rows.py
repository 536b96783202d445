"""Which readings of a table in long form share a row."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of, warn
from jaxad.core.series import SECOND
from jaxad.data.formats.tables.cells import name_key, tidy
from jaxad.data.formats.tables.table import Table

_FEWER_ROWS = 0.6  # passes must leave at most this share of the rows, or they are chance
SCAN_SHARE = 0.1  # of the fastest tag's step: readings that close were taken in one pass
LONGEST_PASS = 5  # scans, which is half of that step


class WideRows(NamedTuple):
    """Where the readings go in the wide table.

    Attributes:
        rows: `[readings]`, each one's row.
        kept: the positions of the readings that are not mere copies.
        merges_files: whether a row may draw on several files.
    """

    rows: np.ndarray
    kept: np.ndarray
    merges_files: bool

    def keep_rows_with(self, is_wanted: np.ndarray) -> "WideRows":
        """Leaves out the rows that have none of these `[readings]`."""
        is_kept = np.bincount(self.rows[self.kept], is_wanted[self.kept], len(self.rows)) > 0
        rows = (np.cumsum(is_kept) - 1)[self.rows]
        return self._replace(rows=rows, kept=self.kept[is_kept[self.rows[self.kept]]])


def number_groups(*keys: np.ndarray) -> np.ndarray:
    """Numbers the combinations of `[readings]` keys in order of appearance, as `[readings]`."""
    frame = pd.DataFrame(dict(enumerate(keys)))
    return frame.groupby(list(frame.columns), sort=False).ngroup().to_numpy()


def count_groups(*keys: np.ndarray) -> int:
    """Counts the distinct combinations of `[readings]` keys."""
    return int(number_groups(*keys).max()) + 1


def find_firsts(numbers: np.ndarray) -> np.ndarray:
    """Finds the first position of each distinct number, in the order of the numbers."""
    return np.unique(numbers, return_index=True)[1]


def factorize_names(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Returns each cell's code and each code's text. Case is ignored, and empty is a text too."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = [_format_cell(cell) for cell in distinct]
    merged = pd.factorize(np.array([name_key(text) for text in texts], object))[0]
    return merged[codes], [texts[first] for first in find_firsts(merged)]


def _format_cell(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    return f"{cell:.15g}" if isinstance(cell, float) else tidy(cell)


def estimate_scan(times: np.ndarray, tags: np.ndarray, machines: np.ndarray) -> float:
    """Estimates the seconds between two readings of one pass; 0 if they are that near by chance."""
    series = number_groups(machines, tags)
    order = np.lexsort((times, series))
    steps = pd.Series(np.diff(times[order]))[np.diff(series[order]) == 0]
    steps = steps[steps > 0]
    if steps.empty:
        return 0.0
    fastest_step = steps.groupby(series[order][1:][steps.index]).median().min()
    scan = SCAN_SHARE * fastest_step / SECOND
    stamps = count_groups(machines, times)
    passes = count_groups(machines, find_scan_starts(times, machines, scan))
    return float(scan) if passes == stamps or passes < _FEWER_ROWS * stamps else 0.0


def find_scan_starts(times: np.ndarray, machines: np.ndarray, scan: float) -> np.ndarray:
    """Moves each of the `[readings]` times back to the start of its pass."""
    if not scan:
        return times
    order = np.lexsort((times, machines))
    sorted_times = times[order]
    follows_a_pause = np.diff(sorted_times) > scan * SECOND
    is_first = np.r_[True, follows_a_pause | (np.diff(machines[order]) != 0)]
    passes = np.cumsum(is_first) - 1
    starts = sorted_times[is_first][passes]
    # Readings that follow one another without a pause are no pass.
    lengths = pd.Series(sorted_times - starts).groupby(passes).transform("max").to_numpy()
    moved = times.copy()
    moved[order] = np.where(lengths < LONGEST_PASS * scan * SECOND, starts, sorted_times)
    return moved


def assign_rows(
    table: Table, times: np.ndarray, tags: np.ndarray, machines: np.ndarray, values: pd.Series
) -> WideRows:
    """Gives each reading its row of the wide table. All arguments but `table` are `[readings]`."""
    slots = number_groups(machines, times, tags)
    merges_files = _are_files_side_by_side(table.files, slots, times, machines)
    files = np.zeros_like(table.files) if merges_files else table.files

    # A time that comes again, as when a clock is set back, is another row.
    slots = number_groups(slots, files)
    repeats = pd.Series(slots).groupby(slots).cumcount().to_numpy()
    rows = number_groups(files, machines, times, repeats)
    kept = np.arange(len(table))
    if repeats.any():
        codes = pd.factorize(values)[0]
        is_copy = (repeats > 0) & (codes == codes[find_firsts(slots)][slots])
        kept = np.flatnonzero(~pd.Series(is_copy).groupby(rows).transform("all").to_numpy())
        _warn_of_repeats(table, kept, repeats)

    firsts = kept[find_firsts(rows[kept])]
    steps = pd.Series(times[firsts]).groupby([files[firsts], machines[firsts]]).diff()
    is_unordered = (steps > 0).any() and (steps < 0).any()  # as when sorted by tag
    if is_unordered and not repeats[kept].any():
        firsts = firsts[np.lexsort((times[firsts], files[firsts]))]
    positions = np.zeros(rows.max() + 1, int)
    positions[rows[firsts]] = np.arange(len(firsts))
    return WideRows(positions[rows], kept, merges_files)


def _are_files_side_by_side(
    files: np.ndarray, slots: np.ndarray, times: np.ndarray, machines: np.ndarray
) -> bool:
    """Whether one machine's files overlap in time and share no reading, as with one to a tag."""
    if not files.any() or machines.any() or count_groups(slots, files) > slots.max() + 1:
        return False
    spans = pd.Series(times).groupby(files).agg(["min", "max"]).sort_values("min")
    return bool((spans["min"] <= spans["max"].shift()).any())


def _warn_of_repeats(table: Table, kept: np.ndarray, repeats: np.ndarray) -> None:
    copies = len(table) - len(kept)
    if copies:
        warn(f"{table.source}: left out {copies} reading(s) that repeat an earlier one exactly")
    repeated = kept[repeats[kept] > 0]
    if len(repeated):
        lines = some_of(table.lines[repeated])
        warn(
            f"{table.source}: {len(repeated)} reading(s) repeat the time and the tag of another, "
            f"and get rows of their own: line(s) {lines}"
        )
