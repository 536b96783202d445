"""Knowing the rows that a pipe's sender gives again after the watcher has restarted."""

from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.plain import from_plain, to_plain
from jaxad.core.samples import Samples
from jaxad.live.notices import Notices

_ROWS_KEPT = 2**12  # the latest, which are each known by their hash
_MOST_STRETCHES = 256  # of the older rows; then neighbours are joined
_MOST_UNITS = 10_000  # which bounds the memory


class Repeats:
    """A repeat has an earlier row's unit, time and readings. A time alone may be a wrong clock's.

    Of older rows it keeps stretches: the hash of the first row, and the span of the times. After
    such a first row has come again, the rows within its span count as repeats too.

    Args:
        notices: for warnings.
        saved: what `to_dict` gave.
        is_needed: the source is a pipe with a state. Otherwise all rows are new.
    """

    def __init__(self, notices: Notices, saved: dict[str, Any] | None, is_needed: bool) -> None:
        saved = saved or {}
        self._notices = notices
        self._is_needed = is_needed
        self._latest = from_plain(saved["latest"]) if saved else np.zeros(0, np.uint64)
        self._stretches: list[list[int]] = saved.get("stretches", [])  # hash, earliest and latest
        self._stride: int = saved.get("stride", _ROWS_KEPT)
        self._count: int = saved.get("count", 0)
        self._units: dict[str, bool] = saved.get("units", {})  # whether each may yet repeat rows
        self._span: list[int] | None = saved.get("span")

    def to_dict(self) -> dict[str, Any] | None:
        if not self._count:
            return None
        return {
            "latest": to_plain(self._latest),
            "stretches": self._stretches,
            "stride": self._stride,
            "count": self._count,
            "units": self._units,
            "span": self._span,
        }

    def expect(self) -> None:
        """Looks for repeats from here on, for each unit until its first new row."""
        self._units = dict.fromkeys(self._units, True)
        self._span = None

    def mark_new(self, samples: Samples) -> np.ndarray:
        """`[rows]`: which are no repeats. Those are remembered."""
        is_new = np.ones(len(samples), bool)
        stamps = samples.stamps
        if not self._is_needed or stamps is None:
            return is_new
        hashes = _hash_rows(samples, stamps)
        by_unit = samples.by_unit()
        if any(map(self._units.get, by_unit)):
            is_known = self._mark_known(hashes, stamps)
            for unit, rows in by_unit.items():
                if self._units.get(unit):
                    count = _count_repeats(is_known[rows], stamps[rows])
                    is_new[rows[:count]] = False
                    self._units[unit] = count == len(rows)
        if not is_new.all():
            self._notices.once("replay", "rows that an earlier run has had are passed over")
        if len(self._units) < _MOST_UNITS:
            self._units.update({unit: False for unit in by_unit if unit not in self._units})
        self._remember(hashes[is_new], stamps[is_new])
        return is_new

    def _mark_known(self, hashes: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        is_known = np.isin(hashes, self._latest)
        spans = {first: span for first, *span in self._stretches}
        for row, (code, stamp) in enumerate(zip(hashes.tolist(), stamps.tolist(), strict=True)):
            self._span = None if is_known[row] else spans.get(code, self._span)
            is_known[row] |= self._span is not None and self._span[0] <= stamp <= self._span[1]
        return is_known

    def _remember(self, hashes: np.ndarray, stamps: np.ndarray) -> None:
        self._latest = np.append(self._latest, hashes)[-_ROWS_KEPT:]
        while len(hashes):
            if self._count % self._stride == 0:
                self._start_stretch(int(hashes[0]), int(stamps[0]))
            count = min(len(hashes), self._stride - self._count % self._stride)
            stretch = self._stretches[-1]
            stretch[1] = min(stretch[1], int(stamps[:count].min()))
            stretch[2] = max(stretch[2], int(stamps[:count].max()))
            self._count += count
            hashes = hashes[count:]
            stamps = stamps[count:]

    def _start_stretch(self, first: int, stamp: int) -> None:
        if len(self._stretches) == _MOST_STRETCHES:
            pairs = zip(self._stretches[::2], self._stretches[1::2], strict=True)
            self._stretches = [[a[0], min(a[1], b[1]), max(a[2], b[2])] for a, b in pairs]
            self._stride *= 2
        self._stretches.append([first, stamp, stamp])


def _count_repeats(is_known: np.ndarray, stamps: np.ndarray) -> int:
    """Counts a unit's first rows that are known, or lead up to a known one in time order."""
    if not is_known.any():
        return 0
    first = int(is_known.argmax())
    if (np.diff(stamps[: first + 1]) < 0).any() or (first and stamps[0] == stamps[first]):
        return 0
    return first + int(np.append(is_known[first:], False).argmin())


def _hash_rows(samples: Samples, stamps: np.ndarray) -> np.ndarray:
    """`[rows]` of 64 bits, which are the same in every process."""
    values = np.asarray(samples.data, np.float64)
    values = np.where(np.isnan(values), np.nan, values)  # one bit pattern for all that are missing
    cells = pd.util.hash_array(values.ravel()).reshape(values.shape)
    odd_weights = 2 * np.arange(values.shape[1], dtype=np.uint64) + 1
    hashes = pd.util.hash_array(pd.util.hash_array(stamps) + cells @ odd_weights)
    if samples.units is not None:
        hashes ^= pd.util.hash_array(samples.units.astype(object))
    return np.asarray(hashes)
